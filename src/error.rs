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
    /// The scheme cannot go on from the time `t`, so resuming would fail again. The library's users
    /// get it as `Failed`.
    #[doc(hidden)]
    #[error("{message}")]
    Breakdown { t: f64, message: String },
    /// A signal came before the run had a file. The library heeds none.
    #[doc(hidden)]
    #[error("{0}")]
    Stopped(String),
}

impl Error {
    pub(crate) fn input(message: impl Display) -> Self {
        Self::Input(message.to_string())
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    pub(crate) fn breakdown(t: f64, message: String) -> Self {
        Self::Breakdown { t, message }
    }

    /// The time of a breakdown.
    pub(crate) fn time(&self) -> Option<f64> {
        match *self {
            Self::Breakdown { t, .. } => Some(t),
            _ => None,
        }
    }

    pub(crate) fn exit_status(&self) -> u8 {
        match self {
            Self::Input(_) => 2,
            Self::Failed(_) | Self::Breakdown { .. } => 1,
            Self::Stopped(_) => 3,
        }
    }
}

pub type Result<T> = std::result::Result<T, Error>;
