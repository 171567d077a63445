// What the host and the device exchange. `layout.rs` has the same structs.

// Uniform arrays need a stride of 16 bytes.
struct Padded { @size(16) value: Real }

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
    @size(16) p: u32,
}

// What stays fixed during a run.
struct Run {
    zero: u32,
    max_sweeps: u32,
    tolerance: f32,
    // The most that a stiff step may widen the tolerance to.
    widest_tolerance: f32,
    // Bit j − 1 is set if the stencil reads j sites away.
    reach: u32,
    midpoint: u32,
    expands: u32,
    // By what share of `laplacian_bound` the stencil fails to be diagonally dominant.
    stencil_slack: f32,
    decoy: Padded,
    // A bound on the eigenvalues of −L. The weights below are in units of 2^exponent.
    laplacian_bound: Wide,
    mass_squared: Wide,
    // height/scale² and 1/(π·scale)
    cosine_curvature: Wide,
    half_turns: Wide,
    // c_j/Δx² at 4·axis + j − 1
    weights: array<Padded, 12>,
    // 1/(2Δx)²
    central_weights: array<Padded, 3>,
    terms: array<Term, TERM_SLOTS>,
}

// One row of a batch's table: the weights w(−3), w(1) and w(3) of an implicit solve.
struct Substep {
    drift: Wide,
    gradient: Wide,
    potential: Wide,
    @size(16) measure_after: u32,
}

// Which pass over the sites is due.
const FIRST_SWEEP = 0u;
const SWEEP = 1u;
const FINISH = 2u;
const MEASURE = 3u;
const FAILED = 4u;

// How far a run has come. A batch can end after any pass, and the next goes on from here.
struct State {
    phase: u32,
    // The largest stored |φ| and |ψ|, and the power of two that each is stored in units of.
    phi_extent: f32,
    psi_extent: f32,
    phi_unit: i32,
    psi_unit: i32,

    // The solve in progress.
    sweeps: u32,
    // The first sweep that is not plain, or 0.
    weighted_from: u32,
    last_residual: f32,
    chebyshev_ratio: f32,
    // Which of the two iterates the finishing pass reads.
    solution: u32,

    // The batch in progress.
    first_substep: u32,
    substep: u32,
    end_substep: u32,
    first_record: u32,
    records: u32,
    passes: u32,
    // Passes of the finished solves, and of the longest among them.
    solved_passes: u32,
    longest_solve: u32,
    passes_a_dispatch: u32,
    // Counts the dispatches that ran to their end, which the host checks.
    seals: u32,
}

struct Heading {
    // The substep that starts from the state that was summed.
    substep: u32,
    // Whether all the sums are there, or only those of the energy.
    measured: u32,
    @size(8) solved_passes: u32,
    phi_unit: i32,
    psi_unit: i32,
}

struct Record {
    heading: Heading,
    sums: array<Real, SUMS>,
}

// The current substep's coefficients, in units that keep φ, ψ and the force below about 1.
// It follows from the run, the substep and the state, so the host never needs it.
struct Plan {
    phi_unit: i32,
    psi_unit: i32,
    stiffness: f32,
    // What softening terms and the stencil add to the bound on a sweep's contraction.
    slack: f32,
    threshold: f32,
    // The next sweep: its weights, and a bound on the factor that it shrinks the residual by.
    gain: f32,
    momentum: f32,
    contraction: f32,
    chebyshev_ratio: f32,

    // From stored units to these.
    phi_factor: Real,
    psi_factor: Real,
    // Smaller values are stored as 0.
    least_phi: Real,
    least_psi: Real,
    drift: Real,
    gradient: Real,
    mass: Real,
    cosine: Real,
    half_turns: Real,
    @align(16) terms: array<Padded, TERM_SLOTS>,
}
