//! Takes the spectra of a run from its back end.

use crate::backend::Backend;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::Spectrum;
use crate::model::{Field, Measurements, Problem};
use crate::spectrum::{Bins, binned_power};
use crate::team::Team;
use crate::{Result, pages};

/// Collective: each of the problem's spectra, made one after the other.
pub fn measure(
    problem: &Problem,
    bins: &Bins,
    team: &Team,
    backend: &mut dyn Backend,
) -> Result<Vec<Vec<f64>>> {
    let lattice = &problem.lattice;
    let spectra = Measurements::of(problem).spectra.into_iter();
    let measure = |(_, Spectrum::Power(field))| {
        let mut slab = pages::zeros(team.slab(lattice).sites().len());
        let read = pieces(0..slab.len(), TRANSFER_SITES).try_for_each(|piece| {
            backend.read(Field::Phi.of(field), piece.start, &mut slab[piece])
        });
        team.agree(read)?;
        Ok(binned_power(lattice, bins, team, slab))
    };
    spectra.map(measure).collect()
}
