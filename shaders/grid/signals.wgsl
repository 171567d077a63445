// What a pass over the sites leaves for the control kernel. A maximum does not depend on the
// order of the workgroups, so neither does the verdict.
struct Signals {
    tallies: array<Tally, TALLIES>,
    ran: atomic<u32>,
    // Two for each field, and the sweeps of a pointwise step.
    maxima: array<atomic<u32>, 2u * FIELDS + 1u>,
}
