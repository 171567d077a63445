//! Lets a subcommand take some of the run flags, in its own words.

use std::marker::PhantomData;

use clap::{Arg, ArgMatches, Command};

use crate::config::Settings;

pub trait Selection {
    /// Each made with [`Key::flag`](crate::config::Key::flag).
    fn flags() -> impl Iterator<Item = Arg>;
}

#[derive(Debug)]
pub struct Flags<S> {
    pub settings: Settings,
    selection: PhantomData<S>,
}

impl<S: Selection> clap::Args for Flags<S> {
    fn augment_args(command: Command) -> Command {
        command.args(S::flags().map(|flag| flag.help_heading(None)))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<S> clap::FromArgMatches for Flags<S> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Self {
            settings: Settings::from_matches(matches),
            selection: PhantomData,
        })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        self.settings.update_from_arg_matches(matches)
    }
}
