// What the host and the device exchange. `layout.rs` has the same structs.

alias Reals = array<Real, FIELDS>;
alias Roughs = array<f32, FIELDS>;

// What a pass over the sites finds: two maxima for each field, as bit patterns.
alias Maxima = array<vec2<u32>, FIELDS>;

// Uniform arrays need a stride of 16 bytes.
struct Padded {
    @size(8) value: Real,
    @size(8) rough_value: f32,
}

// mantissa · 2^exponent, with 1/2 ≤ |mantissa| ≤ 1. It holds any f64 in any precision.
struct Wide {
    @size(8) mantissa: Real,
    exponent: i32,
    rough_mantissa: f32,
}

struct Term {
    // The coefficient of `power_force`.
    force: Wide,
    // The term's second derivative is this times |φ|^(p−1).
    curvature: Wide,
    // λ/(p + 1)
    energy: Wide,
    @size(16) p: u32,
}

// What stays fixed during a run.
struct Run {
    max_sweeps: u32,
    tolerance: f32,
    // The most that a stiff step may widen the tolerance to.
    widest_tolerance: f32,
    // Bit j − 1 is set if the stencil reads j sites away.
    reach: u32,
    midpoint: u32,
    expands: u32,
    // A bound on the eigenvalues of −L. The weights below are in units of 2^exponent.
    @align(16) laplacian_bound: Wide,
    mass_squared: Wide,
    // height/scale² and 1/(π·scale)
    cosine_curvature: Wide,
    half_turns: Wide,
    // Where the fields drive the expansion: α, and 1/(3M²·sites).
    clock: Padded,
    per_density: Wide,
    // For gravitational waves: 2/(M·Δx)² for the least Δx, and that Δx over each.
    wave_source: Wide,
    slope_weights: array<Padded, 3>,
    // c_j/Δx² at 4·axis + j − 1
    weights: array<Padded, 12>,
    // 1/(2Δx)²
    central_weights: array<Padded, 3>,
    terms: array<Term, TERM_SLOTS>,
    // Those of a formula's programs, so that runs which differ only in them share a kernel.
    constants: array<Wide, CONSTANT_SLOTS>,
}

// One row of a batch's table: the weights w(−3), w(1) and w(3) of an implicit solve. Where the fields
// drive the expansion they are those at a = 1, which are all half the span.
struct Substep {
    drift: Wide,
    gradient: Wide,
    potential: Wide,
    measure_after: u32,
    // There, a step that has a limit is unstable from this w(−3)·w(1)·λ_max(−L) on.
    @size(12) unstable_from: f32,
}

// Which pass over the sites is due: the first of a solve, or the residual of a later round.
const BEGIN = 0u;
const RESIDUAL = 1u;
// A sweep of a round, and its last.
const SWEEP = 2u;
const UPDATE = 3u;
// None, until the maxima of the residuals or of the new state have been judged.
const VERDICT = 4u;
const FINISHED = 5u;
const SURVEY = 6u;
const MEASURE = 7u;
const TALLY = 8u;
const FAILED = 9u;
// No step can follow the universe from here.
const STRANDED = 10u;
// The two passes of the gravitational waves, which come before BEGIN.
const WAVES = 11u;

// A sum that has no order; see `friedmann/tally.wgsl`. Each bin is a signed count of 64 bits.
struct Tally {
    low: vec4<u32>,
    high: vec4<u32>,
    top: u32,
}

// The energies at a = 1, summed over the sites and fields.
const KINETIC_TALLY = 0u;
const GRADIENT_TALLY = 1u;
const CENTRAL_GRADIENT_TALLY = 2u;
const MASS_TALLY = 3u;
const POTENTIAL_TALLY = 4u;
const MOMENTUM_GRADIENT_TALLY = 5u;

// (base + offset) · 2^exponent. It takes many small terms without rounding at its own size.
struct Running {
    @size(8) offset: Real,
    base: f32,
    exponent: i32,
}

struct Cosmos {
    scale_factor: Running,
    hubble: Running,
}

// A universe that the fields drive, in the middle of the current substep.
struct Universe {
    cosmos: Cosmos,
    // Half of that substep's span; 0 before the first is opened.
    half_span: Wide,
    solve: Substep,
    // Whether the latest half could be taken.
    @size(8) followed: u32,
}

// That universe between two substeps.
struct Epoch {
    cosmos: Cosmos,
    totals: array<Wide, TALLIES>,
    // a′/a − 1 in the halves on either side.
    @size(8) growth_before: Real,
    @size(8) growth_after: Real,
    @size(8) reached: u32,
}

struct FieldState {
    // The largest stored |φ| and |ψ|, and the power of two that each is stored in units of.
    phi_extent: f32,
    psi_extent: f32,
    phi_unit: i32,
    psi_unit: i32,

    // Its residuals in the solve in progress: the latest and the largest.
    last: f32,
    peak: f32,
    // The residual when it last halved, and the sweeps since.
    mark: f32,
    idle: u32,
    // The `rank` of a formula's surveyed rounding error, and of a kick that its units must hold.
    noise_rank: u32,
    kick_rank: u32,
}

// All five components of the gravitational waves share their units.
struct WaveState {
    // The drift that u has yet to make, in stored units.
    @size(8) lag: Real,
    u_extent: f32,
    pi_extent: f32,
    u_unit: i32,
    pi_unit: i32,
    @size(8) is_lagging: u32,
}

// The most that any solve of a batch has needed, from which the host foresees the next batch.
struct Course {
    passes: u32,
    rounds: u32,
    // The sweeps of its first round, and of any other.
    first_sweeps: u32,
    later_sweeps: u32,
    surveys: u32,
}

// How far a run has come. A batch can end in the middle of a solve, and the next goes on from here.
struct State {
    phase: u32,

    // The solve in progress: its rounds since it last started, and all its other sweeps.
    rounds: u32,
    other_sweeps: u32,
    // The round in progress: the sweeps that it has made and will make.
    sweep: u32,
    round_sweeps: u32,
    is_last_round: u32,
    first_gain: f32,
    chebyshev_ratio: f32,
    // The excess that its recurrence should have reached by now.
    promise: f32,
    // A pointwise step has none of these, and keeps two states in turn instead.
    current: u32,
    // 0 while a formula is hoped to be mild, 1 after its survey, and more for each escalation.
    doubts: u32,
    formula_stiffness: f32,

    // The batch in progress.
    first_substep: u32,
    substep: u32,
    end_substep: u32,
    first_record: u32,
    records: u32,
    passes: u32,
    // The sweeps of the finished solves, and how many of all were in full precision.
    solved_sweeps: u32,
    solved_rounds: u32,
    course: Course,
    passes_a_dispatch: u32,
    // Counts the dispatches that ran to their end, which the host checks.
    seals: u32,

    @align(8) fields: array<FieldState, FIELDS>,
    universe: Universe, // only if DRIVEN
    waves: WaveState, // only if HAS_WAVES
}

struct Heading {
    // The substep that starts from the state that was summed.
    substep: u32,
    // MEASURE for all the sums, BEGIN for those of the energy, and TALLY for an epoch.
    phase: u32,
    solved_sweeps: u32,
    // Those of φ and ψ.
    units: array<vec2<i32>, FIELDS>,
}

struct Record {
    heading: Heading,
    epoch: Epoch, // only if DRIVEN
    sums: array<Real, SUMS>,
}

// A field's coefficients, in units that keep its φ and ψ below about 1.
struct FieldPlan {
    @align(16) phi_unit: i32,
    psi_unit: i32,
    // Its largest |φ|.
    extent: f32,
    // Bounds on the first guess and on its distance from φ, and the residual that has converged.
    size: f32,
    drifted: f32,
    threshold: f32,
    // From stored units to these.
    phi_factor: Real,
    psi_factor: Real,
    // Smaller values are stored as 0.
    least_phi: Real,
    least_psi: Real,
    drift: Real,
    gradient: Real,
    // The exponent of the largest kick of a formula that these units have room for.
    kick_room: i32,
    // Its surveyed rounding error, in roundings.
    noise: f32,
    // The weight of its slopes in the kick of the gravitational waves.
    wave_source: Real, // only if HAS_WAVES
}

// The same for the gravitational waves.
struct WavePlan {
    @align(16) u_unit: i32,
    pi_unit: i32,
    is_lagging: u32,
    lag: Real,
    least_stored_u: Real,
    u_factor: Real,
    pi_factor: Real,
    least_u: Real,
    least_pi: Real,
    drift: Real,
    // 2 w(1)
    gradient: Real,
}

// A power among the built-in terms.
struct TermPlan {
    // Its coefficient times w(3).
    @size(8) force: Real,
    // Its share of j is this times |φ|^(p−1), and at most `steepest` in magnitude.
    slope: f32,
    steepest: f32,
}

// The current substep. It follows from the run, the table and the state, so the host never needs it.
struct Plan {
    // w(−3) and w(3).
    drift: Wide,
    potential: Wide,

    // Bounds on the eigenvalues of j + Λ, on those of Λ, and on |j|; see `implicit/correction.wgsl`.
    stiffness: f32,
    lattice: f32,
    steepest: f32,
    // Whether j is small enough for several sweeps a round. Otherwise each round is one sweep.
    linearises: u32,
    // Λ is −this times the stencil.
    coupling: f32,
    amending_gain: f32,
    // Whether a formula has been surveyed.
    surveyed: u32,
    // How many fields lie before the current state in a buffer.
    first_field: u32,

    // For the built-in terms: their coefficients times w(3).
    mass: Real,
    cosine: Real,
    half_turns: Real,
    // The mass's share of j, a bound on the cosine's, and the field's `drift`.
    mass_slope: f32,
    cosine_slope: f32,
    rough_drift: f32,
    @align(16) terms: array<TermPlan, TERM_SLOTS>,

    fields: array<FieldPlan, FIELDS>,
    waves: WavePlan, // only if HAS_WAVES
}

// Sweep `index` of a round makes correction `index`, counting from 1. Correction 0 is zero and
// correction 1 a multiple of the source, so neither is stored.
struct Sweep {
    index: u32,
    gain: f32,
    momentum: f32,
    // What the stored values of the last two corrections are multiplied by.
    scale: f32,
    earlier_scale: f32,
}
