//! What a run records, by name. The file, `info`, `compare` and `plot` follow these lists, so a new
//! series is one entry here.

use std::collections::HashSet;

use super::{Component, Cosmos, Equation, Field, FieldMeasurement, Problem, Row};

/// A dataset of a run file.
#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub long_name: String,
}

/// How a series is read from a row.
#[derive(Debug, Clone, Copy)]
pub enum Series {
    Row(fn(&Row) -> f64),
    Universe(fn(&Cosmos) -> f64),
    Field(usize, fn(&FieldMeasurement) -> f64),
}

/// What a spectrum is taken of.
#[derive(Debug, Clone, Copy)]
pub enum Spectrum {
    Power(usize),
}

/// Each list is in the order of the file's columns, so new entries go last.
#[derive(Debug, Clone)]
pub struct Measurements {
    pub series: Vec<(Column, Series)>,
    pub spectra: Vec<(Column, Spectrum)>,
    /// What snapshots and spectra record of the universe, after their time and step.
    pub universe: Vec<(Column, Reading<Cosmos>)>,
    /// Snapshots and checkpoints.
    pub state: Vec<(Column, Component)>,
}

type Reading<T> = fn(&T) -> f64;
type Entry<T> = (&'static str, &'static str, Reading<T>);

/// The series that snapshots and spectra have too.
pub const CLOCK: usize = 2;

#[rustfmt::skip]
const OF_THE_RUN: [Entry<Row>; 12] = [
    ("t", "time", |row| row.t),
    ("step", "steps taken", |row| row.step as f64),
    ("hamiltonian", "Hamiltonian", |row| row.hamiltonian),
    ("hamiltonian_modified", "modified Hamiltonian", |row| row.hamiltonian_modified),
    ("energy", "energy", |row| row.measured.energies.total()),
    ("energy_error", "relative error of the energy balance", |row| row.energy_error),
    ("kinetic", "kinetic energy", |row| row.measured.energies.kinetic),
    ("gradient", "gradient energy", |row| row.measured.energies.gradient),
    ("mass", "mass energy", |row| row.measured.energies.mass),
    ("potential", "potential energy", |row| row.measured.energies.potential),
    ("roughness", "roughness of the roughest field", |row| row.measured.roughness()),
    ("iterations", "mean sweeps a step", |row| row.iterations),
];

const OF_EACH_FIELD: [Entry<FieldMeasurement>; 4] = [
    ("mean", "mean", |field| field.mean),
    ("rms", "root mean square", |field| field.rms),
    ("min", "minimum", |field| field.min),
    ("max", "maximum", |field| field.max),
];

/// The default field has none, since they would repeat the totals.
const SHARES: [Entry<FieldMeasurement>; 2] = [
    ("kinetic", "kinetic energy", |field| field.kinetic),
    ("gradient", "gradient energy", |field| field.gradient),
];

/// For any but the paper's background.
#[rustfmt::skip]
const OF_THE_UNIVERSE: [Entry<Cosmos>; 3] = [
    ("scale_factor", "scale factor a", |cosmos| cosmos.scale_factor.value()),
    ("hubble", "Hubble rate H", |cosmos| cosmos.hubble.value()),
    ("cosmic_time", "cosmic time", |cosmos| cosmos.cosmic_time.value()),
];

/// With these, a snapshot holds to the bit a universe that the fields drive.
#[rustfmt::skip]
pub const EXACT_UNIVERSE: [Entry<Cosmos>; 4] = [
    ("scale_factor_high", "leading part of a", |cosmos| cosmos.scale_factor.parts()[0]),
    ("scale_factor_low", "remainder of a", |cosmos| cosmos.scale_factor.parts()[1]),
    ("hubble_high", "leading part of H", |cosmos| cosmos.hubble.parts()[0]),
    ("hubble_low", "remainder of H", |cosmos| cosmos.hubble.parts()[1]),
];

/// What lies beside the state in a snapshot or a checkpoint.
const BESIDE_THE_STATE: [&str; 6] = ["t", "step", "x", "y", "z", "record"];

/// The series that holds a `quantity` of a field, such as its `rms` or its `kinetic` energy.
pub fn series_of(equation: &Equation, field: usize, quantity: &str) -> String {
    if equation.names.is_empty() && SHARES.iter().any(|share| share.0 == quantity) {
        quantity.to_owned()
    } else {
        format!("{}_{quantity}", equation.field_name(field))
    }
}

/// The spectrum that holds a field's power.
pub fn power_of(equation: &Equation, field: usize) -> String {
    let name = equation.names.get(field);
    name.map_or("power".into(), |name| format!("{name}_power"))
}

impl Series {
    pub fn value(self, row: &Row) -> f64 {
        match self {
            Self::Row(read) => read(row),
            Self::Universe(read) => read(&row.cosmos),
            Self::Field(field, read) => read(&row.measured.fields[field]),
        }
    }
}

impl Measurements {
    pub fn of(problem: &Problem) -> Self {
        let equation = &problem.equation;
        let (fields, is_named) = (0..equation.field_count(), !equation.names.is_empty());
        let column = |name, long_name| Column { name, long_name };
        let symbol = |field: usize| equation.names.get(field).map_or("φ", String::as_str);

        let of_the_run = OF_THE_RUN.map(|(name, long_name, read)| {
            (column(name.into(), long_name.into()), Series::Row(read))
        });
        let mut series = Vec::from(of_the_run);
        for entries in [&OF_EACH_FIELD[..], if is_named { &SHARES } else { &[] }] {
            for field in fields.clone() {
                series.extend(entries.iter().map(|&(quantity, meaning, read)| {
                    let name = series_of(equation, field, quantity);
                    let long_name = format!("{meaning} of {}", symbol(field));
                    (column(name, long_name), Series::Field(field, read))
                }));
            }
        }

        let named =
            |(name, long_name, read): Entry<Cosmos>| (column(name.into(), long_name.into()), read);
        let mut universe = Vec::new();
        if !problem.background.is_the_papers() {
            universe.extend(OF_THE_UNIVERSE.map(named));
        }
        series.extend(
            (universe.iter()).map(|(column, read)| (column.clone(), Series::Universe(*read))),
        );
        if problem.background.friedmann().is_some() {
            let error = column(
                "friedmann_error".into(),
                "relative error of Friedmann's constraint".into(),
            );
            series.push((
                error,
                Series::Row(|row| row.friedmann_error.unwrap_or(f64::NAN)),
            ));
            universe.extend(EXACT_UNIVERSE.map(named));
        }

        if problem.is_pointwise() {
            series.push((
                column("step_correction".into(), "step correction".into()),
                Series::Row(|row| row.measured.energies.step_correction),
            ));
        }

        let spectra = fields.map(|field| {
            let name = power_of(equation, field);
            let long_name = format!("power spectrum of {}", symbol(field));
            (column(name, long_name), Spectrum::Power(field))
        });
        let state = equation.components().map(|component| {
            let long_name = match component.kind {
                Field::Phi => format!("field {}", symbol(component.field)),
                Field::Psi if is_named => format!("momentum of {}", symbol(component.field)),
                Field::Psi => "momentum ψ".into(),
            };
            let name = equation.component_name(component);
            (column(name, long_name), component)
        });
        Self {
            series,
            universe,
            spectra: spectra.collect(),
            state: state.collect(),
        }
    }

    pub fn series_names(&self) -> Vec<&str> {
        names(&self.series).collect()
    }

    pub fn has_series(&self, name: &str) -> bool {
        names(&self.series).any(|known| known == name)
    }

    pub fn state_name(&self, component: Component) -> &str {
        &self.state[component.index()].0.name
    }

    /// A name that two datasets of one group would have.
    pub fn clash(&self) -> Option<&str> {
        fn repeated<'a>(mut names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
            let mut seen = HashSet::new();
            names.find(|&name| !seen.insert(name))
        }
        repeated(
            names(&self.state)
                .chain(BESIDE_THE_STATE)
                .chain(names(&self.universe)),
        )
        .or_else(|| repeated(names(&self.series)))
        .or_else(|| repeated(names(&self.spectra)))
    }
}

fn names<T>(list: &[(Column, T)]) -> impl Iterator<Item = &str> {
    list.iter().map(|(column, _)| column.name.as_str())
}
