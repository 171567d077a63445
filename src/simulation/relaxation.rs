//! The gradient flow ∂φ/∂s = Δφ − ∂V/∂φ of the initial fields, by Euler's steps. The flow is made again
//! with twice as many until two results agree, and is then extrapolated.
//!
//! A leapfrog step of h from rest moves φ by h²/2 times that force. So the flow is a run of the explicit
//! stepper whose damping stops the fields at every step, and it needs no kernel of its own.

use super::Monitor;
use super::start::start;
use crate::backend::{Backend, Device, Leg, Observer, Progress};
use crate::communicator::Communicator;
use crate::config::Config;
use crate::model::gauge::Gauge;
use crate::model::potential::{Affine, Graph};
use crate::model::sum::OrderlessSum;
use crate::model::vacuum::Curvature;
use crate::model::{
    Background, Damping, Energies, Equation, Form, Measurement, Order, Problem, Stepper, Substep,
    Variable,
};
use crate::text::rounded;
use crate::{Error, Result, initial, pages};

const STEPS: std::ops::RangeInclusive<f64> = 16.0..=1e10;

/// The first try takes a step of 1/(λ_max + this × |V″|), under half of the longest stable one.
const ROOM_FOR_THE_POTENTIAL: f64 = 4.0;

/// The fields may flow to where the potential is stiffer. The next flow then has four times the steps.
const MOST_BREAKDOWNS: u32 = 4;
const MOST_FLOWS: u32 = 14;

/// Two flows may differ by this share. The error of their extrapolation is about its square.
const AGREEMENT: f64 = 0.03;

/// What has fallen to this share of a field's size needs no more digits.
const DIED_AWAY: f64 = 1e-5;
const STEPS_BETWEEN_CHECKS: u64 = 8;

/// A step times the largest rate of decay must stay below 2.
const STIFFEST_STEP: f64 = 1.5;

/// The flow only lowers the energy. A rise by this share of its parts is more than any precision's rounding.
const NOTABLE_RISE: f64 = 1e-4;

/// γh/2, which leaves nothing of a velocity. A kick then makes it F/γ, and a step moves φ by hF/γ.
const E_FOLDS_OF_DAMPING: f64 = 700.0;

/// The run whose every step is an Euler step of `span`.
pub fn problem_of(problem: &Problem, span: f64) -> Problem {
    let (dt, equation) = ((2.0 * E_FOLDS_OF_DAMPING * span).sqrt(), &problem.equation);
    let friction = Affine::constant(2.0 * E_FOLDS_OF_DAMPING / dt);
    Problem {
        equation: Equation {
            // Forms 3 and 3c have the Laplacian of form 1.
            form: Some(equation.form)
                .filter(|form| form.conserves_energy())
                .unwrap_or(Form::One),
            potential: problem.potential_at(0.0),
            couplings: Vec::new(),
            gauge: equation.gauge.clone().map(|gauge| Gauge {
                coupling: gauge.coupling.frozen(&problem.instant(0.0)),
                ..gauge
            }),
            damping: Some(Damping {
                text: None,
                width: None,
                graph: Graph::new(0).ending_in(friction),
            }),
            ..equation.clone()
        },
        background: Background::de_sitter(0.0),
        waves: None,
        stepper: Stepper::Explicit,
        time_order: Order::Second,
        dt,
        ..problem.clone()
    }
}

/// This rank's slab of each field, and of any gauge field's components.
type Slabs = Vec<Vec<f64>>;

/// Collective: the fields after the flow over `span`.
pub fn relaxed(
    config: &Config,
    span: f64,
    device: &dyn Device,
    comm: &Communicator,
    monitor: &mut dyn Monitor,
) -> Result<Slabs> {
    let mut relaxation = Relaxation {
        config,
        span,
        device,
        comm,
        monitor,
    };
    let (problem, first) = (relaxation.start(1.0)).map(|(problem, _, first)| (problem, first))?;
    let [least, most] = problem.curvature_range(0.0, &first.fields, 0.0);
    let rate = problem.laplacian_bound() + ROOM_FOR_THE_POTENTIAL * most.max(-least);
    // The slack keeps the last bits of a mean, which depend on the ranks, from changing a round count.
    let mut steps = (span * rate * (1.0 - 1e-7)).ceil().max(*STEPS.start());
    let (mut coarse, mut breakdowns) = (None::<Slabs>, 0);
    for _ in 0..MOST_FLOWS {
        match relaxation.flow(steps)? {
            Ok(mut fine) => {
                if let Some(coarse) = &coarse
                    && agree(coarse, &fine, &first, comm)
                {
                    extrapolate(coarse, &mut fine);
                    return Ok(fine);
                }
                coarse = Some(fine);
                steps *= 2.0;
            }
            Err(_) if breakdowns < MOST_BREAKDOWNS => {
                breakdowns += 1;
                coarse = None;
                steps *= 4.0;
            }
            Err(reached) => {
                return Err(Error::input(format!(
                    "--relax {}: after a span of about {} the fields run away, or leave the potential's domain. Relax for less than that, or use a potential that has a minimum there",
                    rounded(span),
                    rounded(reached)
                )));
            }
        }
    }
    Err(Error::input(format!(
        "--relax {}: the result still depends on the step after {:.0} of them, as it does where only rounding tips a field off a maximum. Relax for less, or add noise",
        rounded(span),
        steps / 2.0
    )))
}

/// Collective: whether each field's mean, and its variation about that, differ little between two flows.
fn agree(coarse: &Slabs, fine: &Slabs, first: &Measurement, comm: &Communicator) -> bool {
    let total = |terms: &mut dyn Iterator<Item = f64>| {
        let mut sum = OrderlessSum::default();
        terms.for_each(|term| sum.add(term));
        OrderlessSum::total(comm.all_gather(&[sum])).unwrap_or(0.0)
    };
    let mut fields = coarse.iter().zip(fine).zip(&first.fields);
    fields.all(|((coarse, fine), first)| {
        let sites = total(&mut fine.iter().map(|_| 1.0));
        let [old, new] = [coarse, fine].map(|slab| total(&mut slab.iter().copied()) / sites);
        let variance = total(&mut fine.iter().map(|value| (value - new).powi(2))) / sites;
        let changes = coarse.iter().zip(fine).map(|(a, b)| (b - new) - (a - old));
        let change = (total(&mut changes.map(|change| change * change)) / sites).sqrt();
        let floor = DIED_AWAY * first.max.max(-first.min);
        let variation = variance.sqrt().max(floor).max(DIED_AWAY * new.abs());
        change <= AGREEMENT * variation && (new - old).abs() <= AGREEMENT * new.abs().max(variation)
    })
}

/// Richardson's: Euler's error is of first order, so that of the finer flow is the difference of the two.
fn extrapolate(coarse: &Slabs, fine: &mut Slabs) {
    for (coarse, fine) in coarse.iter().flatten().zip(fine.iter_mut().flatten()) {
        *fine += *fine - coarse;
    }
}

struct Relaxation<'a> {
    config: &'a Config,
    span: f64,
    device: &'a dyn Device,
    comm: &'a Communicator,
    monitor: &'a mut dyn Monitor,
}

impl Relaxation<'_> {
    fn start(&self, steps: f64) -> Result<(Problem, Box<dyn Backend>, Measurement)> {
        let (config, device, comm) = (self.config, self.device, self.comm);
        let problem = problem_of(&config.problem, self.span / steps);
        let mut backend = comm.agree(device.backend(&problem, comm))?;
        let loading = initial::Loading {
            noise: Some(Curvature::at_the_start(&config.problem.background)),
            variables: &[Variable::Phi],
            spare_bytes: 0.0,
        };
        initial::load(config, comm, backend.as_mut(), loading)?;
        let first = start(&problem, 0, device, comm, backend.as_mut(), None)?;
        Ok((problem, backend, first))
    }

    /// The fields after so many `steps`, or else the span after which those became too long.
    fn flow(&mut self, steps: f64) -> Result<std::result::Result<Slabs, f64>> {
        if !STEPS.contains(&steps) {
            return Err(Error::input(format!(
                "--relax {} would take {steps:.1e} steps, since a stable one lasts {:.1e}. The span is a length squared: it smooths over a distance of about its root",
                rounded(self.span),
                self.span / steps
            )));
        }
        let (problem, mut backend, first) = self.start(steps)?;
        let mut flow = Flow {
            problem: &problem,
            comm: self.comm,
            monitor: self.monitor,
            steps,
            last: first.energies,
            sound_steps: 0,
        };
        let leg = Leg {
            until: steps as u64,
            measure_every: STEPS_BETWEEN_CHECKS,
            last_step: steps as u64,
        };
        match backend.advance(leg, &mut flow) {
            Ok(progress) if progress.step == leg.until => {
                (self
                    .comm
                    .agree(fields_of(backend.as_mut(), &problem, self.comm)))
                .map(Ok)
            }
            Ok(_) => {
                let why = "stopped while the initial fields were relaxing, so nothing was written";
                Err(Error::Stopped(why.into()))
            }
            Err(error) if error.time().is_none() => Err(error),
            Err(_) => Ok(Err(flow.sound_steps as f64 / steps * self.span)),
        }
    }
}

fn fields_of(backend: &mut dyn Backend, problem: &Problem, comm: &Communicator) -> Result<Slabs> {
    let read = |field| {
        let mut slab = pages::zeros(comm.slab(&problem.lattice).sites().len());
        backend
            .read(Variable::Phi.of(field), 0, &mut slab)
            .map(|()| slab)
    };
    (0..problem.equation.gauge_pairs().end).map(read).collect()
}

/// Ends a flow whose step has become too long.
struct Flow<'a> {
    problem: &'a Problem,
    comm: &'a Communicator,
    monitor: &'a mut dyn Monitor,
    steps: f64,
    last: Energies,
    sound_steps: u64,
}

impl Observer for Flow<'_> {
    fn substep(&mut self, _: &Substep, _: &Energies) {}

    fn measured(&mut self, progress: Progress, measured: &Measurement) -> Result<()> {
        let parts = |energies: Energies| {
            [
                energies.gradient,
                energies.mass,
                energies.potential,
                energies.further.iter().sum(),
            ]
        };
        let [before, now] = [self.last, measured.energies].map(parts);
        let allowed: f64 = (before.iter().map(|part| part + NOTABLE_RISE * part.abs())).sum();
        // Near a minimum the parts may cancel, but not the energy of a wave as large as the fields.
        let squares: f64 = measured.fields.iter().map(|field| field.rms.powi(2)).sum();
        let span = self.problem.dt.powi(2) / (2.0 * E_FOLDS_OF_DAMPING);
        let rounding = 5e-7 * squares * self.problem.lattice.volume() / span;
        let [_, stiffest] = self.problem.curvature_range(0.0, &measured.fields, 0.0);
        let decay = (self.problem.laplacian_bound() + stiffest) * span;
        let energy: f64 = now.iter().sum();
        if !(energy.is_finite() && energy <= allowed + rounding && decay < STIFFEST_STEP) {
            return Err(Error::breakdown(0.0, String::new()));
        }
        (self.last, self.sound_steps) = (measured.energies, progress.step);
        Ok(())
    }

    fn keep_going(&mut self, progress: Progress) -> bool {
        let goes_on = self.monitor.relaxing(progress.step, self.steps as u64);
        !self.comm.any(!goes_on)
    }
}
