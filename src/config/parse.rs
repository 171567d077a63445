//! Single values as people write them. An error says what was wanted; the caller says where.

use std::f64::consts::PI;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::backend::{BackendChoice, Precision};
use crate::model::{Form, Order, Power};

pub type Parsed<T> = Result<T, String>;

/// Whether `text` is one of `words`, in any letter case.
pub fn is_one_of(text: &str, words: &[&str]) -> bool {
    words
        .iter()
        .any(|word| text.trim().eq_ignore_ascii_case(word))
}

/// A finite number: `0.001`, `1e-3`, `1d-3`, `1/1000`, `1_000` or `2pi`.
pub fn number(text: &str) -> Parsed<f64> {
    if text.contains(',') {
        return Err("a comma could be a decimal mark, a thousands separator or a list. Write one number with a decimal point and no separators, such as 0.001 or 1000".into());
    }
    let text = text.to_lowercase().replace(['−', '–'], "-");
    let value = match text.split_once('/') {
        // 1/2pi could be π/2 or 1/(2π).
        Some((above, below)) => multiple_of_pi(above)
            .zip(decimal(below))
            .map(|(a, b)| a / b),
        None => multiple_of_pi(&text),
    };
    match value {
        Some(value) if value.is_finite() => Ok(value),
        Some(_) => Err("must be a finite number".into()),
        None => Err("expected a number, such as 0.001, 1e-3 or 1/1000".into()),
    }
}

fn multiple_of_pi(text: &str) -> Option<f64> {
    let text = text.trim();
    let Some(factor) = text.strip_suffix("pi").or(text.strip_suffix('π')) else {
        return decimal(text);
    };
    match factor.trim_end() {
        "" => Some(PI),
        "-" => Some(-PI),
        factor => Some(decimal(factor.strip_suffix('*').unwrap_or(factor))? * PI),
    }
}

fn decimal(text: &str) -> Option<f64> {
    text.trim().replace('_', "").replace('d', "e").parse().ok()
}

pub fn positive(text: &str) -> Parsed<f64> {
    match number(text)? {
        value if value > 0.0 => Ok(value),
        _ => Err("must be greater than 0".into()),
    }
}

/// A whole number in `range`, which may be written as a real one: `6`, `6.0` or `1e6`.
pub fn whole(text: &str, range: RangeInclusive<u64>) -> Parsed<u64> {
    let value = match text.trim().replace('_', "").parse() {
        Ok(value) => Some(value),
        Err(_) => Some(number(text)?)
            .filter(|value| value.fract() == 0.0 && (0.0..=2f64.powi(53)).contains(value))
            .map(|value| value as u64),
    };
    value
        .filter(|value| range.contains(value))
        .ok_or_else(|| match range.into_inner() {
            (least, u64::MAX) => format!("must be a whole number, {least} or more"),
            (least, most) => format!("must be a whole number from {least} to {most}"),
        })
}

pub fn power(text: &str) -> Parsed<u32> {
    Ok(whole(text, 2..=32)? as u32)
}

/// `LAMBDA:P`
pub fn term(text: &str) -> Parsed<Power> {
    let (lambda, p) = text
        .split_once(':')
        .ok_or("expected LAMBDA:P, such as 0.1:5")?;
    Ok(Power {
        lambda: number(lambda).map_err(|why| format!("LAMBDA: {why}"))?,
        p: power(p).map_err(|why| format!("P: {why}"))?,
    })
}

pub fn switch(text: &str) -> Parsed<bool> {
    let on = is_one_of(text, &["true", "yes", "on", "1"]);
    if on || is_one_of(text, &["false", "no", "off", "0"]) {
        Ok(on)
    } else {
        Err("expected true or false".into())
    }
}

/// The items of a list, cut at the commas outside parentheses.
pub fn list(text: &str) -> Parsed<Vec<&str>> {
    let mut depth = 0;
    let items = text.split(|character| {
        depth += i32::from(character == '(') - i32::from(character == ')');
        character == ',' && depth == 0
    });
    let items: Vec<_> = items.map(str::trim).collect();
    let is_fraction = |item: &&str| matches!(item.as_bytes(), [b'0', b'0'..=b'9', ..]);
    if items.iter().any(|item| item.is_empty()) {
        Err("the list has an empty item".into())
    } else if items[1..].iter().any(is_fraction) {
        Err("a comma parts the values of a list, but this one looks like a decimal mark or a thousands separator. Write numbers such as 0.001 or 1000".into())
    } else {
        Ok(items)
    }
}

/// The one to three values of `64x48x32`.
fn axes(text: &str) -> Parsed<Vec<&str>> {
    let values: Vec<_> = text.split(['x', 'X', '×']).collect();
    if values.len() > 3 {
        return Err("there are three axes at most".into());
    }
    Ok(values)
}

/// Sites along each axis. They are floats, because a refused grid may exceed any integer.
pub fn grid(text: &str) -> Parsed<[f64; 3]> {
    const EXAMPLES: &str = "such as 200, 64x48, 64x48x32 or 128^3";
    if text.contains(',') {
        return Err(format!(
            "a comma could part axes or thousands. Write the sizes with neither, {EXAMPLES}"
        ));
    }
    let text = text
        .replace("**", "^")
        .replace('*', "x")
        .replace('²', "^2")
        .replace('³', "^3");
    let sizes = match text.split_once('^') {
        Some((size, axes)) => {
            let axes = whole(axes, 1..=3)
                .map_err(|_| "the number after ^ counts the axes, so it is 1, 2 or 3")?;
            vec![size; axes as usize]
        }
        None => axes(&text)?,
    };
    let mut sites = [1.0; 3];
    for (sites, size) in sites.iter_mut().zip(sizes) {
        *sites = decimal(size)
            .filter(|size| size.fract() == 0.0 && *size >= 1.0)
            .ok_or(format!("expected whole sizes of 1 or more, {EXAMPLES}"))?;
    }
    Ok(sites)
}

/// One length for every axis, or one for each. An axis left out must have a single site.
pub fn lengths(text: &str, sites: [usize; 3]) -> Parsed<[f64; 3]> {
    let lengths = axes(text)?.into_iter().map(positive);
    match lengths.collect::<Parsed<Vec<_>>>()?[..] {
        [every] => Ok([every; 3]),
        [x, y] if sites[2] == 1 => Ok([x, y, 1.0]),
        [x, y, z] => Ok([x, y, z]),
        _ => Err("the grid has three axes, so give one length or three".into()),
    }
}

const SPAN_UNITS: [(f64, &[&str]); 5] = [
    (86400.0, &["d", "day", "days"]),
    (3600.0, &["h", "hr", "hrs", "hour", "hours"]),
    (60.0, &["m", "min", "mins", "minute", "minutes"]),
    (1.0, &["s", "sec", "secs", "second", "seconds"]),
    (0.001, &["ms"]),
];

/// A wall-clock span, to the microsecond: `30s`, `1.5h`, `1h30m` or `23:30:00`.
pub fn span(text: &str) -> Parsed<Duration> {
    const CENTURY: f64 = 100.0 * 365.0 * 86400.0;
    let text = text.trim();
    let seconds = match text.split(':').collect::<Vec<_>>()[..] {
        [hours, minutes, seconds] => seconds_in(&format!("{hours}h{minutes}m{seconds}s")),
        _ => seconds_in(text),
    };
    match seconds.ok_or("expected a span with its unit, such as 30s, 5m, 12h or 1h30m")? {
        seconds if seconds < 1e-6 => Err("must be longer than 0s".into()),
        seconds => Ok(Duration::from_micros(
            (seconds.min(CENTURY) * 1e6).round() as u64
        )),
    }
}

fn seconds_in(text: &str) -> Option<f64> {
    let (amount, rest) = text.split_at(text.find(char::is_alphabetic)?);
    let (unit, rest) = rest.split_at(
        rest.find(|c: char| !c.is_alphabetic())
            .unwrap_or(rest.len()),
    );
    let (size, _) = SPAN_UNITS
        .iter()
        .find(|(_, names)| is_one_of(unit, names))?;
    let amount = decimal(amount).filter(|&amount| amount >= 0.0)?;
    let rest = if rest.is_empty() {
        0.0
    } else {
        seconds_in(rest)?
    };
    Some(amount * size + rest)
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
    let spelling = match decimal(text) {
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

impl Word for Order {
    const WORDS: &[(Self, &[&str])] = &[(Self::Second, &["2"]), (Self::Fourth, &["4"])];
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
    PowerLaw,
    Table,
}

impl Word for NoiseKind {
    const WORDS: &[(Self, &[&str])] = &[
        (Self::Vacuum, &["vacuum"]),
        (Self::PowerLaw, &["power-law", "powerlaw"]),
        (Self::Table, &["table"]),
        (Self::None, &["none"]),
    ];
}
