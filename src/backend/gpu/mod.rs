//! The wgpu back end.

use std::sync::Arc;

use super::{BackendChoice, Device, Hardware};
use crate::team::Team;
use crate::{Error, Result};

/// `None` when the run belongs on the CPU.
pub fn open(hardware: &Hardware, _team: &Team) -> Result<Option<Arc<dyn Device>>> {
    match hardware.backend {
        BackendChoice::Gpu => Err(Error::input("the GPU back end is not built yet")),
        _ => Ok(None),
    }
}
