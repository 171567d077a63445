//! Schedules explicit stages on a GPU: a dispatch for each, and one more where it takes sums.

pub mod kernels;
mod units;

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use wgpu::{Buffer, BufferUsages};

use self::kernels::Translated;
use super::commands::{Commands, Span};
use super::context::{Bound, Context, Kernel};
use super::engine::Pace;
use super::field::StoredField;
use super::grid::blocks::Blocks;
use super::grid::inventory::Array;
use super::grid::passes::{self, Dispatch};
use super::grid::shape::Area;
use super::layout::{FixedPointSum, Padded, Scales, Unit, Wide};
use super::number::{split, times_two_to};
use super::observe::{Evaluator, Request};
use super::operations;
use super::variant::Variant;
use crate::backend::Precision;
use crate::backend::explicit::{FEWEST_STAGES, MOST_STAGES, StageRunner};
use crate::communicator::Communicator;
use crate::model::explicit::Stage;
use crate::model::potential::Program;
use crate::model::site_program::SiteProgram;
use crate::model::{Component, Problem};
use crate::{Error, Result};

/// The device starts on a batch after this many stages, while the host records the rest.
const STAGES_A_SUBMISSION: usize = 16;

/// With the one that closes the last step, and the two that carry a universe.
const MOST_ROWS: usize = MOST_STAGES + 3;

/// A stage needs at most a few tries to find the units of φ and then of ψ.
const MOST_REPEATS: usize = 8;

/// The words of `Progress` before its ranks.
const CURSORS: usize = 2;

/// The fields on the device.
struct Slab {
    context: Arc<Context>,
    problem: Problem,
    comm: Communicator,
    blocks: Blocks,
    /// Both in the order of the components.
    arrays: Vec<StoredField>,
    units: Vec<i32>,
    is_prepared: bool,
    evaluator: Evaluator,
}

pub struct Stages {
    slab: Slab,
    stage: Stage,
    coefficients: Program,
    pass: Vec<Dispatch>,
    /// By the copy of the fields that the stage started from.
    totals: Option<[Bound; 2]>,
    table: Buffer,
    progress: Buffer,
    scales: Buffer,
    partials: Buffer,
    pace: Pace,
}

/// A kernel, and the buffer of its program's constants.
fn compiled(context: &Context, problem: &Problem, kernel: Translated) -> Result<(Kernel, Buffer)> {
    operations::vouch(context, problem, "the GPU", &kernel.functions)?;
    // No buffer may be empty.
    let constants = kernel.constants.into_iter().chain([0.0]);
    let constants: Vec<_> = constants
        .map(|value| Wide::constant(context.precision, value))
        .collect();
    let constants = context.filled(bytemuck::cast_slice(&constants), BufferUsages::STORAGE)?;
    Ok((context.kernel(&kernel.source)?, constants))
}

impl Stages {
    pub fn new(
        context: Arc<Context>,
        problem: &Problem,
        stage: &Stage,
        comm: &Communicator,
    ) -> Result<Self> {
        let (blocks, precision) = (Blocks::new(&context, problem, comm)?, context.precision);
        let variant = Variant {
            halos: blocks.cut.halo > 0,
            ..Variant::new(problem, precision)
        };
        let area = passes::area(&context, &blocks.cut, &variant);
        let turns = kernels::stage(problem, stage, &variant, area).turns;
        let area = Area { turns, ..area };
        let shape = kernels::shape(problem, area);
        let (parts, groups) =
            passes::described_parts(&context, &blocks, (comm, &problem.lattice), area, shape)?;
        let coefficients = kernels::coefficients(stage, precision);

        let storage = |bytes| context.buffer(bytes, BufferUsages::STORAGE);
        let arrays = 2 * stage.update.pairs.len();
        let sums = stage.sums().len();
        let table =
            storage(MOST_ROWS * (stage.width() + coefficients.outputs.len()) * size_of::<Wide>())?;
        let progress = storage((CURSORS + MOST_ROWS * arrays) * size_of::<u32>())?;
        let scales = context.buffer(size_of::<Scales>(), BufferUsages::UNIFORM)?;
        let partials = storage((groups * sums).max(1) * size_of::<FixedPointSum>())?;

        let (kernel, constants) = compiled(
            &context,
            problem,
            kernels::stage(problem, stage, &variant, area),
        )?;
        let dispatch = |(part, described): &(passes::Part, [Buffer; 2])| {
            let [phi, psi] =
                [Array::PHI, Array::PSI].map(|array| blocks.blocks[part.block].buffer(array));
            let bind = |part| {
                context.bind(
                    &kernel,
                    &[
                        part, &constants, &table, &progress, &scales, phi, psi, &partials,
                    ],
                )
            };
            Dispatch {
                bound: described.each_ref().map(bind),
                size: area.dispatch(shape, part.covered),
                edge: part.edge,
            }
        };
        let pass = parts.iter().map(dispatch).collect();
        let totals = || {
            let (kernel, constants) =
                compiled(&context, problem, kernels::totals(stage, &variant))?;
            let bind =
                |part| context.bind(&kernel, &[part, &constants, &table, &progress, &partials]);
            Ok::<_, Error>(parts[0].1.each_ref().map(bind))
        };
        let sites = comm.slab(&problem.lattice).sites().len();
        let stored = |component| StoredField::new(component, precision, sites, units::for_largest);
        Ok(Self {
            totals: (sums > 0).then(totals).transpose()?,
            stage: stage.clone(),
            slab: Slab {
                problem: problem.clone(),
                comm: comm.clone(),
                arrays: problem.components().map(stored).collect(),
                units: vec![units::usual(precision); arrays],
                is_prepared: false,
                evaluator: Evaluator::default(),
                blocks,
                context,
            },
            coefficients,
            pace: Pace::new(FEWEST_STAGES as u32),
            pass,
            table,
            progress,
            scales,
            partials,
        })
    }

    /// Those of a batch that stores its results in the units `after`.
    fn scales(&self, after: &[i32]) -> Scales {
        let (problem, precision) = (&self.slab.problem, self.slab.context.precision);
        let mut scales = Scales::default();
        for ((unit, &before), &after) in scales.units.iter_mut().zip(&self.slab.units).zip(after) {
            *unit = Unit::new(precision, before, after);
        }
        if precision != Precision::F64 {
            scales.weight_exponent = split(problem.laplacian_bound()).1.max(-1000);
        }
        for (weights, axis) in scales
            .weights
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(problem.lattice.active_axes())
        {
            let unit = times_two_to(
                problem.lattice.spacing(axis).powi(-2),
                -scales.weight_exponent,
            );
            *weights =
                (problem.stencil().weights()).map(|weight| Padded::new(precision, weight * unit));
        }
        scales
    }

    /// The words of `Progress` from `first` on.
    fn progress(&self, first: usize, count: usize) -> Span<'_> {
        Span {
            buffer: &self.progress,
            bytes: first * size_of::<u32>()..(first + count) * size_of::<u32>(),
        }
    }

    /// Collective: replaces the ranks and the sums of the stage in `row` by those of the whole lattice.
    fn share_findings(&self, commands: &mut Commands, row: usize) -> Result<()> {
        let (Slab { blocks, comm, .. }, arrays) = (&self.slab, self.slab.units.len());
        let spans = [
            self.progress(CURSORS + row * arrays, arrays),
            Span::whole(&self.partials),
        ];
        let bytes = blocks.staging.read(commands, &spans)?;
        let (ranks, partials) = bytes.split_at(spans[0].bytes.len());
        let all = comm.all_gather(&bytemuck::pod_collect_to_vec::<_, u32>(ranks));
        let ranks = (0..arrays).map(|array| {
            all[array..]
                .iter()
                .step_by(arrays)
                .copied()
                .fold(0, u32::max)
        });
        let count = self.stage.sums().len();
        let total = |parts: Vec<FixedPointSum>| -> Vec<_> {
            let of_sum = |sum: usize| {
                parts[sum..]
                    .iter()
                    .step_by(count)
                    .copied()
                    .fold(FixedPointSum::default(), FixedPointSum::merged)
            };
            (0..count).map(of_sum).collect()
        };
        let sums = total(comm.all_gather(&total(bytemuck::pod_collect_to_vec(partials))));
        let mut shared = [
            bytemuck::cast_slice(&ranks.collect::<Vec<_>>()),
            bytemuck::cast_slice::<_, u8>(&sums),
        ]
        .concat();
        shared.resize(bytes.len(), 0);
        blocks.staging.upload(commands, &spans, &shared);
        Ok(())
    }

    /// Collective: queues `count` of the rows of these `columns`, and waits. It gives how many ran before the batch ended
    /// or halted, and the ranks of the last one's results.
    fn attempt(
        &self,
        columns: &mut [f64],
        count: usize,
        scales: &Scales,
    ) -> Result<(usize, Vec<u32>)> {
        let Slab {
            context,
            comm,
            blocks,
            units,
            ..
        } = &self.slab;
        let rows: Vec<_> = (columns.iter())
            .map(|&value| Wide::constant(context.precision, value))
            .collect();
        let (table, progress) = (
            Span {
                buffer: &self.table,
                bytes: 0..size_of_val(&rows[..]),
            },
            self.progress(0, CURSORS + count * units.len()),
        );
        table.write(context, bytemuck::cast_slice(&rows));
        progress.write(context, &vec![0; progress.bytes.len()]);
        Span::whole(&self.scales).write(context, bytemuck::bytes_of(scales));

        let mut commands = Commands::new(context);
        // Only a lead reads ψ at other sites.
        let read_around: &[Array] = match self.stage.leads[..] {
            [] => &[Array::PHI],
            _ => &[Array::PHI, Array::PSI],
        };
        for row in 0..count {
            let turn = (blocks.current + row) % 2;
            passes::run_with_halos(&mut commands, blocks, comm, (&self.pass, read_around), turn)?;
            if !comm.is_alone() {
                self.share_findings(&mut commands, row)?;
            }
            if let Some(totals) = &self.totals {
                commands.dispatch(&totals[turn], [1, 1]);
            }
            if (row + 1).is_multiple_of(STAGES_A_SUBMISSION) {
                commands.submit();
            }
        }
        let spans = [progress, table];
        let bytes = (blocks.staging).read(
            &mut commands,
            &spans[..1 + usize::from(self.totals.is_some())],
        )?;
        let (words, rows) = bytes.split_at(spans[0].bytes.len());
        for (value, wide) in columns
            .iter_mut()
            .zip(bytemuck::pod_collect_to_vec::<_, Wide>(rows))
        {
            // What the device has left alone keeps the digits that it had.
            let given = Wide::constant(context.precision, *value);
            if (wide.mantissa, wide.exponent) != (given.mantissa, given.exponent) {
                *value = wide.value(context.precision);
            }
        }
        let words: Vec<u32> = bytemuck::pod_collect_to_vec(words);
        let done = words[0].max(words[1]) as usize;
        let ranks = words[CURSORS..]
            .chunks(units.len())
            .nth(done.wrapping_sub(1));
        let ranks = ranks.filter(|ranks| done == count || !scales.hold(ranks));
        let cut_short = || {
            Error::failed(format!(
                "the GPU's driver cut a batch short, after {done} of {count} dispatches"
            ))
        };
        Ok((done, ranks.ok_or_else(cut_short)?.to_vec()))
    }
}

impl Stages {
    /// Collective: as `StageRunner::run`, for the first `count` rows of a `table` of this `width`.
    fn run_rows(&mut self, table: &mut [f64], width: usize, count: usize) -> Result<Option<usize>> {
        let precision = self.slab.context.precision;
        let (mut first, mut after, mut repeats) = (0, self.slab.units.clone(), 0);
        while first < count {
            let scales = self.scales(&after);
            let attempt = self.attempt(&mut table[first * width..], count - first, &scales);
            let (done, ranks) = attempt.map_err(|error| self.slab.comm.abandon(error))?;
            // The fields that the last stage started from are still there.
            let (kept, slab) = (done - usize::from(!scales.hold(&ranks)), &mut self.slab);
            if kept > 0 {
                slab.blocks.current = (slab.blocks.current + kept) % 2;
                (slab.arrays.iter_mut().zip(&after))
                    .for_each(|(array, &unit)| array.rewritten(unit));
                (slab.units, repeats) = (after, 0);
            }
            (first, repeats) = (first + kept, repeats + 1);
            match scales
                .mended(&ranks, precision)
                .filter(|_| repeats < MOST_REPEATS)
            {
                Some(units) => after = units,
                None => return Ok(Some(first)),
            }
        }
        Ok(None)
    }
}

impl Scales {
    fn hold(&self, ranks: &[u32]) -> bool {
        self.units
            .iter()
            .zip(ranks)
            .all(|(unit, &rank)| unit.holds(rank))
    }

    /// The units with which to repeat a stage whose results had these `ranks`, unless none holds them.
    /// A led φ in the wrong unit spoils the kick, so those of φ are mended first.
    fn mended(&self, ranks: &[u32], precision: Precision) -> Option<Vec<i32>> {
        let is_wrong = |index: &usize| !self.units[*index].holds(ranks[*index]);
        let kind = usize::from(!(0..ranks.len()).step_by(2).any(|index| is_wrong(&index)));
        let unit = |index: usize| match index % 2 == kind && is_wrong(&index) {
            true => units::for_rank(precision, ranks[index]),
            false => Some(self.units[index].after),
        };
        (0..ranks.len()).map(unit).collect()
    }
}

impl Slab {
    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        let request = Request {
            work,
            parameters,
            sites,
            units: &self.units,
            first_layer: self.comm.slab(&self.problem.lattice).layers.start,
        };
        (self.evaluator).evaluate(
            &self.context,
            &self.problem,
            &self.blocks.state_buffers(),
            request,
        )
    }
}

impl StageRunner for Stages {
    fn write(&mut self, component: Component, first_site: usize, values: &[f64]) -> Result<()> {
        self.slab.is_prepared = false;
        self.slab.arrays[component.index()].write(&mut self.slab.blocks, first_site, values)
    }

    fn read(&mut self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        self.slab.arrays[component.index()].read(&mut self.slab.blocks, first_site, values)
    }

    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: Range<usize>,
    ) -> Result<Vec<f64>> {
        self.slab.evaluate(work, parameters, sites)
    }

    fn prepare(&mut self) -> Result<()> {
        let Slab {
            context,
            comm,
            blocks,
            arrays,
            units,
            is_prepared,
            ..
        } = &mut self.slab;
        if !comm.any(!std::mem::replace(is_prepared, true)) {
            return Ok(());
        }
        context.require_same_precision(comm)?;
        for (array, unit) in arrays.iter_mut().zip(units) {
            if context.precision != Precision::F64 {
                let mut largest = [comm.agree(array.largest(blocks))?];
                comm.max(&mut largest);
                *unit = units::for_largest(context.precision, largest[0])
                    .unwrap_or(units::usual(context.precision));
            }
            comm.agree(array.unify(blocks, *unit))?;
        }
        blocks
            .fill_state_halos(comm)
            .map_err(|error| comm.abandon(error))
    }

    fn batch_stages(&self) -> usize {
        self.pace.passes() as usize
    }

    fn run(&mut self, table: &mut [f64]) -> Result<Option<usize>> {
        let started = Instant::now();
        let width = self.stage.width();
        // The last row of a flow only receives the universe.
        let count = table.len() / width - usize::from(self.stage.flow.is_some());
        let mut extended = Vec::new();
        let mut results = Vec::new();
        for row in table.chunks(width) {
            extended.extend(row);
            extended.extend(self.coefficients.evaluate_in(&mut results, row));
        }
        let columns = width + self.coefficients.outputs.len();
        let failed = self.run_rows(&mut extended, columns, count)?;
        for (row, found) in table.chunks_mut(width).zip(extended.chunks(columns)) {
            row.copy_from_slice(&found[..width]);
        }
        // Ranks must cut their batches alike.
        let mut seconds = [started.elapsed().as_secs_f64()];
        self.slab.comm.max(&mut seconds);
        self.pace
            .learn(count as u32, Duration::from_secs_f64(seconds[0]));
        Ok(failed)
    }
}
