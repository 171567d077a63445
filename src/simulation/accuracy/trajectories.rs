//! The curvatures that fields meet in a formula.
//!
//! A formula has no bounds over a range of the fields, since a pole or a cusp may lie where they
//! never go. So single points are let go from the extremes of the data, and followed for a while.

use super::Start;
use crate::model::potential::Graph;
use crate::model::{PerField, Problem};

const ATTEMPTS: usize = 400;
/// The most that the phase of any field may turn in one step.
const RADIANS: f64 = 0.25;
const FEWEST_STEPS: f64 = 64.0;
/// A curvature that is met for less than this share of the time is passed over, as a cusp's is.
const FLEETING: f64 = 0.125;

/// What one field meets of V″.
#[derive(Debug, Clone, Copy, Default)]
pub struct Curvatures {
    /// The largest V″ and the largest −V″, neither below 0.
    pub stiff: f64,
    pub soft: f64,
    /// The stiff one of a field that has decayed, or 0 if that is not known.
    pub at_rest: f64,
    pub is_constant: bool,
}

/// Those of each field that ever moves.
pub fn of_formula(problem: &Problem, graph: &Graph, start: &Start, end: u64) -> Vec<Curvatures> {
    let means: PerField<f64> = start.fields.iter().map(|field| field.mean).collect();
    let mut points = Vec::new();
    for (index, field) in start.fields.iter().enumerate() {
        for extreme in [field.min, field.max] {
            let mut point = means;
            point[index] = extreme;
            // Others show what a uniform field does, at points that the data come near.
            if field.min < field.max {
                points.push(point);
            }
        }
    }
    if points.is_empty() {
        points.push(means);
    }
    let course = Course {
        problem,
        graph,
        start,
        duration: problem.time(end) - problem.time(start.step),
    };
    let paths = [1.0, -1.0].map(|sign| -> Vec<Moment> {
        let paths = points.iter().map(|&point| course.follow(point, sign));
        paths.flatten().collect()
    });

    let of_field = |field: usize| {
        let moves = |path: &Vec<Moment>| path.iter().any(|moment| moment.speeds[field] != 0.0);
        // A row has no sign of the velocities, so the milder case counts.
        let lasting = |sign: f64| {
            let [a, b] =
                [0, 1].map(|case| lasting(&paths[case], |moment| sign * moment.curvatures[field]));
            a.min(b).max(0.0)
        };
        let first = paths[0].first()?.curvatures[field];
        paths.iter().all(moves).then(|| Curvatures {
            stiff: lasting(1.0),
            soft: lasting(-1.0),
            at_rest: 0.0,
            is_constant: paths
                .iter()
                .flatten()
                .all(|moment| moment.curvatures[field] == first),
        })
    };
    (0..means.len()).filter_map(of_field).collect()
}

/// The value that is exceeded for a fleeting share of the time.
fn lasting(path: &[Moment], value: impl Fn(&Moment) -> f64) -> f64 {
    let mut sorted: Vec<_> = path.iter().collect();
    sorted.sort_by(|a, b| value(b).total_cmp(&value(a)));
    let mut left = FLEETING * path.iter().map(|moment| moment.span).sum::<f64>();
    let found = sorted.into_iter().find(|moment| {
        left -= moment.span;
        left <= 0.0
    });
    found.map_or(0.0, value)
}

struct Moment {
    span: f64,
    speeds: PerField<f64>,
    curvatures: PerField<f64>,
}

struct Course<'a> {
    problem: &'a Problem,
    graph: &'a Graph,
    start: &'a Start,
    duration: f64,
}

impl Course<'_> {
    /// The path from `point`, at the fields' rms speeds times `sign`.
    fn follow(&self, mut point: PerField<f64>, sign: f64) -> Vec<Moment> {
        let (fields, friction) = (
            &self.start.fields,
            3.0 * self.problem.background.initial_hubble(),
        );
        let mean_square = |part| self.start.mean_square(self.problem, part);
        let mut speeds: PerField<f64> = (fields.iter())
            .map(|field| sign * mean_square(field.kinetic).sqrt())
            .collect();
        // The gradient pulls the extremes of a wave back to its mean, as a spring of k² would.
        let springs = fields.iter().map(|field| {
            let variance = field.rms.powi(2) - field.mean.powi(2);
            let is_wave = variance > field.mean.powi(2);
            if is_wave {
                mean_square(field.gradient) / variance
            } else {
                0.0
            }
        });
        let springs: PerField<f64> = springs.collect();

        let longest = (self.duration / FEWEST_STEPS).min(RADIANS / friction.min(0.0).abs());
        let (mut path, mut time, mut span) = (Vec::new(), 0.0, longest.min(self.problem.dt));
        for _ in 0..ATTEMPTS {
            let drifted = |from: &PerField<f64>, speeds: &PerField<f64>| -> PerField<f64> {
                from.iter()
                    .zip(speeds)
                    .map(|(value, speed)| value + speed * span / 2.0)
                    .collect()
            };
            let middle = drifted(&point, &speeds);
            let jets = (0..middle.len()).map(|field| self.graph.jet(&middle, field));
            let jets: Vec<_> = jets.collect();
            let is_resolved = (jets.iter()).all(|jet| {
                (jet.value + jet.slope).is_finite() && jet.curvature.abs().sqrt() * span <= RADIANS
            });
            if !is_resolved {
                span /= 4.0;
                continue;
            }
            for (field, speed) in speeds.iter_mut().enumerate() {
                let force =
                    -jets[field].slope - springs[field] * (middle[field] - fields[field].mean);
                // Implicit in the spring and the friction, which need not be resolved.
                *speed += span * (force - friction * *speed)
                    / (1.0 + span * friction + span * span * springs[field] / 4.0);
            }
            point = drifted(&middle, &speeds);
            let curvatures = jets.iter().map(|jet| jet.curvature).collect();
            path.push(Moment {
                span,
                speeds,
                curvatures,
            });
            time += span;
            if time >= self.duration {
                break;
            }
            span = (1.25 * span).min(longest);
        }
        path
    }
}
