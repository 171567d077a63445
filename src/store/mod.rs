//! Run files and initial data: the only code that knows HDF5.
//!
//! Reading goes through the HDF5 library. Writing does not, because the library rewrites its
//! metadata in place, and a kill or a full disk at that moment ruins the file. Here space is
//! allocated first ([`layout`]) and values are written straight into it. When the status or a
//! length changes, a whole new header ([`schema`], [`encode`]) goes to spare space, and one small
//! write switches to it ([`disk`]). `docs/file-format.md` describes the result.

pub mod arrays;
mod checkpoint;
mod claim;
mod disk;
mod encode;
#[cfg(test)]
pub mod faults;
mod layout;
mod library;
mod parent;
mod plan;
mod reader;
mod reopen;
mod schema;
mod table;
mod writer;
mod xdmf;

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub use checkpoint::{Checkpoint, Source};
pub use claim::{Claim, folder_of};
pub use parent::Parent;
pub use plan::{Past, Plan, Stream, bytes_needed};
pub use reader::{OpenFiles, RunFile};
pub use writer::Writer;
pub use xdmf::rename;

const FORMAT: &str = "kgds";
/// The one that is written. Every earlier one is read.
const FORMAT_VERSION: i64 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    /// Still going, or killed: [`RunFile::is_live`] tells which.
    Running,
    Complete,
    Interrupted,
    Failed,
}

impl Status {
    const ALL: [Self; 4] = [
        Self::Running,
        Self::Complete,
        Self::Interrupted,
        Self::Failed,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Running => "running",
            Self::Complete => "complete",
            Self::Interrupted => "interrupted",
            Self::Failed => "failed",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// How a run stands, as the root of its file says.
#[derive(Debug, Clone)]
pub struct Ending {
    pub status: Status,
    pub message: Option<String>,
    pub failed_at: Option<f64>,
    /// The test that ended it.
    pub stopped_by: Option<String>,
}

impl Ending {
    pub fn bare(status: Status) -> Self {
        Self {
            status,
            message: None,
            failed_at: None,
            stopped_by: None,
        }
    }

    pub fn interrupted(why: &str) -> Self {
        Self {
            message: Some(why.to_owned()),
            ..Self::bare(Status::Interrupted)
        }
    }
}

/// The command that resumes the run at `path`, as a shell needs it.
pub fn resume_command(path: &Path) -> String {
    let path = path.to_string_lossy();
    let path = if path.starts_with('-') {
        format!("./{path}").into()
    } else {
        path
    };
    let quoted = if cfg!(windows) {
        format!("\"{path}\"").into()
    } else {
        shlex::try_quote(&path).unwrap_or_default()
    };
    format!("kgds-gpu resume {quoted}")
}
