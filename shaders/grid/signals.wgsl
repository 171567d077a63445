// What a pass over the sites leaves for the next kernel. A maximum does not depend on the order of
// the workgroups, so neither does the verdict.
struct Signals {
    fixed_sums: array<FixedPointSum, FIXED_SUMS>,
    // Set by the passes that do not steer themselves.
    ran: atomic<u32>,
    // Two for each field, the sweeps of a pointwise step, and the residuals of two rounds.
    maxima: array<atomic<u32>, 4u * FIELDS + 1u>,
    @align(16) states: array<State, 2>,
}

const SWEEPS_INDEX = 2u * FIELDS;

fn residual_index(rounds: u32, field: u32) -> u32 { return SWEEPS_INDEX + 1u + rounds % 2u * FIELDS + field; }
