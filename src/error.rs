//! The one error type. Its kind decides the exit status.

use std::fmt::Display;

/// Why a command did not finish. The message names the cause and a remedy.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input was refused and nothing was written.
    #[error("{0}")]
    Input(String),
    /// The work began and could not be finished.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    pub(crate) fn input(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub(crate) fn exit_status(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Failed(_) => 1,
        }
    }
}

pub type Result<T> = std::result::Result<T, Error>;
