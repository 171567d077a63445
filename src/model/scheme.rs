//! The discrete problem and the implicit solves that make up each step.

use super::background::{Interval, Moment, Origin, Stretch};
use super::{
    Background, Equation, ExpansionState, Lattice, Metric, Order, Stencil, Substep, Waves, radial,
};

/// Up to here, step × Δt in f64 still tells one step from the next.
pub const MAX_STEPS: f64 = 1e15;

/// Where a step takes the Laplacian.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stepper {
    /// At the midpoint, as in the paper, which couples all sites in one solve.
    Implicit,
    /// At the first guess φ + drift·ψ, which leaves each site an equation of its own.
    Pointwise,
    /// At φ, with the potential's force too: kicks and drifts, which conserve no energy exactly.
    Explicit,
}

/// Everything that decides the numbers, given the initial fields.
#[derive(Debug, Clone, PartialEq)]
pub struct Problem {
    pub lattice: Lattice,
    pub equation: Equation,
    pub background: Background,
    pub metric: Metric,
    pub waves: Option<Waves>,
    pub stepper: Stepper,
    pub dt: f64,
    pub time_order: Order,
    pub space_order: Order,
    /// The residual allowed, relative to the field. `None` is the precision's rounding floor.
    pub tolerance: Option<f64>,
    /// The most sweeps that one implicit solve may take.
    pub max_iterations: u32,
}

/// What may change about a [`Problem`] while it runs. Only the explicit stepper can change its order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Timing {
    pub dt: f64,
    pub order: Order,
    pub stretch: Option<Stretch>,
}

impl Timing {
    /// So many `steps` from the moment `first`.
    pub fn new(dt: f64, order: Order, first: Moment, steps: u64) -> Self {
        let last = Moment {
            step: first.step + steps,
            t: first.t + steps as f64 * dt,
        };
        Self::between(dt, order, first, last)
    }

    pub fn between(dt: f64, order: Order, first: Moment, last: Moment) -> Self {
        let stretch = Some(Stretch { first, last });
        Self { dt, order, stretch }
    }
}

/// The steps in `time`, if that is a whole number up to rounding error.
pub fn whole_steps(time: f64, dt: f64) -> Option<u64> {
    let steps = (time / dt).round();
    let is_whole = (time - steps * dt).abs() <= 4.0 * f64::EPSILON * time;
    (is_whole && steps <= MAX_STEPS).then_some(steps as u64)
}

/// The outer weight of the triple jump, 1/(2 − 2^{1/3}).
const JUMP: f64 = 1.351_207_191_959_657_5;

impl Problem {
    pub fn stencil(&self) -> Stencil {
        Stencil::new(self.equation.form, self.space_order)
    }

    pub fn time(&self, step: u64) -> f64 {
        self.background.time(step, 0.0, self.dt)
    }

    pub fn at(&self, step: u64) -> Moment {
        let t = self.time(step);
        Moment { step, t }
    }

    /// Where the run starts.
    pub fn start(&self) -> Moment {
        match (self.background.first_step(), self.background.origin()) {
            (step, origin) if step == origin.step => Moment { step, t: origin.t },
            (step, _) => self.at(step),
        }
    }

    pub fn timing(&self) -> Timing {
        Timing {
            dt: self.dt,
            order: self.time_order,
            stretch: self.background.stretch,
        }
    }

    pub fn retime(&mut self, timing: Timing) {
        (self.dt, self.time_order) = (timing.dt, timing.order);
        self.background.stretch = timing.stretch;
    }

    /// The time that so many steps take.
    pub fn duration(&self, steps: u64) -> f64 {
        steps as f64 * self.dt
    }

    /// The step whose time is `t` up to rounding error, if there is one.
    pub fn step_at(&self, t: f64) -> Option<u64> {
        let origin = self.background.origin();
        let step = origin.step as f64 + ((t - origin.t) / self.dt).round();
        // An origin's time has been rounded once for each branch that led to it.
        let roundings = if origin == Origin::START { 4.0 } else { 64.0 };
        let is_whole = (t - self.time(step as u64)).abs() <= roundings * f64::EPSILON * t;
        (is_whole && (origin.step as f64..=MAX_STEPS).contains(&step)).then_some(step as u64)
    }

    /// The universe at `step`: `stepped` where the fields drive it, and else the prescribed one.
    pub fn expansion_state(&self, step: u64, stepped: Option<ExpansionState>) -> ExpansionState {
        stepped.unwrap_or_else(|| ExpansionState {
            e_folds_before: self.e_folds_before(step),
            ..self.background.expansion_state(self.time(step))
        })
    }

    /// The origin with which this problem goes on from a `moment` of `parent`.
    pub fn origin_after(&self, parent: &Self, moment: Origin, keeps_law: bool) -> Origin {
        if self.dt != parent.dt {
            // Cadences count from step 0, so this keeps the records at the times of the parent's.
            let step = (moment.t / self.dt).round().min(MAX_STEPS) as u64;
            Origin { step, ..moment }
        } else if keeps_law {
            // From any other, the weights would be rounded differently.
            parent.background.origin()
        } else {
            moment
        }
    }

    /// The scale factor at `step`, if it is prescribed.
    pub fn expansion(&self, step: u64) -> f64 {
        self.background.scale_factor(self.time(step))
    }

    pub fn has_a_linear_metric(&self) -> bool {
        self.metric == Metric::Linear && self.background.friedmann().is_some()
    }

    pub fn expands(&self) -> bool {
        !self.background.is_static()
    }

    /// Where the substeps begin and end, as fractions of a step.
    fn nodes(&self) -> &'static [f64] {
        match self.time_order {
            Order::Fourth if !self.is_explicit() => &[0.0, JUMP, 1.0 - JUMP, 1.0],
            _ => &[0.0, 1.0],
        }
    }

    pub fn substeps_per_step(&self) -> usize {
        self.nodes().len() - 1
    }

    fn interval(&self, step: u64, index: usize) -> Interval {
        Interval {
            step,
            dt: self.dt,
            from: self.nodes()[index],
            to: self.nodes()[index + 1],
        }
    }

    /// That of the substep with this index, counted from step 0.
    pub fn interval_at(&self, position: u64) -> Interval {
        let per_step = self.substeps_per_step() as u64;
        self.interval(position / per_step, (position % per_step) as usize)
    }

    /// Those of the substeps that lead from `step` to `step + 1`.
    pub fn intervals(&self, step: u64) -> impl Iterator<Item = Interval> + '_ {
        (0..self.substeps_per_step()).map(move |index| self.interval(step, index))
    }

    /// The e-folds of the substep that ends at `step`; 0 at the start of the run, or of a stretch.
    fn e_folds_before(&self, step: u64) -> f64 {
        let stretch = self.background.stretch;
        let first = stretch.map_or(self.background.first_step(), |stretch| stretch.first.step);
        if step <= first || self.is_explicit() || self.is_changing() {
            return 0.0;
        }
        let last = self.interval(step - 1, self.substeps_per_step() - 1);
        self.background.e_folds(last)
    }

    /// The solves that lead from `step` to `step + 1`, if the expansion is prescribed.
    pub fn substeps(&self, step: u64) -> impl Iterator<Item = Substep> + '_ {
        let mut before = self.e_folds_before(step);
        self.intervals(step).map(move |interval| {
            let substep = self.background.substep(interval, before);
            before = substep.passage.e_folds_after;
            substep
        })
    }

    /// An upper bound on the eigenvalues of −L. A solve is steered by maxima, so its bound holds for those too.
    pub fn laplacian_bound(&self) -> f64 {
        if let Some(dimensions) = self.lattice.radial {
            let bound = match self.is_explicit() {
                true => radial::largest_eigenvalue(dimensions, self.lattice.axis(0)),
                false => radial::largest_row_sum(dimensions),
            };
            return bound / self.lattice.spacing(0).powi(2);
        }
        let inverse_squares = self
            .lattice
            .active_axes()
            .map(|axis| self.lattice.spacing(axis).powi(-2));
        self.stencil().largest_eigenvalue() * inverse_squares.sum::<f64>()
    }
}
