//! The limit on Δt of whatever takes its Laplacian explicitly: the pointwise and explicit steppers, and
//! the gravitational waves. In all, w(−3)·w(1)·λ_max(−L) is the square of the Courant number.

use super::background::{Interval, lapse};
use super::changing::of_an_instant;
use super::potential::{Affine, Builder, Function};
use super::site_program::{Combine, SiteProgram, Sources};
use super::{ExpansionState, FieldMeasurement, Order, PerField, Problem, Stepper};

/// Keeps rounding from admitting a step that is just at the limit.
const STABLE_BELOW: f64 = 1.0 - 1e-9;

/// The triple jump of a leapfrog step bears this share of the step that one alone does.
const TRIPLE_JUMP_LIMIT: f64 = 0.7866;

/// A kick of the fourth order runs backward, and so amplifies what friction would damp. It bears this γh.
const FRICTION_LIMIT: f64 = 10.0;

/// The values of a field at which V″ is taken. They are even in number, since a cusp often lies just
/// halfway between the extremes.
const VALUES_TRIED: u32 = 32;

/// How fast small changes of a state can be.
#[derive(Debug, Clone, Copy)]
pub struct Stiffness {
    pub scale_factor: f64,
    pub hubble: f64,
    /// Bounds on 0 and the eigenvalues of V's Hessian.
    pub softest: f64,
    pub stiffest: f64,
    /// The largest |γ|.
    pub friction: f64,
}

impl Stiffness {
    /// Without friction, and with this R where a coupling acts back on the expansion.
    pub fn of(
        problem: &Problem,
        (t, universe): (f64, &ExpansionState),
        fields: &[FieldMeasurement],
        ricci_scalar: f64,
    ) -> Self {
        let [softest, stiffest] = problem.curvature_range(t, fields, ricci_scalar);
        Self {
            scale_factor: universe.scale_factor.value(),
            hubble: universe.hubble.value(),
            softest,
            stiffest,
            friction: 0.0,
        }
    }

    /// The rate in the clock's time of the potential, the expansion and the friction together.
    pub fn rate(&self, problem: &Problem) -> f64 {
        let of_the_potential = self.stiffest.max(-self.softest).sqrt();
        let rate = of_the_potential.hypot(self.hubble).hypot(self.friction);
        rate * lapse(self.scale_factor, problem.background.clock)
    }

    /// The highest cosmic frequency of the lattice alone.
    pub fn of_the_lattice(&self, problem: &Problem) -> f64 {
        problem.laplacian_bound().sqrt() / self.scale_factor
    }

    /// The longest step of this `order` that is stable, which may be infinite, and what limits it.
    pub fn limit(&self, problem: &Problem, order: Order) -> (f64, &'static str) {
        if !problem.has_step_limit() {
            return (f64::INFINITY, "nothing");
        }
        let lapse = lapse(self.scale_factor, problem.background.clock);
        let of_the_potential = match problem.is_explicit() {
            true => self.stiffest.sqrt(),
            false => 0.0,
        };
        let frequency = self.of_the_lattice(problem).hypot(of_the_potential);
        let limit = 2.0 * problem.largest_courant_number_at(order) / (frequency * lapse);
        let of_friction = FRICTION_LIMIT / (self.friction * lapse);
        if problem.is_explicit() && order != Order::Second && of_friction < limit {
            return (of_friction, "the damping");
        }
        let cause = match (of_the_potential / frequency).powi(2) {
            0.1..0.9 => "this lattice and the curvature of the potential together",
            0.9.. => "the curvature of the potential",
            _ => "this lattice",
        };
        (limit, cause)
    }
}

impl Problem {
    pub fn has_step_limit(&self) -> bool {
        self.stepper != Stepper::Implicit || self.waves.is_some()
    }

    /// w(−3)·w(1) in a box that keeps this scale factor.
    pub(super) fn gradient_weight(&self, scale_factor: f64) -> f64 {
        (self.dt / 2.0 * lapse(scale_factor, self.background.clock) / scale_factor).powi(2)
    }

    fn largest_courant_number(&self) -> f64 {
        self.largest_courant_number_at(self.time_order)
    }

    fn largest_courant_number_at(&self, order: Order) -> f64 {
        match order {
            Order::Second => 1.0,
            Order::Fourth if !self.is_explicit() => TRIPLE_JUMP_LIMIT,
            Order::Fourth => 1.58,
            Order::Sixth => 1.57,
        }
    }

    /// Gershgorin's bounds on 0 and the eigenvalues of V's Hessian at the time `t`, while each of the `fields`
    /// in turn runs between its extremes, and the others have their means. A gauge field's mass counts among them.
    pub fn curvature_range(
        &self,
        t: f64,
        fields: &[FieldMeasurement],
        ricci_scalar: f64,
    ) -> [f64; 2] {
        let means: PerField<f64> = fields.iter().map(|field| field.mean).collect();
        let mut points = vec![means];
        for (index, field) in fields
            .iter()
            .enumerate()
            .filter(|(_, field)| field.max > field.min)
        {
            points.extend((0..VALUES_TRIED).map(|place| {
                let (mut point, share) = (means, f64::from(place) / f64::from(VALUES_TRIED - 1));
                point[index] = (1.0 - share) * field.min + share * field.max;
                point
            }));
        }
        // Where a field varies, no site need have its mean.
        let points = &points[usize::from(points.len() > 1)..];

        let (potential, count) = (self.typical_potential(t), fields.len());
        let (graph, all, mut jets) = (potential.graph(), Vec::from_iter(0..count), Vec::new());
        let largest_square = |field: usize| fields[field].max.max(-fields[field].min).powi(2);
        let of_the_photon = (self.equation.gauge.as_ref()).map_or(0.0, |gauge| {
            gauge.mass_squared(&self.instant(t), largest_square)
        });
        let mut range = [0.0, of_the_photon];
        for point in points {
            let mut hessian = graph.hessian(&mut jets, &all, point);
            for (field, xi) in self.coupled_fields() {
                hessian[field * (count + 1)] += xi * ricci_scalar;
            }
            for (field, row) in hessian.chunks(count).enumerate() {
                let others = row.iter().map(|entry| entry.abs()).sum::<f64>() - row[field].abs();
                if others.is_finite() {
                    range = [
                        range[0].min(row[field] - others),
                        range[1].max(row[field] + others),
                    ];
                }
            }
        }
        range
    }

    /// Where V depends on the position, the same at the sites as they are, from an `Instant`: the largest of each
    /// field's upper bound, and then of minus its lower one.
    pub fn curvatures_at_the_sites(&self) -> Option<SiteProgram> {
        let potential = Some(&self.equation.potential).filter(|v| v.depends_on_the_position())?;
        let (mut graph, count) = (potential.graph().into_owned(), self.equation.field_count());
        let (whole, mut outputs) = (Affine::node(graph.last()), Vec::new());
        let (mut b, mut sources): (Builder, Sources) = Default::default();
        for field in 0..count {
            let slope = graph.derivative(whole.clone(), field)?;
            let mut others = Affine::constant(0.0);
            for other in (0..count).filter(|&other| other != field) {
                let entry = graph.derivative(slope.clone(), other)?;
                others = others.plus(graph.apply(Function::Abs, entry));
            }
            let own = graph.derivative(slope, field)?;
            for sign in [1.0, -1.0] {
                let bound = graph
                    .clone()
                    .ending_in(own.clone().times(sign).plus(others.clone()));
                outputs.push(bound.value_in(&mut b, &mut sources));
            }
        }
        Some(of_an_instant(sources.program(b, outputs), Combine::Max))
    }

    /// Δt over the longest that is stable at this scale factor.
    pub fn share_of_step_limit(&self, scale_factor: f64) -> f64 {
        (self.gradient_weight(scale_factor) * self.laplacian_bound()).sqrt()
            / self.largest_courant_number()
    }

    pub fn is_stable_at(&self, scale_factor: f64) -> bool {
        !self.has_step_limit() || self.share_of_step_limit(scale_factor).powi(2) < STABLE_BELOW
    }

    /// The w(−3)·w(1)·λ_max(−L) that the substep over `interval` has when the step is at its limit.
    pub fn stiffness_at_limit(&self, interval: Interval) -> f64 {
        (self.largest_courant_number() * (interval.to - interval.from)).powi(2)
    }

    /// How far from `step` toward `end` a prescribed expansion lets the steps stay stable. The
    /// Courant number moves one way, as the scale factor does.
    pub fn last_stable_step(&self, step: u64, end: u64) -> u64 {
        let is_stable = |step| {
            if self.is_explicit() {
                return (step..=step + 1).all(|end| self.is_stable_at(self.expansion(end)));
            }
            (self.substeps(step).zip(self.intervals(step))).all(|(substep, interval)| {
                substep.gradient * self.laplacian_bound()
                    < STABLE_BELOW * self.stiffness_at_limit(interval)
            })
        };
        if !self.has_step_limit() || self.background.friedmann().is_some() || step >= end {
            return end;
        }
        if !is_stable(step) {
            return step;
        }
        let (mut reached, mut beyond) = (step + 1, end + 1);
        while beyond - reached > 1 {
            let middle = reached.midpoint(beyond);
            *(if is_stable(middle - 1) {
                &mut reached
            } else {
                &mut beyond
            }) = middle;
        }
        reached
    }
}

#[cfg(test)]
mod tests {
    use super::{Order, TRIPLE_JUMP_LIMIT};
    use crate::model::explicit::shares;

    #[test]
    fn each_explicit_order_turns_unstable_just_beyond_its_limit() {
        for (order, limit) in [
            (Order::Second, 2.0),
            (Order::Fourth, 3.16),
            (Order::Sixth, 2.0 * 1.57),
        ] {
            let half_trace = |span: f64| {
                let step = |mut state: [f64; 2]| {
                    for (index, share) in shares(order).into_iter().enumerate() {
                        match index % 2 {
                            0 => state[1] -= share * span * state[0],
                            _ => state[0] += share * span * state[1],
                        }
                    }
                    state
                };
                ((step([1.0, 0.0])[0] + step([0.0, 1.0])[1]) / 2.0).abs()
            };
            assert!(
                (1..10_000).all(|part| half_trace(f64::from(part) * 1e-4 * limit) < 1.0),
                "{order:?}"
            );
            assert!(
                (1..1000).any(|part| half_trace(limit + f64::from(part) * 1e-5) > 1.0),
                "{order:?}"
            );
        }
    }

    /// An oscillator's step is stable while half the trace of its matrix is within ±1.
    #[test]
    fn the_triple_jump_turns_unstable_just_beyond_its_limit() {
        let outer = (2.0 - 2f64.cbrt()).recip();
        let half_trace = |courant: f64| {
            let step = |[mut u, mut speed]: [f64; 2]| {
                for half in [outer, 1.0 - 2.0 * outer, outer].map(|share| share * courant) {
                    u += half * speed;
                    speed -= 2.0 * half * u;
                    u += half * speed;
                }
                [u, speed]
            };
            (step([1.0, 0.0])[0] + step([0.0, 1.0])[1]) / 2.0
        };
        let shares = (1..=100).map(|share| f64::from(share) / 100.0);
        assert!(
            (shares.map(|share| half_trace(share * TRIPLE_JUMP_LIMIT)))
                .all(|half| half.abs() < 1.0)
        );
        assert!(half_trace(1.001 * TRIPLE_JUMP_LIMIT).abs() > 1.0);
    }
}
