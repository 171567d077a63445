// What a pass over the sites leaves for the control kernel. A maximum does not depend on the
// order of the workgroups, so neither does the verdict.
struct Signals {
    tallies: array<Tally, TALLIES>,
    ran: atomic<u32>,
    maxima: array<atomic<u32>, 2u * FIELDS>,
}
