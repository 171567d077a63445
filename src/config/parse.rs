//! Single values as people write them. An error says what was wanted; the caller says where.

use std::time::Duration;

pub use super::list::list;
use super::number::decimal;
pub use super::number::{Parsed, grid, lengths, number, one_length, positive, whole};
use crate::backend::{BackendChoice, Precision};
use crate::model::{Boundary, Form, Order, Power, Stepper};

/// Whether `text` is one of `words`, in any letter case.
pub fn is_one_of(text: &str, words: &[&str]) -> bool {
    words
        .iter()
        .any(|word| text.trim().eq_ignore_ascii_case(word))
}

pub fn power(text: &str) -> Parsed<u32> {
    Ok(whole(text, 2..=32)? as u32)
}

/// A positive number whose square and inverse square are well within f64.
pub fn scale(text: &str) -> Parsed<f64> {
    match positive(text)? {
        value if (1e-100..=1e100).contains(&value) => Ok(value),
        _ => Err("must be between 1e-100 and 1e100. Change the units".into()),
    }
}

/// `LAMBDA:P`
pub fn term(text: &str) -> Parsed<Power> {
    let (lambda, p) = text
        .rsplit_once(':')
        .ok_or("expected LAMBDA:P, such as 0.1:5")?;
    Ok(Power {
        lambda: number(lambda).map_err(|why| format!("LAMBDA: {why}"))?,
        p: power(p).map_err(|why| format!("P: {why}"))?,
    })
}

pub fn seed(text: &str) -> Parsed<u64> {
    whole(text, 0..=u64::MAX)
}

/// A formula, or a number as it will be spelt when it is read back.
pub fn one_spelling(text: &str) -> String {
    (text.parse()).map_or(text.trim().into(), |number: f64| number.to_string())
}

/// `KIND` or `x=KIND,y=KIND`: what is said of each axis.
pub fn boundary(text: &str) -> Parsed<[Option<Boundary>; 3]> {
    const FORM: &str = "expected periodic, neumann, dirichlet or auto, or the same by axis, as in x=neumann,y=periodic";
    let kind_of = |kind: &str| match is_one_of(kind, &["auto"]) {
        true => Ok(None),
        false => word(kind).map(Some).map_err(|_| FORM),
    };
    if !text.contains('=') {
        return Ok([kind_of(text)?; 3]);
    }
    let mut axes = [None; 3];
    for (name, kind) in super::list::assignments(text)? {
        let axis = ["x", "y", "z"].iter().position(|axis| *axis == name);
        axes[axis.ok_or(FORM)?] = kind_of(&kind)?;
    }
    Ok(axes)
}

pub fn switch(text: &str) -> Parsed<bool> {
    let on = is_one_of(text, &["true", "yes", "on", "1"]);
    if on || is_one_of(text, &["false", "no", "off", "0"]) {
        Ok(on)
    } else {
        Err("expected true or false".into())
    }
}

const SPAN_UNITS: [(f64, &[&str]); 5] = [
    (86400.0, &["d", "day", "days"]),
    (3600.0, &["h", "hr", "hrs", "hour", "hours"]),
    (60.0, &["m", "min", "mins", "minute", "minutes"]),
    (1.0, &["s", "sec", "secs", "second", "seconds"]),
    (0.001, &["ms"]),
];

/// A wall-clock span, to the microsecond: `30s`, `1.5h`, `1h30m`, or as Slurm writes one.
pub fn span(text: &str) -> Parsed<Duration> {
    const CENTURY: f64 = 100.0 * 365.0 * 86400.0;
    let text = text.trim();
    let seconds = seconds_in(&with_units(text).unwrap_or(text.to_owned()));
    match seconds.ok_or("expected a span with its unit, such as 30s, 5m, 12h or 1h30m, or as Slurm's 23:30:00 or 1-00:00:00")? {
        seconds if seconds < 1e-6 => Err("must be longer than 0s".into()),
        seconds => Ok(Duration::from_micros(
            (seconds.min(CENTURY) * 1e6).round() as u64
        )),
    }
}

/// Slurm's M:S, H:M:S, D-H, D-H:M and D-H:M:S. Its bare minutes are seconds to other schedulers.
fn with_units(text: &str) -> Option<String> {
    let (days, clock) = text.split_once('-').unzip();
    let parts = days.into_iter().chain(clock.unwrap_or(text).split(':'));
    let parts: Vec<_> = parts.collect();
    let units = match (days, parts.len()) {
        (Some(_), ..=4) => "dhms",
        (None, 3) => "hms",
        (None, 2) => "ms",
        _ => return None,
    };
    let amounts = parts.iter().zip(units.chars());
    amounts
        .map(|(amount, unit)| Some(format!("{}{unit}", decimal(amount)?)))
        .collect()
}

fn seconds_in(mut text: &str) -> Option<f64> {
    let mut seconds = 0.0;
    loop {
        let (amount, rest) = text.split_at(text.find(char::is_alphabetic)?);
        let end = rest.find(|c: char| !c.is_alphabetic());
        let (unit, rest) = rest.split_at(end.unwrap_or(rest.len()));
        let mut units = SPAN_UNITS.iter();
        let (size, _) = units.find(|(_, names)| is_one_of(unit, names))?;
        seconds += size * decimal(amount).filter(|&amount| amount >= 0.0)?;
        if rest.is_empty() {
            return Some(seconds);
        }
        text = rest;
    }
}

/// `span` in the largest unit that measures it exactly.
pub fn span_text(span: Duration) -> String {
    let seconds = span.as_secs_f64();
    match SPAN_UNITS[..3]
        .iter()
        .find(|(size, _)| seconds % size == 0.0)
    {
        Some((size, names)) => format!("{}{}", seconds / size, names[0]),
        None => format!("{seconds}s"),
    }
}

/// A choice among a few named values.
pub trait Word: Copy + PartialEq + 'static {
    /// Each value with its spellings, the usual one first.
    const WORDS: &[(Self, &[&str])];

    fn word(self) -> &'static str {
        let entry = Self::WORDS.iter().find(|(value, _)| *value == self);
        entry.expect("every value has a word").1[0]
    }
}

pub fn word<T: Word>(text: &str) -> Parsed<T> {
    let spelling = match number(text).ok() {
        Some(number) => number.to_string(),
        None => text.trim().replace(['_', ' '], "-"),
    };
    let found = T::WORDS
        .iter()
        .find(|(_, names)| is_one_of(&spelling, names));
    found.map(|&(value, _)| value).ok_or_else(|| {
        let names: Vec<_> = T::WORDS.iter().map(|(_, names)| names[0]).collect();
        format!("expected one of {}", names.join(", "))
    })
}

impl Word for Form {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::One, &["1", "I"]),
        (Self::Two, &["2", "II"]),
        (Self::Three, &["3", "III"]),
        (Self::ThreeCorrected, &["3c", "IIIc"]),
    ];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ExpansionKind {
    DeSitter,
    PowerLaw,
    Friedmann,
}

impl Word for ExpansionKind {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::DeSitter, &["de-sitter"]),
        (Self::PowerLaw, &["power-law"]),
        (Self::Friedmann, &["friedmann"]),
    ];
}

impl Word for Boundary {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::Periodic, &["periodic"]),
        (Self::Neumann, &["neumann"]),
        (Self::Dirichlet, &["dirichlet"]),
    ];
}

impl Word for Stepper {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::Implicit, &["implicit"]),
        (Self::Pointwise, &["pointwise"]),
        (Self::Explicit, &["explicit"]),
    ];
}

impl Word for Order {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::Second, &["2"]),
        (Self::Fourth, &["4"]),
        (Self::Sixth, &["6"]),
    ];
}

impl Word for BackendChoice {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::Auto, &["auto"]),
        (Self::Gpu, &["gpu"]),
        (Self::Cpu, &["cpu"]),
    ];
}

impl Word for Option<Precision> {
    const WORDS: &[(Self, &[&str])] = &[
        (None, &["auto"]),
        (Some(Precision::F64), &["f64"]),
        (Some(Precision::F32x2), &["f32x2"]),
        (Some(Precision::F32), &["f32"]),
    ];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NoiseKind {
    None,
    Vacuum,
    Thermal,
    Spectrum,
    PowerLaw,
    Table,
}

impl Word for crate::model::waves::WaveSource {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::Forward, &["forward"]),
        (Self::Staggered, &["staggered"]),
    ];
}

impl Word for crate::model::Metric {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::Linear, &["linear"]),
        (Self::Homogeneous, &["homogeneous"]),
    ];
}

impl Word for NoiseKind {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::Vacuum, &["vacuum"]),
        (Self::PowerLaw, &["power-law"]),
        (Self::Thermal, &["thermal"]),
        (Self::Spectrum, &["spectrum"]),
        (Self::Table, &["table"]),
        (Self::None, &["none"]),
    ];
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_are_read_as_slurm_reads_them() {
        #[rustfmt::skip]
        let cases = [
            ("1-00:00:00", 86400), ("2-12", 216_000), ("1-2:30", 95400), ("0-0:0:5", 5),
            ("30:15", 1815), ("48:00:00", 172_800), ("1h30m", 5400),
        ];
        for (text, seconds) in cases {
            assert_eq!(span(text), Ok(Duration::from_secs(seconds)), "{text}");
        }
        for text in ["90", "-1:00", "1-", "1:2:3:4", "1-1:2:3:4", "1--2", "1h:30"] {
            assert!(span(text).is_err(), "{text}");
        }
        assert_eq!(
            span(&"1s".repeat(200_000)),
            Ok(Duration::from_secs(200_000))
        );
    }
}
