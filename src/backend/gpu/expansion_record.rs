//! The host's side of `shaders/friedmann/expansion.wgsl`: a universe that the device steps.

use super::layout::{self, Running, UNDEFINED_RANK, Universe};
use super::number::{product, split, times_two_to};
use crate::backend::Precision;
use crate::model::{Energies, ExpansionState, Friedmann, Problem, Substep, Sum};

/// The state between two substeps.
#[derive(Debug, Clone, Copy, Default)]
pub struct ExpansionRecord {
    /// The substeps since step 0.
    pub position: u64,
    pub expansion_state: ExpansionState,
    pub energies: Energies,
    /// a′/a − 1 in the first half of the next substep.
    growth_after: f64,
}

/// What the device has given, it gets back to the bit.
fn running(precision: Precision, sum: Sum) -> Running {
    let [rounded, lost] = sum.parts();
    let (mantissa, exponent) = split(if rounded == 0.0 { lost } else { rounded });
    let base = mantissa as f32;
    let [rounded, lost] = [rounded, lost].map(|part| times_two_to(part, -exponent));
    Running {
        offset: precision.encode(rounded - f64::from(base) + lost),
        base,
        exponent,
    }
}

fn sum(precision: Precision, running: Running) -> Sum {
    let parts = [running.base.into(), precision.decode(running.offset)];
    Sum::from_parts(parts.map(|part| times_two_to(part, running.exponent)))
}

impl ExpansionRecord {
    /// The universe from which the device starts, with a measurement.
    pub fn universe(&self, precision: Precision) -> Universe {
        let mut universe = Universe {
            expansion_state: layout::ExpansionState {
                scale_factor: running(precision, self.expansion_state.scale_factor),
                hubble: running(precision, self.expansion_state.hubble),
            },
            ..Universe::default()
        };
        universe.solve.measure_after = 1;
        universe
    }

    /// The solve that starts here.
    pub fn substep(&self, problem: &Problem, law: Friedmann) -> Substep {
        let (start, growth) = (self.expansion_state, self.growth_after);
        let halfway = start.scale_factor.value() * (1.0 + growth);
        let interval = problem.interval_at(self.position);
        law.solve(problem, interval, &start, halfway, growth.ln_1p())
    }

    /// Takes the device's report on `position`, which is this one or the next.
    pub fn advance(
        &mut self,
        problem: &Problem,
        law: Friedmann,
        precision: Precision,
        position: u64,
        report: &layout::ExpansionRecord,
    ) {
        let [growth_before, growth_after] =
            [report.growth_before, report.growth_after].map(|real| precision.decode(real));
        if position > self.position {
            let interval = problem.interval_at(self.position);
            let mut scale_factor = self.expansion_state.scale_factor.value();
            for growth in [self.growth_after, growth_before] {
                let span = law.cosmic_half_span(interval, scale_factor, growth);
                self.expansion_state.cosmic_time.add(span);
                scale_factor *= 1.0 + growth;
            }
            self.expansion_state.e_folds_before = growth_before.ln_1p();
        }
        self.expansion_state.scale_factor = sum(precision, report.expansion_state.scale_factor);
        self.expansion_state.hubble = sum(precision, report.expansion_state.hubble);

        let (a, cell) = (
            self.expansion_state.scale_factor.value(),
            problem.lattice.cell_volume(),
        );
        let energy = |index: usize, power: i32| match report.totals[index] {
            total if total.exponent > UNDEFINED_RANK as i32 / 2 => f64::NAN,
            total => {
                let factors = [precision.decode(total.mantissa), a.powi(power), cell];
                product(&factors, total.exponent)
            }
        };
        self.energies = Energies {
            kinetic: energy(0, -3),
            gradient: energy(1, 1),
            central_gradient: energy(2, 1),
            mass: energy(3, 3),
            potential: energy(4, 3),
            step_correction: problem.step_correction(a, energy(5, -3)),
            ..Energies::default()
        };
        (self.position, self.growth_after) = (position, growth_after);
    }
}
