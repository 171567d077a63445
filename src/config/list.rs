//! The lists and ranges of a sweep.

use super::number::{Parsed, decimal, split_outside};

/// The most runs that one sweep may hold.
pub const MAX_COMBINATIONS: usize = 10_000;

/// The items of a list, cut at the commas outside parentheses.
pub fn list(text: &str) -> Parsed<Vec<&str>> {
    let items = split_outside(text, |_, character| character == ',');
    let is_fraction = |item: &&str| matches!(item.as_bytes(), [b'0', b'0'..=b'9', ..]);
    if items.iter().any(|item| item.is_empty()) {
        Err("the list has an empty item".into())
    } else if items[1..].iter().any(is_fraction) {
        Err("a comma parts the values of a list, but this one looks like a decimal mark or a thousands separator. Write numbers such as 0.001 or 1000".into())
    } else {
        Ok(items)
    }
}

/// The names and values of `a=1,b=2,3`. An item that has no name lengthens the list before it.
pub fn assignments(text: &str) -> Parsed<Vec<(&str, String)>> {
    let mut assignments: Vec<(&str, String)> = Vec::new();
    for item in split_outside(text, |_, character| character == ',') {
        let named = item.split_once('=').filter(|(name, value)| {
            !value.starts_with('=') && !name.contains(['<', '>', '!', '~', '(', '['])
        });
        match (named, assignments.last_mut()) {
            (Some((name, value)), _) => assignments.push((name.trim(), value.trim().to_owned())),
            (None, Some((_, list))) => *list += &format!(",{item}"),
            (None, None) => return Err("expected a name, `=` and a value, such as chi=0.5".into()),
        }
    }
    Ok(assignments)
}

/// `items` with each range, such as `1..10` or `0..100..10`, spelt out. It includes both ends.
/// It stops once there are more than a sweep may hold.
pub fn spelt_out<'a>(items: impl IntoIterator<Item = &'a str>) -> Parsed<Vec<String>> {
    let mut values = Vec::new();
    for item in items {
        let room = (MAX_COMBINATIONS + 1).saturating_sub(values.len());
        match range(item)? {
            Some(range) => values.extend(range.take(room).map(|value| value.to_string())),
            None => values.push(item.to_owned()),
        }
    }
    Ok(values)
}

fn range(item: &str) -> Parsed<Option<impl Iterator<Item = i128> + use<>>> {
    const FORM: &str = "Write a range of whole numbers as 1..10, which includes both ends, or with a step as 0..100..10. List other values with commas";
    let numbers = |separator| {
        item.split(separator)
            .map(decimal)
            .collect::<Option<Vec<_>>>()
    };
    // As a formula, 1-10 would be one run with −9.
    if matches!(numbers("-").as_deref(), Some([first, last]) if first < last)
        || matches!(numbers(":").as_deref(), Some([_, _, ..]))
    {
        return Err(format!("{item} looks like a range. {FORM}"));
    }
    if !item.contains("..") || item.contains(char::is_alphabetic) {
        return Ok(None);
    }
    let bare = item
        .trim_matches(['{', '}'])
        .replace("...", "..")
        .replace("..=", "..");
    let parts: Option<Vec<i128>> = bare
        .split("..")
        .map(|part| part.trim().parse().ok())
        .collect();
    let (first, last, step) = match parts.as_deref() {
        Some(&[first, last]) => (first, last, 1),
        Some(&[first, last, step]) => (first, last, step),
        _ => return Err(FORM.into()),
    };
    match usize::try_from(step) {
        Ok(step @ 1..) if first <= last => Ok(Some((first..=last).step_by(step))),
        _ => Err(format!("the range {item} must rise. {FORM}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_includes_both_ends() {
        let values = |text| spelt_out(list(text)?).map(|values| values.join(" "));
        for (text, expected) in [
            ("1..4", "1 2 3 4"),
            ("-1..1, 7,{8..9}", "-1 0 1 7 8 9"),
            ("0..25..10", "0 10 20"),
            ("1e-3,1-0.5,max(1, 2)", "1e-3 1-0.5 max(1, 2)"),
        ] {
            assert_eq!(values(text).as_deref(), Ok(expected));
        }
        for text in ["1-10", "0:0.1:1", "0.1..0.5", "5..1", "1..5..0", "1.."] {
            assert!(values(text).unwrap_err().contains("1..10"), "{text}");
        }
        let endless = spelt_out(["0..99999999999999999999"]).unwrap();
        assert_eq!(endless.len(), MAX_COMBINATIONS + 1);
    }
}
