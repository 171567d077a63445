//! Whether an explicit step is stable for the fields of the moment, and what its errors say.

use super::Start;
use crate::backend::failure;
use crate::model::{Problem, Row};
use crate::text::{rounded, rounded_to};
use crate::{Error, Result};

/// The error of the energy or the constraint that gets a warning.
const LARGE_ERROR: f64 = 0.01;

/// A field may pass briefly where the step is unstable, and come to no harm. So that ends a run only with
/// this error of the energy. The second ends it in any case: the energy has grown a hundredfold.
const FATAL_ERRORS: [f64; 2] = [0.1, 0.99];

/// Three digits that are not above `limit`.
fn rounded_down(limit: f64) -> String {
    let unit = 10f64.powf(limit.log10().floor() - 2.0);
    rounded_to((limit * (1.0 - 1e-8) / unit).floor() * unit, 3)
}

impl Start {
    /// What the step is too long for, and the longest that is not.
    fn instability(&self, problem: &Problem) -> Option<(&'static str, String)> {
        let (limit, of_the_potential) = problem.longest_explicit_step(
            (
                problem.time(self.step),
                self.expansion_state.scale_factor.value(),
            ),
            &self.fields,
        );
        let cause = match of_the_potential {
            ..0.1 => "this lattice",
            0.9.. => "the curvature of the potential",
            _ => "this lattice and the curvature of the potential together",
        };
        (problem.is_explicit() && problem.dt > limit * (1.0 - 1e-9))
            .then(|| (cause, rounded_down(limit)))
    }

    pub fn check_stability(&self, problem: &Problem) -> Result<()> {
        self.instability(problem).map_or(Ok(()), |(cause, limit)| {
            Err(Error::input(format!(
                "--dt {}: the explicit stepper would be unstable for {cause}. The longest step that works is --dt {limit}, and an accurate one is shorter; {} has no such limit",
                problem.dt,
                failure::step_limit(problem).1
            )))
        })
    }
}

/// `words`, if the potential has a test on the fields.
fn jump<'a>(problem: &Problem, words: &'a str) -> &'a str {
    if problem
        .equation
        .potential
        .graph()
        .has_a_condition_on_the_fields()
    {
        words
    } else {
        ""
    }
}

/// Whether the state of `row` is fit to go on from.
pub fn is_sound(problem: &Problem, row: &Row) -> bool {
    !problem.is_explicit() || row.energy_error.abs() <= LARGE_ERROR
}

/// Ends a run whose explicit step has become unstable.
pub fn check_explicit_row(problem: &Problem, row: &Row) -> Result<()> {
    let (error, t) = (row.energy_error.abs(), rounded(row.t));
    if !problem.is_explicit() || error < FATAL_ERRORS[0] {
        return Ok(());
    }
    let cause = match Start::new(problem, row.step, &row.measured).instability(problem) {
        Some((cause, _)) => format!("the explicit stepper has become unstable for {cause}"),
        None if error < FATAL_ERRORS[1] => return Ok(()),
        None => format!(
            "the explicit stepper has lost the energy, as when it is unstable{}",
            jump(problem, ", or when the potential jumps with the fields")
        ),
    };
    Err(Error::breakdown(
        row.t,
        format!(
            "by t = {t}, {cause}: the energy error is {error:.2}. The last checkpoint is from before that, and `kgds-gpu branch` goes on from it with a smaller --dt than {}",
            problem.dt
        ),
    ))
}

/// A warning if the largest error so far has just become large. `errors` are that before and now.
pub fn notice_of_error(problem: &Problem, t: f64, errors: [f64; 2]) -> Option<String> {
    (problem.is_explicit() && errors[0] <= LARGE_ERROR && errors[1] > LARGE_ERROR).then(|| {
        let order = match problem.time_order.number() {
            6 => String::new(),
            order => format!(", or --time-order {}", order + 2),
        };
        format!(
            "by t = {} the error of the energy has reached {:.1e}. With the explicit stepper it measures the step, so the fields are no more accurate than that. Use a smaller --dt than {}{order}{}",
            rounded(t),
            errors[1],
            problem.dt,
            jump(problem, ". If that does not help, the potential jumps where a test changes: make it continuous there")
        )
    })
}
