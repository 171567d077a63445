//! Gaussian random fields with ⟨φ²⟩ = Σ_k P(k)/V, for a box of volume V.
//!
//! A mode's random numbers follow from the seed, the field's place and its wave numbers alone, so a
//! finer grid or a higher cut-off adds short waves and leaves the long ones as they were.

use std::ops::Range;

use rayon::prelude::*;

use super::philox::normal_pair;
use super::source::Source;
use super::table::Table;
use crate::communicator::Communicator;
use crate::config::{Noise, NoiseShape};
use crate::model::lattice::pieces;
use crate::model::{Component, Lattice, PerField, Problem, Variable};
use crate::spectrum::{Mode, Modes, transform};
use crate::text::rounded;
use crate::{Error, Result, pages};

const BATCH_MODES: usize = 4096;

/// Keeps a mode that lies on the cut-off but for rounding.
const CUTOFF_SLACK: f64 = 1.0 + 1e-12;

pub struct RandomField<'a> {
    lattice: &'a Lattice,
    fields: &'a [usize],
    spectrum: Spectrum,
    /// The amplitude over √V.
    scale: f64,
    cutoff: f64,
    seed: u64,
    /// Coefficients that were drawn before they were asked for.
    kept: Option<(Component, Vec<f64>)>,
}

enum Spectrum {
    Vacuum {
        masses_squared: PerField<f64>,
        hubble: f64,
    },
    PowerLaw {
        index: f64,
    },
    Table(Table),
}

impl<'a> RandomField<'a> {
    /// Collective. `background` is what the field will be added to.
    pub fn new(
        noise: &'a Noise,
        problem: &'a Problem,
        background: &Source,
        [hubble, ricci_scalar]: [f64; 2],
        comm: &Communicator,
    ) -> Result<Self> {
        let spectrum = match &noise.shape {
            NoiseShape::Vacuum => Spectrum::Vacuum {
                masses_squared: vacuum_masses_squared(
                    noise,
                    problem,
                    background,
                    ricci_scalar,
                    comm,
                )?,
                hubble,
            },
            &NoiseShape::PowerLaw { index } => Spectrum::PowerLaw { index },
            NoiseShape::Table(path) => Spectrum::Table(comm.agree(Table::read(path))?),
        };
        let volume: f64 = problem.lattice.lengths.iter().product();
        let field = Self {
            lattice: &problem.lattice,
            fields: &noise.fields,
            spectrum,
            scale: noise.amplitude / volume.sqrt(),
            cutoff: noise.cutoff.unwrap_or(f64::INFINITY),
            seed: noise.seed,
            kept: None,
        };
        field.check_range(comm)?;
        Ok(field)
    }

    /// Collective: refuses a spectrum that gives no mode any power.
    fn check_range(&self, comm: &Communicator) -> Result<()> {
        let lowest = Modes::lowest(self.lattice).ok_or_else(|| {
            Error::input("a single site has no modes for --noise. Use a larger --grid")
        })?;
        if lowest > self.cutoff * CUTOFF_SLACK {
            return Err(Error::input(format!(
                "--noise-cutoff {} leaves no modes: the lowest wave number of the box is 2*pi/L = {}",
                self.cutoff,
                rounded(lowest)
            )));
        }
        let Spectrum::Table(table) = &self.spectrum else {
            return Ok(());
        };
        let highest = Modes::highest(self.lattice).min(self.cutoff);
        let [first, last] = table.range().map(rounded);
        let ranges = format!(
            "--noise-table covers k = {first} to {last} and the lattice's modes k = {lowest:.4e} to {highest:.4e}"
        );
        let sites = comm.slab(self.lattice).sites();
        let mut modes = Modes::new(self.lattice, sites.start).take(sites.len());
        if !comm.any(modes.any(|mode| self.fills(mode) && table.power(mode.k) > 0.0)) {
            return Err(Error::input(format!(
                "{ranges}, and no mode gets any power. Check the units: k is 2*pi over the wavelength"
            )));
        }
        if comm.is_root() && !(table.covers(lowest) && table.covers(highest)) {
            log::warn!("{ranges}; the modes outside the table are left empty");
        }
        Ok(())
    }

    /// Collective: this rank's slab, unless this kind of noise leaves the component alone. A field's
    /// momentum is drawn along with it, and kept for the next call, if it fits in `spare_bytes`.
    pub fn slab(
        &mut self,
        component: Component,
        comm: &Communicator,
        spare_bytes: f64,
    ) -> Option<Vec<f64>> {
        let Component { field, kind } = component;
        let is_vacuum = matches!(self.spectrum, Spectrum::Vacuum { .. });
        if !(kind == Variable::Phi || is_vacuum) || !self.fields.contains(&field) {
            return None;
        }
        let sites = comm.slab(self.lattice).sites();
        let kept = self.kept.take().filter(|(kept, _)| *kept == component);
        let mut slab = match kept {
            Some((_, slab)) => slab,
            None if is_vacuum
                && kind == Variable::Phi
                && 8.0 * sites.len() as f64 <= spare_bytes =>
            {
                let [slab, momentum] = self.coefficients(field, Variable::BOTH, sites);
                self.kept = Some((Variable::Psi.of(field), momentum));
                slab
            }
            None => {
                let [slab] = self.coefficients(field, [kind], sites);
                slab
            }
        };
        transform(self.lattice, comm, &mut slab);
        Some(slab)
    }

    fn coefficients<const N: usize>(
        &self,
        field: usize,
        kinds: [Variable; N],
        sites: Range<usize>,
    ) -> [Vec<f64>; N] {
        let mut slabs = kinds.map(|_| pages::zeros(sites.len()));
        let mut parts = slabs.each_mut().map(|slab| slab.chunks_mut(BATCH_MODES));
        let batches: Vec<_> = pieces(sites, BATCH_MODES)
            .map(|batch| {
                (
                    batch,
                    parts
                        .each_mut()
                        .map(|parts| parts.next().unwrap_or_default()),
                )
            })
            .collect();
        batches.into_par_iter().for_each(|(batch, mut parts)| {
            let modes = Modes::new(self.lattice, batch.start).take(batch.len());
            for (index, mode) in modes.enumerate().filter(|&(_, mode)| self.fills(mode)) {
                let drawn = self.draw(field, mode);
                for (part, kind) in parts.iter_mut().zip(kinds) {
                    part[index] = self.scale * drawn[kind as usize];
                }
            }
        });
        slabs
    }

    fn fills(&self, mode: Mode) -> bool {
        mode.k > 0.0 && mode.k <= self.cutoff * CUTOFF_SLACK
    }

    /// A mode's φ and ψ in a box of unit volume.
    fn draw(&self, field: usize, Mode { numbers, k }: Mode) -> [f64; 2] {
        let [first, second] = normal_pair(self.seed, field, numbers);
        match &self.spectrum {
            Spectrum::Vacuum {
                masses_squared,
                hubble,
            } => {
                // The flat vacuum of e^{Ht}φ in conformal time, whose velocity is ψ + Hφ.
                let frequency = (k * k + masses_squared[field]).sqrt();
                let phi = first / (2.0 * frequency).sqrt();
                [phi, second * (frequency / 2.0).sqrt() - hubble * phi]
            }
            Spectrum::PowerLaw { index } => [first * k.powf(index / 2.0), 0.0],
            Spectrum::Table(table) => [first * table.power(k).sqrt(), 0.0],
        }
    }
}

/// Collective: each field's V″ where all have their means, with the ξR that the potential lacks.
fn vacuum_masses_squared(
    noise: &Noise,
    problem: &Problem,
    background: &Source,
    ricci_scalar: f64,
    comm: &Communicator,
) -> Result<PerField<f64>> {
    let equation = &problem.equation;
    let means = (0..equation.field_count()).map(|field| background.mean(field, comm));
    let means = means.collect::<Result<PerField<f64>>>()?;
    let mut curvatures = problem.potential_at(0.0).curvatures(&means);
    for (field, xi) in problem.coupled_fields() {
        curvatures[field] += xi * ricci_scalar;
    }
    if let Some(&field) = noise
        .fields
        .iter()
        .find(|&&field| !curvatures[field].is_finite())
    {
        let show = |(name, &mean)| format!("{name} = {}", rounded(mean));
        let point: Vec<_> = equation
            .field_names()
            .into_iter()
            .zip(&means)
            .map(show)
            .collect();
        return Err(Error::input(format!(
            "--noise vacuum needs the mass of {}, and the potential has no finite second derivative at the mean, {}. Start elsewhere, or use --noise power-law",
            equation.field_name(field),
            point.join(", ")
        )));
    }
    // An unstable mode has no vacuum, so it starts as a massless one.
    Ok(curvatures
        .iter()
        .map(|curvature| curvature.max(0.0))
        .collect())
}
