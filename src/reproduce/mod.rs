//! The cases of arXiv:2203.09074, its figures redrawn, and its claims checked against them.

mod cases;
mod checks;
mod claims;
mod figures;
mod report;
mod tables;

pub use claims::Claim;
pub use report::{Report, check_folder};

use crate::backend::Precision;
use crate::config::{Config, Settings};
use crate::text::rounded;
use crate::{Error, Result};
use cases::{Case, FULL_TIME};

/// The 40 runs, with the end time and the hardware that `settings` give.
pub fn configs(settings: &Settings) -> Result<Vec<Config>> {
    let wishes = settings.resolve()?;
    let t_end = wishes.end_time();
    if t_end > FULL_TIME {
        return Err(Error::input(format!(
            "--t-end {} is beyond the paper's {FULL_TIME}, where its claims end. To go further, use `kgds-gpu sweep`",
            rounded(t_end)
        )));
    }
    if wishes.hardware.precision == Some(Precision::F32) {
        return Err(Error::input(
            "--precision f32 has rounding errors larger than those that the paper measures. Use f64 or f32x2",
        ));
    }
    let config = |case: Case| {
        let mut config = case.config(t_end)?;
        config.hardware = wishes.hardware.clone();
        config.force = wishes.force;
        config.schedule.max_wall_time = wishes.schedule.max_wall_time;
        Ok(config)
    };
    Case::all().into_iter().map(config).collect()
}
