//! Takes the spectra and histograms of a run. `docs/spectra.md` defines them.

mod histogram;
mod masses;

use std::sync::Arc;

use rayon::prelude::*;

use self::histogram::{TASK_SITES, histogram, largest};
use super::measures::{self, Read};
use crate::backend::Backend;
use crate::communicator::Communicator;
use crate::model::lattice::TRANSFER_SITES;
use crate::model::measurements::{Quantity, Spectrum};
use crate::model::metric::curvature_weights;
use crate::model::observables::Observables;
use crate::model::potential::Affine;
use crate::model::vacuum::Curvature;
use crate::model::waves::{COMPONENTS, WaveSource};
use crate::model::{ExpansionState, Measurements, PerField, Problem, Sum, Variable, Waves};
use crate::spectrum::{Bins, FURTHER_SLABS, Symbol, binned, transform, transverse_traceless_power};
use crate::{Error, Result, pages};

/// What the transforms' rounding leaves of tensor modes that have no transverse traceless part. It
/// would pass for a spectrum in `plot`, `compare` and `converge`.
const PROJECTION_ERROR: f64 = 8.0 * f64::EPSILON;

/// A row of each stream, in the order of its [`Measurements`].
pub struct Rows {
    pub spectra: Vec<Vec<f64>>,
    pub histograms: Vec<Vec<f64>>,
}

/// All that the spectra of one state need beside its arrays. With copies of those, no back end is needed.
pub struct Analysis {
    problem: Problem,
    bins: Arc<Bins>,
    has_earlier_estimators: bool,
    t: f64,
    expansion_state: ExpansionState,
    ricci_scalar: f64,
    planck_share: f64,
    /// Each field's ⟨∂²V/∂φ²⟩, or NaN where the back end could not tell.
    curvatures: PerField<f64>,
    /// With a linear metric: each field's mean, and its weight in ℛ.
    shares_of_the_curvature: Vec<(f64, f64)>,
}

/// Mean velocities below this share of their rms are the rounding of 0.
const AT_REST: f64 = 1e-12;

/// Collective.
fn shares_of_the_curvature(
    problem: &Problem,
    backend: &mut dyn Backend,
    comm: &Communicator,
    step: u64,
) -> Result<Vec<(f64, f64)>> {
    if !problem.has_a_linear_metric() {
        return Ok(Vec::new());
    }
    let declare = |observables: &mut Observables| {
        let of_field = |field| {
            let velocity = observables.velocity(field);
            let square = observables.graph.square(velocity.clone());
            [Affine::node(field), velocity, square].map(|value| observables.mean(value))
        };
        (0..problem.equation.field_count())
            .flat_map(of_field)
            .collect()
    };
    let numbers = measures::several_numbers(problem, declare, backend, comm, step)?;
    let fields = numbers.as_chunks::<3>().0.iter();
    let moving = |&[_, velocity, square]: &[f64; 3]| {
        velocity * f64::from(velocity.abs() > AT_REST * square.sqrt())
    };
    let hubble = backend.expansion_state().unwrap_or_default().hubble.value();
    let weights = curvature_weights(hubble, &Vec::from_iter(fields.clone().map(moving)));
    Ok(fields.map(|numbers| numbers[0]).zip(weights).collect())
}

/// Its methods are collective. They take turns with one slab.
struct Analyser<'a> {
    of: &'a Analysis,
    comm: &'a Communicator,
    read: Read<'a>,
    slab: Vec<f64>,
    /// Those that the waves need beside it.
    further: [Vec<f64>; FURTHER_SLABS],
}

/// Files of the earliest kind have only the fields' power.
fn has_more_than_power(wanted: &Measurements) -> bool {
    let is_power = |(_, one): &(_, Spectrum)| matches!(one, Spectrum::Power(_));
    !(wanted.spectra.iter().all(is_power) && wanted.histograms.is_empty())
}

impl Analysis {
    /// Collective: that of the back end's state, which is at `step`.
    pub fn new(
        problem: &Problem,
        (mut bins, has_earlier_estimators): (Arc<Bins>, bool),
        backend: &mut dyn Backend,
        comm: &Communicator,
        step: u64,
    ) -> Result<Self> {
        if has_earlier_estimators {
            Arc::make_mut(&mut bins).symbol = Symbol::continuum(&problem.lattice);
        }
        let declare = |observables: &mut Observables| {
            let mut numbers = vec![observables.ricci_scalar(), observables.planck_share()];
            let fields = 0..problem.equation.field_count();
            numbers.extend(fields.map(|field| masses::declared(observables, field)));
            numbers
        };
        let numbers = measures::several_numbers(problem, declare, backend, comm, step)?;
        Ok(Self {
            problem: problem.clone(),
            bins,
            has_earlier_estimators,
            t: problem.time(step),
            expansion_state: problem.expansion_state(step, backend.expansion_state()),
            ricci_scalar: numbers[0],
            planck_share: numbers[1],
            curvatures: numbers[2..].iter().copied().collect(),
            shares_of_the_curvature: shares_of_the_curvature(problem, backend, comm, step)?,
        })
    }

    /// Those that [`Self::rows`] may read.
    pub fn quantities(&self, wanted: &Measurements) -> Vec<Quantity> {
        let of_measure = |&(_, spectrum): &(_, Spectrum)| match spectrum {
            Spectrum::Measure(index) => Some(Quantity::Measure(index)),
            _ => None,
        };
        let waves = (0..COMPONENTS.len()).filter(|_| self.problem.waves.is_some());
        let waves = waves
            .flat_map(|wave| Variable::BOTH.map(|kind| self.problem.wave_component(wave, kind)));
        (self
            .problem
            .equation
            .components()
            .chain(waves)
            .map(Quantity::State))
        .chain([Quantity::Density])
        .chain(self.problem.equation.magnetic_quantities())
        .chain(wanted.spectra.iter().filter_map(of_measure))
        .collect()
    }

    fn analyser<'a>(&'a self, comm: &'a Communicator, read: Read<'a>) -> Analyser<'a> {
        Analyser {
            of: self,
            further: Default::default(),
            slab: pages::zeros(comm.slab(&self.problem.lattice).sites().len()),
            comm,
            read,
        }
    }

    /// Collective. The momenta that it can `read` are a³φ_t.
    pub fn rows<'a>(
        &'a self,
        wanted: &Measurements,
        comm: &'a Communicator,
        read: Read<'a>,
    ) -> Result<Rows> {
        self.analyser(comm, read).rows(wanted)
    }

    /// Collective: each shell's share of the energy density of the gravitational waves.
    pub fn wave_power<'a>(
        &'a self,
        waves: Waves,
        comm: &'a Communicator,
        read: Read<'a>,
    ) -> Result<Vec<f64>> {
        self.analyser(comm, read).wave_power(waves)
    }

    /// ω/a as a function of k².
    fn frequency(&self, mass_squared: f64) -> impl Fn(f64) -> f64 + Sync + Copy + use<> {
        let shrink = self.expansion_state.scale_factor.value().recip();
        move |k_squared| (k_squared * shrink * shrink + mass_squared).sqrt()
    }
}

impl Analyser<'_> {
    fn rows(mut self, wanted: &Measurements) -> Result<Rows> {
        let Analysis { problem, bins, .. } = self.of;
        let mut rows = Rows {
            spectra: vec![Vec::new(); wanted.spectra.len()],
            histograms: vec![Vec::new(); wanted.histograms.len()],
        };
        let place = |one| wanted.spectra.iter().position(|(_, kind)| *kind == one);
        let mut keep = |one, row| {
            if let Some(at) = place(one) {
                rows.spectra[at] = row;
            }
        };
        let mut load = |analyser: &mut Self, quantity| {
            (analyser.comm).agree((analyser.read)(quantity, 0, &mut analyser.slab))?;
            if let Some(at) = wanted.histograms.iter().position(|(_, of)| *of == quantity) {
                let mut found = histogram(&analyser.slab, analyser.comm);
                rows.histograms[at..at + 2].swap_with_slice(&mut found);
            }
            Ok::<_, Error>(())
        };

        let (mut density, mut masses) = (0.0, PerField::new());
        if has_more_than_power(wanted) {
            load(&mut self, Quantity::Density)?;
            density = self.mean();
            masses = self.conformal_masses_squared()?;
            keep(Spectrum::Contrast, self.contrast(density));
        }
        for field in 0..problem.equation.field_count() {
            load(&mut self, Quantity::State(Variable::Phi.of(field)))?;
            let mass = masses.get(field).copied();
            let frequency = self.of.frequency(mass.unwrap_or(0.0));
            let [power, potential] = self.spectra(|k_squared| [1.0, frequency(k_squared)]);
            keep(Spectrum::Power(field), power);
            if mass.is_some() {
                let occupation = self.occupation(field, frequency, potential)?;
                keep(Spectrum::Occupation(field), occupation);
            }
        }
        for &(_, spectrum) in &wanted.spectra {
            if let Spectrum::Measure(index) = spectrum {
                load(&mut self, Quantity::Measure(index))?;
                let [power] = self.spectra(|_| [1.0]);
                keep(spectrum, power);
            }
        }
        if problem.equation.gauge.is_some() {
            let electric = (problem.equation.gauge_pairs())
                .map(|pair| Quantity::State(Variable::Psi.of(pair)));
            keep(Spectrum::Electric, self.energy_of_a_vector(electric)?);
            keep(
                Spectrum::Magnetic,
                self.energy_of_a_vector(problem.equation.magnetic_quantities())?,
            );
        }
        if problem.has_a_linear_metric() {
            keep(Spectrum::Curvature, self.curvature()?);
        }
        if let Some(waves) = problem.waves {
            let power = self.wave_power(waves)?;
            let per_log = |relative: &dyn Fn(f64) -> f64| {
                let shells = power.iter().zip(&bins.k);
                shells
                    .map(|(&share, k)| k / bins.width * relative(share))
                    .collect()
            };
            let of_the_fields = |share| if density == 0.0 { 0.0 } else { share / density };
            let hubble = self.of.expansion_state.hubble.value();
            let critical = |share| waves.over_critical(share, hubble) / self.of.planck_share;
            keep(Spectrum::WaveOmega, per_log(&of_the_fields));
            keep(Spectrum::WaveOmegaCritical, per_log(&critical));
            keep(Spectrum::WavePower, power);
        }
        Ok(rows)
    }

    /// Those of the slab, with a weight for each of the lattice's k².
    fn spectra<const N: usize>(
        &mut self,
        weights: impl Fn(f64) -> [f64; N] + Sync,
    ) -> [Vec<f64>; N] {
        let lattice = &self.of.problem.lattice;
        transform(lattice, self.comm, &mut self.slab);
        binned(lattice, &self.of.bins, self.comm, &self.slab, weights)
    }

    /// Each shell's share of E²/2a⁴ or B²/2a⁴.
    fn energy_of_a_vector(
        &mut self,
        components: impl Iterator<Item = Quantity>,
    ) -> Result<Vec<f64>> {
        let weight = self.of.expansion_state.scale_factor.value().powi(-4) / 2.0;
        let mut total = vec![0.0; self.of.bins.k.len()];
        for component in components {
            self.comm.agree((self.read)(component, 0, &mut self.slab))?;
            let [power] = self.spectra(|_| [weight]);
            total
                .iter_mut()
                .zip(power)
                .for_each(|(total, power)| *total += power);
        }
        Ok(total)
    }

    fn mean(&self) -> f64 {
        let parts = self.slab.par_chunks(TASK_SITES);
        let parts: Vec<_> = parts.map(|part| Sum::of(part.iter().copied())).collect();
        let mut mean = [Sum::of(parts) / self.of.problem.lattice.site_count() as f64];
        self.comm.sum(&mut mean);
        mean[0]
    }

    /// What each field's M² = ⟨∂²V/∂φ²⟩ + ξR adds to its frequency.
    fn conformal_masses_squared(&mut self) -> Result<PerField<f64>> {
        let of = self.of;
        let mut means = match of.curvatures.iter().all(|mean| mean.is_finite()) {
            true => of.curvatures,
            false => masses::site_by_site(&of.problem, of.t, self.comm, self.read)?,
        };
        for (field, xi) in of.problem.coupled_fields() {
            means[field] += xi * of.ricci_scalar;
        }
        let curvature = Curvature {
            hubble: of.expansion_state.hubble.value(),
            ricci_scalar: if of.has_earlier_estimators {
                0.0
            } else {
                of.ricci_scalar
            },
        };
        let masses = means.into_iter();
        Ok(masses
            .map(|mean| curvature.conformal_mass_squared(mean))
            .collect())
    }

    fn contrast(&mut self, mean: f64) -> Vec<f64> {
        let contrast = |density: f64| {
            if mean == 0.0 {
                0.0
            } else {
                (density - mean) / mean
            }
        };
        (self.slab.par_chunks_mut(TASK_SITES))
            .for_each(|part| part.iter_mut().for_each(|value| *value = contrast(*value)));
        let [power] = self.spectra(|_| [1.0]);
        power
    }

    fn curvature(&mut self) -> Result<Vec<f64>> {
        let mut phi = Vec::new();
        let mut pieces = self.slab.chunks_mut(TRANSFER_SITES).enumerate();
        let read = pieces.try_for_each(|(index, piece)| {
            piece.fill(0.0);
            phi.resize(piece.len(), 0.0);
            for (field, (mean, weight)) in self.of.shares_of_the_curvature.iter().enumerate() {
                (self.read)(
                    Quantity::State(Variable::Phi.of(field)),
                    index * TRANSFER_SITES,
                    &mut phi,
                )?;
                (piece.iter_mut().zip(&phi)).for_each(|(sum, phi)| *sum += weight * (phi - mean));
            }
            Ok(())
        });
        self.comm.agree(read)?;
        let [mut power] = self.spectra(|_| [1.0]);
        // ℛ has no mean, but for rounding.
        power[0] *= 0.0;
        Ok(power)
    }

    /// `potential` is each shell's sum of (ω/a)|φ_k|².
    fn occupation(
        &mut self,
        field: usize,
        frequency: impl Fn(f64) -> f64 + Sync,
        potential: Vec<f64>,
    ) -> Result<Vec<f64>> {
        let growth = self.of.expansion_state.scale_factor.value().powi(3);
        let hubble = self.of.expansion_state.hubble.value();
        let [of_phi, of_psi] = Variable::BOTH.map(|kind| Quantity::State(kind.of(field)));
        let mut psi = Vec::new();
        let mut pieces = self.slab.chunks_mut(TRANSFER_SITES).zip(0..);
        let read = pieces.try_for_each(|(piece, index): (_, usize)| {
            psi.resize(piece.len(), 0.0);
            (self.read)(of_phi, index * TRANSFER_SITES, piece)?;
            (self.read)(of_psi, index * TRANSFER_SITES, &mut psi)?;
            let parts = piece
                .par_chunks_mut(TASK_SITES)
                .zip(psi.par_chunks(TASK_SITES));
            parts.for_each(|(values, psi)| {
                for (value, psi) in values.iter_mut().zip(psi) {
                    *value = psi / growth + hubble * *value;
                }
            });
            Ok(())
        });
        self.comm.agree(read)?;
        // The mean of a massless field is no oscillator.
        let inverse = |frequency: f64| {
            if frequency > 0.0 {
                frequency.recip()
            } else {
                0.0
            }
        };
        let [kinetic] = self.spectra(|k_squared| [inverse(frequency(k_squared))]);
        let volume = self.of.problem.lattice.volume();
        let shells = kinetic.into_iter().zip(potential).zip(&self.of.bins.counts);
        let mean = |((kinetic, potential), &count): ((f64, f64), &u64)| {
            (kinetic + potential) * growth * volume / 2.0 / count as f64
        };
        Ok(shells.map(mean).collect())
    }

    fn wave_power(&mut self, waves: Waves) -> Result<Vec<f64>> {
        let kinetic = self.wave_energy(waves, Variable::Psi)?;
        // CosmoLattice, whose source is the forward one, takes the two for equal.
        let gradient = match waves.source == WaveSource::Forward || self.of.has_earlier_estimators {
            true => kinetic.clone(),
            false => self.wave_energy(waves, Variable::Phi)?,
        };
        let whole =
            |(kinetic, gradient): (f64, f64)| (kinetic + gradient) / 2.0 / self.of.planck_share;
        let power: Vec<_> = kinetic.into_iter().zip(gradient).map(whole).collect();
        if power.iter().all(|share| share.is_finite()) {
            return Ok(power);
        }
        Err(Error::breakdown(
            self.of.t,
            format!(
                "the gravitational waves have left the range of floating point. Check that --planck-mass {:e} is in the units of the fields",
                waves.planck_mass
            ),
        ))
    }

    /// Twice the kinetic energy from the tensor modes' momenta, or twice the gradient energy from the modes.
    fn wave_energy(&mut self, waves: Waves, kind: Variable) -> Result<Vec<f64>> {
        let (Analysis { problem, bins, .. }, comm) = (self.of, self.comm);
        let scale_factor = self.of.expansion_state.scale_factor.value();
        let bound = problem.laplacian_bound();
        let unit = waves.planck_mass / 2.0
            * match kind {
                Variable::Phi => bound.sqrt() / scale_factor,
                Variable::Psi => scale_factor.powi(-3),
            };
        let weight = |k_squared: f64| match kind {
            Variable::Phi => k_squared / bound,
            Variable::Psi => 1.0,
        };
        let mut size = 0f64;
        let fill = |wave, slab: &mut [f64]| {
            comm.agree((self.read)(
                Quantity::State(problem.wave_component(wave, kind)),
                0,
                slab,
            ))?;
            size = size.max(unit * largest(slab, comm));
            Ok(())
        };
        let (lattice, slabs) = (&problem.lattice, (&mut self.slab[..], &mut self.further));
        let mut power =
            transverse_traceless_power(lattice, waves, bins, comm, slabs, (unit, weight), fill)?;
        if power.iter().sum::<f64>().sqrt() < PROJECTION_ERROR * size {
            power.fill(0.0);
        }
        Ok(power)
    }
}
