//! The state that a branch takes from an earlier run, whose file is only read.

use std::ops::Range;
use std::path::Path;

use super::{Checkpoint, RunFile, Source, Status, Stream};
use crate::model::background::Origin;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::series_of;
use crate::model::{Component, ExpansionState};
use crate::text::rounded;
use crate::{Error, Result};

/// A live run soon reuses a checkpoint's slot, and a small run does so soonest. Up to this many
/// values are therefore copied at once.
const MOST_COPIED: usize = 1 << 22;
const COPY_ATTEMPTS: usize = 50;

/// Plots label times with six digits.
const TIME_SLACK: f64 = 1e-5;

pub struct Parent {
    pub run: RunFile,
    state: State,
    /// The universe at that state.
    pub expansion_state: ExpansionState,
    /// Each whole field, where the file may change.
    copy: Option<Vec<Vec<f64>>>,
}

#[derive(Clone, Copy)]
struct State {
    step: u64,
    t: f64,
    fields: Source,
    /// Only checkpoints have one.
    crc32: Option<u32>,
}

impl Parent {
    /// Takes the state at the time `from`, or else the latest one that can be relied on.
    pub fn open(path: &Path, from: Option<f64>) -> Result<Self> {
        for _ in 0..COPY_ATTEMPTS {
            let run = RunFile::open(path)?;
            run.check_config()?;
            let state = match from {
                Some(t) => Some(state_at(&run, t)?),
                None => latest_state(&run)?,
            };
            let Some(state) = state else { continue };
            let expansion_state = match state.fields {
                Source::Snapshot(index) => run.expansion_state_of_snapshot(index as usize)?,
                Source::Slot(_) => {
                    let mut saved = run.checkpoints().into_iter().map(|saved| saved.checkpoint);
                    // A live run may have moved on since.
                    let Some(checkpoint) = saved.find(|saved| saved.step == state.step) else {
                        continue;
                    };
                    run.expansion_state_of_checkpoint(&checkpoint)?
                }
            };
            let mut parent = Self {
                expansion_state,
                run,
                state,
                copy: None,
            };
            parent.check_range()?;
            if !parent.run.is_live() || parent.try_copy() {
                return Ok(parent);
            }
        }
        Err(overtaken(path))
    }

    /// Refuses a snapshot in f32 that has lost an array, by overflow or by underflow.
    fn check_range(&self) -> Result<()> {
        let config = self.run.config();
        if !(self.is_a_snapshot() && config.schedule.has_rounded_snapshots) {
            return Ok(());
        }
        let problem = &config.problem;
        if problem.equation.gauge.is_some() {
            return Err(Error::input(format!(
                "--from {}: the snapshots of {} are in f32, which breaks Gauss's law. Leave --from out to go on from the latest state, which is whole",
                rounded(self.moment().t),
                self.run.path().display()
            )));
        }
        let row = self.run.row_at_or_before(self.state.step)?;
        let has_its_row = self.run.series_rows("step", row..row + 1)? == [self.state.step as f64];
        for component in self.components() {
            let mut largest = 0.0_f64;
            for sites in pieces(0..problem.lattice.site_count(), TRANSFER_SITES) {
                let values = self.read(component, sites)?.into_iter();
                largest = values.map(f64::abs).fold(largest, f64::max);
            }
            let witness = ["rms", "kinetic"][component.kind as usize];
            let witness = series_of(&problem.equation, component.field, witness);
            let should_be_zero =
                !has_its_row || self.run.series_rows(&witness, row..row + 1)? == [0.0];
            if !((largest as f32).is_normal() || (largest == 0.0 && should_be_zero)) {
                return Err(Error::input(format!(
                    "--from {}: the snapshots of {} are in f32, and by then {} had left the range of f32. Leave --from out to go on from the latest state, which is whole, or give an earlier time",
                    rounded(self.moment().t),
                    self.run.path().display(),
                    problem.component_name(component)
                )));
            }
        }
        Ok(())
    }

    /// Whether the state was still intact, or is too large to copy.
    fn try_copy(&mut self) -> bool {
        let sites = self.run.config().problem.lattice.site_count();
        let components = self.components();
        if sites * components.clone().count() > MOST_COPIED {
            return true;
        }
        self.copy = (components.map(|component| self.read(component, 0..sites).ok())).collect();
        let mut hasher = crc32fast::Hasher::new();
        for values in self.copy.iter().flatten() {
            hasher.update(bytemuck::cast_slice(values));
        }
        self.copy.is_some() && (self.state.crc32).is_none_or(|crc32| crc32 == hasher.finalize())
    }

    pub fn is_a_snapshot(&self) -> bool {
        matches!(self.state.fields, Source::Snapshot(_))
    }

    /// Those that the state holds.
    pub fn components(&self) -> impl Iterator<Item = Component> + Clone + use<> {
        let problem = &self.run.config().problem;
        let held = match self.is_a_snapshot() {
            true => problem.equation.components().count(),
            false => usize::MAX,
        };
        problem.components().take(held)
    }

    /// The state's step, time and scale factor.
    pub fn moment(&self) -> Origin {
        Origin {
            step: self.state.step,
            t: self.state.t,
            scale_factor: self.expansion_state.scale_factor.value(),
            cosmic_time: self.expansion_state.cosmic_time.value(),
        }
    }

    /// The time of the last whole snapshot, if that is after the state.
    pub fn later_snapshot(&self) -> Result<Option<f64>> {
        let last = last_exact_snapshot(&self.run)?;
        let later = last.filter(|last| last.step > self.state.step);
        Ok(later.map(|later| later.t))
    }

    pub fn read(&self, component: Component, sites: Range<usize>) -> Result<Vec<f64>> {
        match &self.copy {
            Some(copy) => Ok(copy[component.index()][sites].to_vec()),
            None => self.run.read_state(self.state.fields, component, sites),
        }
    }

    /// As [`RunFile::means`].
    pub fn means(&self) -> Result<(Vec<f64>, bool)> {
        self.run
            .means(self.state.fields, self.expansion_state.scale_factor.value())
    }

    /// Called after the last [`Self::read`]: a state that is intact now was intact all along.
    pub fn confirm(&self) -> Result<()> {
        let (Some(crc32), None) = (self.state.crc32, &self.copy) else {
            return Ok(());
        };
        if self.run.checksum(self.state.fields)? == crc32 {
            Ok(())
        } else if self.run.status() == Status::Running {
            Err(overtaken(self.run.path()))
        } else {
            Err(self.run.damaged(format!(
                "its state at t = {} fails its checksum. Choose another with --from",
                rounded(self.moment().t)
            )))
        }
    }
}

fn overtaken(path: &Path) -> Error {
    Error::input(format!(
        "the checkpoint of {} was overwritten while it was read. Try again, or take a snapshot with --from",
        path.display()
    ))
}

/// The newest first.
fn checkpoints(run: &RunFile) -> impl Iterator<Item = State> {
    let saved = run.checkpoints().into_iter();
    saved.map(|saved| State::from(saved.checkpoint))
}

impl From<Checkpoint> for State {
    fn from(checkpoint: Checkpoint) -> Self {
        Self {
            step: checkpoint.step,
            t: checkpoint.t,
            fields: checkpoint.fields,
            crc32: Some(checkpoint.fields_crc32),
        }
    }
}

fn whole_snapshots(run: &RunFile) -> Result<Vec<State>> {
    if !run.config().snapshots_are_whole() {
        return Ok(Vec::new());
    }
    let steps = run.column(Stream::Fields, "step", 0..run.rows(Stream::Fields))?;
    let state = |((step, t), index): ((f64, f64), u64)| State {
        step: step as u64,
        t,
        fields: Source::Snapshot(index),
        crc32: None,
    };
    Ok(steps
        .into_iter()
        .zip(run.snapshot_times()?)
        .zip(0..)
        .map(state)
        .collect())
}

fn last_exact_snapshot(run: &RunFile) -> Result<Option<State>> {
    let last = whole_snapshots(run)?.pop();
    Ok(last.filter(|_| run.config().snapshots_hold_the_state()))
}

/// A killed run's snapshots after its checkpoint may not have reached the disk. A live run has
/// `None` while its records are being rewritten.
fn latest_state(run: &RunFile) -> Result<Option<State>> {
    let (newest, snapshot) = (checkpoints(run).next(), last_exact_snapshot(run)?);
    let later = snapshot.filter(|last| newest.is_none_or(|newest| last.step > newest.step));
    Ok(match later {
        _ if run.is_live() => later.or(newest),
        Some(later) if run.status() == Status::Failed => Some(later),
        _ => Some(run.intact_checkpoint()?.checkpoint.into()),
    })
}

fn state_at(run: &RunFile, t: f64) -> Result<State> {
    let snapshots = whole_snapshots(run)?;
    // A record outlives its slot's fields, which the next checkpoint or the run's end takes away.
    let kept = checkpoints(run).enumerate();
    let kept = kept.filter(|(age, state)| *age == 0 || matches!(state.fields, Source::Snapshot(_)));
    let mut states: Vec<_> = kept.map(|(_, state)| state).collect();
    states.extend(&snapshots);
    states.sort_by_key(|state| state.step);

    let distance = |state: &&State| (state.t - t).abs();
    let nearest = states
        .iter()
        .min_by(|a, b| distance(a).total_cmp(&distance(b)));
    let half_a_step = match run.config().schedule.counts_steps {
        true => run.config().problem.dt / 2.0,
        false => f64::INFINITY,
    };
    if let Some(state) = nearest.filter(|state| distance(state) <= half_a_step.min(TIME_SLACK * t))
    {
        return Ok(*state);
    }
    let (before, after) = states.split_at(states.partition_point(|state| state.t < t));
    let nearest = before.last().into_iter().chain(after.first());
    let nearest: Vec<_> = nearest.map(|state| rounded(state.t)).collect();
    let lack = match run.rows(Stream::Fields) {
        0 => "has no snapshots",
        _ if snapshots.is_empty() => "keeps only some of the sites or fields in its snapshots",
        _ => "has no snapshot at that time",
    };
    let remedy = match nearest[..] {
        [] => "Nor has it a checkpoint".to_owned(),
        _ => format!("Use --from {}", nearest.join(" or ")),
    };
    Err(Error::input(format!(
        "--from {}: {} {lack}. {remedy}",
        rounded(t),
        run.path().display()
    )))
}
