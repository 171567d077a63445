//! Takes the spectra and histograms of a run from its back end. `docs/spectra.md` defines them.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::measures::{self, Measures};
use super::transfer::read_sites;
use crate::backend::Backend;
use crate::communicator::Communicator;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::{HISTOGRAM_BINS, Quantity, Spectrum};
use crate::model::observables::Observables;
use crate::model::potential::Affine;
use crate::model::vacuum::Curvature;
use crate::model::waves::WaveSource;
use crate::model::{ExpansionState, Measurements, PerField, Problem, Sum, Variable, Waves};
use crate::spectrum::{Bins, Symbol, binned, transform, transverse_traceless_power};
use crate::{Error, Result, pages};

/// What the transforms' rounding leaves of tensor modes that have no transverse traceless part. It
/// would pass for a spectrum in `plot`, `compare` and `converge`.
const PROJECTION_ERROR: f64 = 8.0 * f64::EPSILON;

/// A row of each stream, in the order of its [`Measurements`].
pub struct Rows {
    pub spectra: Vec<Vec<f64>>,
    pub histograms: Vec<Vec<f64>>,
}

/// Its methods are collective. They take turns with one slab.
pub struct Analyser<'a> {
    problem: &'a Problem,
    bins: Cow<'a, Bins>,
    has_earlier_estimators: bool,
    comm: &'a Communicator,
    backend: &'a mut dyn Backend,
    step: u64,
    expansion_state: ExpansionState,
    slab: Vec<f64>,
}

impl<'a> Analyser<'a> {
    pub fn new(
        problem: &'a Problem,
        bins: &'a Bins,
        comm: &'a Communicator,
        backend: &'a mut dyn Backend,
        step: u64,
    ) -> Self {
        Self {
            step,
            expansion_state: problem.expansion_state(step, backend.expansion_state()),
            slab: pages::zeros(comm.slab(&problem.lattice).sites().len()),
            problem,
            bins: Cow::Borrowed(bins),
            has_earlier_estimators: false,
            comm,
            backend,
        }
    }

    pub fn rows(mut self, wanted: &Measurements, measures: &Measures) -> Result<Rows> {
        if wanted.has_earlier_estimators {
            self.has_earlier_estimators = true;
            self.bins.to_mut().symbol = Symbol::continuum(&self.problem.lattice);
        }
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
        let mut count = |survey: &Self, quantity| {
            if let Some(at) = wanted.histograms.iter().position(|(_, of)| *of == quantity) {
                rows.histograms[at..at + 2].swap_with_slice(&mut survey.histogram());
            }
        };

        let (mut density, mut masses) = (0.0, PerField::new());
        let is_power = |(_, one): &(_, Spectrum)| matches!(one, Spectrum::Power(_));
        if !(wanted.spectra.iter().all(is_power) && wanted.histograms.is_empty()) {
            self.load(Quantity::Density, measures)?;
            density = self.mean();
            masses = self.conformal_masses_squared()?;
            count(&self, Quantity::Density);
            keep(Spectrum::Contrast, self.contrast(density));
        }
        for field in 0..self.problem.equation.field_count() {
            let phi = Variable::Phi.of(field);
            self.load(Quantity::State(phi), measures)?;
            count(&self, Quantity::State(phi));
            let mass = masses.get(field).copied();
            let frequency = self.frequency(mass.unwrap_or(0.0));
            let [power, potential] = self.spectra(|k_squared| [1.0, frequency(k_squared)]);
            keep(Spectrum::Power(field), power);
            if mass.is_some() {
                keep(
                    Spectrum::Occupation(field),
                    self.occupation(field, frequency, potential)?,
                );
            }
        }
        for &(_, spectrum) in &wanted.spectra {
            if let Spectrum::Measure(index) = spectrum {
                self.load(Quantity::Measure(index), measures)?;
                count(&self, Quantity::Measure(index));
                let [power] = self.spectra(|_| [1.0]);
                keep(spectrum, power);
            }
        }
        if let Some(waves) = self.problem.waves {
            let power = self.wave_power(waves)?;
            let planck_share = self.number(Observables::planck_share)?;
            let per_log = |relative: &dyn Fn(f64) -> f64| {
                let shells = power.iter().zip(&self.bins.k);
                shells
                    .map(|(&share, k)| k / self.bins.width * relative(share))
                    .collect()
            };
            let of_the_fields = |share| if density == 0.0 { 0.0 } else { share / density };
            let hubble = self.expansion_state.hubble.value();
            let critical = |share| waves.over_critical(share, hubble) / planck_share;
            keep(Spectrum::WaveOmega, per_log(&of_the_fields));
            keep(Spectrum::WaveOmegaCritical, per_log(&critical));
            keep(Spectrum::WavePower, power);
        }
        Ok(rows)
    }

    fn number(&mut self, declare: fn(&mut Observables) -> Affine) -> Result<f64> {
        measures::number(self.problem, declare, self.backend, self.comm, self.step)
    }

    /// Those of the slab, with a weight for each of the lattice's k².
    fn spectra<const N: usize>(
        &mut self,
        weights: impl Fn(f64) -> [f64; N] + Sync,
    ) -> [Vec<f64>; N] {
        let lattice = &self.problem.lattice;
        transform(lattice, self.comm, &mut self.slab);
        binned(lattice, &self.bins, self.comm, &self.slab, weights)
    }

    fn load(&mut self, quantity: Quantity, measures: &Measures) -> Result<()> {
        let reader = measures.reader(quantity, self.backend, self.comm, self.step)?;
        (self.comm).agree(reader.read(self.backend, 0, &mut self.slab))
    }

    fn mean(&self) -> f64 {
        let parts = self.slab.par_chunks(TRANSFER_SITES);
        let parts: Vec<_> = parts.map(|part| Sum::of(part.iter().copied())).collect();
        let mut mean = [Sum::of(parts) / self.problem.lattice.site_count() as f64];
        self.comm.sum(&mut mean);
        mean[0]
    }

    /// What each field's M² = ⟨∂²V/∂φ²⟩ + ξR adds to its frequency. A site just on a cusp adds nothing.
    fn conformal_masses_squared(&mut self) -> Result<PerField<f64>> {
        const TASK_SITES: usize = 4096;
        let potential = self.problem.potential_at(self.problem.time(self.step));
        let (graph, count) = (potential.graph(), self.problem.equation.field_count());
        let (mut fields, mut sums) = (vec![Vec::new(); count], vec![Sum::default(); count]);
        let summed = pieces(0..self.slab.len(), TRANSFER_SITES / count).try_for_each(|piece| {
            for (field, values) in fields.iter_mut().enumerate() {
                values.resize(piece.len(), 0.0);
                self.backend
                    .read(Variable::Phi.of(field), piece.start, values)?;
            }
            let tasks: Vec<_> = pieces(0..piece.len(), TASK_SITES).collect();
            for (field, sum) in sums.iter_mut().enumerate() {
                let of_task = |sites: &Range<usize>| {
                    let mut jets = Vec::new();
                    let curvatures = sites.clone().map(|site| {
                        let point: PerField<f64> =
                            fields.iter().map(|values| values[site]).collect();
                        graph.jet_with(&mut jets, &point, field).curvature
                    });
                    curvatures
                        .filter(|curvature| curvature.is_finite())
                        .sum::<f64>()
                };
                let parts: Vec<_> = tasks.par_iter().map(of_task).collect();
                parts.into_iter().for_each(|part| sum.add(part));
            }
            Ok(())
        });
        self.comm.agree(summed)?;
        let sites = self.problem.lattice.site_count() as f64;
        let mut means: PerField<f64> = sums.iter().map(|sum| sum.value() / sites).collect();
        self.comm.sum(&mut means);
        let ricci_scalar = self.number(Observables::ricci_scalar)?;
        for (field, xi) in self.problem.coupled_fields() {
            means[field] += xi * ricci_scalar;
        }
        let curvature = Curvature {
            hubble: self.expansion_state.hubble.value(),
            ricci_scalar: if self.has_earlier_estimators {
                0.0
            } else {
                ricci_scalar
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
        (self.slab.par_iter_mut()).for_each(|value| *value = contrast(*value));
        let [power] = self.spectra(|_| [1.0]);
        power
    }

    /// ω/a as a function of k².
    fn frequency(&self, mass_squared: f64) -> impl Fn(f64) -> f64 + Sync + Copy + use<> {
        let shrink = self.expansion_state.scale_factor.value().recip();
        move |k_squared| (k_squared * shrink * shrink + mass_squared).sqrt()
    }

    /// `potential` is each shell's sum of (ω/a)|φ_k|².
    fn occupation(
        &mut self,
        field: usize,
        frequency: impl Fn(f64) -> f64 + Sync,
        potential: Vec<f64>,
    ) -> Result<Vec<f64>> {
        let growth = self.expansion_state.scale_factor.value().powi(3);
        let drag = (1.0 - self.problem.momentum_shift(field)) * self.expansion_state.hubble.value();
        let mut psi = Vec::new();
        let mut pieces = self.slab.chunks_mut(TRANSFER_SITES).zip(0..);
        let read = pieces.try_for_each(|(piece, index): (_, usize)| {
            psi.resize(piece.len(), 0.0);
            let first = index * TRANSFER_SITES;
            self.backend.read(Variable::Phi.of(field), first, piece)?;
            self.backend
                .read(Variable::Psi.of(field), first, &mut psi)?;
            for (value, psi) in piece.iter_mut().zip(&psi) {
                *value = psi / growth + drag * *value;
            }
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
        let volume = self.problem.lattice.volume();
        let shells = kinetic.into_iter().zip(potential).zip(&self.bins.counts);
        let mean = |((kinetic, potential), &count): ((f64, f64), &u64)| {
            (kinetic + potential) * growth * volume / 2.0 / count as f64
        };
        Ok(shells.map(mean).collect())
    }

    /// Each shell's share of the energy density of the gravitational waves.
    pub fn wave_power(&mut self, waves: Waves) -> Result<Vec<f64>> {
        let kinetic = self.wave_energy(waves, Variable::Psi)?;
        // CosmoLattice, whose source is the forward one, takes the two for equal.
        let gradient = match waves.source == WaveSource::Forward || self.has_earlier_estimators {
            true => kinetic.clone(),
            false => self.wave_energy(waves, Variable::Phi)?,
        };
        let (problem, planck_share) = (self.problem, self.number(Observables::planck_share)?);
        let whole = |(kinetic, gradient): (f64, f64)| (kinetic + gradient) / 2.0 / planck_share;
        let power: Vec<_> = kinetic.into_iter().zip(gradient).map(whole).collect();
        if power.iter().all(|share| share.is_finite()) {
            return Ok(power);
        }
        Err(Error::breakdown(
            problem.time(self.step),
            format!(
                "the gravitational waves have left the range of floating point. Check that --planck-mass {:e} is in the units of the fields",
                waves.planck_mass
            ),
        ))
    }

    /// Twice the kinetic energy from the tensor modes' momenta, or twice the gradient energy from the modes.
    fn wave_energy(&mut self, waves: Waves, kind: Variable) -> Result<Vec<f64>> {
        let (problem, comm) = (self.problem, self.comm);
        let scale_factor = self.expansion_state.scale_factor.value();
        let bound = problem.laplacian_bound();
        let unit = match kind {
            Variable::Phi => bound.sqrt() / scale_factor,
            Variable::Psi => scale_factor.powi(-3),
        };
        let weight = |k_squared: f64| match kind {
            Variable::Phi => k_squared / bound,
            Variable::Psi => 1.0,
        };
        let mut largest = [0.0];
        let fill = |wave, slab: &mut [f64]| {
            let component = problem.wave_component(wave, kind);
            comm.agree(read_sites(self.backend, component, 0, slab))?;
            let scaled = slab.par_iter_mut().map(|value| {
                *value *= waves.planck_mass / 2.0 * unit;
                value.abs()
            });
            largest[0] = scaled.reduce(|| largest[0], f64::max);
            Ok(())
        };
        let (lattice, slab) = (&problem.lattice, &mut self.slab);
        let mut power =
            transverse_traceless_power(lattice, waves, &self.bins, comm, slab, weight, fill)?;
        comm.max(&mut largest);
        if power.iter().sum::<f64>().sqrt() < PROJECTION_ERROR * largest[0] {
            power.fill(0.0);
        }
        Ok(power)
    }

    /// The counts and the centres of equal bins from the slab's least value to its greatest.
    fn histogram(&self) -> [Vec<f64>; 2] {
        let parts = || self.slab.par_chunks(TRANSFER_SITES / 8);
        let has_nan = |part: &[f64]| {
            part.iter()
                .fold(false, |found, value| found | value.is_nan())
        };
        if self.comm.any(parts().any(has_nan)) {
            return [0, 1].map(|_| vec![f64::NAN; HISTOGRAM_BINS]);
        }
        let widen = |[low, high]: [f64; 2], [other_low, other_high]: [f64; 2]| {
            [low.max(other_low), high.max(other_high)]
        };
        let none = [f64::NEG_INFINITY; 2];
        let of_part = |part: &[f64]| part.iter().map(|&value| [-value, value]).fold(none, widen);
        let mut extremes = parts().map(of_part).reduce(|| none, widen);
        self.comm.max(&mut extremes);
        let (least, range) = (-extremes[0], extremes[1] + extremes[0]);

        let bins = HISTOGRAM_BINS as f64;
        let count = |part: &[f64]| {
            let mut counts = vec![0.0; HISTOGRAM_BINS];
            for value in part {
                // A uniform field gives NaN here, and so goes to bin 0.
                let bin = ((value - least) / range * bins) as usize;
                counts[bin.min(HISTOGRAM_BINS - 1)] += 1.0;
            }
            counts
        };
        let add = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
        let mut counts = parts().map(count).reduce(|| vec![0.0; HISTOGRAM_BINS], add);
        self.comm.sum(&mut counts);
        let centre = |bin| least + (bin as f64 + 0.5) / bins * range;
        [counts, (0..HISTOGRAM_BINS).map(centre).collect()]
    }
}
