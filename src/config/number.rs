//! Numbers as people write them, alone and one for each axis.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use crate::formula::{Formula, MINUS_SIGNS};

/// An error says what was wanted; the caller says where.
pub type Parsed<T> = Result<T, String>;

/// A finite number: `0.001`, `1d-3`, `1_000`, `2pi`, or any constant formula.
pub fn number(text: &str) -> Parsed<f64> {
    if outside_brackets(text).any(|(_, character)| character == ',') {
        return Err("a comma could be a decimal mark, a thousands separator or a list. Write one number with a decimal point and no separators, such as 0.001 or 1000".into());
    }
    let value = match simple(text) {
        Some(value) => value,
        None => formula(text.trim())?,
    };
    if value.is_finite() {
        Ok(value)
    } else {
        Err("must be a finite number".into())
    }
}

/// Decimals, and the fractions and multiples of π that need no `*`.
fn simple(text: &str) -> Option<f64> {
    let text = text.to_lowercase();
    match text.split_once('/') {
        // 1/2pi could be π/2 or 1/(2π).
        Some((above, below)) => Some(multiple_of_pi(above)? / decimal(below)?),
        None => multiple_of_pi(&text),
    }
}

fn formula(text: &str) -> Parsed<f64> {
    const EXPECTED: &str = "expected a number, such as 0.001, 1e-3, 1/1000 or sqrt(2)";
    // What is left of 10⁻⁶ when it is copied from a PDF.
    let lost_power = text
        .replace(MINUS_SIGNS, "-")
        .rsplit_once("10-")
        .is_some_and(|(before, after)| {
            !before.ends_with(|c: char| c.is_ascii_digit() || ".eE^".contains(c))
                && after.parse::<u8>().is_ok()
        });
    if text.is_empty() {
        Err(EXPECTED.into())
    } else if text.contains("..") {
        Err(format!(
            "{EXPECTED}. `kgds-gpu sweep` takes ranges of whole numbers, such as 1..10"
        ))
    } else if lost_power {
        Err("this could be a power of ten or a difference. Write a power as in 10^-6, and a difference with spaces".into())
    } else {
        Formula::constant(text).map_err(|why| format!("{EXPECTED}. As a formula it {why}"))
    }
}

fn multiple_of_pi(text: &str) -> Option<f64> {
    let text = text.trim();
    let Some(factor) = text.strip_suffix("pi").or(text.strip_suffix('π')) else {
        return decimal(text);
    };
    match factor.trim_end().replace(MINUS_SIGNS, "-").as_str() {
        "" => Some(PI),
        "-" => Some(-PI),
        factor => Some(decimal(factor.strip_suffix('*').unwrap_or(factor))? * PI),
    }
}

pub fn decimal(text: &str) -> Option<f64> {
    let text = text.trim().replace(MINUS_SIGNS, "-").replace('_', "");
    text.replace('d', "e").parse().ok()
}

pub fn positive(text: &str) -> Parsed<f64> {
    match number(text)? {
        value if value > 0.0 => Ok(value),
        _ => Err("must be greater than 0".into()),
    }
}

/// A whole number in `range`, which may be written as a real one: `6`, `6.0`, `1e6` or `2^20`.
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

/// The characters that no bracket encloses, with their offsets. An outermost `(` is among them.
fn outside_brackets(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut depth = 0_i64;
    text.char_indices().filter(move |&(_, character)| {
        let is_outside = depth == 0;
        depth += i64::from("([".contains(character)) - i64::from(")]".contains(character));
        is_outside
    })
}

/// `text` cut at the characters outside brackets that `is_separator` picks by offset and value.
pub fn split_outside(text: &str, is_separator: impl Fn(usize, char) -> bool) -> Vec<&str> {
    let (mut parts, mut start) = (Vec::new(), 0);
    for (at, character) in outside_brackets(text).filter(|&(at, c)| is_separator(at, c)) {
        parts.push(text[start..at].trim());
        start = at + character.len_utf8();
    }
    parts.push(text[start..].trim());
    parts
}

/// Whether the letter at `at` belongs to a function's name, as the x of `exp(1)` does.
fn is_in_function(text: &str, at: usize) -> bool {
    const LONGEST_NAME: usize = 12;
    let mut after = text[at..].bytes().take(LONGEST_NAME);
    let Some(bracket) = after.position(|byte| b"([".contains(&byte)) else {
        return false;
    };
    let mut names =
        (at.saturating_sub(LONGEST_NAME)..at).filter_map(|start| text.get(start..at + bracket));
    names.any(Formula::is_function)
}

/// The one to three values of `64x48x32` or `64 48 32`.
fn axes(text: &str) -> Parsed<Vec<&str>> {
    let mut spaced = split_outside(text, |_, character| character.is_whitespace());
    spaced.retain(|part| !part.is_empty());
    let is_a_size = |part: &&str| match part.as_bytes() {
        // The end of `1 000`.
        [b'0', b'0'..=b'9', ..] => false,
        [b'0'..=b'9' | b'.', ..] => number(part).is_ok(),
        _ => false,
    };
    let values = if spaced.len() > 1 && spaced.iter().all(is_a_size) {
        spaced
    } else {
        split_outside(text, |at, c| {
            matches!(c, 'x' | 'X' | '×') && !is_in_function(text, at)
        })
    };
    if values.len() > 3 {
        return Err("there are three axes at most".into());
    }
    Ok(values)
}

/// `text` with `^` for every way of writing a square or a cube.
fn with_carets(text: &str) -> String {
    text.replace("**", "^")
        .replace('²', "^2")
        .replace('³', "^3")
}

/// Sites along each axis. They are floats, because a refused grid may exceed any integer.
pub fn grid(text: &str) -> Parsed<[f64; 3]> {
    const EXAMPLES: &str = "such as 200, 64x48, 64x48x32 or 128^3";
    if outside_brackets(text).any(|(_, c)| c == ',')
        || text.trim().starts_with('(') && text.contains(',')
    {
        return Err(format!(
            "a comma could part axes or thousands. Write the sizes with neither, {EXAMPLES}"
        ));
    }
    let text = split_outside(&with_carets(text), |_, c| c == '*').join("x");
    let sizes = match split_outside(&text, |_, c| c == '^')[..] {
        [size, axes] => {
            let axes = whole(axes, 1..=3).map_err(|_| {
                "the number after ^ counts the axes, so it is 1, 2 or 3. A size that is a power goes in brackets, as in (2^7)^3"
            })?;
            vec![size; axes as usize]
        }
        _ => axes(&text)?,
    };
    let mut sites = [1.0; 3];
    for (sites, size) in sites.iter_mut().zip(sizes) {
        *sites = (number(size).ok())
            .filter(|size| size.fract() == 0.0 && *size >= 1.0)
            .ok_or(format!("expected whole sizes of 1 or more, {EXAMPLES}"))?;
    }
    Ok(sites)
}

/// The box that one number stands for. A line or a plane gets no depth that would scale its energy.
pub fn one_length(length: f64, sites: [usize; 3]) -> [f64; 3] {
    [0, 1, 2].map(|axis| {
        if axis == 0 || sites[axis] > 1 {
            length
        } else {
            1.0
        }
    })
}

/// One length, or one for each axis. An axis left out must have a single site.
pub fn lengths(text: &str, sites: [usize; 3]) -> Parsed<[f64; 3]> {
    let lengths = axes(text)?;
    refuse_doubtful_lengths(&lengths, sites)?;
    match lengths
        .into_iter()
        .map(positive)
        .collect::<Parsed<Vec<_>>>()?[..]
    {
        [x] => Ok(one_length(x, sites)),
        [x, y] if sites[2] == 1 => Ok([x, y, 1.0]),
        [x, y, z] => Ok([x, y, z]),
        _ => Err("the grid has three axes, so give one length or three".into()),
    }
}

/// In a grid `*` and `^` part axes, and in a formula they calculate; `2x10^3` may be either too.
fn refuse_doubtful_lengths(lengths: &[&str], sites: [usize; 3]) -> Parsed<()> {
    let dimensions = sites.iter().filter(|&&sites| sites > 1).count();
    let is_power_of_ten = |text: &str| {
        let rest = with_carets(text).strip_prefix("10").map(str::to_owned);
        rest.is_some_and(|rest| rest.starts_with(|c: char| c == '^' || !c.is_ascii() && c != 'π'))
    };
    let is_doubtful = match *lengths {
        [first, second] => decimal(first).is_some() && is_power_of_ten(second),
        [only] if dimensions > 1 => {
            let only = with_carets(only);
            let factors: Vec<_> = only.split('*').map(decimal).collect();
            let power = only
                .split_once('^')
                .and_then(|(size, axes)| decimal(size).and(decimal(axes)));
            power == Some(dimensions as f64)
                || factors.len() == dimensions && !factors.contains(&None)
        }
        _ => false,
    };
    if is_doubtful {
        return Err("this could be one number or a length for each axis. Write the axes as in 20x15x10, or put a formula in brackets".into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::f64::consts::{E, SQRT_2, TAU};

    use super::*;

    #[test]
    fn a_constant_formula_is_a_number() {
        #[rustfmt::skip]
        let cases = [
            ("10^-6", 1e-6), ("10**(-6)", 1e-6), ("10⁻⁶", 1e-6), ("2×10^3", 2e3), ("sqrt(2)", SQRT_2),
            ("np.sqrt(2)", SQRT_2), ("1/(2*pi)", 1.0 / TAU), ("max(1, 2)", 2.0), ("10 - 6", 4.0),
            ("1-0.25", 0.75), ("–2pi", -TAU), ("1D-3", 1e-3), ("1_0", 10.0), ("110-6", 104.0),
        ];
        for (text, value) in cases {
            assert_eq!(number(text), Ok(value), "{text}");
        }
        assert_eq!(whole("2^20", 0..=u64::MAX), Ok(1 << 20));
        #[rustfmt::skip]
        let refused = [
            ("10-6", "power of ten"), ("2×10−6", "power of ten"), ("2*x", "constant"), ("1/2pi", "2*x"),
            ("sqrt(-1)", "finite"), ("0,5", "decimal"), ("1..10", "sweep"), ("5%", "expected"), ("", "expected"),
        ];
        for (text, words) in refused {
            assert!(number(text).unwrap_err().contains(words), "{text}");
        }
    }

    #[test]
    fn axes_are_parted_by_crosses_or_spaces() {
        #[rustfmt::skip]
        let grids = [
            ("8 6\t4", [8.0, 6.0, 4.0]), ("8 x 6", [8.0, 6.0, 1.0]), ("8 * 6 * 4", [8.0, 6.0, 4.0]),
            ("(2^7)^3", [128.0; 3]), ("(2*8)x64/2", [16.0, 32.0, 1.0]), ("2^3", [2.0; 3]),
        ];
        for (text, sites) in grids {
            assert_eq!(grid(text), Ok(sites), "{text}");
        }
        for text in ["1 000", "8 8 8 8", "(8, 8)", "8x8^2"] {
            assert!(grid(text).is_err(), "{text}");
        }
        #[rustfmt::skip]
        let boxes = [
            ("4 2pi .5", [4.0, TAU, 0.5]), ("2 pi", [TAU; 3]), ("exp(1)", [E; 3]), ("2 * 8", [16.0; 3]),
            ("exp(1)xmax(1, 2)xexp(0)", [E, 2.0, 1.0]), ("pixpix(3)", [PI, PI, 3.0]), ("(10^3)", [1e3; 3]),
        ];
        for (text, expected) in boxes {
            assert_eq!(lengths(text, [8; 3]), Ok(expected), "{text}");
        }
        for (text, sites) in [
            ("20*15*10", [8; 3]),
            ("10^3", [8; 3]),
            ("2×10^3", [8, 1, 1]),
        ] {
            assert!(
                lengths(text, sites).unwrap_err().contains("brackets"),
                "{text}"
            );
        }
    }
}
