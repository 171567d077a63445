//! Starts a new file from a state of an earlier run.

use std::path::Path;

use super::tally::Tally;
use super::{
    Foresight, Monitor, Summary, begin, from_root, on_root, opening, start, stepping, transfer,
    warn_of_precision,
};
use crate::backend::{Backend, Device, shift_momenta, start_with_hubble};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::background::{Origin, lapse};
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::mean_fields::would_inflate;
use crate::model::{ExpansionState, Measurement, Problem};
use crate::store::Parent;
use crate::text::rounded;
use crate::{Result, spectrum};

/// A smaller loss, as a share of a field's variation, is below the error of the stencils.
const NOTABLE_LOSS: f64 = 1e-4;

/// A state of an earlier run, as every rank sees it.
pub struct Trunk {
    pub config: Config,
    pub moment: Origin,
    pub expansion_state: ExpansionState,
    /// Whether the run has gravitational waves by then, which the state does not hold.
    pub lacks_waves: bool,
    /// Whether the run had no metric to choose, or left that to `--metric auto` and got the homogeneous one.
    pub is_metric_open: bool,
    /// The components that it holds, counted.
    held: usize,
    /// On the root only.
    file: Option<Parent>,
}

impl Trunk {
    /// Collective: finds the state at the time `from`, or else the latest.
    pub fn open(path: &Path, from: Option<f64>, comm: &Communicator) -> Result<Self> {
        let file = on_root(comm, || {
            let parent = Parent::open(path, from)?;
            if let (None, Some(later)) = (from, parent.later_snapshot()?) {
                log::warn!(
                    "the branch starts at t = {}, the last checkpoint of {}. `--from {}` takes its last snapshot instead, which has no checksum",
                    rounded(parent.moment().t),
                    path.display(),
                    rounded(later)
                );
            }
            if parent.is_a_snapshot() && parent.run.config().schedule.has_rounded_snapshots {
                log::warn!(
                    "the snapshots of {} are in f32, so the branch starts from 7 digits of the fields. Its latest state is whole",
                    path.display()
                );
            }
            Ok(parent)
        })?;
        let found = |parent: &Parent| {
            (
                parent.run.config().to_toml(),
                parent.moment(),
                parent.expansion_state,
                parent.components().count(),
            )
        };
        let (config, moment, expansion_state, held): (String, Origin, _, _) =
            from_root(comm, file.as_ref().map(found));
        let config = Config::from_stored(&config)?;
        let was_left_open = |parent: &Parent| {
            let saved = parent.run.checkpoints().into_iter();
            saved
                .flat_map(|saved| Tally::restore(&saved.checkpoint))
                .any(|tally| tally.is_metric_open)
        };
        Ok(Self {
            is_metric_open: comm.any(file.as_ref().is_some_and(was_left_open))
                || config.problem.background.friedmann().is_none(),
            lacks_waves: held < config.problem.components().count() && moment.t > 0.0,
            held,
            config,
            moment,
            expansion_state,
            file,
        })
    }

    /// Collective: whether `--metric auto` is linear for a branch with `config`.
    pub fn needs_a_linear_metric(&self, config: &Config, comm: &Communicator) -> Result<bool> {
        if config.problem.background.friedmann().is_none() {
            return Ok(false);
        }
        let sample = comm.agree(self.file.as_ref().map(Parent::means).transpose())?;
        let (moment, end) = (self.moment, config.end_time());
        let inflates = |means: &[f64]| {
            would_inflate(&config.problem, moment.scale_factor, means, end - moment.t)
        };
        Ok(comm.any(sample.is_some_and(|(means, varies)| varies && inflates(&means))))
    }

    /// Collective: the first step of a branch with `config`, unless its lattice is too large for a quick look.
    pub fn foresee(
        self,
        config: &Config,
        device: &dyn Device,
        comm: &Communicator,
    ) -> Result<Option<Foresight>> {
        let lattices = [&self.config, config].map(|config| config.problem.lattice);
        if lattices
            .iter()
            .any(|lattice| lattice.site_count() > stepping::MOST_SITES)
        {
            return Ok(None);
        }
        stepping::foresight_of(
            config,
            &config.problem,
            self.start(config, device, comm)?,
            comm,
        )
    }

    /// Collective: what the state's A is multiplied by, and its E divided by, for eA and E/e to stay as they are.
    fn ratio_of_couplings(&self, problem: &Problem, comm: &Communicator) -> f64 {
        let parent = &self.config.problem;
        let Some((old, new)) =
            (parent.equation.gauge.as_ref()).zip(problem.equation.gauge.as_ref())
        else {
            return 1.0;
        };
        let unit = match comm.any(self.file.as_ref().is_some_and(Parent::is_a_snapshot)) {
            true => old.coupling_at(&parent.instant(self.moment.t)),
            false => old.unit(),
        };
        if unit == new.unit() {
            1.0
        } else {
            unit / new.unit()
        }
    }

    /// Collective: fills this rank's slab of the new `problem`, and closes the file.
    fn load(self, problem: &Problem, comm: &Communicator, backend: &mut dyn Backend) -> Result<()> {
        let (own, lattice) = (&self.config.problem.lattice, &problem.lattice);
        let mut losses = Vec::new();
        let coupling_ratio = self.ratio_of_couplings(problem, comm);
        for component in problem.components().take(self.held) {
            // The tensor modes go as 1/M², so they become those that the new M would have given.
            let masses = self.config.problem.waves.zip(problem.waves);
            let masses = masses.filter(|_| problem.wave_of(component).is_some());
            let factor = masses.map_or(1.0, |(old, new)| {
                (old.planck_mass / new.planck_mass).powi(2)
            });
            let factor = match problem.equation.gauge_pairs().contains(&component.field) {
                true => [coupling_ratio, coupling_ratio.recip()][component.kind as usize],
                false => factor,
            };
            let read = self.file.as_ref().map(|file| {
                move |sites| {
                    let values = file.read(component, sites)?.into_iter();
                    Ok(values.map(|value| factor * value).collect())
                }
            });
            if own.sites == lattice.sites {
                let write =
                    |first_site, values: &[f64]| backend.write(component, first_site, values);
                transfer::scatter(own, comm, read, write)?;
                continue;
            }
            let mut slab = Vec::with_capacity(comm.slab(own).sites().len());
            transfer::scatter(own, comm, read, |_, values| {
                slab.extend(values);
                Ok(())
            })?;
            let displacement = problem.pairs()[component.field].displacement;
            let spectrum::Resampled { slab, lost } =
                spectrum::resample(own, lattice, displacement, comm, slab);
            let written = pieces(0..slab.len(), TRANSFER_SITES)
                .try_for_each(|piece| backend.write(component, piece.start, &slab[piece]));
            comm.agree(written)?;
            if lost > NOTABLE_LOSS {
                losses.push(format!(
                    "{lost:.1e} of {}",
                    problem.component_name(component)
                ));
            }
        }
        comm.agree(self.file.as_ref().map_or(Ok(()), Parent::confirm))?;
        if comm.is_root() && !losses.is_empty() {
            log::warn!(
                "the coarser grid drops the waves that it cannot hold: {}, in rms about the mean. A finer --grid keeps more of them",
                losses.join(" and ")
            );
        }
        Ok(())
    }
}

/// Runs `config`, a branch of `trunk`. Errors mean what they do in [`run`](super::run).
pub fn branch(
    trunk: Trunk,
    config: &Config,
    device: &dyn Device,
    comm: &Communicator,
    monitor: &mut dyn Monitor,
) -> Result<Summary> {
    let precision_was_chosen = config.hardware.precision != trunk.config.hardware.precision;
    if let (Some(parent), false) = (&trunk.file, precision_was_chosen) {
        warn_of_precision(&parent.run, &device.description().precision.to_string());
    }
    let starts_waves = trunk.held < config.problem.components().count() && trunk.moment.t > 0.0;
    if starts_waves && comm.is_root() {
        let t = rounded(trunk.moment.t);
        log::info!("the gravitational waves start from zero at t = {t}, without any made before");
    }
    begin(config, config.measurements(), device, comm, monitor, |_| {
        trunk.start(config, device, comm)
    })
}

impl Trunk {
    /// Collective: a back end that has started from this state, as a branch with `config` does.
    fn start(
        self,
        config: &Config,
        device: &dyn Device,
        comm: &Communicator,
    ) -> Result<opening::Opened> {
        let expansion_state = ExpansionState {
            e_folds_before: 0.0,
            ..self.expansion_state
        };
        // Only a checkpoint holds the canonical state of a coupling.
        let is_canonical = expansion_state.canonical_hubble.is_some();
        let (parent, sites) = (
            self.config.problem.clone(),
            comm.slab(&config.problem.lattice).sites().len(),
        );
        let keeps_hubble = has_constraint_of(&config.problem, &parent, config.accuracy().is_some());
        let (mut opened, step) = (
            comm.agree(device.backend(&config.problem, comm))?,
            config.problem.start().step,
        );
        let backend = opened.as_mut();
        self.load(&config.problem, comm, backend)?;
        if keeps_hubble && is_canonical != parent.is_coupled() {
            let started = start_with_hubble(backend, &config.problem, comm, step, expansion_state);
            return comm.agree(started).map(|measurement| (opened, measurement));
        } else if keeps_hubble {
            let started = start_in(backend, &config.problem, step, expansion_state);
            return comm.agree(started).map(|measurement| (opened, measurement));
        }
        if is_canonical {
            comm.agree(shift_momenta(
                backend,
                &parent,
                sites,
                &expansion_state,
                -1.0,
            ))?;
        }
        let measurement = start::start(
            &config.problem,
            step,
            device,
            comm,
            backend,
            Some(expansion_state),
        )?;
        if let Some(new) = measurement.expansion_state.filter(|_| comm.is_root()) {
            let [before, now] = [expansion_state, new]
                .map(|expansion_state| rounded(expansion_state.hubble.value()));
            log::info!(
                "with these settings Friedmann's constraint gives H = {now}, where the parent had {before}"
            );
        }
        Ok((opened, measurement))
    }
}

/// Collective: starts in the parent's `universe`. A snapshot lacks the work of a linear metric, which is then
/// whatever Friedmann's constraint misses.
fn start_in(
    backend: &mut dyn Backend,
    problem: &Problem,
    step: u64,
    mut universe: ExpansionState,
) -> Result<Measurement> {
    backend.write_expansion_state(universe);
    let measured = backend.start(step)?;
    let law = problem.background.friedmann();
    let Some(law) = law.filter(|_| problem.has_a_linear_metric() && universe.metric_work.is_none())
    else {
        return Ok(measured);
    };
    let gravity = universe.hubble.value().powi(2) / law.hubble_squared(problem, &universe, 1.0);
    let excess = backend.steering(&measured)?.0 - gravity;
    universe.metric_work = Some((lapse(universe.scale_factor.value(), law.clock) * excess).into());
    backend.write_expansion_state(universe);
    backend.start(step)
}

/// Whether the fields drive both expansions, with the same density for the same state.
fn has_constraint_of(problem: &Problem, parent: &Problem, is_automatic: bool) -> bool {
    let correction = |one: &Problem| one.is_pointwise().then_some((one.dt, one.background.clock));
    problem.background.friedmann().is_some()
        && (problem.is_explicit() || !parent.is_explicit())
        && (problem.has_a_linear_metric() || !parent.has_a_linear_metric())
        && correction(problem) == correction(parent)
        && !(problem.is_pointwise() && is_automatic)
        && problem.background.expansion == parent.background.expansion
        && (problem.lattice, problem.stencil()) == (parent.lattice, parent.stencil())
        && problem.equation.potential == parent.equation.potential
        && problem.equation.couplings == parent.equation.couplings
        && problem.equation.gauge == parent.equation.gauge
}
