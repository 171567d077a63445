//! The CPU back end.

use std::sync::Arc;

use super::{Device, Hardware};
use crate::team::Team;
use crate::{Error, Result};

pub fn open(_hardware: &Hardware, _team: &Team) -> Result<Arc<dyn Device>> {
    Err(Error::input("the CPU back end is not built yet"))
}
