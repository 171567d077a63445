//! The structs of `shaders/layout.wgsl` that the host reads or writes. Their fields are explained
//! there, and a test compares the offsets.

use bytemuck::{Pod, Zeroable};

use super::number::split;
use crate::backend::Precision;

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Padded {
    pub value: [u8; 8],
    padding: [u8; 8],
}

impl Padded {
    pub fn new(precision: Precision, value: f64) -> Self {
        Self {
            value: precision.encode(value),
            padding: [0; 8],
        }
    }
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Wide {
    pub mantissa: [u8; 8],
    pub exponent: i32,
    pub rough_mantissa: f32,
}

impl Wide {
    pub fn new(precision: Precision, value: f64) -> Self {
        let (mantissa, exponent) = split(value);
        Self {
            mantissa: precision.encode(mantissa),
            exponent,
            rough_mantissa: mantissa as f32,
        }
    }
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Term {
    pub force: Wide,
    pub curvature: Wide,
    pub p: u32,
    pub padding: [u32; 3],
}

/// Its terms follow it.
#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Run {
    pub zero: u32,
    pub max_sweeps: u32,
    pub tolerance: f32,
    pub widest_tolerance: f32,
    pub reach: u32,
    pub midpoint: u32,
    pub expands: u32,
    pub stencil_slack: f32,
    pub decoy: Padded,
    pub laplacian_bound: Wide,
    pub mass_squared: Wide,
    pub cosine_curvature: Wide,
    pub half_turns: Wide,
    pub weights: [Padded; 12],
    pub central_weights: [Padded; 3],
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Substep {
    pub drift: Wide,
    pub gradient: Wide,
    pub potential: Wide,
    pub measure_after: u32,
    pub padding: [u32; 3],
}

/// The values of [`State::phase`].
pub mod phase {
    pub const FIRST_SWEEP: u32 = 0;
    pub const SWEEP: u32 = 1;
    pub const FINISH: u32 = 2;
    pub const MEASURE: u32 = 3;
    pub const FAILED: u32 = 4;
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct State {
    pub phase: u32,
    pub phi_extent: f32,
    pub psi_extent: f32,
    pub phi_unit: i32,
    pub psi_unit: i32,
    pub sweeps: u32,
    pub weighted_from: u32,
    pub last_residual: f32,
    pub chebyshev_ratio: f32,
    pub solution: u32,
    pub first_substep: u32,
    pub substep: u32,
    pub end_substep: u32,
    pub first_record: u32,
    pub records: u32,
    pub passes: u32,
    pub solved_passes: u32,
    pub longest_solve: u32,
    pub passes_a_dispatch: u32,
    pub seals: u32,
}

impl State {
    pub fn work_is_due(&self) -> bool {
        self.phase == phase::MEASURE
            || (self.phase != phase::FAILED && self.substep < self.end_substep)
    }

    /// The same state at the start of a batch of `substeps`.
    pub fn opening(self, substeps: u32) -> Self {
        Self {
            substep: 0,
            end_substep: substeps,
            records: 0,
            passes: 0,
            solved_passes: 0,
            longest_solve: 0,
            seals: 0,
            ..self
        }
    }
}

/// A record's sums follow it.
#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Heading {
    pub substep: u32,
    pub measured: u32,
    pub solved_passes: u32,
    padding: u32,
    pub phi_unit: i32,
    pub psi_unit: i32,
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Part {
    pub first: u32,
    pub end: u32,
    pub first_partial: u32,
    pub partials: u32,
}

/// Room for a `Plan`, which only the device looks into, before its terms.
pub const PLAN_BYTES: usize = 112;

pub const SIGNALS_BYTES: usize = 12;
