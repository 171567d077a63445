//! The table of settings. Flags, help, config keys, defaults, captions and a sweep's columns follow from it.

/// How a setting's text is taken in, before it is parsed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
pub enum Kind {
    /// One value, of which a sweep takes a list.
    Parameter,
    /// A parameter with a value for each axis, which TOML may give as an array.
    Axes,
    /// One value, in a sweep too.
    Single,
    /// A flag that may be repeated, and an array in TOML.
    Repeated,
    /// Parameters by name: a repeated flag of `NAME=VALUE`, and a table in TOML.
    Table,
    /// A file. In a config file it is relative to that file.
    Path,
    /// A flag with no value.
    Switch,
    /// The same, but `=false` turns off what a config file or an earlier run turned on.
    Toggle,
}

/// How pictures show a setting.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shown {
    /// In the first line of an overview, and in a run's name, by this symbol.
    Headline(&'static str),
    /// In its second line, and in a run's name.
    Caption,
    /// In a run's name. A parameter is, unless it says otherwise.
    ByValue,
    /// It is too long for a name, so runs that differ in it are named after their files.
    ByFile,
    Never,
}

/// When a sweep's summary has a column for a parameter. A new one has it if it is set, so that the
/// columns of other sweeps stay where scripts expect them.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Column {
    Always,
    IfSet,
    BeyondThePapersBackground,
    BeyondThePapersStepper,
}

#[derive(serde::Serialize)]
pub struct Declaration {
    /// The long flag, without its dashes.
    pub name: &'static str,
    pub value_name: &'static str,
    pub kind: Kind,
    pub heading: &'static str,
    /// Parsed as if the user had written it.
    pub default: Option<&'static str>,
    /// The word that is as good as leaving it out. A stored config has it where the setting is left
    /// open or does not apply.
    pub blank: Option<&'static str>,
    pub help: &'static str,
    #[serde(skip)]
    shown: Option<Shown>,
    #[serde(skip)]
    pub column: Column,
}

macro_rules! keys {
    ($($heading:literal {$(
        #[doc = $help:literal]
        $(#[shown($($shown:tt)*)])?
        $(#[column($column:ident)])?
        $key:ident: $kind:ident $name:literal $value_name:literal $(= $default:literal)? $(, or $blank:literal)?;
    )*})*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Key {$($(#[doc = $help] $key,)*)*}

        impl Key {
            pub const ALL: &[Self] = &[$($(Self::$key,)*)*];
        }

        static DECLARATIONS: &[Declaration] = &[$($(Declaration {
            name: $name,
            value_name: $value_name,
            kind: Kind::$kind,
            heading: $heading,
            default: keys!(@option $($default)?),
            blank: keys!(@option $($blank)?),
            help: $help.trim_ascii(),
            shown: keys!(@option $(Shown::$($shown)*)?),
            column: keys!(@column $($column)?),

        },)*)*];
    };
    (@option) => { None };
    (@option $value:expr) => { Some($value) };
    (@column) => { Column::IfSet };
    (@column $column:ident) => { Column::$column };
}

keys! {
    "Equation" {
        /// Discrete form: 1, 2, 3 (as the paper prints it) or 3c (corrected); also I, II, III
        #[shown(Headline("Form"))]
        Form: Parameter "form" "FORM" = "2";
        /// Names of up to 8 real fields, such as phi,chi; needs --potential [default: one field, phi]
        #[shown(ByFile)]
        Fields: Repeated "fields" "NAMES", or "none";
        /// The whole potential as a formula in the fields, and perhaps x, y, z, t, a, H and R, in place of --p, --lambda, --mass, --term and --cosine
        #[shown(ByFile)]
        Potential: Parameter "potential" "EXPR", or "none";
        /// A constant for every formula; may be repeated
        Set: Table "set" "NAME=VALUE";
        /// Makes NAME(x) a function for every formula, by a spline through two columns of text, which FILE:X:Y chooses; may be repeated
        #[shown(ByFile)]
        Table: Table "table" "NAME=FILE";
        /// Power of the nonlinear term lambda |phi|^(p-1) phi, from 2 to 32
        #[shown(Headline("*p*"))]
        #[column(Always)]
        P: Parameter "p" "P" = "3", or "none";
        /// Hubble rate at the start; a negative one contracts the box
        #[shown(Headline("*H*"))]
        #[column(Always)]
        Hubble: Parameter "hubble" "H" = "0", or "none";
        /// Strength of the nonlinear term, of either sign
        #[shown(Headline("*λ*"))]
        #[column(Always)]
        Lambda: Parameter "lambda" "LAMBDA" = "1", or "none";
        /// Mass of the field
        #[shown(Never)]
        Mass: Parameter "mass" "M" = "1", or "none";
        /// Square of the mass, of either sign, in place of --mass
        #[shown(Headline("*m*^{2}"))]
        #[column(Always)]
        MassSquared: Parameter "mass-squared" "M2", or "none";
        /// A further potential term LAMBDA |phi|^(P+1)/(P+1); may be repeated
        #[shown(ByValue)]
        Term: Repeated "term" "LAMBDA:P", or "none";
        /// Add the potential HEIGHT (1 - cos(phi/F))
        #[column(Always)]
        Cosine: Parameter "cosine" "HEIGHT", or "none";
        /// The scale F of the cosine potential
        #[column(Always)]
        CosineScale: Parameter "cosine-scale" "F" = "1", or "none";
        /// A field's coupling xi R phi^2/2 to the curvature, such as phi=1/6; may be repeated
        Xi: Table "xi" "NAME=VALUE";
        /// Two fields that are a complex one of whole charge Q, 1 by default, under a U(1) gauge field; may be repeated
        #[shown(ByFile)]
        Charged: Repeated "charged" "RE,IM[=Q]", or "none";
        /// The coupling e of that gauge field, as a formula in t, a, H and R
        GaugeCoupling: Parameter "gauge-coupling" "EXPR" = "1", or "none";
        /// A friction beside 3H for all fields, as a formula in x, y, z, t, a, H and R
        #[shown(ByFile)]
        Damping: Parameter "damping" "EXPR", or "none";
        /// Width of a layer that absorbs waves, inside each face of the box
        Absorb: Parameter "absorb" "WIDTH" = "none", or "none";
    }
    "Expansion" {
        /// de-sitter or power-law, which start at --hubble, or friedmann, which the fields drive
        #[shown(Caption)]
        #[column(BeyondThePapersBackground)]
        Expansion: Parameter "expansion" "LAW" = "de-sitter";
        /// The w = p/rho of a power-law expansion: a number, radiation or matter
        #[shown(Caption)]
        #[column(BeyondThePapersBackground)]
        EquationOfState: Parameter "equation-of-state" "W" = "1/3", or "none";
        /// The reduced Planck mass in the units of the fields, for friedmann and gravitational waves; waves with --hubble need it
        #[shown(Caption)]
        #[column(BeyondThePapersBackground)]
        PlanckMass: Parameter "planck-mass" "M" = "1", or "none";
        /// The time of --dt, --t-end and all cadences: cosmic, conformal, or the power of a in dt/dtau
        #[shown(Caption)]
        #[column(BeyondThePapersBackground)]
        Clock: Parameter "clock" "CLOCK" = "cosmic";
        /// Under friedmann: linear adds the metric's scalar perturbation, and homogeneous does not. auto is linear where fields that vary inflate
        #[shown(Caption)]
        Metric: Parameter "metric" "NAME" = "auto", or "auto";
        /// Evolve the gravitational waves that the fields make, and record their spectrum; needs a 3D grid
        GravitationalWaves: Toggle "gravitational-waves" "BOOL";
        /// The differences in their source: staggered, or forward for CosmoLattice's conventions
        GwSource: Parameter "gw-source" "NAME" = "staggered", or "none";
    }
    "Lattice and time" {
        /// Sites along x, y and z: 200, 64x48, 64x48x32 or 128^3
        #[shown(Headline("sites"))]
        Grid: Axes "grid" "SITES" = "200";
        /// Size of the box: 1x0.7x1.3, or 2 for x and each other axis of several sites
        #[shown(Caption)]
        Length: Axes "length" "SIZE" = "1";
        /// periodic, neumann (no slope) or dirichlet (fields of 0), or by axis as in x=neumann. auto is periodic, and refuses data that do not join up
        Boundary: Single "boundary" "KIND" = "auto";
        /// Make the line of sites the radius r of a ball in D dimensions, from 1 to 16, with a neumann wall by default
        #[shown(Caption)]
        Radial: Parameter "radial" "D", or "none";
        /// Time step. auto follows the run, to --accuracy; in the paper's experiment it is 0.001
        #[shown(Headline("Δ*t*"))]
        #[column(Always)]
        Dt: Parameter "dt" "TIME" = "auto", or "auto";
        /// Time to run to; a given --dt rounds it up to a whole number of steps
        #[shown(Never)]
        TEnd: Parameter "t-end" "TIME" = "1000";
        /// In place of the lattice, evolve the mean fields and one linear mode for each shell of its spectra
        #[shown(Caption)]
        Linear: Toggle "linear" "BOOL";
    }
    "Initial data" {
        /// A in the paper's wave phi = A cos kx, psi = kA sin kx; with noise there is no wave unless this is given
        #[column(Always)]
        Amplitude: Parameter "amplitude" "A" = "4", or "none";
        /// HDF5, netCDF or NumPy file with phi and optionally psi, FILE:/DATASET, or an earlier run; sets the grid
        #[shown(ByFile)]
        Initial: Path "initial" "FILE", or "none";
        /// Where psi is, if not beside phi: FILE, FILE:/DATASET, /DATASET in the file of --initial, or 0 to start at rest
        #[shown(ByFile)]
        InitialMomentum: Path "initial-momentum" "FILE", or "none";
        /// Formula in x, y and z for phi; 0 if only --psi is given
        #[shown(ByFile)]
        #[column(Always)]
        Phi: Parameter "phi" "EXPR", or "none";
        /// Formula for psi, the time derivative of phi at t = 0; 0 if only --phi is given
        #[shown(ByFile)]
        #[column(Always)]
        Psi: Parameter "psi" "EXPR", or "none";
        /// Formula in x, y and z for a field by its name; may be repeated. With --fields the default is 0
        #[shown(ByFile)]
        Value: Table "value" "NAME=EXPR";
        /// Formula for the time derivative of a field at t = 0; may be repeated
        #[shown(ByFile)]
        Velocity: Table "velocity" "NAME=EXPR";
        /// Add a Gaussian random field: vacuum, thermal, power-law, spectrum, table or none
        #[shown(ByFile)]
        #[column(Always)]
        Noise: Parameter "noise" "SHAPE" = "none";
        /// The fields that get a random field, each its own; A is a gauge field [default: all]
        #[shown(ByFile)]
        NoiseFields: Repeated "noise-fields" "NAMES", or "auto";
        /// Temperature of the Bose-Einstein spectrum; implies --noise thermal
        Temperature: Parameter "temperature" "T", or "none";
        /// P(k) as a formula in k; implies --noise spectrum
        #[shown(ByFile)]
        NoiseSpectrum: Parameter "noise-spectrum" "EXPR", or "none";
        /// Exponent of the power law P(k) = k^N
        #[column(Always)]
        NoiseIndex: Parameter "noise-index" "N" = "0", or "none";
        /// Text file with columns k and P(k); implies --noise table
        #[shown(ByFile)]
        NoiseTable: Path "noise-table" "FILE", or "none";
        /// Factor on the random field
        #[column(Always)]
        NoiseAmplitude: Parameter "noise-amplitude" "A" = "1", or "none";
        /// Leave modes with a larger |k| empty
        #[column(Always)]
        NoiseCutoff: Parameter "noise-cutoff" "K" = "none", or "none";
        /// Add so many critical bubbles of the potential, at random places in its false vacuum
        Bubbles: Parameter "bubbles" "N", or "none";
        /// Form such bubbles at this rate per physical volume and cosmic time, as a formula in t, a and H
        #[shown(ByFile)]
        NucleationRate: Parameter "nucleation-rate" "EXPR", or "none";
        /// Their symmetry: 4 for tunnelling in the vacuum, 3 at a high temperature or on a 2D grid
        BounceDimensions: Parameter "bounce-dimensions" "D" = "4", or "none";
        /// Seed of the random field and of the bubbles
        #[column(Always)]
        Seed: Parameter "seed" "N" = "0", or "none";
        /// First let the fields, noise included, flow down their energy's gradient for this span
        Relax: Parameter "relax" "SPAN" = "none", or "none";
    }
    "Accuracy" {
        /// The error that an automatic step may leave in the fields at the end
        Accuracy: Parameter "accuracy" "ERROR" = "0.001", or "none";
        /// implicit (the paper's) and pointwise conserve the energy to rounding; explicit is the fastest. auto is explicit but for the paper's experiment
        #[shown(Caption)]
        #[column(BeyondThePapersStepper)]
        Stepper: Parameter "stepper" "NAME" = "auto", or "auto";
        /// Order in time, 2, 4 or 6 (4 needs form 1 or 2, and is not for pointwise; 6 is for explicit)
        #[column(Always)]
        TimeOrder: Parameter "time-order" "ORDER" = "auto", or "auto";
        /// Order in space, 2 or 4 (4 needs form 1 or 2)
        SpaceOrder: Parameter "space-order" "ORDER" = "2";
        /// Relative residual at which the implicit solve stops; auto is the rounding floor
        Tolerance: Parameter "tolerance" "RESIDUAL" = "auto";
        /// Most sweeps that one implicit solve may take
        #[shown(Never)]
        MaxIterations: Parameter "max-iterations" "N" = "2000";
        /// Go on when walls or strings have become thinner than the lattice, and stick to it
        AllowUnresolved: Toggle "allow-unresolved" "BOOL";
        /// f64, f32x2, f32, or auto: f64 where the device has it, else f32x2
        Precision: Parameter "precision" "NAME" = "auto";
    }
    "Output" {
        /// HDF5 file to write [default: a free name made from the parameters]
        Output: Path "output" "FILE";
        /// Replace the output if it exists
        Force: Switch "force" "";
        /// Time between rows of the series; auto gives 50 rows or a few more, and about 1000 with a given step
        SeriesEvery: Single "series-every" "TIME" = "auto";
        /// Time between snapshots, or never; auto gives at most 100 snapshots or 1 GiB
        SnapshotEvery: Single "snapshot-every" "TIME" = "auto";
        /// Keep every N-th site along each axis in snapshots
        SnapshotStride: Single "snapshot-stride" "N" = "1", or "none";
        /// f64, or f32 for snapshots of half the size; checkpoints stay whole
        SnapshotPrecision: Single "snapshot-precision" "NAME" = "f64", or "none";
        /// Add the energy density to the snapshots
        SnapshotDensity: Toggle "snapshot-density" "BOOL";
        /// What snapshots hold, of the fields, their momenta, density and measures [default: the fields and momenta]
        SnapshotFields: Repeated "snapshot-fields" "NAMES", or "auto";
        /// Record a formula in the fields, such as 'charge=mean(u*w_dot - w*u_dot)'; may be repeated
        Measure: Table "measure" "NAME=EXPR";
        /// End the run at the first step where a test on t and the series holds, such as 'phi_mean < 0'
        StopWhen: Single "stop-when" "TEST", or "none";
        /// Time between spectra and histograms, or never
        SpectrumEvery: Single "spectrum-every" "TIME" = "never";
        /// Wall-clock span between checkpoints, such as 30s, 5m or 12h
        CheckpointEvery: Single "checkpoint-every" "SPAN" = "5m";
        /// Stop after this wall-clock span, ready to resume
        MaxWallTime: Single "max-wall-time" "SPAN" = "none", or "none";
    }
    "Hardware" {
        /// gpu (software adapters too), cpu, or auto: a card, an integrated GPU that beats the CPU, or the CPU
        Backend: Single "backend" "NAME" = "auto";
        /// GPU by index or part of its name in `kgds-gpu devices` [default: the best]
        Adapter: Single "adapter" "GPU", or "auto";
        /// CPU threads
        Threads: Single "threads" "N" = "all", or "auto";
    }
    "Branch" {
        /// The run that a branch started from
        Parent: Single "parent" "FILE";
        /// The sites of that run
        ParentGrid: Single "parent-grid" "SITES";
        /// Start from the snapshot at this time [default: the latest state]
        From: Single "from" "TIME";
        /// A step, with the time, the scale factor and the cosmic time that it has
        Origin: Repeated "origin" "NUMBER";
    }
    "Printing" {
        /// Print the resolved config as TOML, and the memory and disk needed; run nothing
        DryRun: Switch "dry-run" "";
        /// Print the result as JSON
        Json: Switch "json" "";
        /// Print warnings and errors only
        Quiet: Switch "quiet" "";
    }
}

/// Settings that say the same thing in different ways. Of each pair, one side may be given.
pub const RIVALS: [(Key, Key); 16] = [
    (Key::Dt, Key::Accuracy),
    (Key::NoiseTable, Key::NoiseSpectrum),
    (Key::NoiseTable, Key::Temperature),
    (Key::NoiseSpectrum, Key::Temperature),
    (Key::Mass, Key::MassSquared),
    (Key::Amplitude, Key::Initial),
    (Key::Amplitude, Key::Phi),
    (Key::Amplitude, Key::Psi),
    (Key::Initial, Key::Phi),
    (Key::Initial, Key::Psi),
    (Key::Amplitude, Key::Value),
    (Key::Amplitude, Key::Velocity),
    (Key::Initial, Key::Value),
    (Key::Initial, Key::Velocity),
    (Key::Phi, Key::Value),
    (Key::Psi, Key::Velocity),
];

/// A key, or one name in the table of a key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Setting {
    pub key: Key,
    pub member: Option<String>,
}

impl From<Key> for Setting {
    fn from(key: Key) -> Self {
        Self { key, member: None }
    }
}

impl From<&Self> for Setting {
    fn from(setting: &Self) -> Self {
        setting.clone()
    }
}

impl Setting {
    /// The spelling used in TOML, JSON and CSV, such as `t_end` or `set.g`.
    pub fn identifier(&self) -> String {
        match &self.member {
            Some(member) => format!("{}.{member}", self.key.identifier()),
            None => self.key.identifier(),
        }
    }
}

impl Key {
    /// The switches that belong to a command rather than to a run, so each command declares them.
    pub const PRINTING: [Self; 3] = [Self::DryRun, Self::Json, Self::Quiet];

    /// What a branch records of its start. Only `from` is a flag, and only of `branch`.
    pub const OF_A_BRANCH: [Self; 4] = [Self::Parent, Self::ParentGrid, Self::From, Self::Origin];

    /// What `--potential` takes the place of.
    pub const OF_THE_TERMS: [Self; 7] = [
        Self::P,
        Self::Lambda,
        Self::Mass,
        Self::MassSquared,
        Self::Term,
        Self::Cosine,
        Self::CosineScale,
    ];

    /// The keys that are flags of every command that makes runs.
    pub fn of_a_run() -> impl Iterator<Item = Self> {
        let keys = Self::ALL.iter().copied();
        keys.filter(|key| !Self::PRINTING.contains(key) && !Self::OF_A_BRANCH.contains(key))
    }

    pub fn is_initial_data(self) -> bool {
        self.declaration().heading == Self::Amplitude.declaration().heading
    }

    /// Whether it says what is solved, and not how.
    pub fn is_of_the_equation(self) -> bool {
        let headings = [Self::Potential, Self::Expansion].map(|key| key.declaration().heading);
        self != Self::Form && headings.contains(&self.declaration().heading)
    }

    pub fn declaration(self) -> &'static Declaration {
        &DECLARATIONS[self as usize]
    }

    pub fn name(self) -> &'static str {
        self.declaration().name
    }

    pub fn kind(self) -> Kind {
        self.declaration().kind
    }

    pub fn shown(self) -> Shown {
        let usual = if self.is_parameter() {
            Shown::ByValue
        } else {
            Shown::Never
        };
        self.declaration().shown.unwrap_or(usual)
    }

    /// Whether a sweep takes a list of values for it.
    pub fn is_parameter(self) -> bool {
        matches!(self.kind(), Kind::Parameter | Kind::Axes | Kind::Table)
    }

    /// The spelling used in TOML, JSON and CSV.
    pub fn identifier(self) -> String {
        self.name().replace('-', "_")
    }

    /// The key that `spelling` means, in any letter case and with `-` or `_`.
    pub fn named(spelling: &str) -> Option<Self> {
        let name = normalised(spelling);
        Self::ALL.iter().copied().find(|key| key.name() == name)
    }

    /// The flag as clap declares it.
    pub fn flag(self) -> clap::Arg {
        let declaration = self.declaration();
        let help = match declaration.default {
            Some(default) => format!("{} [default: {default}]", declaration.help),
            None => declaration.help.to_owned(),
        };
        let flag = clap::Arg::new(declaration.name)
            .long(declaration.name)
            .short((self == Self::Output).then_some('o'))
            .help(help)
            .help_heading(declaration.heading);
        let valued = flag.clone().value_name(declaration.value_name);
        match declaration.kind {
            Kind::Switch => flag.action(clap::ArgAction::SetTrue),
            Kind::Toggle => valued
                .num_args(0..=1)
                .require_equals(true)
                .default_missing_value("true"),
            Kind::Path => valued.value_hint(clap::ValueHint::FilePath),
            Kind::Repeated | Kind::Table => valued
                .allow_hyphen_values(true)
                .action(clap::ArgAction::Append),
            Kind::Parameter | Kind::Axes | Kind::Single => valued.allow_hyphen_values(true),
        }
    }
}

fn normalised(spelling: &str) -> String {
    let name = spelling.trim().trim_start_matches("--");
    name.to_lowercase().replace(['_', ' '], "-")
}
