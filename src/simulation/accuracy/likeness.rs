//! The uniform fields that are like a run, going by its first row.

use super::probe::Probe;
use crate::Result;
use crate::model::{Problem, Row};
use crate::store::{RunFile, Stream};

/// The e-folds or radians for which the probes that last only so long are followed.
#[derive(Clone, Copy)]
pub struct Spans {
    /// A curvature that depends on the field.
    passing: f64,
    /// A wave that crosses the horizon.
    crossing: f64,
}

pub const TO_JUDGE: Spans = Spans {
    passing: 10.0,
    crossing: 2.0,
};
pub const TO_CHOOSE: Spans = Spans {
    passing: 300.0,
    crossing: 10.0,
};

/// What the first row of a run says of its field.
#[derive(Debug, Clone, Copy)]
pub struct Start {
    pub(super) step: u64,
    largest: f64,
    rms: f64,
    kinetic: f64,
    gradient: f64,
}

impl Start {
    pub fn of_row(row: &Row) -> Self {
        Self {
            step: row.step,
            largest: row.phi_max.max(-row.phi_min),
            rms: row.phi_rms,
            kinetic: row.kinetic,
            gradient: row.gradient,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.largest == 0.0 && self.kinetic == 0.0
    }

    /// The mean square that one of the energy's parts is half of.
    fn mean_square(&self, problem: &Problem, part: f64) -> f64 {
        let volume: f64 = problem.lattice.lengths.iter().product();
        2.0 * part / volume / problem.expansion(self.step).powi(3)
    }

    /// `None` for a file without rows.
    pub fn of_file(run: &RunFile) -> Result<Option<Self>> {
        if run.rows(Stream::Series) == 0 {
            return Ok(None);
        }
        let first = |name| Ok(run.series_rows(name, 0..1)?[0]);
        Ok(Some(Self {
            step: first("step")? as u64,
            largest: first("phi_max")?.max(-first("phi_min")?),
            rms: first("phi_rms")?,
            kinetic: first("kinetic")?,
            gradient: first("gradient")?,
        }))
    }
}

/// The uniform fields that stand for a run.
pub fn probes(problem: &Problem, start: Start, end: u64, spans: Spans) -> Vec<Probe> {
    let hubble = problem.background.initial_hubble();
    let bounds = |reach| problem.equation.curvature_bounds(reach);
    let duration = problem.time(end) - problem.time(start.step);
    let probe = |curvature| Probe {
        hubble,
        curvature,
        duration,
    };
    let ((stiff, soft), at_rest) = (bounds(reach(problem, start, end)), bounds(0.0));
    let is_quadratic = bounds(1.0) == at_rest && at_rest.0.min(at_rest.1) == 0.0;
    // Of equal errors the last is named as the cause.
    let mut probes = vec![probe(stiff).for_at_most(spans.passing)];
    if soft != stiff {
        probes.insert(0, probe(-soft).for_at_most(spans.passing));
    }
    if problem.lattice.site_count() > 1 {
        probes.insert(0, probe(2.0 * hubble * hubble).for_at_most(spans.crossing));
    }
    if is_quadratic {
        probes.push(probe(stiff - soft));
    } else if hubble >= 0.0 {
        // What is left once the field has decayed.
        probes.insert(0, probe(at_rest.0));
    }
    probes
}

/// The data's waves, by their rms wave number. They raise no alarm, since sound runs leave their
/// shortest waves unresolved, but a step that is called good should follow them.
pub fn typical_wave(problem: &Problem, start: Start, end: u64) -> Option<Probe> {
    let hubble = problem.background.initial_hubble();
    let blueshift = (problem.expansion(start.step) / problem.expansion(end)).max(1.0);
    let curvature = start.mean_square(problem, start.gradient) * (blueshift / start.rms).powi(2);
    let duration = problem.time(end) - problem.time(start.step);
    let wave = Probe {
        hubble,
        curvature,
        duration: duration.min(TO_JUDGE.crossing / hubble.abs()),
    };
    curvature
        .is_normal()
        .then(|| wave.for_at_most(TO_CHOOSE.passing))
}

/// An estimate of the largest |φ| of a run.
fn reach(problem: &Problem, start: Start, end: u64) -> f64 {
    let hubble = problem.background.initial_hubble();
    let bounds = |reach| problem.equation.curvature_bounds(reach);
    let duration = problem.time(end) - problem.time(start.step);
    let scale_factors = [start.step, end].map(|step| problem.expansion(step));
    let speed = start.mean_square(problem, start.kinetic).sqrt();
    let steepness = |reach| {
        let (stiff, soft) = bounds(reach);
        stiff + soft
    };

    // The field goes on until the potential has taken up its speed, or friction has.
    let coasting = start.largest + speed * duration.min(1.0 / (3.0 * hubble.max(0.0)).abs());
    let has_stopped =
        |reach: f64| steepness(reach) * (reach.powi(2) - start.largest.powi(2)) >= speed * speed;
    let turning = least_from(start.largest, has_stopped).min(coasting);
    // From a hilltop it rolls on into the valley, if there is one.
    let is_in_valley = |reach| {
        let (stiff, soft) = bounds(reach);
        stiff >= 2.0 * soft
    };
    let valley = Some(least_from(turning, is_in_valley)).filter(|&reach| is_in_valley(reach));
    let turning = valley
        .filter(|&reach| steepness(reach).is_finite())
        .unwrap_or(turning);
    // A contracting box then raises it, keeping a³ωφ² as it was.
    let action = |reach: f64| steepness(reach).sqrt() * reach * reach;
    let compression = (scale_factors[0] / scale_factors[1]).max(1.0).powi(3);
    least_from(turning, |reach| {
        action(reach) >= compression * action(turning)
    })
}

/// The least value from `low` on for which `holds`, which holds from some point on.
fn least_from(low: f64, holds: impl Fn(f64) -> bool) -> f64 {
    if holds(low) {
        return low;
    }
    let (mut low, mut high) = (low.max(1e-150), low.max(1e150));
    for _ in 0..24 {
        let middle = low.sqrt() * high.sqrt();
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}
