//! Runs the [`Update`] of a stage on one plane: first the machine's part of it, and then each pair's loop.

use std::cell::Cell;

use pulp::Simd;

use super::band::{Band, Lines, Patch, WHOLE};
use super::cache::end_streaming;
use super::grid::Grid;
use super::kernel::{Kernel, Kernels, Task, Uses};
use super::lanes::{Lanes, WIDEST};
use super::leapfrog::{Destination, Pass, Pull, has_quartic_kernel, write_laplacian};
use super::machine::{CacheLine, Machine, Outputs};
use super::plane::{Output, Plane, Stack};
use super::recognition::{Recognise, Recognised, Route};
use super::scheme::Scheme;
use crate::model::Variable;
use crate::model::explicit::Update;
use crate::model::potential::Source;
use crate::model::sum::OrderlessSum;

/// A little more than the first cache holds, since each band costs every pair some setting up.
const REGISTER_VALUES: usize = 6144;

/// An [`Update`] that is ready to run, with the numbers of one stage.
#[derive(Clone)]
pub struct Prepared {
    recognised: Recognised,
    /// `None` if the compiled loops do it all.
    machine: Option<Machine>,
    /// They end with the numbers.
    results: Vec<f64>,
    first_pair: usize,
    sums: usize,
    /// The rows beside a band that the machine reads.
    reach: isize,
}

impl Prepared {
    pub fn new(update: &Update, grid: &Grid, recognises: bool) -> Self {
        let recognise = match has_quartic_kernel(grid.problem.stencil(), grid.layout.dimensions) {
            _ if !recognises => Recognise::Nothing,
            true => Recognise::AlsoQuartics,
            false => Recognise::Leapfrogs,
        };
        let recognised = Recognised::new(update, recognise);
        let rest = &recognised.rest;
        let rows = rest
            .neighbours()
            .map(|offset| grid.layout.place(offset)[1].abs());
        Self {
            machine: (!rest.program.outputs.is_empty())
                .then(|| Machine::holding(&rest.program, REGISTER_VALUES)),
            results: Vec::new(),
            first_pair: update.pairs.start,
            sums: update.sums(),
            reach: rows.max().unwrap_or(0),
            recognised,
        }
    }

    pub fn set(&mut self, row: &[f64]) {
        let numbers = self.recognised.numbers.evaluate_in(&mut self.results, row);
        if let Some(machine) = &mut self.machine {
            machine.set(numbers);
        }
    }

    fn numbers(&self) -> &[f64] {
        &self.results[self.recognised.numbers.instructions.len()..]
    }

    pub fn sums(&self) -> usize {
        self.sums
    }

    /// The most values that a band may span.
    fn capacity(&self) -> usize {
        self.machine.as_ref().map_or(WHOLE, Machine::capacity)
    }

    /// Whether the kernel takes rows of so many `columns` whole, each in cache lines of its own.
    pub fn can_stream(&self, columns: usize) -> bool {
        columns.is_multiple_of(WIDEST) && columns <= self.capacity()
    }
}

/// One plane of a stage. The new ψ may be the old, and the new φ a plane that no later band reads.
#[derive(Clone, Copy)]
pub struct Kick<'a> {
    pub update: &'a Prepared,
    /// The pairs before those that it updates.
    pub earlier_phi: &'a Stack<'a>,
    pub phi: &'a Stack<'a>,
    pub psi: Plane<'a>,
    /// `None` if the update does not drift.
    pub new_phi: Option<Output<'a>>,
    pub new_psi: Output<'a>,
    /// Where the new φ and ψ also go, past the cache. Nothing else may touch those sites meanwhile.
    pub streamed: Option<[Output<'a>; 2]>,
    /// Fetched from memory meanwhile, for a later kernel.
    pub upcoming: [Plane<'a>; 2],
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Summing {
    No,
    InOrder,
    /// For an update in which nothing was recognised.
    Orderless,
}

/// The sums of a patch.
#[derive(Default)]
pub struct Sums {
    /// Beside orderless ones, these are NaN where a term was not finite, and else 0.
    pub in_order: Vec<f64>,
    pub orderless: Vec<OrderlessSum>,
}

impl Kick<'_> {
    pub fn run(&self, kernels: &Kernels, patch: &Patch, summing: Summing) -> Sums {
        kernels.run(
            &AllPairs {
                kick: self,
                summing,
            },
            patch,
        )
    }
}

impl<'a> Kick<'a> {
    #[inline(always)]
    fn stack_of(&self, pair: usize) -> (&'a Stack<'a>, usize) {
        match pair.checked_sub(self.update.first_pair) {
            Some(index) => (self.phi, index),
            None => (self.earlier_phi, pair),
        }
    }

    #[inline(always)]
    fn destination<'b>(&self, band: &Band<'b>, index: usize) -> Destination<'a, 'b> {
        Destination {
            psi: band.output(self.new_psi, index),
            phi: self.new_phi.map(|plane| band.output(plane, index)),
            streamed: (self.streamed)
                .map(|[phi, psi]| [band.output(phi, index), band.output(psi, index)]),
        }
    }
}

/// Whether a source has to be worked out for each band, rather than lie in an array.
fn is_made(source: &&Source) -> bool {
    matches!(source, Source::Laplacian(_) | Source::Fraction(_))
}

#[inline(always)]
fn sum_of<'b, S: Simd>(simd: S, band: &Band<'b>, terms: Lines<'_, 'b>) -> f64 {
    let zero = Lanes::splat(simd, 0.0);
    let mut sum = zero;
    for row in band.rows() {
        let mut of_the_row = zero;
        row.each_vector(
            simd,
            #[inline(always)]
            |at| of_the_row = of_the_row + at.live.keep(terms.load(at)),
        );
        sum = sum + of_the_row;
    }
    sum.sum()
}

impl Sums {
    #[inline(never)]
    fn add_without_order<S: Simd>(
        &mut self,
        simd: S,
        band: &Band,
        outputs: Outputs,
        (output, sum): (usize, usize),
    ) {
        for terms in band.rows_in(outputs.values(output)) {
            let are_finite = simd.vectorize(
                #[inline(always)]
                || self.orderless[sum].add_all(terms),
            );
            if !are_finite {
                self.in_order[sum] = f64::NAN;
            }
        }
    }
}

struct AllPairs<'a> {
    kick: &'a Kick<'a>,
    summing: Summing,
}

impl Kernel for AllPairs<'_> {
    const USES: Uses = Uses::Stencil;
    type Output = Sums;

    #[inline(always)]
    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> Sums {
        let kick = self.kick;
        let update = kick.update;
        let Recognised {
            rest,
            routes,
            terms,
            ..
        } = &update.recognised;
        let layout = task.patch.layout;
        let mut sums = Sums::default();
        if self.summing != Summing::No {
            sums.in_order.resize(update.sums, 0.0);
        }
        if self.summing == Summing::Orderless {
            sums.orderless.resize(update.sums, OrderlessSum::default());
        }
        let made_sources = rest.sources.iter().filter(is_made);
        let mut memory = Vec::new();

        task.patch.each_band_with_neighbours(
            update.capacity(),
            update.reach,
            #[inline(always)]
            |band| {
                let made =
                    CacheLine::values(&mut memory, made_sources.clone().count() * band.span());
                for (source, values) in made_sources.clone().zip(made.chunks_mut(band.span())) {
                    match *source {
                        Source::Fraction(rank) => band.locate(rank, values),
                        Source::Laplacian(pair) => {
                            let (stack, index) = kick.stack_of(pair);
                            let output = band.output_in(Cell::from_mut(values).as_slice_of_cells());
                            let phi = band.stencil(stack, index);
                            write_laplacian::<M, S>(
                                simd,
                                band,
                                layout.inverse_squares,
                                phi,
                                output,
                            );
                        }
                        _ => {}
                    }
                }
                let mut made = made.chunks(band.span());
                let inputs = rest.sources.iter().map(|source| match *source {
                    Source::Own(component) => {
                        match (component.kind, kick.stack_of(component.field)) {
                            (Variable::Phi, (stack, index)) => band.lines(stack.centre, index),
                            (Variable::Psi, _) => {
                                band.lines(kick.psi, component.field - update.first_pair)
                            }
                        }
                    }
                    Source::Neighbour { field, offset } => {
                        let (stack, index) = kick.stack_of(field);
                        band.stencil(stack, index).beside(layout.place(offset))
                    }
                    Source::Momentum { .. } => unreachable!("no stage loads it"),
                    Source::Shell(number) => band.shells(number),
                    Source::Laplacian(_) | Source::Fraction(_) => {
                        band.lines_in(made.next().unwrap_or_default())
                    }
                });
                let outputs = match &update.machine {
                    Some(machine) => machine.run_in(simd, task.registers, band, inputs),
                    None => Outputs::default(),
                };

                for (index, route) in routes.iter().enumerate() {
                    let destination = kick.destination(band, index);
                    match route {
                        Route::Compiled(leapfrog) => {
                            let psi = band.lines(kick.psi, index);
                            let pass = Pass {
                                simd,
                                band,
                                leapfrog,
                                numbers: update.numbers(),
                                inverse_squares: layout.inverse_squares,
                                phi: band.stencil(kick.phi, index),
                                psi,
                                pull: match leapfrog.pull {
                                    Pull::Output(output) => outputs.lines(band, output),
                                    Pull::Cubic(_) => psi,
                                },
                                destination,
                                upcoming: [
                                    band.lines(kick.upcoming[0], index),
                                    band.lines(kick.upcoming[1], index),
                                ],
                                sums: &mut sums.in_order,
                            };
                            pass.run::<M>();
                        }
                        &Route::Interpreted { psi, phi } => {
                            let phi = outputs.lines(band, phi.unwrap_or(psi));
                            destination.copy::<M, S>(simd, band, outputs.lines(band, psi), phi);
                        }
                    }
                }
                for &(output, sum) in terms {
                    match self.summing {
                        Summing::No => {}
                        Summing::InOrder => {
                            sums.in_order[sum] += sum_of(simd, band, outputs.lines(band, output))
                        }
                        Summing::Orderless => {
                            sums.add_without_order(simd, band, outputs, (output, sum))
                        }
                    }
                }
            },
        );
        if kick.streamed.is_some() {
            end_streaming();
        }
        sums
    }
}
