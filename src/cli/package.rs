//! `kgds-gpu settings`, by which the Python package learns the settings, and what a config file sets.
//! It answers only the package, so it is in no help, completion or suggestion.

use clap::Parser;

use super::terminal::{self, events};
use crate::config::{Key, Settings};
use crate::{Error, Result};

#[derive(Parser)]
struct Question {
    #[command(flatten)]
    settings: Settings,
}

/// `None` unless that is the command.
pub fn answer() -> Option<Result<()>> {
    let arguments = || std::env::args_os().skip(1);
    (events::are_wanted() && arguments().next()? == "settings").then(|| {
        let question = Question::try_parse_from(arguments()).map_err(Error::input)?;
        let declared: Vec<_> = Key::of_a_run().map(Key::declaration).collect();
        let written = question.settings.as_written()?;
        terminal::print_json(&serde_json::json!({ "declared": declared, "written": written }))
    })
}
