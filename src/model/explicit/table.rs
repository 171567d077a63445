//! Writes the table of a batch of stages, and reads it once a back end has filled in the sums.

use std::ops::Range;

use super::columns::{Ahead, HUBBLE, KICKS, MATRIX, PATH, SCALE_FACTOR, SPAN, TIME, Total};
use super::splitting::shares;
use super::stage::Stage;
use super::universe::QUADRATURE;
use crate::model::background::{Friedmann, lapse};
use crate::model::coupling::Coupling;
use crate::model::friedmann::FASTEST_COLLAPSE;
use crate::model::gauge::{ELECTRIC, Gauge};
use crate::model::metric::{Outlook, least_hubble};
use crate::model::potential::{Instant, Op};
use crate::model::{ExpansionState, Problem, Sum};

/// Why a driven universe cannot go on from a time.
pub enum Breakdown {
    BlowUp(f64),
    Repulsion(f64, Coupling),
    TooFast(f64),
    /// H is about to reach 0, where a linear metric has no value.
    Turnaround(f64),
}

fn instant_of(row: &[f64]) -> Instant {
    bytemuck::cast_slice(&row[..Instant::NUMBERS])[0]
}

/// The span of a prescribed drift, shortened as the expansion slows, and its e-folds.
fn exposure_and_e_folds(problem: &Problem, row: &[f64]) -> (f64, f64) {
    let rate = instant_of(row).growth_rate;
    let bend = (problem.background.slowing() - problem.background.clock) * rate * row[SPAN];
    let exposure = row[SPAN] * Op::Logrel.of([bend, 0.0, 0.0]);
    (exposure, rate * exposure)
}

/// The gauge field, if its kinetic part has this `power` and goes with the square of a coupling that changes.
fn changing_gauge(problem: &Problem, power: i32) -> Option<&Gauge> {
    (problem.equation.gauge.as_ref())
        .filter(|gauge| power == ELECTRIC.power && gauge.changes_in_time())
}

impl Stage {
    /// The rows from the start of `steps` to their end.
    ///
    /// Where the fields drive the `universe`, the first and the last row only carry that, and the weights
    /// of each follow from the one before.
    pub fn table(
        &self,
        problem: &Problem,
        steps: Range<u64>,
        universe: Option<ExpansionState>,
    ) -> Vec<f64> {
        let shares = shares(problem.time_order);
        let rows = (steps.end - steps.start) as usize * (shares.len() / 2) + 3;
        let mut table = Vec::with_capacity(rows * self.width());
        if let Some(universe) = universe {
            let row = self.add_row(&mut table, problem, problem.time(steps.start), [0.0; 3]);
            let rate = universe.canonical_hubble.unwrap_or(universe.hubble);
            row[SCALE_FACTOR[0]..][..2].copy_from_slice(&universe.scale_factor.parts());
            row[HUBBLE[0]..][..2].copy_from_slice(&rate.parts());
            for index in 0..self.columns.matrices() {
                row[self.columns.matrix(index)..][..MATRIX].copy_from_slice(&[1.0, 0.0, 0.0, 1.0]);
            }
            if let Some(mut outlook) = universe.outlook {
                for (column, number) in self.columns.places_in(&mut outlook) {
                    row[column] = *number;
                }
            }
        }
        let mut carried = 0.0;
        for step in steps.clone() {
            let mut elapsed = 0.0;
            for &[kick, drift] in shares.as_chunks().0 {
                let t = problem.background.time(step, elapsed, problem.dt);
                self.add_row(
                    &mut table,
                    problem,
                    t,
                    [std::mem::take(&mut carried), kick, drift],
                );
                elapsed += drift;
            }
            carried = shares[0];
        }
        let end = problem.time(steps.end);
        self.add_row(&mut table, problem, end, [carried, 0.0, 0.0]);
        if universe.is_some() {
            self.add_row(&mut table, problem, end, [0.0; 3]);
        }
        for (own, kick) in self.columns.next_kicks().zip(KICKS) {
            for next in (self.width()..table.len()).step_by(self.width()) {
                table[next - self.width() + own] = table[next + kick];
            }
        }
        table
    }

    /// One at the time `t`, whose two kicks and drift have these `shares` of a step.
    fn add_row<'a>(
        &self,
        table: &'a mut Vec<f64>,
        problem: &Problem,
        t: f64,
        shares: [f64; 3],
    ) -> &'a mut [f64] {
        let first = table.len();
        let instant = problem.instant(t);
        table.extend(instant.parameters());
        table.extend(shares.map(|share| share * problem.dt));
        table.resize(first + self.width(), 0.0);
        let row = &mut table[first..];
        if self.flow.is_some() {
            return row;
        }
        for &power in &self.columns.powers {
            row[self.columns.weight(power)] = instant.lapse * instant.scale_factor.powi(power);
        }
        let (exposure, e_folds) = exposure_and_e_folds(problem, row);
        for &power in &self.columns.kinetic_powers {
            let dilution = instant.scale_factor.powi(power);
            let thinning = (problem.background.slowing() + f64::from(power)) * e_folds;
            let mean = Op::Exprel.of([thinning, 0.0, 0.0]);
            row[self.columns.dilution(power)] = dilution;
            row[self.columns.drift(power)] = instant.lapse * dilution * exposure * mean;
            if let Some(gauge) = changing_gauge(problem, power) {
                let span = row[SPAN];
                let at = |(share, weight): (f64, f64)| {
                    let then = problem.instant(t + share * span);
                    weight * then.lapse * then.scale_factor.powi(power) * gauge.gain(&then).powi(2)
                };
                row[self.columns.dilution(power)] *= gauge.gain(&instant).powi(2);
                row[self.columns.drift(power)] = span * QUADRATURE.map(at).iter().sum::<f64>();
            }
        }
        row
    }

    pub fn time_of(&self, row: &[f64]) -> f64 {
        row[TIME]
    }

    fn totals<'a>(&'a self, row: &'a [f64]) -> impl Iterator<Item = (Total, f64)> + 'a {
        let totals = self.columns.totals.iter().copied();
        totals.zip(row[self.sums()].iter().copied())
    }

    /// The work in a `row` on a prescribed background, in the order in which it is done.
    pub fn work_in(&self, problem: &Problem, row: &[f64]) -> [f64; 5] {
        let instant = instant_of(row);
        let clock = problem.background.clock;
        let growth = |power| (clock + f64::from(power)) * instant.growth_rate;
        let weight = |power| row[self.columns.weight(power)];
        let mut per_time = 0.0;
        let mut lost = [0.0; 2];
        let mut in_the_drift = 0.0;
        for (total, sum) in self.totals(row) {
            let sum = sum * problem.lattice.cell_volume();
            match total {
                Total::Virial(power) => per_time -= growth(power) * sum / 2.0,
                Total::Density(power) => per_time += growth(power) * weight(power) * sum,
                Total::Rate(power) => per_time += weight(power) * sum,
                Total::Lost(kick) => lost[kick] = instant.lapse * sum / 2.0,
                Total::Kinetic(power) => {
                    let (_, e_folds) = exposure_and_e_folds(problem, row);
                    let gained = changing_gauge(problem, power).map_or(0.0, |gauge| {
                        let after = problem.instant(instant.t + row[SPAN]);
                        2.0 * (gauge.gain(&after) / gauge.gain(&instant)).ln()
                    });
                    let thinning = ((clock + f64::from(power)) * e_folds + gained).exp_m1();
                    in_the_drift += instant.lapse * sum / 2.0 * thinning;
                }
                Total::Moment { .. } | Total::Momentum(_) | Total::LostToTheMetric(_) => {}
            }
        }
        let [first, second] = KICKS.map(|span| row[span] * per_time);
        [first, -lost[0], -lost[1], second, in_the_drift]
    }

    /// The energy that the sums of a driven `row` stand for.
    pub fn energy_in(&self, problem: &Problem, row: &[f64]) -> f64 {
        let a = Sum::from_parts(SCALE_FACTOR.map(|column| row[column])).value();
        let part = |(total, sum): (Total, f64)| match total {
            Total::Kinetic(_) => sum / 2.0,
            Total::Virial(_) => -sum / 2.0 / lapse(a, problem.background.clock),
            Total::Density(power) => sum * a.powi(power),
            _ => 0.0,
        };
        Sum::of(self.totals(row).map(part)) * problem.lattice.cell_volume()
    }

    /// That of the stage before `row`, after its kicks.
    pub fn coupling_in(&self, row: &[f64]) -> Coupling {
        match row[self.columns.coupling()] {
            [flux, inertia, planck_squared] => Coupling {
                flux,
                inertia,
                planck_squared,
            },
            _ => Coupling::default(),
        }
    }

    /// The part of [`Self::follow`] that a linear metric adds. It comes before a moves on.
    fn follow_the_metric(
        &self,
        problem: &Problem,
        law: Friedmann,
        [row, next]: [&[f64]; 2],
        universe: &mut ExpansionState,
    ) -> Result<(), Breakdown> {
        let mut outlook = Outlook::default();
        for (column, number) in self.columns.places_in(&mut outlook) {
            *number = next[column];
        }
        let kinetic: f64 = outlook.velocities.iter().map(|v| v * v / 2.0).sum();
        let least_hubble = least_hubble(kinetic, law.planck_mass);
        if outlook.hubble <= least_hubble && next[self.columns.ahead(Ahead::Potential)] < 0.0 {
            return Err(Breakdown::Turnaround(row[TIME]));
        }
        let weight =
            lapse(universe.scale_factor.value(), law.clock) * problem.lattice.cell_volume() / 2.0;
        let work = universe.metric_work.get_or_insert_default();
        for kick in 0..KICKS.len() {
            work.add(-weight * row[self.columns.sum(Total::LostToTheMetric(kick))]);
        }
        universe.outlook = Some(outlook);
        Ok(())
    }

    /// Takes the `universe` through the stage in `row`, whose flow made the weights of the `next`.
    pub fn follow(
        &self,
        problem: &Problem,
        law: Friedmann,
        [row, next]: [&[f64]; 2],
        universe: &mut ExpansionState,
    ) -> Result<(), Breakdown> {
        let t = row[TIME];
        if !row[self.sums()].iter().all(|sum| sum.is_finite()) {
            return Err(Breakdown::BlowUp(t));
        }
        let scale_factor = Sum::from_parts(SCALE_FACTOR.map(|column| next[column]));
        let rate = Sum::from_parts(HUBBLE.map(|column| next[column]));
        let is_coupled = !self.columns.coupled.is_empty();
        let mut hubble = rate;
        if is_coupled {
            let coupling = self.coupling_in(next);
            if coupling.planck_squared <= 0.0 {
                return Err(Breakdown::Repulsion(t, coupling));
            }
            // It holds at the end of a step, where no drift follows the stage.
            hubble = match row[SPAN] == 0.0 && KICKS.map(|span| row[span]) != [0.0; 2] {
                true => coupling.hubble(law, rate.value()).into(),
                false => universe.hubble,
            };
        }
        if problem.has_a_linear_metric() {
            self.follow_the_metric(problem, law, [row, next], universe)?;
        }
        let e_folds = hubble.value() * lapse(scale_factor.value(), law.clock) * problem.dt;
        let mut drifts =
            (self.columns.kinetic_powers.iter()).map(|&power| next[self.columns.drift(power)]);
        let is_followed =
            e_folds > -2.0 * FASTEST_COLLAPSE && drifts.all(|drift| (e_folds + drift).is_finite());
        if !is_followed || !problem.is_stable_at(scale_factor.value()) {
            return Err(Breakdown::TooFast(t));
        }

        let flow = self.flow.as_ref().expect("the fields drive the expansion");
        let first_lapse = lapse(universe.scale_factor.value(), law.clock);
        let path = PATH.map(|column| next[column]);
        (universe.cosmic_time).add(flow.cosmic_span(law, row[SPAN], first_lapse, path));
        universe.scale_factor = scale_factor;
        universe.hubble = hubble;
        universe.canonical_hubble = is_coupled.then_some(rate);
        Ok(())
    }
}
