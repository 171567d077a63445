//! Many runs into one folder. Each is an ordinary run, so it equals the single one to the bit.

mod folder;
mod members;
mod names;
mod survey;
mod table;
mod workers;

use std::path::Path;
use std::sync::Arc;

pub use members::OF_THE_FOLDER;
pub use names::{file_names, varied_settings};
pub use survey::is_a_summary;
pub use table::records;

use crate::backend::{self, Device, Hardware};
use crate::communicator::Communicator;
use crate::config::{Config, Key};
use crate::simulation::{self, Summary};
use crate::store::Status;
use crate::{Error, Result};
use folder::Folder;

/// Hears from the threads of a sweep. `index` counts the configs.
pub trait Monitor: Sync {
    /// The folder is ready, and `outcomes` tells which runs it holds already.
    fn set_up(&self, outcomes: &[Outcome]);

    fn progress(&self, index: usize, share_done: f64);

    fn warn(&self, file: &Path, warning: &str);

    fn ended(&self, index: usize, outcome: &Outcome);

    /// After `true`, runs under way checkpoint and end, and no others begin.
    fn stop_wanted(&self) -> bool;
}

/// How one run of a sweep stands.
#[derive(Debug, Clone)]
pub struct Outcome {
    /// Its `output` is the run's file.
    pub config: Config,
    /// `None` for a run that has not begun, and an error for one that could not.
    pub result: Option<Result<Summary>>,
}

impl Outcome {
    pub fn path(&self) -> &Path {
        self.config.output.as_deref().unwrap_or(Path::new(""))
    }

    pub fn file_name(&self) -> String {
        let name = self.path().file_name().unwrap_or_default();
        name.to_string_lossy().into_owned()
    }

    pub fn summary(&self) -> Option<&Summary> {
        self.result.as_ref()?.as_ref().ok()
    }

    /// `None` for a run that has not begun.
    pub fn status(&self) -> Option<Status> {
        let result = self.result.as_ref()?;
        Some(
            result
                .as_ref()
                .map_or(Status::Failed, |summary| summary.status),
        )
    }

    pub fn status_name(&self) -> &'static str {
        self.status().map_or("pending", Status::name)
    }

    /// Why the run failed or stopped.
    pub fn message(&self) -> Option<String> {
        match self.result.as_ref()? {
            Ok(summary) => summary.message.clone(),
            Err(error) => Some(error.to_string()),
        }
    }
}

/// Interrupted while any run is left to do; else failed if any run failed.
pub fn status(outcomes: &[Outcome]) -> Status {
    let statuses = || outcomes.iter().map(Outcome::status);
    if statuses().any(|status| !matches!(status, Some(Status::Complete | Status::Failed))) {
        Status::Interrupted
    } else if statuses().any(|status| status == Some(Status::Failed)) {
        Status::Failed
    } else {
        Status::Complete
    }
}

/// Brings each of `configs` to its end in `folder`, and writes `summary.csv` there. The outcomes
/// are in the order of `configs`.
///
/// Runs that the folder holds are skipped, resumed or taken to a later end, unless their config has
/// `force`. They keep their own value of each setting [`OF_THE_FOLDER`] that is `unset`. A `max_wall_time`
/// counts for the sweep as a whole.
pub fn run(
    configs: &[Config],
    unset: &[Key],
    folder: &Path,
    monitor: &dyn Monitor,
) -> Result<Vec<Outcome>> {
    let planned = configs.iter().zip(file_names(configs)?);
    let mut outcomes: Vec<_> = planned
        .map(|(config, name)| Outcome {
            config: Config {
                output: Some(folder.join(name)),
                ..config.clone()
            },
            result: None,
        })
        .collect();
    let survey = survey::survey(folder, &mut outcomes, unset)?;
    let devices = open_devices(&outcomes)?;
    let folder = Folder::claim(folder, &outcomes, &survey)?;
    folder.write_summary(&outcomes)?;

    monitor.set_up(&outcomes);
    workers::finish(&mut outcomes, &devices, monitor);
    if let Some(refusal) = refusal_of_all(&outcomes) {
        folder.give_up();
        return Err(refusal);
    }
    folder.write_summary(&outcomes)?;
    Ok(outcomes)
}

fn job(outcomes: &[Outcome]) -> Option<backend::Job<'_>> {
    let problems = outcomes.iter().map(|outcome| &outcome.config.problem);
    let mut begun = outcomes
        .iter()
        .flat_map(|outcome| &outcome.result)
        .flatten();
    Some(backend::Job {
        problem: problems.max_by_key(|problem| problem.lattice.site_count())?,
        runs: outcomes.len(),
        begun_on: begun.next().map(|summary| summary.backend.as_str()),
    })
}

/// The device of each run that is left to do, once it is known to fit there.
fn open_devices(outcomes: &[Outcome]) -> Result<Vec<Option<Arc<dyn Device>>>> {
    let comm = Communicator::alone();
    let mut opened: Vec<(&Hardware, Arc<dyn Device>)> = Vec::new();
    let mut devices = Vec::new();
    for outcome @ Outcome { config, .. } in outcomes {
        if outcome.status() == Some(Status::Complete) {
            devices.push(None);
            continue;
        }
        let device = match opened.iter().find(|(known, _)| **known == config.hardware) {
            Some((_, device)) => Arc::clone(device),
            None => {
                let device = backend::open(&config.hardware, job(outcomes), &comm)?;
                opened.push((&config.hardware, Arc::clone(&device)));
                device
            }
        };
        if outcome.result.is_none() {
            simulation::check_limits(config, device.as_ref(), &comm)?;
        }
        devices.push(Some(device));
    }
    Ok(devices)
}

/// Data that no run accepts are bad input to the sweep as a whole.
fn refusal_of_all(outcomes: &[Outcome]) -> Option<Error> {
    let refusals = outcomes.iter().map(|outcome| match &outcome.result {
        Some(Err(error @ Error::Input(_))) if !outcome.path().exists() => Some(error.clone()),
        _ => None,
    });
    refusals.collect::<Option<Vec<_>>>()?.into_iter().next()
}
