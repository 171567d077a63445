//! Runs a [`SiteProgram`] on the state, a stretch of a row at a time.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::grid::Grid;
use super::lanes::WIDEST;
use super::machine::{Machine, Registers};
use crate::model::lattice::pieces;
use crate::model::observables::{Combine, SiteProgram};
use crate::model::potential::Source;
use crate::model::{Component, Variable};

/// The sites of one thread's task. It sets the order of the sums, which the threads do not.
const TASK_SITES: usize = 1 << 14;

/// The running totals of an output, enough to hide the latency of any vector unit.
const STRANDS: usize = 2 * WIDEST;

impl Grid {
    /// As `Backend::evaluate`. The halos must be filled.
    pub fn evaluate(
        &self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Vec<f64> {
        let mut machine = Machine::new(&work.program);
        machine.set(parameters);
        let tasks: Vec<_> = pieces(sites, TASK_SITES).collect();
        let run = |index: usize| {
            let sites = tasks[index].clone();
            self.kernels.arch.dispatch(Task {
                grid: self,
                work,
                machine: &machine,
                sites,
            })
        };
        let mut found = Vec::new();
        (self.workers).run(tasks.len(), run, |values| found.extend(values));
        Combine::totals(&work.combines, found)
    }
}

struct Task<'a> {
    grid: &'a Grid,
    work: &'a SiteProgram,
    machine: &'a Machine,
    sites: Range<usize>,
}

impl<'a> Task<'a> {
    /// A site's index along each axis that has several, the slowest last.
    fn indices(&self, site: usize) -> [usize; 3] {
        let layout = &self.grid.layout;
        let (column, row) = (site % layout.columns, site / layout.columns);
        match layout.dimensions {
            3 => [column, row % layout.rows, row / layout.rows],
            _ => [column, row, 0],
        }
    }

    /// `span` values of a row of `component`, from `distance` along `axis` of the site `indices`.
    fn stored(
        &self,
        component: Component,
        indices: [usize; 3],
        [axis, distance]: [isize; 2],
        span: usize,
    ) -> &'a [f64] {
        let (grid, mut moved) = (self.grid, indices.map(|index| index as isize));
        moved[axis as usize] += distance;
        let place = match grid.layout.dimensions {
            3 => moved,
            _ => [moved[0], 0, moved[1]],
        };
        let array = [&grid.phi, &grid.psi][component.kind as usize];
        array.stretch(component.field, place, span)
    }

    /// Fills each axis's `fractions` that the program loads.
    fn locate(&self, indices: [usize; 3], fractions: &mut [Vec<f64>; 3], span: usize) {
        let lattice = &self.grid.problem.lattice;
        for (rank, axis) in lattice.active_axes().enumerate() {
            if self.work.sources.contains(&Source::Fraction(rank)) {
                let is_cut = axis == lattice.cut_axis();
                let first =
                    indices[rank] + usize::from(is_cut) * self.grid.comm.slab(lattice).layers.start;
                let fraction = |index: usize| index as f64 / lattice.sites[axis] as f64;
                fractions[rank].clear();
                match rank {
                    0 => fractions[0].extend((first..first + span).map(fraction)),
                    _ => fractions[rank].resize(span, fraction(first)),
                }
            }
        }
    }
}

impl WithSimd for Task<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let Self { work, machine, .. } = self;
        let (mut registers, mut fractions) = (Registers::default(), Default::default());
        let mut totals: Vec<_> = work
            .combines
            .iter()
            .map(|&combine| Total::new(combine))
            .collect();
        let (outputs, mut site) = (work.program.outputs.len(), self.sites.start);
        let mut kept = vec![
            0.0;
            if totals.is_empty() {
                outputs * self.sites.len()
            } else {
                0
            }
        ];
        while site < self.sites.end {
            let indices = self.indices(site);
            let count = (self.grid.layout.columns - indices[0])
                .min(self.sites.end - site)
                .min(machine.capacity());
            let span = count.next_multiple_of(WIDEST);
            self.locate(indices, &mut fractions, span);
            let inputs = work.sources.iter().map(|source| match *source {
                Source::Own(component) => self.stored(component, indices, [0, 0], span),
                Source::Neighbour {
                    field,
                    axis,
                    distance,
                } => self.stored(
                    Variable::Phi.of(field),
                    indices,
                    [axis as isize, distance],
                    span,
                ),
                Source::Fraction(axis) => &fractions[axis][..],
            });
            let found = machine.run_on(simd, &mut registers, span, inputs);
            for output in 0..outputs {
                let values = &found.values(output)[..count];
                match totals.get_mut(output) {
                    Some(total) => total.include(values),
                    None => {
                        let places =
                            kept[(site - self.sites.start) * outputs + output..].iter_mut();
                        places
                            .step_by(outputs)
                            .zip(values)
                            .for_each(|(place, value)| *place = *value);
                    }
                }
            }
            site += count;
        }
        kept.extend(totals.into_iter().map(Total::value));
        kept
    }
}

struct Total {
    combine: Combine,
    strands: [f64; STRANDS],
    /// Zeros, or NaN once a value has not been finite. A comparison would pass over that.
    witnesses: [f64; STRANDS],
}

impl Total {
    fn new(combine: Combine) -> Self {
        Self {
            combine,
            strands: [combine.identity(); STRANDS],
            witnesses: [0.0; STRANDS],
        }
    }

    #[inline(always)]
    fn include(&mut self, values: &[f64]) {
        match self.combine {
            Combine::Sum => return fold(&mut self.strands, values, |total, value| total + value),
            Combine::Min => fold(&mut self.strands, values, |least, value| {
                if value < least { value } else { least }
            }),
            Combine::Max => fold(&mut self.strands, values, |most, value| {
                if value > most { value } else { most }
            }),
        }
        fold(&mut self.witnesses, values, |witness, value| {
            value.mul_add(0.0, witness)
        });
    }

    fn value(self) -> f64 {
        let total =
            (self.strands.into_iter()).fold(self.combine.identity(), |a, b| self.combine.of(a, b));
        total + self.witnesses.iter().sum::<f64>()
    }
}

#[inline(always)]
fn fold(strands: &mut [f64; STRANDS], values: &[f64], combine: impl Fn(f64, f64) -> f64) {
    let ((whole, rest), mut own) = (values.as_chunks::<STRANDS>(), *strands);
    for chunk in whole {
        for strand in 0..STRANDS {
            own[strand] = combine(own[strand], chunk[strand]);
        }
    }
    *strands = own;
    for (strand, &value) in strands.iter_mut().zip(rest) {
        *strand = combine(*strand, value);
    }
}
