//! Runs a [`SiteProgram`] on the state, a stretch of a row at a time.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::grid::Grid;
use super::lanes::WIDEST;
use super::machine::{Machine, Registers};
use crate::model::Variable;
use crate::model::lattice::pieces;
use crate::model::observables::{Combine, SiteProgram};
use crate::model::potential::Source;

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
        let prepared = |work: &SiteProgram| {
            let mut machine = Machine::new(&work.program);
            machine.set(parameters);
            machine
        };
        let (machine, shortcut) = (prepared(work), work.shortcut.as_deref().map(prepared));
        let tasks: Vec<_> = pieces(sites, TASK_SITES).collect();
        let run = |index: usize| {
            let sites = tasks[index].clone();
            self.kernels.arch.dispatch(Task {
                grid: self,
                work,
                machine: &machine,
                shortcut: work.shortcut.as_deref().zip(shortcut.as_ref()),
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
    shortcut: Option<(&'a SiteProgram, &'a Machine)>,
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

    /// `span` values of a `source` along a row, from the site `indices`.
    #[inline(always)]
    fn load<'f>(
        &self,
        source: Source,
        indices: [usize; 3],
        fractions: &'f [Vec<f64>; 3],
        span: usize,
    ) -> &'f [f64]
    where
        'a: 'f,
    {
        let (component, offset) = match source {
            Source::Own(component) => (component, [0; 3]),
            Source::Neighbour { field, offset } => (Variable::Phi.of(field), offset),
            Source::Fraction(axis) => return &fractions[axis],
        };
        let (grid, moved) = (
            self.grid,
            [0, 1, 2].map(|axis| indices[axis] as isize + offset[axis]),
        );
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
        if let Some(shortcut) = self.shortcut {
            return self.sum_few(simd, shortcut);
        }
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
            let inputs =
                (work.sources.iter()).map(|&source| self.load(source, indices, &fractions, span));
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

impl Task<'_> {
    /// Gathers the inputs of the sites that the shortcut leaves, and runs the program on those alone.
    #[inline(always)]
    fn sum_few<S: Simd>(&self, simd: S, (shortcut, sieve): (&SiteProgram, &Machine)) -> Vec<f64> {
        let (mut registers, no_fractions) = (Registers::default(), Default::default());
        let mut gathered = vec![Vec::new(); self.work.sources.len()];
        let (mut site, mut left) = (self.sites.start, Vec::new());
        let mut total = Total::new(Combine::Sum);
        while site < self.sites.end {
            let indices = self.indices(site);
            let count = (self.grid.layout.columns - indices[0])
                .min(self.sites.end - site)
                .min(sieve.capacity());
            let span = count.next_multiple_of(WIDEST);
            let load = |&source: &Source| self.load(source, indices, &no_fractions, span);
            let found = sieve.run_on(
                simd,
                &mut registers,
                span,
                shortcut.sources.iter().map(load),
            );
            left.clear();
            for (line, values) in found.values(0)[..span]
                .as_chunks::<WIDEST>()
                .0
                .iter()
                .enumerate()
            {
                let is_clear = |column: &usize| values[column % WIDEST] > 0.0;
                if !values.iter().fold(true, |all, &value| all & (value > 0.0)) {
                    let columns = line * WIDEST..count.min((line + 1) * WIDEST);
                    left.extend(columns.filter(|column| !is_clear(column)));
                }
            }
            for (values, source) in gathered
                .iter_mut()
                .zip(&self.work.sources)
                .filter(|_| !left.is_empty())
            {
                let row = load(source);
                values.extend(left.iter().map(|&column| row[column]));
            }
            site += count;
            let waiting = gathered[0].len();
            if waiting >= self.machine.capacity() || site == self.sites.end {
                (gathered.iter_mut()).for_each(|values| values.resize(waiting + WIDEST, 0.0));
                for piece in pieces(0..waiting, self.machine.capacity()) {
                    let inputs = gathered.iter().map(|values| &values[piece.start..]);
                    let span = piece.len().next_multiple_of(WIDEST);
                    let found = self.machine.run_on(simd, &mut registers, span, inputs);
                    total.include(&found.values(0)[..piece.len()]);
                }
                gathered.iter_mut().for_each(Vec::clear);
            }
        }
        vec![total.value()]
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
