use super::super::claims::judge;
use super::*;

/// Made-up runs, cut off at `reached`, that bear out every claim.
fn as_claimed(reached: f64) -> PerCase<Outcome> {
    let outcome = |case: Case| {
        let onset = match (case.form, case.p, case.hubble == FLAT) {
            (One, 5, true) => Some(650.0),
            (One, 6, true) => Some(70.0),
            (One, 6, false) => Some(120.0),
            (Three | ThreeCorrected, 5 | 6, _) => Some(30.0),
            _ => None,
        };
        Outcome {
            reached,
            hamiltonian_error: f64::from(case.p) * if case.form == One { 1e-14 } else { 1e-4 },
            energy_error: 1e-14,
            rounding: 2e-13,
            roughness: 0.0,
            onset: onset.filter(|&onset| onset <= reached),
        }
    };
    PerCase(Case::all().into_iter().map(outcome).collect())
}

/// A letter for each claim's verdict.
fn verdicts(outcomes: &PerCase<Outcome>) -> String {
    let claims = judge(outcomes).into_iter();
    claims
        .map(|claim| claim.finding.verdict.to_string().remove(0))
        .collect()
}

fn changed(reached: f64, change: impl Fn(Case, &mut Outcome)) -> String {
    let mut outcomes = as_claimed(reached);
    for (case, outcome) in Case::all().into_iter().zip(&mut outcomes.0) {
        change(case, outcome);
    }
    verdicts(&outcomes)
}

#[test]
fn short_runs_settle_only_the_onsets_that_they_reach() {
    assert_eq!(verdicts(&as_claimed(1.0)), "uuuuuuuuuuuuuuuuu");
    assert_eq!(verdicts(&as_claimed(100.0)), "uuuaauuuuuauuuuuu");
    assert_eq!(verdicts(&as_claimed(999.0)), "uuaaauuuuaauuuuuu");
    assert_eq!(verdicts(&as_claimed(1000.0)), "aaaaaaaaaaaaaaaaa");
}

#[test]
fn every_claim_can_fail() {
    let equal_errors = changed(1000.0, |_, run| {
        (run.hamiltonian_error, run.energy_error) = (1e-3, 1e-12);
    });
    assert_eq!(equal_errors, "ddaaaaddaaaaaaaad");
    assert_eq!(
        changed(1000.0, |_, run| run.onset = None),
        "aadddaaaaddadddda"
    );
    assert_eq!(
        changed(1000.0, |_, run| run.onset = Some(560.0)),
        "aaddddaadadddddda"
    );
}

#[test]
fn a_short_run_can_refute_a_claim() {
    let all_rough = changed(50.0, |_, run| {
        (run.onset, run.energy_error) = (Some(20.0), f64::NAN);
    });
    assert_eq!(all_rough, "uudaaduuddaduuuud");
}

#[test]
fn one_failed_run_leaves_only_its_own_claims_open() {
    let one_failed = changed(1000.0, |case, run| {
        if case == Case::new(Two, FLAT, 6) {
            run.reached = 3.0;
        }
    });
    assert_eq!(one_failed, "uaaaauaaaaaauuaau");
}
