//! Whole runs on lattices of many workgroups and several blocks: against the CPU, repeated, and resumed.

use std::path::Path;

use serde::Serialize;

use super::{anonymous, config_of};
use crate::analysis::compare::{Comparison, compare};
use crate::backend::gpu::{self, Adapter, allowed_difference};
use crate::backend::{Device, Hardware, cpu};
use crate::communicator::Communicator;
use crate::store::RunFile;
use crate::{Error, Result, Status, Summary, simulation};

const BLOCKS: usize = 3;

/// No side is a power of two, and the blocks differ in thickness.
const GRID: [usize; 3] = [100, 84, 65];
const GRID_IN_SOFTWARE: [usize; 3] = [20, 14, 17];

/// The cells are 0.25 wide, so the step is well within every limit.
const SHARED: &str = "
    noise = 'vacuum'
    noise_amplitude = 0.005
    dt = 0.03125
    series_every = 0.0625
    snapshot_every = 0.125
    spectrum_every = 0.125
";
const T_END: f64 = 0.25;

const TWO_FIELDS: &str = "
    fields = ['a', 'b']
    potential = 'a^2/2 + b^2 + a^4/4 + 3*a^2*b^2'
    value.a = 0.7
    velocity.b = 0.4
";

struct Case {
    name: &'static str,
    settings: &'static [&'static str],
    /// Whether the device is given too little memory for two copies of the state.
    is_short_of_memory: bool,
}

const fn case(name: &'static str, settings: &'static [&'static str]) -> Case {
    Case {
        name,
        settings,
        is_short_of_memory: false,
    }
}

const EXPLICIT: &str = "stepper = 'explicit'\ntime_order = 4";
const ONE_FIELD: &str = "value.phi = 0.8";
const WAVES: &str = "gravitational_waves = true\nplanck_mass = 3";
const DRIVEN: &str = "expansion = 'friedmann'";

const CASES: [Case; 8] = [
    case(
        "implicit, with waves",
        &[ONE_FIELD, WAVES, "stepper = 'implicit'\nhubble = 0.2"],
    ),
    case(
        "pointwise, with damping",
        &[ONE_FIELD, "stepper = 'pointwise'\ndamping = 0.3"],
    ),
    case(
        "explicit, with measures",
        &[
            ONE_FIELD,
            EXPLICIT,
            "measure.contrast = 'density/mean(density)'\nmeasure.peak = 'phi^2 > 0.5 ? phi^2 : 0.5'",
        ],
    ),
    case(
        "explicit, with a table and an absorbing layer",
        &[
            ONE_FIELD,
            EXPLICIT,
            "hubble = 0.2\nabsorb = 0.75\npotential = 'V(phi)'",
            r#"table.V = "-9 81\n-3 9\n-1 1\n0 0\n1 1.5\n3 9\n9 81""#,
        ],
    ),
    case(
        "explicit, with waves under friedmann",
        &[TWO_FIELDS, EXPLICIT, WAVES, DRIVEN],
    ),
    Case {
        is_short_of_memory: true,
        ..case("the same in place", &[TWO_FIELDS, EXPLICIT, WAVES, DRIVEN])
    },
    case(
        "explicit, with a linear metric",
        &[TWO_FIELDS, EXPLICIT, DRIVEN, "metric = 'linear'"],
    ),
    Case {
        is_short_of_memory: true,
        ..case(
            "explicit in place, at fourth order in space",
            &[ONE_FIELD, EXPLICIT, "space_order = 4\nhubble = 0.2"],
        )
    },
];

#[derive(Debug, Serialize)]
pub struct Trial {
    pub case: &'static str,
    pub grid: [usize; 3],
    pub blocks: usize,
    pub precision: String,
    /// The largest relative difference from the CPU in any snapshot, spectrum or measure.
    pub difference: Option<f64>,
    pub allowed: f64,
    /// Whether a second run, and one that was stopped and resumed, gave the same bits.
    pub repeats: Option<bool>,
    pub resumes: Option<bool>,
    pub passed: bool,
    pub error: Option<String>,
}

fn completed(summary: Summary) -> Result<RunFile> {
    match summary.status {
        Status::Complete => RunFile::open(&summary.output),
        _ => Err(Error::failed(summary.message.unwrap_or_default())),
    }
}

/// The errors of the energy are themselves differences, and so have no digits to compare.
fn largest_difference(comparison: &Comparison, measures: &[&str]) -> f64 {
    let is_compared =
        |name: &str| name == "energy" || measures.iter().any(|one| name.starts_with(one));
    let series = comparison
        .series
        .iter()
        .filter(|series| is_compared(&series.name));
    let all = comparison
        .fields
        .iter()
        .chain(&comparison.spectra)
        .chain(series);
    let largest = all
        .map(|difference| difference.relative.abs())
        .max_by(f64::total_cmp);
    largest
        .filter(|largest| !largest.is_nan())
        .unwrap_or(f64::INFINITY)
}

impl Case {
    /// The difference from the CPU, and whether the run repeats and resumes.
    fn run(
        &self,
        adapter: &Adapter,
        [x, y, z]: [usize; 3],
        folder: &Path,
    ) -> Result<(f64, bool, bool)> {
        let comm = Communicator::alone();
        let folder = tempfile::tempdir_in(folder).map_err(Error::failed)?;
        let config = |name: &str, t_end: f64| {
            let [width, depth, height] = [x, y, z].map(|sites| sites as f64 / 4.0);
            let own = self.settings.join("\n");
            let text = format!(
                "{SHARED}{own}\ngrid = '{x}x{y}x{z}'\nlength = [{width}, {depth}, {height}]\nt_end = {t_end}"
            );
            config_of(&text, &folder.path().join(name))
        };
        let run = |name: &str, device: &dyn Device, t_end: f64| {
            completed(simulation::run(
                &config(name, t_end)?,
                device,
                &comm,
                &mut (),
            )?)
        };
        let whole = config("resumed.h5", T_END)?;
        let card = gpu::open_confined(adapter, &whole.problem, BLOCKS, self.is_short_of_memory)?;
        let expected = run("cpu.h5", &*cpu::open(&Hardware::default(), &comm)?, T_END)?;
        let first = run("first.h5", &*card, T_END)?;
        let second = run("second.h5", &*card, T_END)?;
        let half = run("resumed.h5", &*card, T_END / 2.0)?.path().to_owned();
        let resumed = completed(simulation::resume(&half, &whole, &*card, &comm, &mut ())?)?;
        let measures = Vec::from_iter(whole.measures.iter().map(|measure| measure.name.as_str()));
        Ok((
            largest_difference(&compare([&first, &expected])?, &measures),
            compare([&first, &second])?.identical,
            compare([&first, &resumed])?.identical,
        ))
    }
}

pub fn all(adapter: &Adapter, folder: &Path) -> Vec<Trial> {
    let precision = adapter.precisions()[0];
    let grid = if adapter.is_software() {
        GRID_IN_SOFTWARE
    } else {
        GRID
    };
    let allowed = allowed_difference(precision);
    let trial = |case: &Case| {
        log::info!("comparing runs: {}", case.name);
        let outcome = case.run(adapter, grid, folder);
        let found = outcome.as_ref().ok();
        Trial {
            case: case.name,
            grid,
            blocks: BLOCKS,
            precision: precision.to_string(),
            difference: found.map(|found| found.0),
            allowed,
            repeats: found.map(|found| found.1),
            resumes: found.map(|found| found.2),
            passed: found.is_some_and(|&(difference, repeats, resumes)| {
                difference <= allowed && repeats && resumes
            }),
            error: outcome.err().map(|error| anonymous(&error, folder)),
        }
    };
    let can_be_made =
        |case: &&Case| !case.is_short_of_memory || precision == crate::backend::Precision::F64;
    CASES.iter().filter(can_be_made).map(trial).collect()
}
