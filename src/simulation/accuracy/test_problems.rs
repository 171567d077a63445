//! The uniform fields that are like a run, going by its first row.

use super::Start;
use super::probe::Probe;
use super::trajectories::Curvatures;
use crate::model::Problem;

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

/// The uniform fields that stand for a run whose fields have `met` these curvatures.
pub fn probes(problem: &Problem, duration: f64, met: &[Curvatures], spans: Spans) -> Vec<Probe> {
    let hubble = problem.background.initial_hubble();
    let probe = |curvature| Probe {
        hubble,
        curvature,
        duration,
    };
    // Of equal errors the last is named as the cause.
    let mut probes = Vec::new();
    for field in met {
        if !field.is_constant && hubble >= 0.0 {
            // What is left once the field has decayed.
            probes.push(probe(field.at_rest));
        }
        if problem.lattice.site_count() > 1 {
            probes.push(probe(2.0 * hubble * hubble).for_at_most(spans.crossing));
        }
    }
    for field in met {
        if field.soft != field.stiff {
            probes.push(probe(-field.soft).for_at_most(spans.passing));
        }
        probes.push(probe(field.stiff).for_at_most(spans.passing));
        if field.is_constant {
            probes.push(probe(field.stiff - field.soft));
        }
    }
    probes
}

/// Each field's waves, by their rms wave number. They raise no alarm, since sound runs leave their
/// shortest waves unresolved, but a step that is called good should follow them.
pub fn typical_waves(problem: &Problem, start: &Start, end: u64) -> Vec<Probe> {
    let hubble = problem.background.initial_hubble();
    let blueshift = (problem.expansion(start.step) / problem.expansion(end)).max(1.0);
    let duration = problem.time(end) - problem.time(start.step);
    let waves = start.fields.iter().map(|field| Probe {
        hubble,
        curvature: start.mean_square(problem, field.gradient) * (blueshift / field.rms).powi(2),
        duration: duration.min(TO_JUDGE.crossing / hubble.abs()),
    });
    let waves = waves.filter(|wave| wave.curvature.is_normal());
    waves
        .map(|wave| wave.for_at_most(TO_CHOOSE.passing))
        .collect()
}
