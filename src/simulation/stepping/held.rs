//! Copies of a rank's slab, in memory if there is plenty, and otherwise in a file that has no name.

use std::io::{self, Read, Seek, Write};
use std::path::Path;

use tempfile::SpooledTempFile;

use super::Motion;
use crate::communicator::Communicator;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::{Component, ExpansionState, Timing};
use crate::{Error, Result};

/// The mean of some values and their standard deviation. It takes no squares that could leave the range.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Spread {
    count: f64,
    pub mean: f64,
    pub std: f64,
}

/// Sums run in this many lanes, which lets the compiler use vectors.
const LANES: usize = 8;

fn reduced(values: &[f64], term: impl Fn(f64) -> f64, combine: impl Fn(f64, f64) -> f64) -> f64 {
    let (mut lanes, (whole, rest)) = ([0.0; LANES], values.as_chunks::<LANES>());
    for chunk in whole {
        for (lane, &value) in lanes.iter_mut().zip(chunk) {
            *lane = combine(*lane, term(value));
        }
    }
    lanes
        .into_iter()
        .chain(rest.iter().map(|&value| term(value)))
        .fold(0.0, combine)
}

impl Spread {
    fn of(values: &[f64]) -> Self {
        let (count, pivot, add) = (values.len() as f64, values[0], |a, b| a + b);
        let larger = |a: f64, b: f64| if b > a { b } else { a };
        let range = reduced(values, |value| (value - pivot).abs(), larger).max(1e-300);
        let scaled = |value: f64| (value - pivot) * range.recip();
        let shift = reduced(values, scaled, add) / count;
        let variance = reduced(values, |value| (scaled(value) - shift).powi(2), add) / count;
        Self {
            count,
            mean: pivot + shift * range,
            std: variance.sqrt() * range,
        }
    }

    fn merged(self, other: Self) -> Self {
        let count = self.count + other.count;
        let [own, others] = [self, other].map(|part| (part.count / count.max(1.0)).sqrt());
        let distance = other.mean - self.mean;
        Self {
            count,
            mean: self.mean + distance * others * others,
            std: (own * self.std)
                .hypot(others * other.std)
                .hypot(own * others * distance),
        }
    }

    /// Collective.
    fn over_the_ranks(self, comm: &Communicator) -> Self {
        comm.all_gather(&[self])
            .into_iter()
            .fold(Self::default(), Self::merged)
    }

    pub fn rms(self) -> f64 {
        self.mean.hypot(self.std)
    }
}

fn failed(cause: io::Error) -> Error {
    Error::failed(format!(
        "cannot keep a copy of the fields beside the output, which a trial of the step needs: {cause}. Make room on the disk"
    ))
}

/// Some arrays of the state, end to end. Its methods are collective.
pub struct Arrays {
    file: SpooledTempFile,
}

impl Arrays {
    pub fn new(most_bytes_in_memory: f64, folder: &Path) -> Self {
        let file = tempfile::spooled_tempfile_in(most_bytes_in_memory as usize, folder);
        Self { file }
    }

    /// Calls `visit` with a buffer for each piece of each of the `components`.
    fn each_piece(
        &mut self,
        motion: &mut Motion,
        components: &[Component],
        mut visit: impl FnMut(
            &mut SpooledTempFile,
            &mut Motion,
            Component,
            usize,
            &mut [f64],
        ) -> Result<()>,
    ) -> Result<()> {
        let sites = motion.comm.slab(&motion.problem.lattice).sites().len();
        let mut buffer = vec![0.0; sites.min(TRANSFER_SITES)];
        let visited = self.file.rewind().map_err(failed).and_then(|()| {
            components.iter().try_for_each(|&component| {
                pieces(0..sites, TRANSFER_SITES).try_for_each(|piece| {
                    visit(
                        &mut self.file,
                        motion,
                        component,
                        piece.start,
                        &mut buffer[..piece.len()],
                    )
                })
            })
        });
        motion.comm.agree(visited)
    }

    /// Gives the spreads of the first so many components.
    pub fn save(
        &mut self,
        motion: &mut Motion,
        components: &[Component],
        spreads: usize,
    ) -> Result<Vec<Spread>> {
        let mut spreads = vec![Spread::default(); spreads];
        self.each_piece(
            motion,
            components,
            |file, motion, component, first, values| {
                motion.backend.read(component, first, values)?;
                if let Some(spread) = spreads.get_mut(component.index()) {
                    *spread = spread.merged(Spread::of(values));
                }
                file.write_all(bytemuck::cast_slice(values)).map_err(failed)
            },
        )?;
        Ok(spreads
            .into_iter()
            .map(|spread| spread.over_the_ranks(motion.comm))
            .collect())
    }

    fn load(&mut self, motion: &mut Motion, components: &[Component]) -> Result<()> {
        self.each_piece(
            motion,
            components,
            |file, motion, component, first, values| {
                file.read_exact(bytemuck::cast_slice_mut(values))
                    .map_err(failed)?;
                motion.backend.write(component, first, values)
            },
        )
    }

    /// The spread of each component's difference from the back end's.
    pub fn differences(
        &mut self,
        motion: &mut Motion,
        components: &[Component],
    ) -> Result<Vec<Spread>> {
        let (mut spreads, mut present) = (vec![Spread::default(); components.len()], Vec::new());
        self.each_piece(
            motion,
            components,
            |file, motion, component, first, values| {
                file.read_exact(bytemuck::cast_slice_mut(values))
                    .map_err(failed)?;
                present.resize(values.len(), 0.0);
                motion.backend.read(component, first, &mut present)?;
                (values.iter_mut().zip(&present)).for_each(|(value, present)| *value -= present);
                let spread = &mut spreads[component.index()];
                *spread = spread.merged(Spread::of(values));
                Ok(())
            },
        )?;
        Ok(spreads
            .into_iter()
            .map(|spread| spread.over_the_ranks(motion.comm))
            .collect())
    }
}

/// A whole state, to which a back end can return.
pub struct Held {
    arrays: Arrays,
    step: u64,
    pub timing: Timing,
    universe: Option<ExpansionState>,
    /// Of each field and its momentum.
    pub spreads: Vec<Spread>,
}

impl Held {
    /// Collective.
    pub fn new(mut arrays: Arrays, motion: &mut Motion) -> Result<Self> {
        let components = Vec::from_iter(motion.problem.components());
        let of_the_fields = motion.problem.equation.components().count();
        Ok(Self {
            spreads: arrays.save(motion, &components, of_the_fields)?,
            arrays,
            step: motion.step,
            timing: motion.problem.timing(),
            universe: motion.backend.expansion_state(),
        })
    }

    pub fn into_arrays(self) -> Arrays {
        self.arrays
    }

    /// Collective: returns to it, ready to take the steps of `timing`.
    pub fn restore(&mut self, motion: &mut Motion, timing: Timing) -> Result<()> {
        let components = Vec::from_iter(motion.problem.components());
        self.arrays.load(motion, &components)?;
        if let Some(universe) = self.universe {
            motion.backend.write_expansion_state(universe);
        }
        motion.step = self.step;
        motion.problem.retime(timing);
        motion.backend.retime(timing);
        motion.measure().map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::Spread;

    #[test]
    fn a_spread_keeps_its_digits_at_any_size_and_in_any_pieces() {
        for unit in [1e-250, 1.0, 1e250] {
            let values = Vec::from_iter((0..100).map(|n| unit * (1e6 + f64::from(n))));
            let pieces = values.chunks(19).map(Spread::of);
            let spread = pieces.fold(Spread::default(), Spread::merged);
            assert!((spread.mean / unit / 1_000_049.5 - 1.0).abs() < 1e-14);
            assert!((spread.std / unit / 833.25_f64.sqrt() - 1.0).abs() < 1e-9);
        }
    }
}
