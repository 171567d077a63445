//! The groups, datasets and attributes of a run file.

use std::ops::Range;

use super::checkpoint;
use super::encode::{Dataset, Element, Group, Storage, Value};
use super::layout::Layout;
use super::plan::{Plan, STEP_COLUMN, Stream, shape_of};
use super::{Ending, FORMAT, FORMAT_VERSION, Status};
use crate::model::measurements::HISTOGRAM_BINS;

/// The part of a header that changes when a run ends.
pub struct Showing {
    pub ending: Ending,
    /// The length of each stream.
    pub rows: [u64; 4],
}

impl Showing {
    pub fn running(plan: &Plan) -> Self {
        Self {
            ending: Ending::bare(Status::Running),
            rows: Stream::ALL.map(|stream| plan.rows(stream)),
        }
    }
}

pub fn root(plan: &Plan, layout: &Layout, showing: &Showing) -> Group {
    let text = |text: &str| Value::Text(text.to_owned());
    let (config, ending) = (plan.config.to_toml(), &showing.ending);
    let mut attributes = vec![
        ("format", text(FORMAT)),
        ("format_version", Value::Integer(FORMAT_VERSION)),
        ("version", text(env!("CARGO_PKG_VERSION"))),
        ("config", text(&config)),
        ("backend", text(plan.description.backend)),
        ("device", text(&plan.description.device)),
        ("precision", text(&plan.description.precision.to_string())),
        ("status", text(ending.status.name())),
        ("run_id", text(&plan.run_id)),
    ];
    let lineage = plan.config.lineage.as_ref();
    attributes.extend(lineage.map(|lineage| ("parent", text(&lineage.parent))));
    attributes.extend(
        ending
            .message
            .iter()
            .map(|message| ("message", text(message))),
    );
    attributes.extend(
        ending
            .stopped_by
            .iter()
            .map(|test| ("stopped_by", text(test))),
    );
    attributes.extend(ending.failed_at.map(|t| ("failed_at", Value::Real(t))));
    let groups = (plan.streams().zip(showing.rows))
        .filter(|&(stream, _)| stream != Stream::Spectra || plan.bins > 0)
        .map(|(stream, rows)| stream_group(plan, layout, stream, rows))
        .chain([checkpoints(plan, layout, &config)])
        .collect();
    Group {
        attributes,
        groups,
        ..Group::default()
    }
}

fn stream_group(plan: &Plan, layout: &Layout, stream: Stream, rows: u64) -> Group {
    let (axes, mut datasets) = match stream {
        Stream::Series => (vec!["t"], Vec::new()),
        Stream::Spectra => (vec!["t", "k"], bins(plan, layout)),
        Stream::Fields => (vec!["t", "z", "y", "x"], coordinates(plan, layout)),
        Stream::Histograms => (vec!["t", "bin"], vec![bin_numbers(layout)]),
    };
    datasets.extend(
        plan.scalars(stream)
            .iter()
            .enumerate()
            .map(|(index, column)| Dataset {
                name: column.name.clone(),
                long_name: column.long_name.clone(),
                element: if index == STEP_COLUMN {
                    Element::Integer
                } else {
                    Element::Real
                },
                shape: vec![rows],
                axes: vec!["t"],
                storage: layout.scalars(stream).storage(index, rows, &[]),
            }),
    );
    let row_shape = plan.row_shape(stream);
    datasets.extend(
        plan.arrays(stream)
            .iter()
            .enumerate()
            .map(|(index, column)| Dataset {
                name: column.name.clone(),
                long_name: column.long_name.clone(),
                element: layout.arrays(stream).element(),
                shape: [&[rows], row_shape.as_slice()].concat(),
                axes: axes.clone(),
                storage: layout.arrays(stream).storage(index, rows, &row_shape),
            }),
    );
    Group {
        name: stream.group().to_owned(),
        datasets,
        ..Group::default()
    }
}

fn fixed(name: &str, long_name: &str, shape: Vec<u64>, address: u64) -> Dataset {
    let storage = Storage::Contiguous { address };
    Dataset {
        name: name.to_owned(),
        long_name: long_name.to_owned(),
        element: Element::Real,
        shape,
        axes: Vec::new(),
        storage,
    }
}

fn coordinates(plan: &Plan, layout: &Layout) -> Vec<Dataset> {
    let names = [
        (
            "x",
            plan.lattice()
                .radial
                .map_or("comoving x", |_| "comoving radius r"),
        ),
        ("y", "comoving y"),
        ("z", "comoving z"),
    ];
    (names
        .into_iter()
        .zip(plan.snapshot_lattice().sites)
        .zip(&layout.coordinates))
    .map(|(((name, long_name), sites), place)| Dataset {
        axes: vec![name],
        ..fixed(name, long_name, vec![sites as u64], place.start)
    })
    .collect()
}

fn bins(plan: &Plan, layout: &Layout) -> Vec<Dataset> {
    let along_k = |name, long_name, element, place: &Range<u64>| Dataset {
        element,
        axes: vec!["k"],
        ..fixed(name, long_name, vec![plan.bins as u64], place.start)
    };
    let seen = "wavenumber that the Laplacian sees";
    vec![
        along_k("k", "comoving wavenumber", Element::Real, &layout.bins[0]),
        along_k(
            "counts",
            "modes in the bin",
            Element::Integer,
            &layout.bins[1],
        ),
        along_k("k_lattice", seen, Element::Real, &layout.k_lattice),
    ]
}

fn bin_numbers(layout: &Layout) -> Dataset {
    let (shape, address) = (vec![HISTOGRAM_BINS as u64], layout.bin_numbers.start);
    Dataset {
        element: Element::Integer,
        axes: vec!["bin"],
        ..fixed("bin", "number of the bin", shape, address)
    }
}

fn checkpoints(plan: &Plan, layout: &Layout, config: &str) -> Group {
    let groups = layout.slots.iter().enumerate().map(|(index, slot)| {
        let record = Dataset {
            element: Element::Byte,
            ..fixed(
                "record",
                "checkpoint record",
                vec![slot.record.end - slot.record.start],
                slot.record.start,
            )
        };
        let fields = (plan.measurements.state.iter()).filter_map(|(column, component)| {
            let (shape, address) = (
                shape_of(plan.lattice()),
                slot.address(plan, component.index())?,
            );
            Some(fixed(&column.name, &column.long_name, shape, address))
        });
        Group {
            name: checkpoint::SLOTS[index].to_owned(),
            datasets: fields.chain([record]).collect(),
            ..Group::default()
        }
    });
    Group {
        name: checkpoint::GROUP.to_owned(),
        attributes: vec![(
            checkpoint::CONFIG_CHECKSUM,
            Value::Integer(crc32fast::hash(config.as_bytes()).into()),
        )],
        groups: groups.collect(),
        datasets: Vec::new(),
    }
}
