//! Bubbles of the potential's own bounce, at the start of a run or as it goes.

mod bubble;
mod nucleation;

pub use self::bubble::{Bubble, Fields};
pub use self::nucleation::Nucleation;

use crate::backend::Backend;
use crate::communicator::Communicator;
use crate::config::Config;
use crate::initial::uniforms;
use crate::model::Lattice;
use crate::{Error, Result};

/// That of the random numbers. Those of the fields' noise count from 0.
const STREAM: u64 = 1 << 32;

/// The places that are tried for each bubble, and for any number of them at least.
const TRIES: [u64; 2] = [32, 1024];

/// Collective: adds those of `--bubbles` to the fields that were written.
pub fn add_the_first(
    config: &Config,
    backend: &mut dyn Backend,
    comm: &Communicator,
) -> Result<()> {
    let Some(wanted) = config
        .initial
        .bubbles
        .as_ref()
        .filter(|bubbles| bubbles.count > 0)
    else {
        return Ok(());
    };
    let (bubble, lattice) = (
        comm.agree(Bubble::new(config, wanted))?,
        &config.problem.lattice,
    );
    bubble.check(config, 1.0).map_err(Error::input)?;
    let place = |index: u64| match lattice.radial {
        Some(_) => [0.0; 3],
        None => place_in(lattice, uniforms(wanted.seed, STREAM, [index as i64, 0, 0])),
    };
    let places = Vec::from_iter((0..(TRIES[0] * wanted.count).max(TRIES[1])).map(place));
    let mut fields = Fields {
        backend,
        comm,
        lattice,
        scale_factor: 1.0,
    };
    let centres = bubble.choose(&mut fields, &places, wanted.count as usize)?;
    if centres.len() < wanted.count as usize {
        return Err(Error::input(format!(
            "--bubbles {}: after {} of them, no false vacuum was found for another. Ask for fewer, use a larger --length, or start the fields nearer to that vacuum",
            wanted.count,
            centres.len()
        )));
    }
    bubble.add(&mut fields, &centres)
}

fn place_in(lattice: &Lattice, [x, y, z, _]: [f64; 4]) -> [f64; 3] {
    let shares = [x, y, z];
    [0, 1, 2].map(|axis| shares[axis] * lattice.lengths[axis])
}
