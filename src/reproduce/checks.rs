//! Verdicts from measurements. A shortened run settles only what a longer one could not undo.

use std::fmt;

use super::cases::{Case, EXPANDING, FLAT, HUBBLES, Outcome, POWERS, PerCase, largest};
use crate::model::Form::{self, One, Three, ThreeCorrected, Two};
use crate::plot::naming::form_name;
use crate::text::rounded;

/// The share by which a time that the paper reads off a plot may be out.
const READING_ERROR: f64 = 0.1;
/// Onsets grow from rounding noise, so two correct solvers may differ by this share.
const ONSET_SCATTER: f64 = 0.25;

/// In rising order of weight: a claim in several parts gets the heaviest of their verdicts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Agrees,
    Undecided,
    Differs,
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Agrees => "agrees",
            Self::Undecided => "undecided",
            Self::Differs => "differs",
        })
    }
}

impl Verdict {
    fn of(holds: bool) -> Self {
        if holds { Self::Agrees } else { Self::Differs }
    }
}

pub struct Finding {
    pub measured: String,
    pub verdict: Verdict,
}

pub struct Checks<'a>(pub &'a PerCase<Outcome>);

impl Checks<'_> {
    fn each(&self, cases: &[Case]) -> impl Iterator<Item = Outcome> {
        cases.iter().map(|&case| *self.0.of(case))
    }

    /// A finding about whole runs, which stands only if all of `cases` are whole.
    fn over_full_runs(&self, cases: &[Case], holds: bool, measured: String) -> Finding {
        let short = self.each(cases).filter(|outcome| !outcome.is_full());
        match short.map(|outcome| outcome.reached).min_by(f64::total_cmp) {
            Some(reached) => Finding {
                measured: format!("{measured} (to t = {} only)", rounded(reached)),
                verdict: Verdict::Undecided,
            },
            None => Finding {
                measured,
                verdict: Verdict::of(holds),
            },
        }
    }

    fn error(&self, form: Form, hubble: f64, p: u32) -> f64 {
        self.0.of(Case::new(form, hubble, p)).hamiltonian_error
    }

    fn least_error(&self, cases: &[Case]) -> f64 {
        let errors = self.each(cases).map(|outcome| outcome.hamiltonian_error);
        errors.fold(f64::INFINITY, f64::min)
    }

    pub fn form_one_is_most_accurate(&self, hubble: f64) -> Finding {
        let beats = |p, other| self.error(One, hubble, p) < self.error(other, hubble, p);
        let holds = POWERS.iter().all(|&p| beats(p, Two) && beats(p, Three));
        let [one, two, three] = [
            largest(POWERS.map(|p| self.error(One, hubble, p))),
            self.least_error(&Case::among(&[Two], &[hubble], &POWERS)),
            self.least_error(&Case::among(&[Three], &[hubble], &POWERS)),
        ]
        .map(magnitude);
        let measured = format!("error at most {one} for I; at least {two} for II, {three} for III");
        let cases = Case::among(&[One, Two, Three], &[hubble], &POWERS);
        self.over_full_runs(&cases, holds, measured)
    }

    pub fn form_three_is_best_at_two(&self, hubble: f64) -> Finding {
        let cases = Case::among(&[Three], &[hubble], &POWERS);
        let [at_two, others] = [self.error(Three, hubble, 2), self.least_error(&cases[1..])];
        let measured = format!(
            "error {} at p = 2, at least {} elsewhere",
            magnitude(at_two),
            magnitude(others)
        );
        self.over_full_runs(&cases, at_two < others, measured)
    }

    /// Judges each case by itself.
    fn by_onset(&self, cases: &[Case], verdict: impl Fn(Outcome) -> Verdict) -> Finding {
        let onsets: Vec<_> = (self.each(cases))
            .map(|outcome| match outcome.onset {
                Some(onset) => format!("onset at t = {}", rounded(onset)),
                None => format!("no onset by t = {}", rounded(outcome.reached)),
            })
            .collect();
        Finding {
            measured: match onsets.as_slice() {
                [first, second] if first == second => first.clone(),
                _ => onsets.join("; "),
            },
            verdict: (self.each(cases).map(verdict).max()).unwrap_or(Verdict::Undecided),
        }
    }

    fn onsets_within(&self, cases: &[Case], [earliest, latest]: [f64; 2]) -> Finding {
        self.by_onset(cases, |outcome| match outcome.onset {
            Some(onset) => Verdict::of((earliest..=latest).contains(&onset)),
            None if outcome.reached >= latest => Verdict::Differs,
            None => Verdict::Undecided,
        })
    }

    pub fn vibrate_by(&self, cases: &[Case], time: f64) -> Finding {
        self.onsets_within(cases, [0.0, time])
    }

    pub fn starts_vibrating_near(&self, case: Case, time: f64) -> Finding {
        let window = [-READING_ERROR, READING_ERROR].map(|share| (1.0 + share) * time);
        let mut finding = self.onsets_within(&[case], window);
        if let Some(onset) = self.0.of(case).onset {
            let side = if onset < time { "sooner" } else { "later" };
            let percent = 100.0 * (onset / time - 1.0).abs();
            finding.measured += &format!(", {percent:.0}% {side}");
        }
        finding
    }

    pub fn vibrates_only_after(&self, case: Case, time: f64) -> Finding {
        self.by_onset(&[case], |outcome| match outcome.onset {
            Some(onset) => Verdict::of(onset > time),
            None if outcome.is_full() => Verdict::Differs,
            None => Verdict::Undecided,
        })
    }

    pub fn stay_smooth(&self, cases: &[Case]) -> Finding {
        let mut finding = self.by_onset(cases, |outcome| match outcome.onset {
            Some(_) => Verdict::Differs,
            None if outcome.is_full() => Verdict::Agrees,
            None => Verdict::Undecided,
        });
        let roughness = largest(self.each(cases).map(|outcome| outcome.roughness));
        finding.measured += &format!("; roughness at most {}", magnitude(roughness));
        finding
    }

    fn vibrating(&self, forms: &[Form], hubbles: &[f64]) -> usize {
        let cases = Case::among(forms, hubbles, &POWERS);
        self.each(&cases).filter_map(|run| run.onset).count()
    }

    pub fn form_two_vibrates_least(&self) -> Finding {
        let [one, two, three] = [One, Two, Three].map(|form| self.vibrating(&[form], &HUBBLES));
        let measured =
            format!("of 10 runs each, {one} vibrate for I, {two} for II, {three} for III");
        let cases = Case::among(&[One, Two, Three], &HUBBLES, &POWERS);
        self.over_full_runs(&cases, two < one.min(three), measured)
    }

    pub fn expansion_steadies(&self) -> Finding {
        let forms = [One, Two, Three];
        let [flat, expanding] = HUBBLES.map(|hubble| self.vibrating(&forms, &[hubble]));
        let mut measured =
            format!("of 15 runs each, {flat} vibrate at H = 0 and {expanding} at H = {EXPANDING}");
        let hastened: Vec<_> = Case::among(&forms, &[FLAT], &POWERS)
            .into_iter()
            .filter(|&case| self.onset(Case::new(case.form, EXPANDING, case.p)) < self.onset(case))
            .map(|case| format!("{} at p = {}", form_name(case.form), case.p))
            .collect();
        if !hastened.is_empty() {
            measured += &format!(
                "; but the onset comes sooner for {}",
                hastened.join(" and ")
            );
        }
        let cases = Case::among(&forms, &HUBBLES, &POWERS);
        self.over_full_runs(&cases, expanding < flat, measured)
    }

    /// Infinite for a run that stayed smooth.
    fn onset(&self, case: Case) -> f64 {
        self.0.of(case).onset.unwrap_or(f64::INFINITY)
    }

    /// The onsets of `form` and of Form I, wherever either vibrates.
    fn onsets_beside_form_one(&self, form: Form) -> Vec<[f64; 2]> {
        let cases = Case::among(&[form], &HUBBLES, &POWERS).into_iter();
        cases
            .map(|case| [case, Case { form: One, ..case }].map(|case| self.onset(case)))
            .filter(|pair| pair.iter().any(|onset| onset.is_finite()))
            .collect()
    }

    /// Whether each onset of `form` comes before `share` of Form I's.
    fn vibrates_sooner(&self, form: Form, share: f64) -> Finding {
        let pairs = self.onsets_beside_form_one(form);
        let holds = !pairs.is_empty() && pairs.iter().all(|[own, one]| *own < share * one);
        let [own, one] = [0, 1].map(|side| {
            let onsets = pairs.iter().map(|pair| match pair[side] {
                f64::INFINITY => "none".to_owned(),
                onset => rounded(onset),
            });
            onsets.collect::<Vec<_>>().join(", ")
        });
        let measured = match pairs.len() {
            0 => "neither vibrates".to_owned(),
            _ => format!("onsets {own}, where Form I has {one}"),
        };
        let cases = Case::among(&[One, form], &HUBBLES, &POWERS);
        self.over_full_runs(&cases, holds, measured)
    }

    pub fn form_three_vibrates_sooner(&self) -> Finding {
        self.vibrates_sooner(Three, 1.0)
    }

    pub fn corrected_form_vibrates_sooner(&self) -> Finding {
        self.vibrates_sooner(ThreeCorrected, 1.0 - ONSET_SCATTER)
    }

    pub fn conserve_energy(&self, cases: &[Case]) -> Finding {
        let holds = (self.each(cases)).all(|outcome| outcome.energy_error <= outcome.rounding);
        let measured = format!(
            "energy error at most {}, where rounding allows {}",
            magnitude(largest(self.each(cases).map(|run| run.energy_error))),
            magnitude(largest(self.each(cases).map(|run| run.rounding)))
        );
        let mut finding = self.over_full_runs(cases, holds, measured);
        if !holds {
            finding.verdict = Verdict::Differs;
        }
        finding
    }
}

/// An error or a roughness, to two digits.
pub fn magnitude(value: f64) -> String {
    let short: f64 = format!("{value:.1e}").parse().unwrap_or(value);
    match short {
        0.0 => "0".to_owned(),
        0.01..0.1 => format!("{short:.3}"),
        0.1..1.0 => format!("{short:.2}"),
        1.0..10.0 => format!("{short:.1}"),
        10.0..100.0 => format!("{short:.0}"),
        _ => format!("{short:.1e}"),
    }
}

#[cfg(test)]
mod tests;
