//! Panels of the universe against time.

use super::Source;
use super::chart::{Axis, Extent, Panel};
use super::series::{against_time, overlay, parts};
use crate::Result;
use crate::store::Stream;

/// A positive quantity that ranges over more than this factor is drawn on a logarithmic axis.
const LINEAR_RANGE: f64 = 30.0;

/// a, H and the fields' w, with a curve for each run.
pub fn panels(sources: &[Source]) -> Result<Vec<Panel>> {
    let mut panels = Vec::new();
    for (name, title, symbol) in [
        ("scale_factor", "Scale factor", "*a*"),
        ("hubble", "Hubble rate", "*H*"),
    ] {
        let read = |source: &Source| source.series(name);
        let all = sources.iter().map(read).collect::<Result<Vec<_>>>()?;
        let extent: Extent = all.into_iter().flatten().collect();
        let axis = match extent.low > 0.0 && extent.high > LINEAR_RANGE * extent.low {
            true => Axis::logarithmic(symbol),
            false => Axis::linear(symbol).covering([0.0; 2]),
        };
        let axis = if name == "hubble" {
            axis
        } else {
            axis.without_units()
        };
        panels.push(overlay(against_time(title, axis, sources), sources, read)?);
    }
    let axis = Axis::linear("*w* = *p*/*ρ*")
        .without_units()
        .covering([-1.0, 1.0]);
    let mut panel = overlay(
        against_time("Equation of state", axis, sources),
        sources,
        equation_of_state,
    )?;
    // Where a negative potential takes ρ through 0, w has a pole.
    if panel.values.extent.high.max(-panel.values.extent.low) > 3.0 {
        panel.values.limits = Some([-3.0, 3.0]);
    }
    panels.push(panel);
    Ok(panels)
}

fn equation_of_state(source: &Source) -> Result<Vec<f64>> {
    let mut ratios = vec![0.0; source.file.rows(Stream::Series)];
    let energy = source.file.series("energy")?;
    // A part that goes as aʳ has w = −r/3.
    for (name, rate) in parts(source) {
        let pressure = -rate / 3.0;
        for ((ratio, part), &total) in ratios
            .iter_mut()
            .zip(source.file.series(name)?)
            .zip(&energy)
        {
            *ratio += if total == 0.0 {
                0.0
            } else {
                pressure * part / total
            };
        }
    }
    Ok(ratios)
}
