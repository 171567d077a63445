//! The names that a user gives to fields and constants.

use super::compile::check_unused;
use super::grammar::{Name, is_letter};
use super::operations::Operation;

/// With the longest suffix of a dataset, this many fit in a name of HDF5 in any script.
const MAX_CHARACTERS: usize = 48;

/// Why `name` cannot be that of a field or a constant.
pub fn check_name(name: &str) -> Result<(), String> {
    let shown = name.escape_debug();
    let fault = if name.chars().count() > MAX_CHARACTERS {
        return Err(format!("a name has at most {MAX_CHARACTERS} characters"));
    } else if !name.starts_with(|c: char| c.is_alphabetic() || c == '_')
        || !name.chars().all(is_letter)
    {
        "is no name. Use letters, digits and `_`, with a letter first"
    } else if check_unused(Name { text: name, at: 0 }, &[]).is_err() {
        "already has a value in formulas. Choose another name"
    } else if ["and", "or", "not"].contains(&name)
        || (Operation::named(name).is_some() && name != "gamma")
    {
        // The Greek letter is wanted far more often than the function, and brackets tell them apart.
        "is a function or an operator in formulas. Choose another name"
    } else {
        return Ok(());
    };
    Err(format!("`{shown}` {fault}"))
}

/// `text` in pieces, each a whole word or number, or a single other character.
fn words(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let first = text.chars().next()?;
        let end = text.find(|c| !is_letter(c)).unwrap_or(text.len());
        let word;
        (word, text) = text.split_at(end.max(first.len_utf8()));
        Some(word)
    })
}

pub fn mentions(text: &str, name: &str) -> bool {
    words(text).any(|word| word == name)
}

/// What follows each `name` in `text`, without spaces. There is nothing if `text` defines that name.
pub(super) fn after_each<'a>(text: &'a str, name: &str) -> Vec<[&'a str; 2]> {
    let words = words(text).filter(|word| !word.trim().is_empty());
    let words: Vec<_> = words.chain(["", ""]).collect();
    let after = words.windows(3).filter(|three| three[0] == name);
    let after: Vec<_> = after.map(|three| [three[1], three[2]]).collect();
    let is_defined = after
        .iter()
        .any(|&[first, second]| first == "=" && second != "=");
    if is_defined { Vec::new() } else { after }
}

/// Whether `text` takes the value of `name` from outside.
pub fn uses(text: &str, name: &str) -> bool {
    after_each(text, name).iter().any(|after| after[0] != "(")
}

/// `text` with the values of `constants` in place of their names.
pub fn substituted(text: &str, constants: &[(String, f64)]) -> String {
    let (mut words, mut result) = (words(text).peekable(), String::new());
    while let Some(word) = words.next() {
        match constants.iter().find(|(name, _)| name == word) {
            Some((_, value)) if !matches!(words.peek(), Some(&"(" | &"[")) => {
                result += &format!("({value:?})")
            }
            _ => result += word,
        }
    }
    result
}
