//! What a rank's slab takes of the device's memory.

use super::super::context::Context;
use super::super::layout::{FIXED_SUMS, FixedPointSum};
use super::super::variant::Variant;
use super::cut::Cut;
use super::inventory::Inventory;
use super::shape::Area;
use crate::backend::Precision;
use crate::communicator::Communicator;
use crate::model::Problem;

/// Tables, records and staging.
pub const OTHER_BYTES: f64 = (32 << 20) as f64;

pub struct Budget {
    pub inventory: Inventory,
    pub cut: Cut,
    pub bytes: f64,
}

impl Budget {
    /// Where the memory is short, the explicit stepper does without its second copy of the state. Only f64
    /// can, since the other precisions repeat a stage when their units change.
    pub fn new(context: &Context, problem: &Problem, comm: &Communicator) -> Self {
        let roomy = Self::with(context, problem, comm, false);
        let is_short = context.capacity.is_some_and(|bytes| roomy.bytes > bytes);
        match is_short && problem.is_explicit() && context.precision == Precision::F64 {
            true => Self::with(context, problem, comm, true),
            false => roomy,
        }
    }

    fn with(context: &Context, problem: &Problem, comm: &Communicator, in_place: bool) -> Self {
        let inventory = Inventory::new(problem, context.precision, in_place);
        let cut = Cut::new(context, problem, &inventory, comm);
        let variant = Variant::new(problem, context.precision);
        let summing = Area::new(context, &cut, &variant).summing_shape(&variant);
        let fixed_sums = usize::from(variant.driven) * size_of::<[FixedPointSum; FIXED_SUMS]>();
        let sums = variant.sums() * context.precision.bytes() + fixed_sums;
        let partials = cut.stored_sites() * sums as f64 / summing.sites_a_group() as f64;
        let arrays = cut.bytes(&inventory) + partials;
        Self {
            inventory,
            cut,
            bytes: arrays + OTHER_BYTES.min(arrays),
        }
    }
}
