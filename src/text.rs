//! Numbers and names as messages and documents show them.

/// `value` to 12 significant digits, which hides the rounding in step × Δt.
pub fn rounded(value: f64) -> String {
    rounded_to(value, 12)
}

pub fn rounded_to(value: f64, digits: usize) -> String {
    let value: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if value == 0.0 || (1e-4..1e9).contains(&value.abs()) {
        format!("{value}")
    } else {
        format!("{value:e}")
    }
}

/// A size in binary units. It takes a float because a refused size may exceed any integer.
pub fn bytes(count: f64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let unit = ((count.max(1.0).log2() / 10.0) as usize).min(UNITS.len() - 1);
    let decimals = usize::from(unit > 0);
    format!(
        "{:.decimals$} {}",
        count / 1024f64.powi(unit as i32),
        UNITS[unit]
    )
}

/// `text` made safe for the content or a quoted attribute of an XML or HTML element.
pub fn escape_markup(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '&' => escaped.push_str("&amp;"),
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '"' => escaped.push_str("&quot;"),
            '\'' => escaped.push_str("&#39;"),
            '\t' | '\n' => escaped.push(character),
            // XML has no way to write these.
            '\0'..='\x1f' | '\u{fffe}' | '\u{ffff}' => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// UTF-8, or the UTF-16 that a byte-order mark announces. Anything else becomes U+FFFD.
pub fn decode(bytes: &[u8]) -> String {
    encoding_rs::UTF_8.decode(bytes).0.into_owned()
}

/// A spreadsheet would evaluate a formula such as -x^2; an apostrophe keeps it text.
pub fn spreadsheet_text(text: &str) -> String {
    match text.starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err() {
        true => format!("'{text}"),
        false => text.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_and_markup_read_well() {
        assert_eq!(rounded(471.0 * 0.001), "0.471");
        assert_eq!(rounded(3e-9), "3e-9");
        assert_eq!(bytes(1.5 * 1024.0 * 1024.0), "1.5 MiB");
        assert_eq!(
            escape_markup("a<b & \"c\"\x01"),
            "a&lt;b &amp; &quot;c&quot;\u{fffd}"
        );
    }
}
