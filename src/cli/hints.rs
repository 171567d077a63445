//! Better advice for a mistake in the arguments than their spelling gives.

use clap::Command;
use clap::error::{ContextKind, ContextValue, ErrorKind};

use crate::config::{Key, parse};

/// `mistake` with the flag that other codes call by that name, or the way to give several values.
pub fn advised(mut mistake: clap::Error, program: &Command) -> clap::Error {
    let context = match mistake.kind() {
        ErrorKind::UnknownArgument => ContextKind::InvalidArg,
        ErrorKind::InvalidSubcommand => ContextKind::InvalidSubcommand,
        _ => return mistake,
    };
    if let Some(advice) = (mistake.get(context)).and_then(|word| advice(&word.to_string(), program))
    {
        mistake.remove(ContextKind::SuggestedArg);
        mistake.remove(ContextKind::SuggestedSubcommand);
        let advice = ContextValue::StyledStrs(vec![advice.into()]);
        mistake.insert(ContextKind::Suggested, advice);
    }
    mistake
}

fn advice(word: &str, program: &Command) -> Option<String> {
    if parse::number(word).is_ok() || ["x", "+", "-", "/"].contains(&word) {
        return Some("a flag takes one value. Write axes as 8x8x8, a sweep's list as 1,2,3 or 1..10, and a formula in quotes".into());
    }
    if parse::switch(word).is_ok() {
        return Some(format!(
            "a switch stands alone, or has `=` before its value, as in --gravitational-waves={word}"
        ));
    }
    let arguments: Vec<_> = std::env::args_os()
        .skip(1)
        .map(|word| word.to_string_lossy().into_owned())
        .collect();
    // Of `-Nx` the parser reports only `-N`.
    let is_short = word.starts_with('-') && !word.starts_with("--");
    let whole = arguments
        .iter()
        .find(|whole| is_short && whole.starts_with(word));
    let name = whole.map_or(word, String::as_str).split('=').next()?;
    let key = Key::known_as(name).filter(|_| word.starts_with('-') || word.contains('='))?;
    let command = arguments
        .iter()
        .find_map(|name| program.find_subcommand(name));
    let mut flags = command.unwrap_or(program).get_arguments();
    (flags.any(|flag| flag.get_long() == Some(key.name())))
        .then(|| key.suggestion(&format!("--{}", key.name()), name))
}
