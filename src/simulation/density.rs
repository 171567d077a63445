//! The energy density of a back end's fields, site by site.
//!
//! ```text
//! ρ = Σ ψ²/2a⁶ + Σ G/a² + V
//! ```
//!
//! A site's G has half of each of the stencil's links on either side, so ρ has the mean that the
//! series give.

use std::ops::Range;

use rayon::prelude::*;

use super::transfer::read_sites;
use crate::Result;
use crate::backend::Backend;
use crate::model::lattice::TRANSFER_SITES;
use crate::model::{Field, MAX_FIELDS, PerField, Problem, Sum};
use crate::team::Team;

/// The sites of one thread's task. Sums do not depend on the threads.
const TASK_SITES: usize = 4096;

pub struct Density<'a> {
    problem: &'a Problem,
    scale_factor: f64,
    slab_sites: usize,
    /// Each field's sites just below the slab, and just above it.
    halos: Vec<[Vec<f64>; 2]>,
    /// The layers that were worked out last, as sites of the slab.
    block: Range<usize>,
    values: Vec<f64>,
    /// Each field's ∂²V/∂φ², summed over the blocks so far. Empty if that is not wanted.
    curvatures: PerField<Sum>,
}

/// The sites on each side that a block needs.
fn reach(problem: &Problem) -> usize {
    problem.stencil().radius() * problem.lattice.layer_sites()
}

fn block_sites(problem: &Problem) -> usize {
    let wanted = TRANSFER_SITES / problem.equation.field_count();
    wanted.next_multiple_of(problem.lattice.layer_sites())
}

impl<'a> Density<'a> {
    /// The memory that one takes, for a lattice of any size.
    pub fn bytes(problem: &Problem) -> f64 {
        let fields = problem.equation.field_count() as f64;
        let block = block_sites(problem).min(problem.lattice.site_count()) as f64;
        8.0 * ((fields + 3.0) * block + (2.0 * fields + 3.0) * reach(problem) as f64)
    }

    /// Collective. Nothing after this is, but for [`Self::mean_curvatures`].
    pub fn new(
        problem: &'a Problem,
        scale_factor: f64,
        team: &Team,
        backend: &mut dyn Backend,
    ) -> Result<Self> {
        let (slab_sites, reach) = (team.slab(&problem.lattice).sites().len(), reach(problem));
        let mut halos = Vec::new();
        for field in 0..problem.equation.field_count() {
            let mut own = [vec![0.0; reach], vec![0.0; reach]];
            // Only a whole lattice can be thinner than the stencil, and that repeats.
            for (edge, first) in own.iter_mut().zip([slab_sites - reach % slab_sites, 0]) {
                team.agree(read_cyclic(
                    backend,
                    field,
                    first % slab_sites,
                    slab_sites,
                    edge,
                ))?;
            }
            let mut received = own.clone();
            team.shift(1, &own[0], &mut received[0]);
            team.shift(-1, &own[1], &mut received[1]);
            halos.push(received);
        }
        Ok(Self {
            problem,
            scale_factor,
            slab_sites,
            halos,
            block: 0..0,
            values: Vec::new(),
            curvatures: PerField::new(),
        })
    }

    /// One that also finds [`Self::mean_curvatures`].
    pub fn with_curvatures(mut self) -> Self {
        self.curvatures.resize(self.halos.len(), Sum::default());
        self
    }

    /// Collective: each field's ⟨∂²V/∂φ²⟩, once the slab has been read in order.
    pub fn mean_curvatures(&self, team: &Team) -> PerField<f64> {
        let sites = self.problem.lattice.site_count() as f64;
        let mut means: PerField<f64> = (self.curvatures.iter())
            .map(|sum| sum.value() / sites)
            .collect();
        team.sum(&mut means);
        means
    }

    /// Consecutive sites of the slab. Reading them in order works each out once.
    pub fn read(
        &mut self,
        backend: &mut dyn Backend,
        mut site: usize,
        mut values: &mut [f64],
    ) -> Result<()> {
        while !values.is_empty() {
            if !self.block.contains(&site) {
                let first = site - site % block_sites(self.problem);
                self.block = first..self.slab_sites.min(first + block_sites(self.problem));
                self.work_out(backend)?;
            }
            let part;
            (part, values) = values.split_at_mut(values.len().min(self.block.end - site));
            part.copy_from_slice(&self.values[site - self.block.start..][..part.len()]);
            site += part.len();
        }
        Ok(())
    }

    fn work_out(&mut self, backend: &mut dyn Backend) -> Result<()> {
        let (sites, reach) = (self.block.len(), reach(self.problem));
        let mut values = std::mem::take(&mut self.values);
        values.clear();
        values.resize(sites, 0.0);
        let (mut fields, mut psi) = (Vec::new(), vec![0.0; sites]);
        for field in 0..self.halos.len() {
            let window = self.window(backend, field)?;
            read_sites(backend, Field::Psi.of(field), self.block.start, &mut psi)?;
            let tasks = (values.par_chunks_mut(TASK_SITES)).zip(psi.par_chunks(TASK_SITES));
            tasks.enumerate().for_each(|(task, (values, psi))| {
                let dilution = self.scale_factor.powi(-3);
                for (value, psi) in values.iter_mut().zip(psi) {
                    *value += (psi * dilution).powi(2) / 2.0;
                }
                self.add_gradients(&window, reach + task * TASK_SITES, values);
            });
            fields.push(window[reach..][..sites].to_vec());
        }
        self.add_potential(&fields, &mut values);
        self.values = values;
        Ok(())
    }

    /// A field on the block, and as far as the stencil reaches on each side.
    fn window(&self, backend: &mut dyn Backend, field: usize) -> Result<Vec<f64>> {
        let ([below, above], reach) = (&self.halos[field], reach(self.problem));
        let (first, end) = (self.block.start, self.block.end + reach);
        let own = first.saturating_sub(reach)..end.min(self.slab_sites);
        let mut window = Vec::with_capacity(self.block.len() + 2 * reach);
        window.extend(&below[first.min(reach)..]);
        let start = window.len();
        window.resize(start + own.len(), 0.0);
        read_sites(
            backend,
            Field::Phi.of(field),
            own.start,
            &mut window[start..],
        )?;
        window.extend(&above[..end - own.end]);
        Ok(window)
    }

    /// `values` are those of the sites from `first` on in `window`.
    fn add_gradients(&self, window: &[f64], first: usize, values: &mut [f64]) {
        let (lattice, end, mut stride) = (&self.problem.lattice, first + values.len(), 1);
        for axis in lattice.active_axes() {
            let per_length = (self.scale_factor * lattice.spacing(axis)).recip();
            let period = stride * lattice.sites[axis];
            let weights = self.problem.stencil().weights().into_iter().zip(1..);
            for (weight, distance) in weights.filter(|&(weight, _)| weight != 0.0) {
                let mut add = |sites: Range<usize>, neighbour: usize| {
                    let pairs = window[sites.clone()].iter().zip(&window[neighbour..]);
                    for (value, (own, other)) in values[sites.start - first..].iter_mut().zip(pairs)
                    {
                        *value += weight / 4.0 * ((other - own) * per_length).powi(2);
                    }
                };
                let jump = distance * stride;
                if axis == lattice.cut_axis() {
                    add(first..end, first + jump);
                    add(first..end, first - jump);
                    continue;
                }
                for ahead in [jump % period, period - jump % period] {
                    let mut site = first;
                    while site < end {
                        // Neighbours follow each other until the site or its neighbour wraps.
                        let (own, other) = (site % period, (site + ahead) % period);
                        let next = end.min(site + period - own.max(other));
                        add(site..next, site - own + other);
                        site = next;
                    }
                }
            }
            stride = period;
        }
    }

    fn add_potential(&mut self, fields: &[Vec<f64>], values: &mut [f64]) {
        let (graph, wanted) = (
            self.problem.equation.potential.graph(),
            self.curvatures.len(),
        );
        let of_task = |(task, values): (usize, &mut [f64])| {
            let (mut jets, mut curvatures) = (Vec::new(), [0.0; MAX_FIELDS]);
            for (value, site) in values.iter_mut().zip(task * TASK_SITES..) {
                let point: PerField<f64> = fields.iter().map(|field| field[site]).collect();
                for (field, sum) in curvatures.iter_mut().enumerate().take(wanted.max(1)) {
                    let jet = graph.jet_with(&mut jets, &point, field);
                    if field == 0 {
                        *value += jet.value;
                    }
                    // A site just on a cusp has none.
                    if jet.curvature.is_finite() {
                        *sum += jet.curvature;
                    }
                }
            }
            curvatures
        };
        let tasks = values.par_chunks_mut(TASK_SITES).enumerate();
        for sums in tasks.map(of_task).collect::<Vec<_>>() {
            (self.curvatures.iter_mut().zip(sums)).for_each(|(total, sum)| total.add(sum));
        }
    }
}

/// Reads a field from `first` on, and goes on from the start of the slab at its end.
fn read_cyclic(
    backend: &mut dyn Backend,
    field: usize,
    first: usize,
    slab_sites: usize,
    values: &mut [f64],
) -> Result<()> {
    let (head, rest) = values.split_at_mut(values.len().min(slab_sites - first));
    read_sites(backend, Field::Phi.of(field), first, head)?;
    (rest.chunks_mut(slab_sites))
        .try_for_each(|lap| read_sites(backend, Field::Phi.of(field), 0, lap))
}
