//! What a run records, by name. The file, `info`, `compare` and `plot` follow these lists, so a new
//! series is one entry here.

use std::collections::HashSet;

use super::gauge::along_an_axis;
use super::{Component, Equation, ExpansionState, FieldMeasurement, Problem, Row, Variable};

/// A dataset of a run file.
#[derive(Debug, Clone)]
pub struct Column {
    pub name: String,
    pub long_name: String,
    /// Whether a file may lack it, as those of earlier releases do. Every new one is.
    pub is_optional: bool,
    /// Whether it is NaN where it has no value, as a measure's is.
    pub is_a_measure: bool,
}

/// What `--measure` gave.
#[derive(Debug, Clone, PartialEq)]
pub struct Measure {
    pub name: String,
    pub text: String,
    /// Whether it differs from site to site, and so gets what a field gets.
    pub varies: bool,
}

/// How a series is read from a row.
#[derive(Debug, Clone, Copy)]
pub enum Series {
    Row(fn(&Row) -> f64),
    Universe(fn(&ExpansionState) -> f64),
    Field(usize, fn(&FieldMeasurement) -> f64),
    /// Its place among the further parts of the energy.
    Part(usize),
    /// Its place among the series of all measures.
    Measure(usize),
}

/// What a spectrum is taken of. `docs/spectra.md` defines each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spectrum {
    Power(usize),
    Occupation(usize),
    /// ρ/⟨ρ⟩ − 1
    Contrast,
    /// ℛ
    Curvature,
    /// In linear theory, the exponent of a field's amplitude.
    Growth(usize),
    WavePower,
    /// Over the fields' density, and over the critical one.
    WaveOmega,
    WaveOmegaCritical,
    /// The energy densities of a gauge field.
    Electric,
    Magnetic,
    Measure(usize),
}

/// What has a value at each site.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Quantity {
    State(Component),
    Density,
    /// B along an axis.
    Magnetic(usize),
    Measure(usize),
}

impl Equation {
    /// The components of any A, E and B, with their names.
    pub fn gauge_quantities(&self) -> Vec<(String, Quantity)> {
        let state = self.components().skip(2 * self.field_count());
        let plaquettes = self.gauge.iter().flat_map(|gauge| gauge.plaquettes());
        (state.map(|one| (self.component_name(one), Quantity::State(one))))
            .chain(plaquettes.map(|(axis, _)| (along_an_axis("B", axis), Quantity::Magnetic(axis))))
            .collect()
    }

    pub fn gauge_quantity(&self, name: &str) -> Option<Quantity> {
        (self.gauge_quantities().into_iter())
            .find_map(|(own, quantity)| (own == name).then_some(quantity))
    }

    pub fn magnetic_quantities(&self) -> impl Iterator<Item = Quantity> + use<> {
        let all = self
            .gauge_quantities()
            .into_iter()
            .map(|(_, quantity)| quantity);
        all.filter(|quantity| matches!(quantity, Quantity::Magnetic(_)))
    }
}

pub const DENSITY: &str = "density";
pub const HISTOGRAM_BINS: usize = 256;

/// The characters of a measure's formula that describe its datasets.
const LONGEST_DESCRIPTION: usize = 200;

/// Each list is in the order of the file's columns, so new entries go last.
#[derive(Debug, Clone)]
pub struct Measurements {
    pub series: Vec<(Column, Series)>,
    pub spectra: Vec<(Column, Spectrum)>,
    /// For each quantity, the counts of its bins and then their centres.
    pub histograms: Vec<(Column, Quantity)>,
    /// What the other streams record of the universe, after their time and step.
    pub universe: Vec<(Column, Reading<ExpansionState>)>,
    pub snapshots: Vec<(Column, Quantity)>,
    /// What checkpoints hold.
    pub state: Vec<(Column, Component)>,
    /// Formats 1 to 3 count particles with the continuum's k and without R/6, and the waves' energy as
    /// twice its kinetic part. A dataset keeps one meaning from its first row to its last.
    pub has_earlier_estimators: bool,
}

/// How the datasets of a file differ from those of a new run. It goes on as it began.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Vintage {
    /// The paths of the optional datasets that it does not hold.
    pub lacking: Vec<String>,
    pub has_earlier_estimators: bool,
}

/// What a run records beyond that which follows from its problem.
#[derive(Debug, Clone, Copy)]
pub struct Extras<'a> {
    /// Whether linear theory takes the place of the lattice.
    pub is_linear: bool,
    /// Whether the step changes, and so is recorded.
    pub dt: bool,
    pub bubbles: bool,
    pub spectra: bool,
    pub density: bool,
    pub snapshot_fields: Option<&'a [String]>,
    pub measures: &'a [Measure],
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

const FRIEDMANN_ERROR: Entry<Row> = (
    "friedmann_error",
    "relative error of Friedmann's constraint",
    |row| row.friedmann_error.unwrap_or(f64::NAN),
);
const STEP_IN_USE: Entry<Row> = ("dt", "time step in use", |row| row.dt);

const BUBBLES: Entry<Row> = ("bubbles", "bubbles formed so far", |row| row.bubbles as f64);

const GAUSS_ERROR: Entry<Row> = ("gauss_error", "relative violation of Gauss's law", |row| {
    row.gauss_error
});

const STEP_CORRECTION: Entry<Row> = ("step_correction", "step correction", |row| {
    row.measured.energies.step_correction
});

const OF_EACH_FIELD: [Entry<FieldMeasurement>; 4] = [
    ("mean", "mean", |field| field.mean),
    ("rms", "root mean square", |field| field.rms),
    ("min", "minimum", |field| field.min),
    ("max", "maximum", |field| field.max),
];

const SPREAD: Entry<FieldMeasurement> = ("std", "standard deviation", |field| field.std);

/// The default field has none, since they would repeat the totals.
const SHARES: [Entry<FieldMeasurement>; 2] = [
    ("kinetic", "kinetic energy", |field| field.kinetic),
    ("gradient", "gradient energy", |field| field.gradient),
];

/// Wherever a is not e^{Ht} in cosmic time.
#[rustfmt::skip]
const OF_THE_UNIVERSE: [Entry<ExpansionState>; 3] = [
    ("scale_factor", "scale factor a", |expansion_state| expansion_state.scale_factor.value()),
    ("hubble", "Hubble rate H", |expansion_state| expansion_state.hubble.value()),
    ("cosmic_time", "cosmic time", |expansion_state| expansion_state.cosmic_time.value()),
];

/// With these, a snapshot holds to the bit a universe that the fields drive.
#[rustfmt::skip]
pub const EXACT_UNIVERSE: [Entry<ExpansionState>; 4] = [
    ("scale_factor_high", "leading part of a", |expansion_state| expansion_state.scale_factor.parts()[0]),
    ("scale_factor_low", "remainder of a", |expansion_state| expansion_state.scale_factor.parts()[1]),
    ("hubble_high", "leading part of H", |expansion_state| expansion_state.hubble.parts()[0]),
    ("hubble_low", "remainder of H", |expansion_state| expansion_state.hubble.parts()[1]),
];

/// The series that linear theory lacks, of the run and of each field.
const OF_A_LATTICE: [&str; 6] = [
    "hamiltonian",
    "hamiltonian_modified",
    "energy_error",
    "roughness",
    "iterations",
    "dt",
];
const OF_A_FIELD_ON_A_LATTICE: [&str; 2] = ["min", "max"];

/// What lies beside the state in a snapshot or a checkpoint.
const BESIDE_THE_STATE: [&str; 6] = ["t", "step", "x", "y", "z", "record"];

/// The two datasets of a histogram are its subject's name with these.
const OF_A_HISTOGRAM: [(&str, &str); 2] = [
    ("counts", "sites in each bin"),
    ("centres", "centres of the bins"),
];

/// The series that holds a `quantity` of a field, such as its `rms` or its `kinetic` energy.
pub fn series_of(equation: &Equation, field: usize, quantity: &str) -> String {
    if equation.names.is_empty() && SHARES.iter().any(|share| share.0 == quantity) {
        quantity.to_owned()
    } else {
        format!("{}_{quantity}", equation.field_name(field))
    }
}

impl Spectrum {
    fn column(self, equation: &Equation, measures: &[Measure]) -> Column {
        let (name, long_name) = match self {
            Self::Measure(index) => return measures[index].column("_power", "power spectrum of "),
            Self::Power(field) => (
                (equation.names.get(field)).map_or("power".into(), |name| format!("{name}_power")),
                format!("power spectrum of {}", symbol(equation, field)),
            ),
            Self::Occupation(field) => (
                format!("{}_occupation", equation.field_name(field)),
                format!("occupation number of {}", symbol(equation, field)),
            ),
            Self::Contrast => (
                "density_power".into(),
                "power spectrum of the density contrast".into(),
            ),
            Self::Curvature => (
                "curvature_power".into(),
                "power spectrum of the comoving curvature".into(),
            ),
            Self::Growth(field) => (
                format!("{}_growth", equation.field_name(field)),
                format!("exponent of the growth of {}", symbol(equation, field)),
            ),
            Self::Electric => (
                "electric_power".into(),
                "energy density of the electric field".into(),
            ),
            Self::Magnetic => (
                "magnetic_power".into(),
                "energy density of the magnetic field".into(),
            ),
            Self::WavePower => (
                "gw_power".into(),
                "energy density of gravitational waves".into(),
            ),
            Self::WaveOmega => (
                "gw_omega".into(),
                "energy of gravitational waves per ln k, over that of the fields".into(),
            ),
            Self::WaveOmegaCritical => (
                "gw_omega_critical".into(),
                "Ω_GW per ln k, over the critical density".into(),
            ),
        };
        Column {
            is_optional: matches!(
                self,
                Self::Occupation(_) | Self::Contrast | Self::WaveOmega | Self::WaveOmegaCritical
            ),
            is_a_measure: self == Self::Curvature,
            ..column(name, long_name)
        }
    }
}

fn symbol(equation: &Equation, field: usize) -> &str {
    equation.names.get(field).map_or("φ", String::as_str)
}

impl Measure {
    fn column(&self, ending: &str, meaning: &str) -> Column {
        let text = self.text.split_whitespace().collect::<Vec<_>>().join(" ");
        let text: String = text.chars().take(LONGEST_DESCRIPTION).collect();
        Column {
            is_a_measure: true,
            ..column(format!("{}{ending}", self.name), format!("{meaning}{text}"))
        }
    }

    /// In the order of `Observables::statistics`.
    pub fn series(&self) -> Vec<Column> {
        let statistics = OF_EACH_FIELD.iter().chain([&SPREAD]);
        let column = |(name, meaning, _): &Entry<_>| {
            self.column(&format!("_{name}"), &format!("{meaning} of "))
        };
        match self.varies {
            true => statistics.map(column).collect(),
            false => vec![self.column("", "")],
        }
    }
}

impl Quantity {
    fn column(self, problem: &Problem, measures: &[Measure]) -> Column {
        let component = match self {
            Self::State(component) => component,
            Self::Density => return column(DENSITY, "energy density ρ"),
            Self::Magnetic(axis) => return column(along_an_axis("B", axis), "magnetic field"),
            Self::Measure(index) => return measures[index].column("", ""),
        };
        let (equation, field) = (&problem.equation, component.field);
        let long_name = match (component.kind, problem.wave_of(component)) {
            (Variable::Phi, Some(_)) => "tensor mode".into(),
            (Variable::Psi, Some(_)) => "momentum of a tensor mode".into(),
            (kind, _) if equation.gauge_pairs().contains(&field) => {
                ["gauge field", "electric field"][kind as usize].into()
            }
            _ if field >= equation.field_count() => problem.component_name(component),
            (Variable::Phi, _) => format!("field {}", symbol(equation, field)),
            (Variable::Psi, _) if equation.names.is_empty() => "momentum ψ".into(),
            (Variable::Psi, _) => format!("momentum of {}", symbol(equation, field)),
        };
        column(problem.component_name(component), long_name)
    }
}

fn column(name: impl Into<String>, long_name: impl Into<String>) -> Column {
    Column {
        name: name.into(),
        long_name: long_name.into(),
        is_optional: false,
        is_a_measure: false,
    }
}

fn optional<T>((column, of): (Column, T)) -> (Column, T) {
    let is_optional = true;
    (
        Column {
            is_optional,
            ..column
        },
        of,
    )
}

impl Series {
    /// `measured` holds the values of the measures' series.
    pub fn value(self, row: &Row, measured: &[f64]) -> f64 {
        match self {
            Self::Measure(index) => measured[index],
            Self::Row(read) => read(row),
            Self::Part(index) => row.measured.energies.further[index],
            Self::Universe(read) => read(&row.expansion_state),
            Self::Field(field, read) => read(&row.measured.fields[field]),
        }
    }
}

fn of_the_universe(
    (name, long_name, read): Entry<ExpansionState>,
) -> (Column, Reading<ExpansionState>) {
    (column(name, long_name), read)
}

/// What is recorded of the universe beside the time.
fn universe(problem: &Problem) -> Vec<(Column, Reading<ExpansionState>)> {
    let background = &problem.background;
    let all = OF_THE_UNIVERSE.map(of_the_universe).into_iter();
    if background.is_exponential_from_zero() {
        Vec::new()
    } else if background.is_the_papers() {
        // Earlier branches lack these, and so may have a field of the same name.
        let is_free = |(column, _): &(Column, _)| !problem.equation.names.contains(&column.name);
        all.filter(is_free).map(optional).collect()
    } else {
        all.collect()
    }
}

fn series(problem: &Problem, extras: Extras) -> Vec<(Column, Series)> {
    let (equation, measures) = (&problem.equation, extras.measures);
    let of_fields = |entries: &'static [Entry<FieldMeasurement>]| {
        (0..equation.field_count()).flat_map(move |field| {
            entries.iter().map(move |&(quantity, meaning, read)| {
                let name = series_of(equation, field, quantity);
                let long_name = format!("{meaning} of {}", symbol(equation, field));
                (column(name, long_name), Series::Field(field, read))
            })
        })
    };
    let of_a_row =
        |(name, long_name, read): Entry<Row>| (column(name, long_name), Series::Row(read));
    let mut series = Vec::from(OF_THE_RUN.map(of_a_row));
    series.extend(of_fields(&OF_EACH_FIELD));
    if !equation.names.is_empty() {
        series.extend(of_fields(&SHARES));
    }
    let universe = universe(problem).into_iter();
    series.extend(universe.map(|(column, read)| (column, Series::Universe(read))));
    series.extend(
        problem
            .background
            .friedmann()
            .map(|_| of_a_row(FRIEDMANN_ERROR)),
    );
    series.extend(problem.is_pointwise().then(|| of_a_row(STEP_CORRECTION)));
    for (index, part) in problem.further_parts().iter().enumerate() {
        series.push((
            column(part.name, format!("{} energy", part.name)),
            Series::Part(index),
        ));
    }
    series.extend(equation.gauge.as_ref().map(|_| of_a_row(GAUSS_ERROR)));
    series.extend(of_fields(&[SPREAD]).map(optional));
    series.extend((measures.iter().flat_map(Measure::series)).zip((0..).map(Series::Measure)));
    for (is_wanted, entry) in [(extras.dt, STEP_IN_USE), (extras.bubbles, BUBBLES)] {
        let is_hidden = measures.iter().any(|measure| measure.name == entry.0);
        series.extend((is_wanted && !is_hidden).then(|| of_a_row(entry)));
    }
    series
}

impl Measurements {
    pub fn of(problem: &Problem, extras: Extras) -> Self {
        let (equation, background) = (&problem.equation, &problem.background);
        let mut universe = universe(problem);
        if background.friedmann().is_some() {
            universe.extend(EXACT_UNIVERSE.map(of_the_universe));
        }

        let fields = 0..equation.field_count();
        let mut spectra: Vec<_> = fields.clone().map(Spectrum::Power).collect();
        let (mut counted, measures) = (Vec::new(), extras.measures);
        let varying = (0..measures.len()).filter(|&index| measures[index].varies);
        if extras.spectra {
            spectra.extend(fields.clone().map(Spectrum::Occupation));
            spectra.push(Spectrum::Contrast);
            spectra.extend(
                equation
                    .gauge
                    .iter()
                    .flat_map(|_| [Spectrum::Electric, Spectrum::Magnetic]),
            );
            if problem.waves.is_some() {
                spectra.extend([Spectrum::WavePower, Spectrum::WaveOmega]);
                spectra.extend(problem.expands().then_some(Spectrum::WaveOmegaCritical));
            }
            counted.extend(
                fields
                    .clone()
                    .map(|field| Quantity::State(Variable::Phi.of(field))),
            );
            counted.push(Quantity::Density);
            spectra.extend(varying.clone().map(Spectrum::Measure));
            counted.extend(varying.clone().map(Quantity::Measure));
            // A field or a measure of that name keeps its own spectrum.
            let name = |one: Spectrum| one.column(equation, measures).name;
            let is_hidden = spectra
                .iter()
                .any(|&one| name(one) == name(Spectrum::Curvature));
            spectra.extend(
                (problem.has_a_linear_metric() && !is_hidden).then_some(Spectrum::Curvature),
            );
            spectra.extend(fields.filter(|_| extras.is_linear).map(Spectrum::Growth));
        }
        let histogram = |quantity: Quantity| {
            let of = quantity.column(problem, measures);
            OF_A_HISTOGRAM.map(|(part, meaning)| {
                let (name, long_name) = (
                    format!("{}_{part}", of.name),
                    format!("{meaning} of the {}", of.long_name),
                );
                (
                    Column {
                        name,
                        long_name,
                        ..of
                    },
                    quantity,
                )
            })
        };
        let is_kept = |(column, quantity): &(Column, Quantity)| {
            let is_listed = extras
                .snapshot_fields
                .map(|names| names.contains(&column.name));
            is_listed.unwrap_or(matches!(quantity, Quantity::State(_)))
                || (*quantity == Quantity::Density && extras.density)
        };
        let snapshots = equation
            .components()
            .map(Quantity::State)
            .chain([Quantity::Density])
            .chain(equation.magnetic_quantities());
        let snapshots = snapshots.chain(varying.map(Quantity::Measure));
        let mut all = Self {
            series: series(problem, extras),
            universe,
            spectra: spectra
                .into_iter()
                .map(|one| (one.column(equation, measures), one))
                .collect(),
            histograms: counted
                .into_iter()
                .flat_map(histogram)
                .map(optional)
                .collect(),
            snapshots: snapshots
                .map(|one| (one.column(problem, measures), one))
                .filter(is_kept)
                .collect(),
            state: (problem.components())
                .map(|one| (Quantity::State(one).column(problem, measures), one))
                .collect(),
            has_earlier_estimators: false,
        };
        if extras.is_linear {
            all.leave_out_the_lattice(equation);
        }
        all
    }

    fn leave_out_the_lattice(&mut self, equation: &Equation) {
        self.series.retain(|(column, series)| match *series {
            Series::Field(field, _) => !(OF_A_FIELD_ON_A_LATTICE.iter())
                .any(|quantity| column.name == series_of(equation, field, quantity)),
            _ => !OF_A_LATTICE.contains(&column.name.as_str()),
        });
        self.histograms.clear();
        self.state.clear();
    }

    /// The paths of the datasets that a file may lack.
    pub fn optional(&self) -> Vec<String> {
        fn paths<T>(group: &str, list: &[(Column, T)]) -> Vec<String> {
            let optional = list.iter().filter(|(column, _)| column.is_optional);
            optional
                .map(|(column, _)| format!("{group}/{}", column.name))
                .collect()
        }
        [
            paths("series", &self.series),
            paths("spectra", &self.spectra),
            paths("histograms", &self.histograms),
        ]
        .concat()
    }

    /// The paths of those that only files of earlier releases have. On a prescribed background the fields'
    /// density is not the critical one, and a share of it would pass for Ω.
    pub fn retired(problem: &Problem) -> Vec<String> {
        let is_prescribed = problem.background.friedmann().is_none();
        Vec::from_iter(is_prescribed.then(|| "spectra/gw_omega".to_owned()))
    }

    pub fn of_vintage(self, vintage: &Vintage) -> Self {
        Self {
            has_earlier_estimators: vintage.has_earlier_estimators,
            ..self.without(&vintage.lacking)
        }
    }
    /// Without the datasets of these paths.
    pub fn without(mut self, lacking: &[String]) -> Self {
        let has =
            |group: &str, column: &Column| !lacking.contains(&format!("{group}/{}", column.name));
        self.series.retain(|(column, _)| has("series", column));
        self.universe.retain(|(column, _)| has("series", column));
        self.spectra.retain(|(column, _)| has("spectra", column));
        let is_whole =
            |pair: &&[(Column, Quantity)]| pair.iter().all(|(column, _)| has("histograms", column));
        self.histograms = (self
            .histograms
            .chunks(OF_A_HISTOGRAM.len())
            .filter(is_whole))
        .flatten()
        .cloned()
        .collect();
        self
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

    pub fn snapshot_names(&self) -> Vec<&str> {
        names(&self.snapshots).collect()
    }

    pub fn snapshot_name(&self, quantity: Quantity) -> Option<&str> {
        names_of(&self.snapshots, quantity).next()
    }

    pub fn spectrum_name(&self, spectrum: Spectrum) -> Option<&str> {
        names_of(&self.spectra, spectrum).next()
    }

    /// The datasets of its counts and its centres.
    pub fn histogram_names(&self, quantity: Quantity) -> Option<[&str; 2]> {
        let mut names = names_of(&self.histograms, quantity);
        Some([names.next()?, names.next()?])
    }

    /// A name that two datasets of one group would have.
    pub fn clash(&self) -> Option<&str> {
        fn repeated<'a>(mut names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
            let mut seen = HashSet::new();
            names.find(|&name| !seen.insert(name))
        }
        let beside = || BESIDE_THE_STATE.into_iter().chain(names(&self.universe));
        repeated(names(&self.state).chain(beside()))
            .or_else(|| repeated(names(&self.snapshots).chain(beside())))
            .or_else(|| repeated(names(&self.series)))
            .or_else(|| repeated(names(&self.spectra)))
            .or_else(|| repeated(names(&self.histograms)))
    }
}

fn names_of<T: PartialEq>(list: &[(Column, T)], wanted: T) -> impl Iterator<Item = &str> {
    let found = list.iter().filter(move |(_, of)| *of == wanted);
    found.map(|(column, _)| column.name.as_str())
}

fn names<T>(list: &[(Column, T)]) -> impl Iterator<Item = &str> {
    list.iter().map(|(column, _)| column.name.as_str())
}
