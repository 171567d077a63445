//! Runs a [`SiteProgram`] where the fields are, with `shaders/observe.wgsl`.

use std::collections::HashMap;
use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;
use wgpu::BufferUsages;

use super::commands::{Commands, Span};
use super::context::{Context, Kernel};
use super::engine::StateBuffers;
use super::formula::{Declared, Routine};
use super::layout::{Stretch, UNDEFINED_RANK, Wide};
use super::operations;
use super::shader::{Entry, Source};
use super::staging::Staging;
use super::variant::{LOOP_TURNS, Variant};
use crate::Result;
use crate::model::Problem;
use crate::model::site_program::{Combine, SiteProgram};

const THREADS: usize = 64;

/// A reduction has about this many workgroups, whose results the host combines.
const GROUPS: usize = 4096;

struct Compiled {
    kernel: Kernel,
    constants: Vec<f64>,
    most_depth: usize,
}

#[derive(Default)]
pub struct Evaluator {
    compiled: HashMap<SiteProgram, Compiled>,
    staging: Staging,
}

/// What one evaluation is about.
pub struct Request<'a> {
    pub work: &'a SiteProgram,
    pub parameters: &'a [f64],
    pub sites: Range<usize>,
    /// The exponent of the unit of each array of the state.
    pub units: &'a [i32],
    /// The first layer of this rank's slab.
    pub first_layer: usize,
}

/// The kernel for `work`, with its routine and its constants.
pub fn source(variant: &Variant, work: &SiteProgram) -> (Source, Routine, Vec<f64>) {
    let (declared, constants) =
        Declared::new(work.clone(), work.parameters.len(), variant.precision);
    let outputs = work.program.outputs.len();
    let source = Source::new(Entry::Observe, variant)
        .with_program(&declared)
        .count("THREADS", THREADS)
        .flag("REDUCES", !work.combines.is_empty())
        .counts(
            "COMBINES",
            work.combines.iter().map(|&combine| combine as usize),
            outputs,
        );
    (source, declared.routine, constants)
}

impl Evaluator {
    /// As `Backend::evaluate`, for the fields in `state_buffers`.
    pub fn evaluate(
        &mut self,
        context: &Context,
        problem: &Problem,
        state_buffers: &[StateBuffers],
        request: Request,
    ) -> Result<Vec<f64>> {
        let (work, precision) = (request.work, context.precision);
        if !self.compiled.contains_key(work) {
            let variant = Variant {
                halos: state_buffers[0].halo_sites > 0,
                ..Variant::new(problem, precision)
            };
            let (source, routine, constants) = source(&variant, work);
            operations::vouch(context, problem, "the GPU", &routine.functions())?;
            let compiled = Compiled {
                kernel: context.kernel(&source)?,
                constants,
                most_depth: (LOOP_TURNS / 2 / (routine.turns() + 1)).max(1),
            };
            self.compiled.insert(work.clone(), compiled);
        }
        let compiled = &self.compiled[work];
        let exponent = |exponent| Wide {
            exponent,
            ..Wide::zeroed()
        };
        let given = request
            .parameters
            .iter()
            .chain(&compiled.constants)
            .map(|&value| match value.is_finite() {
                true => Wide::constant(precision, value),
                false => exponent(UNDEFINED_RANK as i32),
            });
        let numbers: Vec<_> = request
            .units
            .iter()
            .copied()
            .map(exponent)
            .chain(given)
            .collect();
        let numbers = context.filled(bytemuck::cast_slice(&numbers), BufferUsages::STORAGE)?;

        let (mut commands, mut results) = (Commands::new(context), Vec::new());
        let (lattice, outputs) = (&problem.lattice, work.program.outputs.len());
        for store in state_buffers {
            let sites =
                request.sites.start.max(store.sites.start)..request.sites.end.min(store.sites.end);
            if sites.is_empty() {
                continue;
            }
            let depth = (sites.len() / (THREADS * GROUPS))
                .max(16)
                .min(compiled.most_depth);
            let groups = sites.len().div_ceil(THREADS * depth);
            let across = groups.min(context.limits.max_compute_workgroups_per_dimension as usize);
            let first = store.halo_sites + sites.start - store.sites.start;
            let [own, halo] =
                [store.sites.start, store.halo_sites].map(|sites| sites / lattice.layer_sites());
            let layer_offset = (request.first_layer + own).wrapping_sub(halo);
            let stretch = Stretch {
                phi_first: store.firsts[0] as u32,
                psi_first: store.firsts[1] as u32,
                field_stride: store.field_stride as u32,
                first: first as u32,
                end: (first + sites.len()) as u32,
                layer_offset: layer_offset as u32,
                depth: depth as u32,
                groups_across: across as u32,
            };
            let stretch = context.filled(bytemuck::bytes_of(&stretch), BufferUsages::UNIFORM)?;
            let rows = if work.combines.is_empty() {
                sites.len()
            } else {
                groups
            };
            let found =
                context.buffer(rows * outputs * size_of::<Wide>(), BufferUsages::STORAGE)?;
            let [phi, psi] = &store.buffers;
            let bound = context.bind(&compiled.kernel, &[&stretch, &numbers, phi, psi, &found]);
            commands.dispatch(
                &bound,
                [across, groups.div_ceil(across)].map(|count| count as u32),
            );
            results.push(found);
        }
        let spans: Vec<_> = results.iter().map(Span::whole).collect();
        let bytes = self.staging.read(&mut commands, &spans)?;
        let values = bytes.par_chunks(size_of::<Wide>()).with_min_len(1 << 14);
        let values =
            values.map(|bytes| bytemuck::pod_read_unaligned::<Wide>(bytes).value(precision));
        Ok(Combine::totals(&work.combines, values.collect()))
    }
}
