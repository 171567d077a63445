//! The sizes of the shaders' structs that depend on a kernel's variant.

use std::mem::offset_of;
use std::ops::Range;

use super::layout::{
    ExpansionRecord, FIXED_SUMS, FieldState, FixedPointSum, Heading, Padded, State, Universe,
    WaveState, phase,
};
use super::variant::Variant;

/// Room for a `Plan`, which only the device looks into, before its terms, for each field, and
/// for the gravitational waves.
const PLAN_BYTES: usize = 112;
const FIELD_PLAN_BYTES: usize = 96;
const WAVE_PLAN_BYTES: usize = 96;

impl Variant {
    pub fn heading_bytes(&self) -> usize {
        size_of::<Heading>() + self.fields * size_of::<[i32; 2]>()
    }

    pub fn expansion_record_bytes(&self) -> usize {
        usize::from(self.driven) * size_of::<ExpansionRecord>()
    }

    pub fn record_bytes(&self) -> usize {
        let sums = self.sums() * self.precision.bytes();
        self.heading_bytes() + self.expansion_record_bytes() + sums.next_multiple_of(8)
    }

    pub fn plan_bytes(&self) -> usize {
        PLAN_BYTES
            + self.term_slots() * size_of::<Padded>()
            + self.fields * FIELD_PLAN_BYTES
            + usize::from(self.waves) * WAVE_PLAN_BYTES
            + (self.coefficients() + 1) * size_of::<Padded>()
    }

    /// Those that come before the states.
    pub fn signals_bytes(&self) -> usize {
        let maxima = (2 + 4 * self.fields) * size_of::<u32>();
        size_of::<[FixedPointSum; FIXED_SUMS]>() + maxima.next_multiple_of(16)
    }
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

    /// Whether a substep has been begun and not finished.
    pub fn is_midway(&self, variant: &Variant) -> bool {
        let follows_waves = variant.waves && matches!(self.phase, phase::BEGIN | phase::SURVEY);
        self.sweeps_taken() > 0 || follows_waves
    }
}
