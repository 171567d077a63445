//! The structs of `shaders/layout.wgsl` that the host reads or writes. Their fields are explained
//! there, and a test compares the offsets.

use std::mem::offset_of;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::number::split;
use super::variant::Variant;
use crate::backend::Precision;
use crate::model::MAX_FIELDS;

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Padded {
    pub value: [u8; 8],
    pub rough_value: f32,
    padding: u32,
}

impl Padded {
    pub fn new(precision: Precision, value: f64) -> Self {
        Self {
            value: precision.encode(value),
            rough_value: value as f32,
            padding: 0,
        }
    }
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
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

    /// As a formula's `constant` takes it, which in f64 is whole.
    pub fn constant(precision: Precision, value: f64) -> Self {
        match precision {
            Precision::F64 => Self {
                mantissa: precision.encode(value),
                ..Self::zeroed()
            },
            _ if value.is_finite() => Self::new(precision, value),
            _ => Self {
                exponent: 2 * f64::MAX_EXP,
                ..Self::new(precision, value.signum())
            },
        }
    }
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Term {
    pub force: Wide,
    pub curvature: Wide,
    pub energy: Wide,
    pub p: u32,
    pub padding: [u32; 3],
}

/// Its terms and its constants follow it.
#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Run {
    pub max_sweeps: u32,
    pub tolerance: f32,
    pub widest_tolerance: f32,
    pub reach: u32,
    pub midpoint: u32,
    pub expands: u32,
    pub padding: [u32; 2],
    pub laplacian_bound: Wide,
    pub mass_squared: Wide,
    pub cosine_curvature: Wide,
    pub half_turns: Wide,
    pub clock: Padded,
    pub per_density: Wide,
    pub wave_source: Wide,
    pub slope_weights: [Padded; 3],
    pub weights: [Padded; 12],
    pub central_weights: [Padded; 3],
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct Substep {
    pub drift: Wide,
    pub gradient: Wide,
    pub potential: Wide,
    pub measure_after: u32,
    pub unstable_from: f32,
    pub padding: [u32; 2],
}

/// The values of [`State::phase`].
pub mod phase {
    pub const BEGIN: u32 = 0;
    pub const RESIDUAL: u32 = 1;
    pub const SWEEP: u32 = 2;
    pub const UPDATE: u32 = 3;
    pub const SURVEY: u32 = 6;
    pub const MEASURE: u32 = 7;
    pub const TALLY: u32 = 8;
    pub const FAILED: u32 = 9;
    pub const STRANDED: u32 = 10;
    pub const WAVES: u32 = 11;
}

pub const TALLIES: usize = 6;
pub const BINS: usize = 4;

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct Tally {
    pub low: [u32; BINS],
    pub high: [u32; BINS],
    pub top: u32,
    padding: [u32; 3],
}

impl Tally {
    /// As in `shaders/friedmann/tally.wgsl`.
    pub fn merged(self, other: Self) -> Self {
        let top = self.top.max(other.top);
        let count = |tally: Self, bin: usize| match bin.checked_sub((top - tally.top) as usize) {
            Some(own) => u64::from(tally.high[own]) << 32 | u64::from(tally.low[own]),
            None => 0,
        };
        let counts: [u64; BINS] =
            std::array::from_fn(|bin| count(self, bin).wrapping_add(count(other, bin)));
        Self {
            low: counts.map(|count| count as u32),
            high: counts.map(|count| (count >> 32) as u32),
            top,
            ..self
        }
    }
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct Running {
    pub offset: [u8; 8],
    pub base: f32,
    pub exponent: i32,
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct Universe {
    pub cosmos: [Running; 2],
    pub half_span: Wide,
    pub solve: Substep,
    pub followed: u32,
    pub padding: u32,
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Epoch {
    pub cosmos: [Running; 2],
    pub totals: [Wide; TALLIES],
    /// Before and after.
    pub growths: [[u8; 8]; 2],
    pub reached: u32,
    padding: u32,
}

/// Takes the place of an exponent, or of its rank, where a formula has no value.
pub const UNDEFINED_RANK: u32 = 1 << 20;

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct FieldState {
    pub phi_extent: f32,
    pub psi_extent: f32,
    pub phi_unit: i32,
    pub psi_unit: i32,
    pub last: f32,
    pub peak: f32,
    pub mark: f32,
    pub idle: u32,
    pub noise_rank: u32,
    pub kick_rank: u32,
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct WaveState {
    pub lag: [u8; 8],
    pub u_extent: f32,
    pub pi_extent: f32,
    pub u_unit: i32,
    pub pi_unit: i32,
    pub is_lagging: u32,
    pub padding: u32,
}

/// No round of an implicit solve makes more.
pub const MOST_ROUND_SWEEPS: usize = 128;

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct Course {
    pub passes: u32,
    pub rounds: u32,
    pub first_sweeps: u32,
    pub later_sweeps: u32,
    pub surveys: u32,
}

impl Course {
    /// What is expected of a solve before any has been seen.
    pub const USUAL: Self = Self {
        passes: 11,
        rounds: 2,
        first_sweeps: 4,
        later_sweeps: 5,
        surveys: 0,
    };

    /// What to expect after a batch that expected this, and ended in `state`.
    pub fn after(self, state: &State) -> Self {
        let (seen, is_whole) = (state.course, state.substep > 0);
        let kept = if is_whole { Self::default() } else { self };
        // A solve that outlasts a batch may go on for as long again.
        let further = if is_whole { 1 } else { 2 };
        Self {
            passes: (seen.passes.max(kept.passes))
                .max(further * state.sweeps_taken())
                .max(1),
            rounds: (seen.rounds.max(kept.rounds)).max(further * state.rounds),
            first_sweeps: seen.first_sweeps.max(kept.first_sweeps),
            later_sweeps: seen.later_sweeps.max(kept.later_sweeps),
            surveys: seen.surveys | kept.surveys | u32::from(state.phase == phase::SURVEY),
        }
    }
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
pub struct State {
    pub phase: u32,
    pub rounds: u32,
    pub other_sweeps: u32,
    pub sweep: u32,
    pub round_sweeps: u32,
    pub is_last_round: u32,
    pub first_gain: f32,
    pub chebyshev_ratio: f32,
    pub promise: f32,
    pub current: u32,
    pub doubts: u32,
    pub formula_stiffness: f32,
    pub first_substep: u32,
    pub substep: u32,
    pub end_substep: u32,
    pub first_record: u32,
    pub records: u32,
    pub passes: u32,
    pub solved_sweeps: u32,
    pub solved_rounds: u32,
    pub course: Course,
    pub passes_a_dispatch: u32,
    pub seals: u32,
    pub padding: u32,
    /// The device has only as much of these three as the run uses.
    pub fields: [FieldState; MAX_FIELDS],
    pub universe: Universe,
    pub waves: WaveState,
}

impl State {
    /// The bytes that the device has.
    fn parts(variant: &Variant) -> [Range<usize>; 3] {
        let (fields, universe) = (offset_of!(Self, fields), offset_of!(Self, universe));
        let universe_bytes = usize::from(variant.driven) * size_of::<Universe>();
        let waves = offset_of!(Self, waves);
        [
            0..fields + variant.fields * size_of::<FieldState>(),
            universe..universe + universe_bytes,
            waves..waves + usize::from(variant.waves) * size_of::<WaveState>(),
        ]
    }

    /// Its size on the device.
    pub fn bytes(variant: &Variant) -> usize {
        Self::parts(variant).iter().map(Range::len).sum()
    }

    pub fn encode(&self, variant: &Variant) -> Vec<u8> {
        (Self::parts(variant).map(|part| &bytemuck::bytes_of(self)[part])).concat()
    }

    pub fn decode(mut bytes: &[u8], variant: &Variant) -> Self {
        let mut state = Self::default();
        for part in Self::parts(variant) {
            let own;
            (own, bytes) = bytes.split_at(part.len());
            bytemuck::bytes_of_mut(&mut state)[part].copy_from_slice(own);
        }
        state
    }

    /// Whether the latest state has yet to be summed.
    pub fn awaits_sums(&self) -> bool {
        matches!(self.phase, phase::MEASURE | phase::TALLY)
    }

    pub fn is_solving(&self) -> bool {
        self.phase <= phase::UPDATE
    }

    pub fn has_ended(&self) -> bool {
        matches!(self.phase, phase::FAILED | phase::STRANDED)
    }

    /// Those of the solve in progress.
    pub fn sweeps_taken(&self) -> u32 {
        self.rounds + self.other_sweeps
    }

    /// Whether a substep has been begun and not finished.
    pub fn is_midway(&self, variant: &Variant) -> bool {
        let follows_waves = variant.waves && matches!(self.phase, phase::BEGIN | phase::SURVEY);
        self.sweeps_taken() > 0 || follows_waves
    }

    pub fn work_is_due(&self) -> bool {
        self.awaits_sums() || (!self.has_ended() && self.substep < self.end_substep)
    }

    /// The same state at the start of a batch of `substeps`.
    pub fn opening(self, substeps: u32) -> Self {
        Self {
            substep: 0,
            end_substep: substeps,
            records: 0,
            passes: 0,
            solved_sweeps: 0,
            solved_rounds: 0,
            course: Course::default(),
            seals: 0,
            ..self
        }
    }
}

/// The units of each field's φ and ψ follow it, then an [`Epoch`] if the run has them, and then
/// the record's sums.
#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Heading {
    pub substep: u32,
    pub phase: u32,
    pub solved_sweeps: u32,
    padding: u32,
}

#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Part {
    pub first: u32,
    pub end: u32,
    pub first_partial: u32,
    pub partials: u32,
    pub field_stride: u32,
    pub trim: u32,
    pub turn: u32,
    pub padding: u32,
}

/// That of `shaders/formula/probe.wgsl`.
#[repr(C)]
#[derive(Debug, Clone, Copy, Pod, Zeroable)]
pub struct Trial {
    pub operands: [Wide; 3],
    pub operation: u32,
    pub n: u32,
    pub padding: [u32; 2],
    pub result: Wide,
}

/// Room for a `Plan`, which only the device looks into, before its terms, for each field, and
/// for the gravitational waves.
pub const PLAN_BYTES: usize = 112;
pub const FIELD_PLAN_BYTES: usize = 96;
pub const WAVE_PLAN_BYTES: usize = 80;
