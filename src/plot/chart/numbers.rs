//! The numbers behind a figure, for whoever draws it anew.

use serde_json::{Value, json};

use super::colour::Ramp;
use super::{Axis, Curve, Figure, Label, Panel};
use crate::text::spreadsheet_text;
use crate::{Error, Result};

impl Figure {
    /// A line for each point of each curve. A single run has no spread.
    pub fn csv(&self) -> Result<Vec<u8>> {
        if self.panels.iter().all(|panel| panel.curves.is_empty()) {
            return Err(Error::input(
                "a CSV file holds curves, and this picture has none. Choose another --kind, or read the snapshots in Python",
            ));
        }
        let mut table = csv::Writer::from_writer(Vec::new());
        let mut write = || -> csv::Result<()> {
            table.write_record(["panel", "label", "x", "y", "spread"])?;
            for (panel, name) in self.panels.iter().zip(self.panel_names()) {
                for curve in &panel.curves {
                    let names = [&name, &curve.label.text()].map(|text| spreadsheet_text(text));
                    for (index, &[x, y]) in curve.line.points.iter().enumerate() {
                        let spread = curve.line.spreads.get(index);
                        table.serialize((&names[0], &names[1], x, y, spread))?;
                    }
                }
            }
            Ok(())
        };
        write().map_err(|cause| Error::failed(cause.to_string()))?;
        (table.into_inner()).map_err(|cause| Error::failed(cause.to_string()))
    }

    /// The same with the axes, the colours and any maps.
    pub fn json(&self) -> Vec<u8> {
        let panels =
            (self.panels.iter().zip(self.panel_names())).filter(|(panel, _)| !panel.is_a_view());
        let panels: Vec<_> = panels.map(|(panel, name)| of_panel(panel, &name)).collect();
        let remarks: Vec<_> = self.remarks.iter().map(Label::text).collect();
        json!({ "panels": panels, "remarks": remarks })
            .to_string()
            .into_bytes()
    }

    /// Its title, or else what it shows. Panels that share that are numbered.
    fn panel_names(&self) -> Vec<String> {
        let name = |panel: &Panel| match panel.title.is_empty() {
            true => panel.values.label.text(),
            false => panel.title.text(),
        };
        let names: Vec<_> = self.panels.iter().map(name).collect();
        let distinct = |(index, name): (usize, &String)| match names[..index].contains(name) {
            true => format!("{name} ({})", index + 1),
            false => name.clone(),
        };
        names.iter().enumerate().map(distinct).collect()
    }
}

fn of_panel(panel: &Panel, name: &str) -> Value {
    let (ramp, colours) = panel.colouring();
    let map = panel.map.as_ref().map(|map| {
        let [columns, rows] = map.raster.size();
        let row = |row| Vec::from_iter((0..columns).map(|column| map.raster.shown([column, row])));
        json!({
            "up": of_axis(&map.up, 0.0),
            "colours": of_axis(&colours, 0.0),
            "is_diverging": ramp == Ramp::Diverging,
            "is_to_scale": map.aspect.is_some(),
            "values": Vec::from_iter((0..rows).map(row)),
        })
    });
    let of_curve = |curve: &Curve| {
        let coordinate =
            |axis: usize| Vec::from_iter(curve.line.points.iter().map(|point| point[axis]));
        json!({
            "label": curve.label.text(),
            "mathtext": curve.label.mathtext(),
            "colour": curve.pen.colour.to_string(),
            "dashes": curve.pen.dashes,
            "is_shown": panel.shows(curve),
            "facts": serde_json::Map::from_iter(curve.line.facts.iter().map(|(name, value)| (name.clone(), json!(value)))),
            "x": coordinate(0),
            "y": coordinate(1),
            "spread": curve.line.spreads,
        })
    };
    json!({
        "name": name,
        "x": of_axis(&panel.across, 0.0),
        "y": of_axis(&panel.values, Panel::MARGIN),
        "curves": Vec::from_iter(panel.curves.iter().map(of_curve)),
        "map": map,
    })
}

fn of_axis(axis: &Axis, margin: f64) -> Value {
    json!({
        "label": axis.label.text(),
        "mathtext": axis.label.mathtext(),
        "units": axis.units,
        "is_logarithmic": axis.logarithmic,
        "limits": axis.scale(margin).ends(),
    })
}
