//! Gaussian random fields with ⟨φ²⟩ = Σ_k P(k)/V, for a box of volume V.
//!
//! A mode's random numbers follow from the seed, the field's place and its wave numbers alone, so a
//! finer grid or a higher cut-off adds short waves and leaves the long ones as they were.

use std::ops::Range;

use rayon::prelude::*;

use super::oscillators::Oscillators;
use super::philox::normal_pair;
use super::source::Source;
use crate::communicator::Communicator;
use crate::config::{Config, Noise, NoiseShape};
use crate::formula::Formula;
use crate::model::lattice::pieces;
use crate::model::vacuum::Curvature;
use crate::model::{Component, Lattice, Variable};
use crate::spectrum::{Mode, Modes, Symbol, transform};
use crate::table;
use crate::text::rounded;
use crate::{Error, Result, pages};

const BATCH_MODES: usize = 4096;

/// Keeps a mode that lies on the cut-off but for rounding.
pub const CUTOFF_SLACK: f64 = 1.0 + 1e-12;

pub struct RandomField<'a> {
    lattice: &'a Lattice,
    fields: &'a [usize],
    has_velocities: bool,
    spectrum: Spectrum,
    /// The amplitude over √V.
    scale: f64,
    cutoff: f64,
    seed: u64,
    /// Coefficients that were drawn before they were asked for.
    kept: Option<(Component, Vec<f64>)>,
    /// While a vector is drawn.
    vector_mass_squared: Option<f64>,
}

enum Spectrum {
    Oscillators(Oscillators, Symbol),
    PowerLaw { index: f64 },
    Formula(Formula),
    Table(table::Spectrum),
}

impl<'a> RandomField<'a> {
    /// Collective. `background` is what the field will be added to.
    pub fn new(
        noise: &'a Noise,
        config: &'a Config,
        background: &Source,
        curvature: Curvature,
        comm: &Communicator,
    ) -> Result<Self> {
        let problem = &config.problem;
        let spectrum = match &noise.shape {
            NoiseShape::Vacuum | NoiseShape::Thermal { .. } => {
                let symbol = Symbol::new(&problem.lattice, problem.stencil());
                let universe = (curvature, symbol.least().sqrt());
                Spectrum::Oscillators(
                    Oscillators::new(problem, noise, background, universe, comm)?,
                    symbol,
                )
            }
            NoiseShape::Spectrum(text) => Spectrum::Formula(formula(text, config)?),
            &NoiseShape::PowerLaw { index } => Spectrum::PowerLaw { index },
            NoiseShape::Table(path) => Spectrum::Table(comm.agree(table::Spectrum::read(path))?),
        };
        let volume: f64 = problem.lattice.lengths.iter().product();
        Ok(Self {
            lattice: &problem.lattice,
            fields: &noise.fields,
            has_velocities: noise.shape.has_velocities(),
            spectrum,
            scale: noise.amplitude / volume.sqrt(),
            cutoff: noise.cutoff.unwrap_or(f64::INFINITY),
            seed: noise.seed,
            kept: None,
            vector_mass_squared: None,
        })
    }

    /// Collective: refuses a spectrum that gives no mode any power, or a table that leaves some out.
    pub fn check_range(&self, comm: &Communicator) -> Result<()> {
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
        let table = match &self.spectrum {
            Spectrum::Table(table) => table,
            Spectrum::Formula(_) => return self.check_formula(comm),
            _ => return Ok(()),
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
        let [dies_below, dies_above] = table.dies_away();
        let remedy = if !table.covers(lowest) && lowest < table.range()[0] && !dies_below {
            "Extend the table down to them, with a P(k) of 0 if they are to stay empty".to_owned()
        } else if !table.covers(highest) && !dies_above {
            format!("Extend the table, or leave the shorter waves empty with --noise-cutoff {last}")
        } else {
            return Ok(());
        };
        Err(Error::input(format!(
            "{ranges}, so some have no P(k). {remedy}"
        )))
    }

    /// Collective: refuses a P(k) that is no power at some mode, or is 0 at all.
    fn check_formula(&self, comm: &Communicator) -> Result<()> {
        let batches: Vec<_> = pieces(comm.slab(self.lattice).sites(), BATCH_MODES).collect();
        let largest = batches.into_par_iter().map(|batch| {
            let (modes, powers) = self.filled_modes(batch);
            let is_wrong = |power: &f64| !(0.0..f64::INFINITY).contains(power);
            match powers.iter().position(is_wrong) {
                None => Ok(powers.into_iter().fold(0.0, f64::max)),
                Some(index) => Err(Error::input(format!(
                    "--noise-spectrum is {} at k = {}, and a power is finite and not negative. Guard the formula there, as in `if(k < 1, ..., 0)`, or set --noise-cutoff",
                    rounded(powers[index]),
                    rounded(modes[index].1.k)
                ))),
            }
        });
        let largest: Result<Vec<_>> = largest.collect::<Vec<_>>().into_iter().collect();
        if comm.any(comm.agree(largest)?.into_iter().any(|power| power > 0.0)) {
            return Ok(());
        }
        Err(Error::input(format!(
            "--noise-spectrum is 0 for every mode, from k = {} to {}. Check the units: k is 2*pi over the wavelength",
            rounded(Modes::lowest(self.lattice).unwrap_or_default()),
            rounded(Modes::highest(self.lattice).min(self.cutoff))
        )))
    }

    /// The modes of a `batch` that get noise, with their places in it, and any formula's P(k) for each.
    fn filled_modes(&self, batch: Range<usize>) -> (Vec<(usize, Mode)>, Vec<f64>) {
        let modes = Modes::new(self.lattice, batch.start).take(batch.len());
        let modes: Vec<_> = modes
            .enumerate()
            .filter(|&(_, mode)| self.fills(mode))
            .collect();
        let mut powers: Vec<_> = modes.iter().map(|(_, mode)| mode.k).collect();
        if let Spectrum::Formula(formula) = &self.spectrum
            && !modes.is_empty()
        {
            formula.map(self.lattice, &mut powers);
        }
        (modes, powers)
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
        if !(kind == Variable::Phi || self.has_velocities) || !self.fields.contains(&field) {
            return None;
        }
        let sites = comm.slab(self.lattice).sites();
        let kept = self.kept.take().filter(|(kept, _)| *kept == component);
        let mut slab = match kept {
            Some((_, slab)) => slab,
            None if self.has_velocities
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

    /// Collective: the same for a component of a gauge field with this mass, before it is made transverse.
    pub fn of_a_vector(
        &mut self,
        Component { field, kind }: Component,
        mass_squared: f64,
        comm: &Communicator,
    ) -> Vec<f64> {
        self.vector_mass_squared = Some(mass_squared);
        let [mut slab] = self.coefficients(field, [kind], comm.slab(self.lattice).sites());
        self.vector_mass_squared = None;
        transform(self.lattice, comm, &mut slab);
        slab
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
            let (modes, powers) = self.filled_modes(batch);
            for ((index, mode), power) in modes.into_iter().zip(powers) {
                let drawn = self.draw(field, mode, power);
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
    fn draw(&self, field: usize, mode: Mode, power: f64) -> [f64; 2] {
        let normals = |field| normal_pair(self.seed, field, mode.numbers);
        let size = match &self.spectrum {
            Spectrum::Oscillators(oscillators, symbol) => {
                let k_squared =
                    symbol.of(mode.numbers.map(|number| number.unsigned_abs() as usize));
                if let Some(mass_squared) = self.vector_mass_squared {
                    return oscillators.draw_a_photon(k_squared + mass_squared, normals(field));
                }
                let place = self.fields.partition_point(|&other| other < field);
                return oscillators.draw(place, k_squared, |place| normals(self.fields[place]));
            }
            Spectrum::Formula(_) => power.sqrt(),
            Spectrum::PowerLaw { index } => mode.k.powf(index / 2.0),
            Spectrum::Table(table) => table.power(mode.k).sqrt(),
        };
        [normals(field)[0] * size, 0.0]
    }
}

/// That of `--noise-spectrum`.
pub fn formula(text: &str, config: &Config) -> Result<Formula> {
    config.in_scope(|scope| {
        let mut names = (scope.constants.iter().map(|constant| constant.0.as_str())).chain(scope.fields.iter().copied());
        if names.any(|name| name == "k") {
            return Err(Error::input("in --noise-spectrum, k is the wave number. Give your constant or field `k` another name"));
        }
        Formula::of_variable("k", text, scope).map_err(|cause| Error::input(format!("the formula for --noise-spectrum {cause}")))
    })
}
