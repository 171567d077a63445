//! The error of one step, from its difference from two of half its length.
//!
//! It is taken in the energy norm √(ω²φ² + φ_t²), with a field's own typical ω, and relative to that norm of
//! the field. Each field has two parts: the whole, and its fluctuations about its mean.

use std::f64::consts::TAU;

use super::held::{Arrays, Held, Spread};
use super::{Motion, scratch_ledger};
use crate::Result;
use crate::model::background::lapse;
use crate::model::gauge::MAGNETIC;
use crate::model::{Measurement, Order, PerField, Problem, Stiffness, Timing, Variable};

/// A part that is within this factor of the rounding has no error worth knowing.
const CLEAR_OF_ROUNDING: f64 = 1e3;

/// A part that grows by this factor in a trial has just been born, so its size is no measure for its error.
const BIRTH: f64 = 100.0;

/// A precision's floor is so many times a typical rounding.
const ROUNDINGS_IN_THE_FLOOR: f64 = 8.0;

/// A neutral field, a charged one with both its parts, or a gauge field with all its components.
struct Sector {
    pairs: Vec<usize>,
    /// The cosmic ω of the whole and of the fluctuations.
    frequencies: [f64; 2],
    /// ψ/φ_t
    inertia: f64,
    /// For a gauge field, the size at which it would rival the charged fields, whose rounding it inherits.
    inherited: f64,
}

impl Sector {
    /// The rms and the standard deviation of φ or ψ, given the `spreads` of all components.
    fn sizes(&self, kind: Variable, spreads: &[Spread]) -> [f64; 2] {
        let own = self
            .pairs
            .iter()
            .map(|pair| spreads[kind.of(*pair).index()]);
        own.fold([0.0; 2], |[rms, std], one| {
            [one.rms().hypot(rms), one.std.hypot(std)]
        })
    }

    /// Those of its two parts.
    fn norms(&self, spreads: &[Spread]) -> [f64; 2] {
        let [phi, psi] = Variable::BOTH.map(|kind| self.sizes(kind, spreads));
        [0, 1].map(|part| (self.frequencies[part] * phi[part]).hypot(psi[part] / self.inertia))
    }

    /// No ω is below the `least`.
    fn of_a_gauge_field(
        problem: &Problem,
        t: f64,
        measured: &Measurement,
        stiffness: &Stiffness,
        least: f64,
    ) -> Option<Self> {
        let (gauge, instant, a) = (
            problem.equation.gauge.as_ref()?,
            problem.instant(t),
            stiffness.scale_factor,
        );
        let (gain, square) = (gauge.gain(&instant).abs(), |field: usize| {
            measured.fields[field].rms.powi(2)
        });
        let magnetic = problem
            .further_parts()
            .iter()
            .position(|&part| part == MAGNETIC)?;
        let curl = gain
            * (2.0 * measured.energies.further[magnetic] * a / problem.lattice.volume()).sqrt();
        let waves = (curl / measured.gauge.size.max(f64::MIN_POSITIVE) / a)
            .min(stiffness.of_the_lattice(problem));
        let charged: f64 = gauge
            .charged
            .iter()
            .flat_map(|one| one.parts)
            .map(square)
            .sum();
        Some(Self {
            pairs: problem.equation.gauge_pairs().collect(),
            frequencies: [least
                .hypot(waves)
                .hypot(gauge.mass_squared(&instant, square).sqrt()); 2],
            inertia: a / (gain * gain),
            inherited: gain * a * charged.sqrt(),
        })
    }
}

/// What the errors of a state are measured by.
pub struct Scales {
    sectors: Vec<Sector>,
    /// The highest that the lattice and the potential have.
    highest: f64,
    lapse: f64,
    rounding: f64,
}

impl Scales {
    /// No ω is below one over the run's `span`.
    pub fn new(
        problem: &Problem,
        (t, span): (f64, f64),
        measured: &Measurement,
        stiffness: &Stiffness,
        rounding: f64,
    ) -> Self {
        let (a, potential) = (stiffness.scale_factor, problem.typical_potential(t));
        let lapse = lapse(a, problem.background.clock);
        let means: PerField<f64> = measured.fields.iter().map(|field| field.mean).collect();
        let (mut sectors, slowest) = (Vec::new(), stiffness.hubble.hypot((lapse * span).recip()));
        for index in 0..measured.fields.len() {
            // How a charged field splits into its parts depends on the gauge, and one may be only rounding.
            let pairs = match (problem.equation.gauge.as_ref())
                .and_then(|gauge| gauge.charged_with(index))
            {
                Some(charged) if charged.parts[0] != index => continue,
                Some(charged) => charged.parts.to_vec(),
                None => vec![index],
            };
            let parts = || pairs.iter().map(|&part| &measured.fields[part]);
            let curvatures = pairs.iter().flat_map(|&part| {
                [-1.0, 1.0].map(|side| {
                    let mut point = means;
                    point[part] += side * measured.fields[part].std;
                    potential.curvatures(&point)[part].abs()
                })
            });
            let mass = curvatures
                .filter(|one| one.is_finite())
                .fold(0.0, f64::max)
                .sqrt();
            let least = mass.hypot(slowest);
            let gradient: f64 = parts().map(|part| part.gradient).sum();
            let sizes = parts().fold([0.0; 2], |[rms, std], part| {
                [part.rms.hypot(rms), part.std.hypot(std)]
            });
            let slope = (2.0 * gradient.max(0.0) / (a * problem.lattice.volume())).sqrt() / a;
            let with_waves = |size: f64| match size > 0.0 {
                true => least.hypot((slope / size).min(stiffness.of_the_lattice(problem))),
                false => least,
            };
            sectors.push(Sector {
                pairs,
                frequencies: sizes.map(with_waves),
                inertia: a.powi(3),
                inherited: 0.0,
            });
        }
        sectors.extend(Sector::of_a_gauge_field(
            problem, t, measured, stiffness, slowest,
        ));
        Self {
            sectors,
            highest: stiffness
                .of_the_lattice(problem)
                .hypot(stiffness.stiffest.sqrt()),
            lapse,
            rounding: rounding.max(problem.tolerance.unwrap_or(0.0)),
        }
    }

    /// The highest typical frequency of a whole field, in the clock's time.
    pub fn rate(&self) -> f64 {
        let wholes = self.sectors.iter().map(|sector| sector.frequencies[0]);
        self.lapse * wholes.fold(0.0, f64::max)
    }
}

/// The relative error of one part in one step.
#[derive(Debug, Clone, Copy)]
pub struct Part {
    pub error: f64,
    /// What rounding alone could have shown. It has been taken off.
    pub floor: f64,
    /// In the clock's time.
    pub period: f64,
}

#[derive(Debug, Clone)]
pub struct Trial {
    pub dt: f64,
    pub order: Order,
    pub parts: Vec<Part>,
    /// The shortest period of a part that has just been born.
    pub newborn: Option<f64>,
    /// What one step adds to a whole field by rounding.
    pub rounding: f64,
}

impl Trial {
    /// Collective: tries so many `steps` from the `held` state, and returns to it. `None` if they break down.
    pub fn make(
        motion: &mut Motion,
        (held, coarse): (&mut Held, &mut Arrays),
        scales: &Scales,
        (dt, order): (f64, Order),
        steps: u64,
    ) -> Result<Option<Self>> {
        let (now, components) = (
            motion.now(),
            Vec::from_iter(motion.problem.equation.components()),
        );
        let mut compare = || {
            let timing = Timing::new(dt, order, now, steps);
            motion.problem.retime(timing);
            motion.backend.retime(timing);
            if !motion.problem.is_explicit() {
                motion.measure()?;
            }
            motion.advance(now.step + steps, false, &mut scratch_ledger())?;
            let after = coarse.save(motion, &components, components.len())?;
            let universe = motion.backend.expansion_state();

            held.restore(motion, Timing::new(dt / 2.0, order, now, 2 * steps))?;
            motion.advance(now.step + 2 * steps, false, &mut scratch_ledger())?;
            let both = universe.zip(motion.backend.expansion_state());
            let of_the_universe = both.map_or(0.0, |(one, other)| {
                one.scale_factor.value() / other.scale_factor.value() - 1.0
            });
            Ok((
                after,
                coarse.differences(motion, &components)?,
                of_the_universe.abs(),
            ))
        };
        let compared: Result<_> = compare();
        let (after, differences, of_the_universe) = match compared {
            Err(error) if error.time().is_none() => return Err(error),
            Err(_) => return held.restore(motion, held.timing).map(|()| None),
            Ok(compared) => compared,
        };
        held.restore(motion, held.timing)?;

        let steps = steps as f64;
        // The finer steps have an error too.
        let of_a_step = (steps * (1.0 - 0.5_f64.powi(order.number() as i32))).recip();
        let mut trial = Self {
            dt,
            order,
            parts: Vec::new(),
            newborn: None,
            rounding: 0.0,
        };
        let mut note = |difference: f64, floor: f64, size: f64, period: f64| {
            let [error, floor] =
                [(difference - floor).max(0.0), floor].map(|part| part * of_a_step / size);
            trial.parts.push(Part {
                error,
                floor,
                period,
            });
        };
        note(
            of_the_universe,
            scales.rounding * steps.sqrt(),
            1.0,
            TAU / scales.rate(),
        );
        let (mut newborn, mut rounding) = (None::<f64>, 0.0_f64);
        for sector in &scales.sectors {
            let [first, last, difference] =
                [&held.spreads, &after, &differences].map(|spreads| sector.norms(spreads));
            if !(last[0] + difference[0]).is_finite() {
                return Ok(None);
            }
            // The force turns the rounding of φ into a velocity.
            let turn = (scales.highest * scales.lapse * dt).min(1.0);
            let size = sector.sizes(Variable::Phi, &after)[0] + sector.inherited;
            let noise = scales.rounding * (last[0] + size * scales.highest * turn);
            let floor = noise * steps.sqrt();
            let is_its_own = sector.inherited == 0.0 && last[0] > 0.0;
            for part in (0..2)
                .filter(|&part| part == 0 && is_its_own || last[part] > CLEAR_OF_ROUNDING * floor)
            {
                let period = TAU / (sector.frequencies[part] * scales.lapse);
                // An unstable step makes a part grow too, but then differs by as much.
                let has_grown =
                    last[part] > BIRTH * first[part] && difference[part] < last[part] / 2.0;
                if has_grown || first[part] == 0.0 {
                    newborn = Some(newborn.map_or(period, |other| other.min(period)));
                } else {
                    note(difference[part], floor, first[part].max(last[part]), period);
                }
            }
            if is_its_own {
                rounding = rounding.max(noise / last[0] / ROUNDINGS_IN_THE_FLOOR);
            }
        }
        Ok(Some(Self {
            newborn,
            rounding,
            ..trial
        }))
    }

    pub fn error(&self) -> f64 {
        self.parts.iter().map(|part| part.error).fold(0.0, f64::max)
    }

    /// The worst within one period, or within the `span` of the run if that is shorter.
    pub fn error_in_a_period(&self, span: f64) -> f64 {
        let each = self
            .parts
            .iter()
            .map(|part| part.error * part.period.min(span) / self.dt);
        each.fold(0.0, f64::max)
    }
}
