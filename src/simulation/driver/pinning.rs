//! Ends a run whose walls or strings stick to the lattice.

use super::Driver;
use crate::model::{Measurement, Stiffness};
use crate::store::resume_command;
use crate::text::{rounded, rounded_to};
use crate::{Error, Result};

/// The barriers between sites, over the kinetic and gradient energy. Sound runs stay below 0.03, and at 0.2
/// a network's area is about a tenth too large.
const STUCK: f64 = 0.2;

impl Driver<'_> {
    pub(super) fn look_for_pinning(
        &mut self,
        measured: &Measurement,
        stiffness: &Stiffness,
    ) -> Result<()> {
        let (problem, comm, now) = (&self.watch.problem, self.watch.comm, self.watch.now());
        let lattice = problem.lattice;
        // A convex potential has no barrier.
        if self.watch.config.allows_unresolved
            || stiffness.softest >= 0.0
            || lattice.site_count() == 1
        {
            return Ok(());
        }
        let (sites, instant) = (0..comm.slab(&lattice).sites().len(), problem.instant(now.t));
        let mut barriers = comm.agree(self.backend.evaluate(
            &problem.hidden_barriers(),
            instant.parameters(),
            sites,
        ))?;
        comm.sum(&mut barriers);

        let (a, energies) = (stiffness.scale_factor, measured.energies);
        let squares: f64 = measured.fields.iter().map(|field| field.rms.powi(2)).sum();
        let size_of_v = (energies.mass + energies.potential).abs()
            + stiffness.stiffest * squares * a.powi(3) * lattice.volume();
        let moving =
            energies.kinetic + energies.gradient + 1e3 * self.watch.tally.rounding * size_of_v;
        let share = barriers[0] * a.powi(3) * lattice.cell_volume() / moving;
        if share.is_nan() || share < STUCK {
            return Ok(());
        }

        let spacing = lattice
            .active_axes()
            .map(|axis| lattice.spacing(axis))
            .fold(0.0, f64::max);
        let (physical, remedy) = match problem.expands() {
            true => (
                format!(", which has expanded to {}", rounded_to(a * spacing, 3)),
                ", an earlier --t-end, or a potential over a^2, which keeps their comoving width",
            ),
            false => (String::new(), " or a smaller --length"),
        };
        let message = format!(
            "by t = {}, walls or strings are thinner than the lattice and stick to it. dx is {}{physical}, and they are about {} wide. No shorter step helps. Use a finer --grid{remedy}. `{} --allow-unresolved` goes on regardless",
            rounded(now.t),
            rounded_to(spacing, 3),
            rounded_to((-stiffness.softest).sqrt().recip(), 2),
            resume_command(&self.path)
        );
        self.checkpoint()?;
        Err(Error::breakdown(now.t, message))
    }
}
