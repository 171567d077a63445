//! Better advice for a mistake in the arguments than their spelling gives.

use clap::Command;
use clap::error::{ContextKind, ContextValue, ErrorKind};

use crate::config::{Key, misspelt, parse};
use crate::formula::mentions;

/// `mistake` with the flag that other codes call by that name, or the way to give several values.
pub fn advised(mut mistake: clap::Error, program: &Command) -> clap::Error {
    let context = match mistake.kind() {
        ErrorKind::UnknownArgument => ContextKind::InvalidArg,
        ErrorKind::InvalidSubcommand => ContextKind::InvalidSubcommand,
        _ => return mistake,
    };
    let word = mistake.get(context).map(ToString::to_string);
    let word = word.unwrap_or_default();
    let advice = advice(&word, program);
    // The parser offers a flag for almost any name.
    if advice.is_some() || word.starts_with("--") {
        mistake.remove(ContextKind::SuggestedArg);
        mistake.remove(ContextKind::SuggestedSubcommand);
        mistake.remove(ContextKind::Suggested);
    }
    if let Some(advice) = advice {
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
    if !word.starts_with('-') && !word.contains('=') {
        return None;
    }
    let command = (arguments.iter()).find_map(|name| program.find_subcommand(name));
    let flags = || {
        let global = program.get_arguments().filter(|flag| flag.is_global_set());
        let flags = command.unwrap_or(program).get_arguments().chain(global);
        flags.filter_map(clap::Arg::get_long).chain(["help"])
    };
    let has = |key: &Key| flags().any(|flag| flag == key.name());

    let bare = name.trim_start_matches('-');
    if has(&Key::Set) && potential(&arguments).is_some_and(|text| mentions(text, bare)) {
        return Some(format!(
            "a constant of the potential is given as in --set {bare}=1, and a field's start as in --value {bare}=1"
        ));
    }
    if let Some(key) = Key::known_as(name).filter(has) {
        return Some(key.suggestion(&format!("--{}", key.name()), name));
    }
    if let Some(flag) = misspelt(name, flags()) {
        return Some(format!("Did you mean `--{flag}`?"));
    }
    let owner = program.get_subcommands().find(|other| {
        command.is_none() && (other.get_arguments()).any(|flag| flag.get_long() == Some(bare))
    });
    owner.map(|owner| format!("it belongs to `kgds-gpu {}`", owner.get_name()))
}

fn potential(arguments: &[String]) -> Option<&str> {
    let mut from = arguments
        .iter()
        .skip_while(|word| !word.starts_with("--potential"));
    let joined = from.next()?.split_once('=').map(|(_, text)| text);
    joined.or(from.next().map(String::as_str))
}
