// The types that only the device looks into. Those that the host shares come from `layout.rs`.

alias Reals = array<Real, FIELDS>;
alias Singles = array<f32, FIELDS>;

// What a pass over the sites finds: two maxima for each field, as bit patterns.
alias Maxima = array<vec2<u32>, FIELDS>;

// The energies at a = 1, summed over the sites and fields.
const KINETIC_FIXED_SUM = 0u;
const GRADIENT_FIXED_SUM = 1u;
const CENTRAL_GRADIENT_FIXED_SUM = 2u;
const MASS_FIXED_SUM = 3u;
const POTENTIAL_FIXED_SUM = 4u;
const MOMENTUM_GRADIENT_FIXED_SUM = 5u;

struct Record {
    heading: Heading,
    @if(DRIVEN) expansion_record: ExpansionRecord,
    sums: array<Real, SUMS>,
}

// A field's coefficients, in units that keep its φ and ψ below about 1.
struct FieldPlan {
    @align(16) phi_unit: i32,
    psi_unit: i32,
    // Its largest |φ|.
    norm: f32,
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
}

// The same for the gravitational waves.
struct WavePlan {
    // w(1)
    @align(16) weight: Wide,
    u_unit: i32,
    pi_unit: i32,
    is_lagging: u32,
    lag: Real,
    least_stored_u: Real,
    u_factor: Real,
    pi_factor: Real,
    least_u: Real,
    least_pi: Real,
    drift: Real,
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
    single_drift: f32,
    @align(16) terms: array<TermPlan, TERM_SLOTS>,

    fields: array<FieldPlan, FIELDS>,
    @if(HAS_WAVES) waves: WavePlan,

    // Those of the table's row.
    @if(CHANGING) is_damped: u32,
    @if(CHANGING) @align(16) coefficients: array<Wide, COEFFICIENTS>,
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
