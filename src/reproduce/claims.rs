//! What arXiv:2203.09074 finds, in our words, each with the test that decides it.

use super::cases::{Case, EXPANDING, FLAT, HUBBLES, Outcome, POWERS, PerCase};
use super::checks::{Checks, Finding};
use crate::model::Form::{One, Three, Two};

pub const OURS: &str = "ours";

pub struct Claim {
    /// Where the paper makes it, or [`OURS`].
    pub source: &'static str,
    pub statement: &'static str,
    pub finding: Finding,
}

/// How the verdicts are reached, for the reader of the table.
pub const RULES: &str = "An error is the largest over a run. A run vibrates from its onset, the \
    first row whose roughness exceeds 0.1. The paper judges vibrations by eye and gives times in \
    whole hundreds; near means within 10%. A claim that the runs are too short to settle is \
    undecided.";

pub fn judge(outcomes: &PerCase<Outcome>) -> Vec<Claim> {
    let checks = Checks(outcomes);
    let rows = [flat(&checks), expanding(&checks), overall(&checks)];
    let claim = |(source, statement, finding)| Claim {
        source,
        statement,
        finding,
    };
    rows.into_iter().flatten().map(claim).collect()
}

type Rows = Vec<(&'static str, &'static str, Finding)>;

fn flat(checks: &Checks) -> Rows {
    vec![
        (
            "Fig. 1",
            "H = 0: at every p, Form I holds the Hamiltonian better than Forms II and III",
            checks.form_one_is_most_accurate(FLAT),
        ),
        (
            "Fig. 1",
            "H = 0: Form III does best at p = 2",
            checks.form_three_is_best_at_two(FLAT),
        ),
        (
            "Fig. 2",
            "H = 0: Form I at p = 5 starts to vibrate near t = 700",
            checks.starts_vibrating_near(Case::new(One, FLAT, 5), 700.0),
        ),
        (
            "Fig. 2",
            "H = 0: Form I at p = 6 vibrates by t = 100",
            checks.vibrate_by(&[Case::new(One, FLAT, 6)], 100.0),
        ),
        (
            "Fig. 2",
            "H = 0: Form III at p = 5 and 6 vibrates by t = 100",
            checks.vibrate_by(&Case::among(&[Three], &[FLAT], &[5, 6]), 100.0),
        ),
        (
            "Fig. 2",
            "H = 0: Form II at p = 5 and 6 stays smooth to t = 1000",
            checks.stay_smooth(&Case::among(&[Two], &[FLAT], &[5, 6])),
        ),
    ]
}

fn expanding(checks: &Checks) -> Rows {
    vec![
        (
            "Fig. 3",
            "H = 0.001: at every p, Form I holds the modified Hamiltonian better than Forms II and III",
            checks.form_one_is_most_accurate(EXPANDING),
        ),
        (
            "Fig. 3",
            "H = 0.001: Form III does best at p = 2",
            checks.form_three_is_best_at_two(EXPANDING),
        ),
        (
            "Fig. 4",
            "H = 0.001: Form I at p = 5 stays smooth to t = 1000",
            checks.stay_smooth(&[Case::new(One, EXPANDING, 5)]),
        ),
        (
            "Fig. 4",
            "H = 0.001: Form I at p = 6 vibrates only after t = 100",
            checks.vibrates_only_after(Case::new(One, EXPANDING, 6), 100.0),
        ),
        (
            "Fig. 4",
            "H = 0.001: Form III at p = 5 and 6 still vibrates by t = 100",
            checks.vibrate_by(&Case::among(&[Three], &[EXPANDING], &[5, 6]), 100.0),
        ),
        (
            "Fig. 4",
            "H = 0.001: Form II at p = 5 and 6 still stays smooth",
            checks.stay_smooth(&Case::among(&[Two], &[EXPANDING], &[5, 6])),
        ),
    ]
}

fn overall(checks: &Checks) -> Rows {
    vec![
        (
            "Summary",
            "Form II is the most stable of the three: fewest of its runs vibrate",
            checks.form_two_vibrates_least(),
        ),
        (
            "Summary",
            "Expansion steadies the runs: fewer of them vibrate",
            checks.expansion_steadies(),
        ),
        (
            "Summary",
            "Form III is less stable than Form I",
            checks.form_three_vibrates_sooner(),
        ),
        (
            "Summary",
            "The cause is its plainer nonlinear term. If so, Form IIIc, which has that term at the \
             equation's strength, also vibrates over 25% sooner than Form I",
            checks.corrected_form_vibrates_sooner(),
        ),
        (
            OURS,
            "Forms I and II each balance their own energy to rounding, at every p and H",
            checks.conserve_energy(&Case::among(&[One, Two], &HUBBLES, &POWERS)),
        ),
    ]
}
