//! What the first row of a run says of its fields.

use std::time::{Duration, Instant};

use crate::Result;
use crate::backend::cpu;
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::measurements::series_of;
use crate::model::{ExpansionState, FieldMeasurement, Measurement, PerField, Problem};
use crate::notice::muted;
use crate::simulation::{Monitor, load_and_start};
use crate::store::RunFile;

/// A dry run looks at the data on at most this many sites, and a sweep's on eight times as many in all.
const MOST_TRIAL_SITES: usize = 1 << 21;

/// Relaxing takes many steps, so it has fewer sites. Data are not judged if it takes longer than this for all runs.
const MOST_RELAXED_SITES: usize = 1 << 18;
const LONGEST_RELAXATION: Duration = Duration::from_secs(3);

struct Patience(Instant);

impl Monitor for Patience {
    fn stop_wanted(&self) -> bool {
        Instant::now() > self.0
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Start {
    pub(super) step: u64,
    pub(super) expansion_state: ExpansionState,
    pub(super) fields: PerField<FieldMeasurement>,
}

impl Start {
    pub fn new(problem: &Problem, step: u64, measured: &Measurement) -> Self {
        Self {
            step,
            expansion_state: problem.expansion_state(step, measured.expansion_state),
            fields: measured.fields,
        }
    }

    /// What one of so many new `runs` with `config` will start from: the first row of its data on
    /// fewer sites of the same box. `None` if they cannot be had so. Data that are refused on
    /// the run's own grid give that refusal.
    pub fn foreseen(config: &Config, runs: usize) -> Result<Option<Self>> {
        let most_sites = match config.initial.relax {
            Some(_) => MOST_RELAXED_SITES,
            None => MOST_TRIAL_SITES,
        };
        let most_sites = most_sites.min(8 * most_sites / runs);
        let is_whole = config.problem.lattice.site_count() <= most_sites;
        let mut config = config.clone();
        let lattice = &mut config.problem.lattice;
        while lattice.site_count() > most_sites {
            let longest = lattice.sites.iter_mut().max().expect("there are three");
            *longest = longest.div_ceil(2);
        }
        config.problem.waves = None;
        config.hardware.precision = None;
        let comm = Communicator::alone();
        let device = cpu::open(&config.hardware, &comm)?;
        let patience = &mut Patience(Instant::now() + LONGEST_RELAXATION.div_f64(runs as f64));
        match muted(|| load_and_start(&config, device.as_ref(), &comm, patience)) {
            Ok((_, measured)) if measured.energies.total().is_finite() => {
                Ok(Some(Self::new(&config.problem, 0, &measured)))
            }
            Err(refusal @ crate::Error::Input(_)) if is_whole => Err(refusal),
            _ => Ok(None),
        }
    }

    /// The same fields at the start of a branch with `config`, whose parent has reached `expansion_state`.
    pub fn moved_to(self, config: &Config, expansion_state: ExpansionState) -> Self {
        let (problem, step) = (&config.problem, config.schedule.first_step);
        let stepped = problem.background.friedmann().map(|_| expansion_state);
        Self {
            step,
            expansion_state: problem.expansion_state(step, stepped),
            ..self
        }
    }

    pub fn of_file(run: &RunFile, row: usize) -> Result<Self> {
        let problem = &run.config().problem;
        let equation = &problem.equation;
        let first = |name: &str| Ok(run.series_rows(name, row..row + 1)?[0]);
        let step = first("step")? as u64;
        let stepped = match problem.background.friedmann() {
            Some(_) => Some(ExpansionState::new(
                first("scale_factor")?,
                first("hubble")?,
                first("cosmic_time")?,
            )),
            None => None,
        };
        let field = |field| {
            let first = |quantity| first(&series_of(equation, field, quantity));
            Ok(FieldMeasurement {
                kinetic: first("kinetic")?,
                gradient: first("gradient")?,
                mean: first("mean")?,
                rms: first("rms")?,
                min: first("min")?,
                max: first("max")?,
                ..FieldMeasurement::default()
            })
        };
        Ok(Self {
            step,
            expansion_state: problem.expansion_state(step, stepped),
            fields: (0..equation.field_count())
                .map(field)
                .collect::<Result<_>>()?,
        })
    }

    /// The mean square that one of the energy's parts is half of.
    pub(super) fn mean_square(&self, problem: &Problem, part: f64) -> f64 {
        let volume: f64 = problem.lattice.lengths.iter().product();
        2.0 * part / volume / problem.expansion(self.step).powi(3)
    }
}
