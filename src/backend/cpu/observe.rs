//! Runs a [`SiteProgram`] on the state, a few rows or part of one at a time.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::grid::Grid;
use super::lanes::WIDEST;
use super::machine::{Machine, Outputs, Registers};
use crate::model::Variable;
use crate::model::lattice::pieces;
use crate::model::potential::{Offset, Source};
use crate::model::site_program::{Combine, SiteProgram};

/// The sites of one thread's task. It sets the order of the sums, which the threads do not.
const TASK_SITES: usize = 1 << 14;

/// The values that a program's registers aim to hold: most of the first cache.
const REGISTER_VALUES: usize = 3072;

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
            let mut machine = Machine::holding(&work.program, REGISTER_VALUES);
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
        let kept_sites = tasks
            .iter()
            .filter(|_| work.combines.is_empty())
            .map(Range::len);
        let mut found = Vec::with_capacity(kept_sites.sum::<usize>() * work.program.outputs.len());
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

/// Consecutive sites that one run of a machine takes: whole rows of a plane, or part of one.
struct Stretch {
    /// Those of its first site.
    indices: [usize; 3],
    rows: usize,
    columns: usize,
    /// The values that it covers, with the padding between its rows.
    span: usize,
}

/// The sources of a stretch that lie in no array.
#[derive(Default)]
struct Made {
    fractions: [Vec<f64>; 3],
    /// The neighbours beyond an odd wall.
    negated: Vec<(Source, Vec<f64>)>,
}

impl Stretch {
    /// Each of its rows in `values`, which are a `stride` apart.
    #[inline(always)]
    fn rows<'v>(&self, values: &'v [f64], stride: usize) -> impl Iterator<Item = &'v [f64]> {
        let columns = self.columns;
        (0..self.rows).map(move |row| &values[row * stride..][..columns])
    }
}

impl<'a> Task<'a> {
    /// The task's sites, in stretches that span at most `capacity` values.
    #[inline(always)]
    fn stretches(&self, capacity: usize) -> impl Iterator<Item = Stretch> {
        let (layout, mut site) = (&self.grid.layout, self.sites.start);
        let has_fractions =
            (self.work.sources.iter()).any(|source| matches!(source, Source::Fraction(_)));
        let rows = self
            .work
            .neighbours()
            .map(|offset| offset[1].unsigned_abs());
        let reach = rows.max().unwrap_or(0);
        std::iter::from_fn(move || {
            let (indices, left) = (self.indices(site), self.sites.end - site);
            let columns = (layout.columns - indices[0]).min(left).min(capacity);
            // Rows and their neighbours follow each other in memory, except where they wrap round.
            let is_joined = layout.dimensions == 3
                && columns == layout.columns
                && indices[1] >= reach
                && !has_fractions;
            let rows = match is_joined {
                true => (layout.rows.saturating_sub(indices[1] + reach))
                    .min(left / columns)
                    .clamp(1, 1 + (capacity - columns) / layout.row_stride),
                false => 1,
            };
            site += rows * columns;
            let span = (rows - 1) * layout.row_stride + columns.next_multiple_of(WIDEST);
            (columns > 0).then_some(Stretch {
                indices,
                rows,
                columns,
                span,
            })
        })
    }

    /// Which of the `sources` are the first to read each array, and so wait for memory.
    fn leading(sources: &[Source]) -> Vec<Source> {
        let place = |source: &Source| match *source {
            Source::Own(component) => Some((component, [0; 3])),
            Source::Neighbour {
                field,
                offset: [x, y, z],
            } => Some((Variable::Phi.of(field), [z, y, x])),
            _ => None,
        };
        let is_leading = |source: &Source| {
            place(source).is_some_and(|(component, offset)| {
                (sources.iter().filter_map(place))
                    .all(|other| other.0 != component || other.1 <= offset)
            })
        };
        sources.iter().copied().filter(is_leading).collect()
    }

    /// Runs the `machine` of `work` on each stretch, and shows `visit` its outputs.
    #[inline(always)]
    fn each_stretch<S: Simd>(
        &self,
        simd: S,
        (work, machine): (&SiteProgram, &Machine),
        mut visit: impl FnMut(&Stretch, Outputs),
    ) {
        let (mut registers, mut made) = (Registers::default(), Made::default());
        let (leading, mut upcoming) = (Self::leading(&work.sources), Vec::new());
        for stretch in self.stretches(machine.capacity()) {
            let Stretch { indices, span, .. } = stretch;
            self.make(work, indices, &mut made, span);
            let load = |&source: &Source| self.load(source, indices, &made, span);
            upcoming.clear();
            upcoming.extend(leading.iter().map(|source| load(source).as_ptr_range().end));
            let inputs = work.sources.iter().map(load);
            visit(
                &stretch,
                machine.run_on(simd, &mut registers, span, inputs, &upcoming),
            );
        }
    }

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
        made: &'f Made,
        span: usize,
    ) -> &'f [f64]
    where
        'a: 'f,
    {
        let grid = self.grid;
        if let Some((_, values)) = made.negated.iter().find(|known| known.0 == source) {
            return values;
        }
        let (component, offset) = match source {
            Source::Own(component) => (component, [0; 3]),
            Source::Neighbour { field, offset } => (Variable::Phi.of(field), offset),
            Source::Momentum { pair, offset } => (Variable::Psi.of(pair), offset),
            Source::Fraction(axis) => return &made.fractions[axis],
            Source::Shell(number) => return &grid.layout.shells(number, indices[0])[..span],
            Source::Laplacian(_) => unreachable!("only a stage loads it"),
        };
        let array = [&grid.phi, &grid.psi][component.kind as usize];
        array.stretch(component.field, self.place(indices, offset), span)
    }

    #[inline(always)]
    fn place(&self, indices: [usize; 3], offset: Offset) -> [isize; 3] {
        (self.grid.layout).place([0, 1, 2].map(|axis| indices[axis] as isize + offset[axis]))
    }

    fn make(&self, work: &SiteProgram, indices: [usize; 3], made: &mut Made, span: usize) {
        let layout = &self.grid.layout;
        let has_odd_walls = layout.axes[1..].iter().any(|axis| axis.has_an_odd_wall());
        made.negated.clear();
        for &source in &work.sources {
            match source {
                Source::Fraction(rank) => {
                    made.fractions[rank].resize(span, 0.0);
                    layout.locate(rank, self.place(indices, [0; 3]), &mut made.fractions[rank]);
                }
                Source::Neighbour { offset, .. } if has_odd_walls => {
                    let place = self.place(indices, offset);
                    let is_negated = |along: usize| {
                        layout.axes[along].is_negated(layout.firsts[along] + place[along])
                    };
                    if is_negated(1) != is_negated(2) {
                        let values = self
                            .load(source, indices, made, span)
                            .iter()
                            .map(|value| -value);
                        let values = values.collect();
                        made.negated.push((source, values));
                    }
                }
                _ => {}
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
        let mut totals: Vec<_> = work
            .combines
            .iter()
            .map(|&combine| Total::new(combine))
            .collect();
        let (outputs, stride) = (work.program.outputs.len(), self.grid.layout.row_stride);
        let mut kept = Vec::with_capacity(
            outputs
                * if totals.is_empty() {
                    self.sites.len()
                } else {
                    1
                },
        );
        self.each_stretch(
            simd,
            (work, machine),
            #[inline(always)]
            |stretch, found| {
                let first = kept.len();
                if totals.is_empty() {
                    kept.resize(first + outputs * stretch.rows * stretch.columns, 0.0);
                }
                for output in 0..outputs {
                    for (row, values) in stretch.rows(found.values(output), stride).enumerate() {
                        match totals.get_mut(output) {
                            Some(total) => total.include(values),
                            None => {
                                let places = kept
                                    [first + row * stretch.columns * outputs + output..]
                                    .iter_mut();
                                (places.step_by(outputs).zip(values))
                                    .for_each(|(place, value)| *place = *value);
                            }
                        }
                    }
                }
            },
        );
        kept.extend(totals.into_iter().map(Total::value));
        kept
    }
}

impl Task<'_> {
    /// Gathers the inputs of the sites that the shortcut leaves, and runs the program on those alone.
    #[inline(always)]
    fn sum_few<S: Simd>(&self, simd: S, shortcut: (&SiteProgram, &Machine)) -> Vec<f64> {
        // Defects are refused wherever anything would have to be made.
        let (mut registers, nothing) = (Registers::default(), Made::default());
        let mut gathered = vec![Vec::new(); self.work.sources.len()];
        let (mut sites_left, mut left) = (self.sites.len(), Vec::new());
        let (mut total, stride) = (Total::new(Combine::Sum), self.grid.layout.row_stride);
        self.each_stretch(
            simd,
            shortcut,
            #[inline(always)]
            |stretch, found| {
                left.clear();
                for row in 0..stretch.rows {
                    let values = &found.values(0)[row * stride..]
                        [..stretch.columns.next_multiple_of(WIDEST)];
                    for (line, values) in values.as_chunks::<WIDEST>().0.iter().enumerate() {
                        let is_clear = |column: &usize| values[column % WIDEST] > 0.0;
                        if !values.iter().fold(true, |all, &value| all & (value > 0.0)) {
                            let columns = line * WIDEST..stretch.columns.min((line + 1) * WIDEST);
                            let columns = columns.filter(|column| !is_clear(column));
                            left.extend(columns.map(|column| row * stride + column));
                        }
                    }
                }
                for (values, &source) in
                    (gathered.iter_mut().zip(&self.work.sources)).filter(|_| !left.is_empty())
                {
                    let all = self.load(source, stretch.indices, &nothing, stretch.span);
                    values.extend(left.iter().map(|&place| all[place]));
                }
                sites_left -= stretch.rows * stretch.columns;
                let (waiting, capacity) = (gathered[0].len(), self.machine.capacity());
                if waiting >= capacity || sites_left == 0 {
                    (gathered.iter_mut()).for_each(|values| values.resize(waiting + WIDEST, 0.0));
                    for piece in pieces(0..waiting, capacity) {
                        let inputs = gathered.iter().map(|values| &values[piece.start..]);
                        let span = piece.len().next_multiple_of(WIDEST);
                        let found = self.machine.run_on(simd, &mut registers, span, inputs, &[]);
                        total.include(&found.values(0)[..piece.len()]);
                    }
                    gathered.iter_mut().for_each(Vec::clear);
                }
            },
        );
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
