//! What the host and the device exchange. The shaders get their declarations from here.

use bytemuck::Zeroable;

use super::number::{split, times_two_to};
use super::shared::{Real, shared_structs};
use crate::backend::Precision;
use crate::model::{MAX_FIELDS, MAX_PAIRS};

pub const FIXED_SUMS: usize = 6;
pub const BINS: usize = 4;

/// Takes the place of an exponent, or of its rank, where a formula has no value.
pub const UNDEFINED_RANK: u32 = 1 << 20;

/// No round of an implicit solve makes more.
pub const MOST_ROUND_SWEEPS: usize = 128;

/// The values of [`State::phase`]: which pass over the sites is due.
pub mod phase {
    macro_rules! phases {
        ($($(#[$doc:meta])* $name:ident = $value:literal,)*) => {
            $($(#[$doc])* pub const $name: u32 = $value;)*
            pub const ALL: &[(&str, u32)] = &[$((stringify!($name), $name)),*];
        };
    }

    phases! {
        /// The first of a solve, and the residual of a later round.
        BEGIN = 0,
        RESIDUAL = 1,
        /// A sweep of a round, and its last.
        SWEEP = 2,
        UPDATE = 3,
        /// None, until the maxima of the residuals, or of the new state, have been judged.
        VERDICT = 4,
        FINISHED = 5,
        SURVEY = 6,
        MEASURE = 7,
        FIXED_SUM = 8,
        FAILED = 9,
        /// No step can follow the universe from here.
        STRANDED = 10,
        /// The two passes of the gravitational waves, which come before `BEGIN`.
        WAVES = 11,
    }
}

shared_structs! {
    /// Uniform arrays need a stride of 16 bytes.
    struct Padded {
        value: Real,
        single_value: f32,
        padding: u32,
    }

    /// mantissa · 2^exponent, with 1/2 ≤ |mantissa| ≤ 1. It holds any f64 in any precision.
    struct Wide {
        mantissa: Real,
        exponent: i32,
        single_mantissa: f32,
    }

    struct Term {
        /// The coefficient of `power_force`.
        force: Wide,
        /// The term's second derivative is this times |φ|^(p−1).
        curvature: Wide,
        /// λ/(p + 1)
        energy: Wide,
        p: u32,
        padding: [u32; 3],
    }

    /// What stays fixed during a run. A formula's constants follow the terms, so that runs which
    /// differ only in them share a kernel.
    struct Run {
        max_sweeps: u32,
        tolerance: f32,
        /// The most that a stiff step may widen the tolerance to.
        widest_tolerance: f32,
        /// Bit j − 1 is set if the stencil reads j sites away.
        reach: u32,
        midpoint: u32,
        expands: u32,
        /// For gravitational waves: that of 2/(M·Δx)² for the least Δx.
        wave_source_exponent: i32,
        padding: u32,
        /// A bound on the eigenvalues of −L. The weights below are in units of 2^exponent.
        laplacian_bound: Wide,
        mass_squared: Wide,
        /// height/scale² and 1/(π·scale)
        cosine_curvature: Wide,
        half_turns: Wide,
        /// Where the fields drive the expansion: α, and 1/(3M²·sites).
        clock: Padded,
        per_density: Wide,
        /// Those of the program of their kick.
        wave_constants: [Wide; 12],
        /// c_j/Δx² at 4·axis + j − 1
        weights: [Padded; 12],
        /// 1/(2Δx)²
        central_weights: [Padded; 3],
    } then "terms: array<Term, TERM_SLOTS>, constants: array<Wide, CONSTANT_SLOTS>,"

    /// One row of a batch's table: the weights w(−3), w(1) and w(3) of a solve. Where the fields
    /// drive the expansion they are those at a = 1, which are all half the span. The coefficients of a
    /// changing equation follow.
    struct Substep {
        drift: Wide,
        gradient: Wide,
        potential: Wide,
        measure_after: u32,
        /// There, a step that has a limit is unstable from this w(−3)·w(1)·λ_max(−L) on.
        unstable_from: f32,
        is_damped: u32,
        padding: u32,
    } then "@if(CHANGING) coefficients: array<Wide, COEFFICIENTS>,"

    /// A sum that has no order; see `friedmann/fixed_sum.wgsl`. Each bin is a signed count of 64 bits.
    struct FixedPointSum {
        low: [u32; BINS] as "vec4<u32>",
        high: [u32; BINS] as "vec4<u32>",
        top: u32,
        padding: [u32; 3],
    }

    /// (base + offset) · 2^exponent. It takes many small terms without rounding at its own size.
    struct Running {
        offset: Real,
        base: f32,
        exponent: i32,
    }

    struct ExpansionState {
        scale_factor: Running,
        hubble: Running,
    }

    /// A universe that the fields drive, in the middle of the current substep.
    struct Universe {
        expansion_state: ExpansionState,
        /// Half of that substep's span; 0 before the first is opened.
        half_span: Wide,
        solve: Substep where DRIVEN,
        /// Whether the latest half could be taken.
        followed: u32,
        padding: u32,
    }

    /// That universe between two substeps.
    struct ExpansionRecord {
        expansion_state: ExpansionState,
        totals: [Wide; FIXED_SUMS],
        /// a′/a − 1 in the halves on either side.
        growth_before: Real,
        growth_after: Real,
        reached: u32,
        padding: u32,
    }

    struct FieldState {
        /// The largest stored |φ| and |ψ|, and the power of two that each is stored in units of.
        phi_norm: f32,
        psi_norm: f32,
        phi_unit: i32,
        psi_unit: i32,
        /// Its residuals in the solve in progress: the latest and the largest.
        last: f32,
        peak: f32,
        /// The residual when it last halved, and the sweeps since.
        mark: f32,
        idle: u32,
        /// The `rank` of a formula's surveyed rounding error, and of a kick that its units must hold.
        noise_rank: u32,
        kick_rank: u32,
    }

    /// All five components of the gravitational waves share their units.
    struct WaveState {
        /// The drift that u has yet to make, in stored units.
        lag: Real,
        u_norm: f32,
        pi_norm: f32,
        u_unit: i32,
        pi_unit: i32,
        is_lagging: u32,
        padding: u32,
    }

    /// The most that any solve of a batch has needed, from which the host foresees the next batch.
    struct SolveForecast {
        passes: u32,
        rounds: u32,
        /// The sweeps of its first round, and of any other.
        first_sweeps: u32,
        later_sweeps: u32,
        surveys: u32,
    }

    /// How far a run has come. A batch can end in the middle of a solve, and the next goes on from here.
    struct State {
        phase: u32,

        /// The solve in progress: its rounds since it last started, and all its other sweeps.
        rounds: u32,
        other_sweeps: u32,
        /// The round in progress: the sweeps that it has made and will make.
        sweep: u32,
        round_sweeps: u32,
        is_last_round: u32,
        first_gain: f32,
        chebyshev_ratio: f32,
        /// The residual, over its threshold, that Chebyshev's recurrence should have reached by now.
        expected_excess: f32,
        /// Which of its two copies of the fields a pointwise step starts from.
        current: u32,
        /// 0 while a formula is taken to be mild, 1 after its survey, and more for each escalation.
        bound_level: u32,
        formula_stiffness: f32,

        /// The batch in progress.
        first_substep: u32,
        substep: u32,
        end_substep: u32,
        first_record: u32,
        records: u32,
        passes: u32,
        /// The sweeps of the finished solves, and how many of all were in full precision.
        solved_sweeps: u32,
        solved_rounds: u32,
        forecast: SolveForecast,
        passes_a_dispatch: u32,
        /// Counts the dispatches that ran to their end, which the host checks.
        dispatches_done: u32,
        padding: u32,

        fields: [FieldState; MAX_FIELDS] as "array<FieldState, FIELDS>",
        universe: Universe where DRIVEN,
        waves: WaveState where HAS_WAVES,
    }

    /// The start of a record, with the units of each field's φ and ψ.
    struct Heading {
        /// The substep that starts from the state that was summed.
        substep: u32,
        /// `MEASURE` for all the sums, `BEGIN` for those of the energy, and `FIXED_SUM` for an expansion record.
        phase: u32,
        solved_sweeps: u32,
        padding: u32,
    } then "units: array<vec2<i32>, FIELDS>,"

    /// The consecutive sites of one buffer that a whole-grid pass covers.
    struct Part {
        first: u32,
        end: u32,
        /// Where its workgroups' partial sums go, and how many each sum has in all.
        first_partial: u32,
        partials: u32,
        /// The fields lie one after another in each buffer, this far apart.
        field_stride: u32,
        /// The arrays of an implicit solve lack this many sites of each halo.
        trim: u32,
        /// Which copy of the state a pass that steers itself starts from.
        turn: u32,
        /// What makes a layer of the buffer one of the lattice.
        layer_offset: u32,
    }

    /// Where two blocks meet, in words of their buffers.
    struct Joint {
        /// The start of the first field's last layers in the lower block, and of its first in the upper.
        top: u32,
        bottom: u32,
        /// From one field to the next in each.
        stride_below: u32,
        stride_above: u32,
        /// Those of one field's halo.
        words: u32,
        words_a_group: u32,
        padding: [u32; 2],
    }

    /// The sites that a declared program covers.
    struct Stretch {
        /// Where the first field starts in each buffer, and how far the next lies from it.
        phi_first: u32,
        psi_first: u32,
        field_stride: u32,
        first: u32,
        end: u32,
        layer_offset: u32,
        /// The sites of each thread, and the workgroups along a dispatch's first dimension.
        depth: u32,
        groups_across: u32,
    }

    /// The exponents of an array's unit before a batch of explicit stages and after each of them, and the
    /// ranks of the largest values for which the latter is right.
    struct Unit {
        before: i32,
        after: i32,
        least_rank: u32,
        most_rank: u32,
    }

    struct Scales {
        /// In the order of the components.
        units: [Unit; 2 * MAX_PAIRS],
        /// c_j/Δx² at 4·axis + j − 1, in units of 2^`weight_exponent`.
        weights: [Padded; 12],
        weight_exponent: i32,
        padding: [u32; 3],
    }

    /// One operation of a formula, for the self-check.
    struct Trial {
        operands: [Wide; 3],
        operation: u32,
        n: u32,
        padding: [u32; 2],
        /// The exponent is `UNDEFINED_RANK` where there is no value.
        result: Wide,
    }
}

impl Padded {
    pub fn new(precision: Precision, value: f64) -> Self {
        Self {
            value: precision.encode(value),
            single_value: value as f32,
            padding: 0,
        }
    }
}

impl Wide {
    pub fn new(precision: Precision, value: f64) -> Self {
        let (mantissa, exponent) = split(value);
        Self {
            mantissa: precision.encode(mantissa),
            exponent,
            single_mantissa: mantissa as f32,
        }
    }

    /// NaN where the device found none.
    pub fn value(self, precision: Precision) -> f64 {
        match self.exponent as u32 {
            UNDEFINED_RANK => f64::NAN,
            _ => times_two_to(precision.decode(self.mantissa), self.exponent),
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

impl FixedPointSum {
    /// As in `shaders/friedmann/fixed_sum.wgsl`.
    pub fn merged(self, other: Self) -> Self {
        let top = self.top.max(other.top);
        let count =
            |fixed_sum: Self, bin: usize| match bin.checked_sub((top - fixed_sum.top) as usize) {
                Some(own) => u64::from(fixed_sum.high[own]) << 32 | u64::from(fixed_sum.low[own]),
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

impl SolveForecast {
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
        let (seen, is_whole) = (state.forecast, state.substep > 0);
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

impl State {
    /// Whether the latest state has yet to be summed.
    pub fn awaits_sums(&self) -> bool {
        matches!(self.phase, phase::MEASURE | phase::FIXED_SUM)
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
            forecast: SolveForecast::default(),
            dispatches_done: 0,
            ..self
        }
    }
}
