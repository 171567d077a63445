//! Round numbers, for steps and cadences that the program chooses.

/// The greatest round number that is not above `value`. It is within a quarter of that.
pub fn round_down(value: f64) -> f64 {
    let decade = value.log10().floor();
    let digits = [
        "10", "8", "6", "5", "4", "3", "2.5", "2", "1.5", "1.25", "1", "0.8",
    ];
    let mut candidates = digits
        .into_iter()
        .flat_map(|digits| format!("{digits}e{decade}").parse());
    let is_within = |candidate: &f64| *candidate <= value * (1.0 + 4.0 * f64::EPSILON);
    candidates.find(is_within).unwrap_or(value)
}

/// The first of …, 0.5, 1, 2, 5, 10, … that reaches `value`. Parsing makes each one exact.
pub fn round_up(value: f64) -> f64 {
    let decade = value.log10().floor();
    let candidates = [1, 2, 5, 10, 20].map(|digit| format!("{digit}e{decade}").parse());
    let reaches = |candidate: &f64| *candidate >= value * (1.0 - 4.0 * f64::EPSILON);
    candidates
        .into_iter()
        .flatten()
        .find(reaches)
        .unwrap_or(value)
}
