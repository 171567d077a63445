//! Text files as editors and shells save them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// `bytes` as text with `\n` line ends. UTF-8, UTF-16 and UTF-32 are recognised with or without a
/// byte-order mark. A legacy code page cannot be told from another, so its letters become U+FFFD:
/// harmless in a comment, and refused in a value.
pub fn decode(bytes: &[u8]) -> String {
    let text = match *bytes {
        [0xff, 0xfe, 0, 0, ..] | [1..=255, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=255, ..] => utf32(bytes, u32::from_be_bytes),
        _ => match Encoding::for_bom(bytes).map_or_else(|| unmarked(bytes), |(found, _)| found) {
            encoding if encoding == UTF_8 => mostly_utf8(bytes),
            encoding => encoding.decode(bytes).0.into_owned(),
        },
    };
    // Joined files carry a mark in the middle, and DOS tools end a file with Ctrl-Z.
    let text = text.replace('\u{feff}', "").replace("\r\n", "\n");
    text.trim_end_matches('\x1a').replace('\r', "\n")
}

/// A file starts with an ASCII character, which UTF-16 pairs with a zero byte.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let units = bytes.as_chunks().0.iter();
    units
        .map(|&bytes| char::from_u32(unit(bytes)).unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

fn mostly_utf8(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|&byte| match byte {
            // The no-break space and × of the Western and Central European code pages.
            0xa0 | 0xd7 => char::from(byte),
            _ => char::REPLACEMENT_CHARACTER,
        }));
    }
    text
}
