//! Schedules explicit stages on a GPU: a dispatch for each, and one more where it takes sums.

pub mod bounds;
pub mod cost;
pub mod kernels;
mod passes;
mod units;

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use self::passes::{CURSORS, Passes};
use super::commands::{Commands, Span};
use super::context::Context;
use super::engine::Pace;
use super::field::StoredField;
use super::grid::blocks::Blocks;
use super::grid::halos::{Border, Halos};
use super::grid::inventory::Array;
use super::grid::parts::{Pass, run_with_halos};
use super::layout::{FixedPointSum, Padded, Scales, Unit, Wide};
use super::number::{split, times_two_to};
use super::observe::{Evaluator, Request};
use super::variant::Variant;
use crate::backend::Precision;
use crate::backend::explicit::{FEWEST_STAGES, StageRunner};
use crate::communicator::Communicator;
use crate::model::explicit::Stage;
use crate::model::potential::Program;
use crate::model::site_program::SiteProgram;
use crate::model::{Component, Problem};
use crate::{Error, Result};

/// The device starts on a batch after at most this many dispatches, while the host records the rest.
const MOST_DISPATCHES_A_SUBMISSION: u32 = 32;

/// A stage needs at most a few tries to find the units of φ and then of ψ.
const MOST_REPEATS: usize = 8;

/// The fields on the device.
struct Slab {
    context: Arc<Context>,
    problem: Problem,
    comm: Communicator,
    blocks: Blocks,
    halos: Halos,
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
    passes: Passes,
    /// The stages of a batch, and the dispatches that one submission can have. A watchdog times the latter.
    pace: Pace,
    submission: Pace,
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
        let arrays = 2 * stage.update.pairs.len();
        let sites = comm.slab(&problem.lattice).sites().len();
        let stored = |component| StoredField::new(component, precision, sites, units::for_largest);
        Ok(Self {
            passes: Passes::new(&blocks, (problem, stage), &variant, comm)?,
            stage: stage.clone(),
            slab: Slab {
                problem: problem.clone(),
                comm: comm.clone(),
                arrays: problem.components().map(stored).collect(),
                units: vec![units::of_zeros(precision); arrays],
                halos: Halos::new(&variant, problem.stencil().radius(), comm),
                is_prepared: false,
                evaluator: Evaluator::default(),
                blocks,
                context,
            },
            coefficients: kernels::coefficients(stage, precision),
            pace: Pace::new(FEWEST_STAGES as u32),
            submission: Pace::new(1),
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
            buffer: &self.passes.progress,
            bytes: first * size_of::<u32>()..(first + count) * size_of::<u32>(),
        }
    }

    /// Collective: replaces the ranks and the sums of the stage in `row` by those of the whole lattice.
    fn share_findings(&self, commands: &mut Commands, row: usize) -> Result<()> {
        let (Slab { blocks, comm, .. }, arrays) = (&self.slab, self.slab.units.len());
        let spans = [
            self.progress(CURSORS + row * arrays, arrays),
            Span::whole(&self.passes.sums),
        ];
        if let Some(gather) = &self.passes.gather {
            commands.dispatch(gather, [1, 1]);
        }
        let bytes = blocks.staging.read(commands, &spans)?;
        let (ranks, sums) = bytes.split_at(spans[0].bytes.len());
        let all = comm.all_gather(&bytemuck::pod_collect_to_vec::<_, u32>(ranks));
        let ranks = (0..arrays).map(|array| {
            all[array..]
                .iter()
                .step_by(arrays)
                .copied()
                .fold(0, u32::max)
        });
        let own: Vec<FixedPointSum> = bytemuck::pod_collect_to_vec(sums);
        let all_sums = comm.all_gather(&own);
        let total = |sum: usize| {
            let of_ranks = all_sums[sum..].iter().step_by(own.len()).copied();
            of_ranks.fold(FixedPointSum::default(), FixedPointSum::merged)
        };
        let sums = Vec::from_iter((0..own.len()).map(total));
        let ranks = Vec::from_iter(ranks);
        let shared = [
            bytemuck::cast_slice(&ranks),
            bytemuck::cast_slice::<_, u8>(&sums),
        ];
        blocks.staging.upload(commands, &spans, &shared.concat());
        Ok(())
    }

    /// The kernel for the stage in `row`, which has these `columns`.
    fn kick(&self, row: usize, columns: &[f64], scales: &Scales) -> &Pass {
        let is_usual =
            |unit: &Unit| unit.after == units::USUAL && (row > 0 || unit.before == units::USUAL);
        match &self.passes.bounded_kick {
            Some((bounds, pass))
                if scales.units[..self.slab.units.len()].iter().all(is_usual)
                    && bounds.hold(&columns[self.stage.width()..]) =>
            {
                pass
            }
            _ => &self.passes.kick,
        }
    }

    /// Collective: records the stage in `row`, which is the last of its batch if it `is_measured`.
    fn record(
        &self,
        commands: &mut Commands,
        row: usize,
        kick: &Pass,
        is_measured: bool,
    ) -> Result<()> {
        let Slab {
            comm,
            blocks,
            halos,
            ..
        } = &self.slab;
        let turn = (blocks.current + row) % 2;
        let borders = [Array::PHI, Array::PSI].map(|array| Border {
            array,
            state: Some((turn + 1) % blocks.inventory.states),
            is_measured,
        });
        // Only a drift that leads reads ψ in the halos, and the measures of arrays on links.
        let is_led = !self.stage.leads().is_empty();
        let reads_psi = is_led || is_measured && self.slab.problem.has_arrays_on_links();
        let borders = &borders[..1 + usize::from(reads_psi)];
        let (first, last) = match &self.passes.drift {
            None => (None, kick),
            Some(drift) if is_led => (Some(drift), kick),
            Some(drift) => (Some(kick), drift),
        };
        for dispatch in first.into_iter().flatten() {
            commands.dispatch(&dispatch.bound[turn], dispatch.size);
        }
        run_with_halos(commands, (blocks, halos), comm, (last, borders), turn)?;
        if !comm.is_alone() {
            self.share_findings(commands, row)?;
        }
        if let Some(totals) = &self.passes.totals {
            commands.dispatch(&totals[turn], [1, 1]);
        }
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
            blocks,
            units,
            ..
        } = &self.slab;
        let rows: Vec<_> = (columns.iter())
            .map(|&value| Wide::constant(context.precision, value))
            .collect();
        let (table, progress) = (
            Span {
                buffer: &self.passes.table,
                bytes: 0..size_of_val(&rows[..]),
            },
            self.progress(0, CURSORS + count * units.len()),
        );
        table.write(context, bytemuck::cast_slice(&rows));
        progress.write(context, &vec![0; progress.bytes.len()]);
        Span::whole(&self.passes.scales).write(context, bytemuck::bytes_of(scales));

        let dispatches = self.submission.passes().min(MOST_DISPATCHES_A_SUBMISSION);
        let mut commands = Commands::new(context).submitting_every(dispatches);
        let width = self.stage.width() + self.coefficients.outputs.len();
        for (row, columns) in columns.chunks(width).take(count).enumerate() {
            self.record(
                &mut commands,
                row,
                self.kick(row, columns, scales),
                row + 1 == count,
            )?;
        }
        let spans = [progress, table];
        let bytes = (blocks.staging).read(
            &mut commands,
            &spans[..1 + usize::from(self.passes.totals.is_some())],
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
            // Where units can change, the fields that the last stage started from are still there.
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
            halos,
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
                    .unwrap_or(units::of_zeros(context.precision));
            }
            comm.agree(array.unify(blocks, *unit))?;
        }
        halos
            .fill_those_of_the_state(blocks, comm)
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
        let taken = Duration::from_secs_f64(seconds[0]);
        self.pace.learn(count as u32, taken);
        // Batches that halt end early, and would make the dispatches seem quicker than they are.
        if failed.is_none() {
            (self.submission).learn((count * self.passes.kick.len()) as u32, taken);
        }
        Ok(failed)
    }
}
