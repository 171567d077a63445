//! The key that was meant by a name that is none.

use super::Key;

/// What papers and other lattice codes call each setting, in lower case and without separators.
#[rustfmt::skip]
const OTHER_NAMES: &[(Key, &[&str])] = &[
    (Key::Grid, &[
        "n", "nx", "ny", "nz", "ngrid", "nsites", "npoints", "npts", "nmesh", "ncells", "sites", "points",
        "cells", "mesh", "shape", "gridshape", "gridsize", "resolution", "res", "lattice", "latticesize",
        "dim", "dims", "ndim", "ndims", "dimensions",
    ]),
    (Key::Length, &[
        "l", "lx", "ly", "lz", "box", "boxsize", "boxdim", "boxlength", "lbox", "lside", "side", "domain",
        "extent", "xmax", "kir", "dx", "dy", "dz", "spacing",
    ]),
    (Key::Fields, &["nfields", "nscalars", "scalars", "fieldnames"]),
    (Key::Potential, &["v", "vphi", "model"]),
    (Key::Set, &["param", "params", "parameter", "parameters", "const", "constant", "constants", "define"]),
    (Key::Xi, &["ξ", "nonminimal", "nmc", "xis"]),
    (Key::Charged, &["charge", "charges", "gauge", "u1"]),
    (Key::GaugeCoupling, &["e", "gu1s"]),
    (Key::Damping, &["friction", "gamma", "dissipation"]),
    (Key::Absorb, &["sponge", "pml", "absorbing"]),
    (Key::Hubble, &["h", "h0", "hubbleconstant", "hubblerate", "hubbleparameter"]),
    (Key::EquationOfState, &["w", "eos", "omegaeos"]),
    (Key::PlanckMass, &["mpl", "mp", "mplanck", "planck"]),
    (Key::Clock, &["alpha", "conformal", "conformaltime"]),
    (Key::GravitationalWaves, &["gw", "gws", "withgws", "waves", "tensors"]),
    (Key::Mass, &["m", "mphi", "m0", "mu"]),
    (Key::MassSquared, &["m2", "m^2", "msq", "msquared", "mass2", "masssq", "mu2"]),
    (Key::Lambda, &["λ", "lam", "lmbda", "lamb", "coupling", "selfcoupling"]),
    (Key::P, &["power", "exponent"]),
    (Key::Dt, &["timestep", "step", "stepsize", "deltat", "δt", "cfl", "courant"]),
    (Key::TEnd, &[
        "t", "tmax", "tf", "tfinal", "tfin", "tstop", "time", "endtime", "finaltime", "maxtime", "stoptime",
        "stopsimtime", "duration", "steps", "nsteps", "numsteps", "maxsteps", "nt",
    ]),
    (Key::Amplitude, &["a", "amp"]),
    (Key::Initial, &["ic", "ics", "init", "input", "initialconditions", "initialdata", "initialfile"]),
    (Key::InitialMomentum, &["initialpsi", "psifile", "initialvelocity"]),
    (Key::Phi, &["phi0", "f0", "u0", "field", "initialamplitudes", "initialphi"]),
    (Key::Psi, &["psi0", "df0", "v0", "pi", "pi0", "phidot", "phidot0", "dphi", "dphi0", "dphidt", "momentum", "initialmomenta"]),
    (Key::Noise, &["fluctuations", "perturbations", "random"]),
    (Key::NoiseCutoff, &["kcutoff", "kcut", "kmax", "kuv", "cutoff"]),
    (Key::NoiseIndex, &["ns", "spectralindex"]),
    (Key::Temperature, &["temp", "initialtemperature"]),
    (Key::Relax, &["diffusion", "gradientflow", "cooling", "smooth"]),
    (Key::Seed, &["baseseed", "randomseed", "rngseed"]),
    (Key::Stepper, &["evolver", "integrator", "timestepper", "leapfrog", "explicit"]),
    (Key::TimeOrder, &["order"]),
    (Key::SpaceOrder, &["stencil", "haloshape"]),
    (Key::Tolerance, &["tol", "rtol", "eps"]),
    (Key::MaxIterations, &["maxiter", "maxit"]),
    (Key::Precision, &["dtype"]),
    (Key::Output, &["o", "out", "outfile", "outputfile", "outdir", "outputdir", "file", "filename"]),
    (Key::Force, &["overwrite"]),
    (Key::SeriesEvery, &["toutputfreq", "outputevery", "outputfreq", "outputinterval"]),
    (Key::SpectrumEvery, &["toutputinfreq", "spectra"]),
    (Key::SnapshotEvery, &["toutputrarefreq", "saveevery", "dumpevery", "snapshots"]),
    (Key::CheckpointEvery, &["tbackupfreq", "backup"]),
    (Key::MaxWallTime, &["walltime", "timelimit", "stopwalltime"]),
    (Key::Backend, &["gpu", "cpu", "cuda"]),
    (Key::Adapter, &["device"]),
    (Key::Threads, &["j", "np", "nthreads", "numthreads", "cores", "nproc", "jobs"]),
];

/// Names whose value would be wrong under the suggested key.
#[rustfmt::skip]
const CONVERSIONS: &[(&[&str], &str)] = &[
    (&["n", "ngrid", "nmesh", "dim", "dims", "ndim", "ndims", "dimensions"], "It gives every axis: 64 is a line, and 64^3 a cube"),
    (&["dx", "dy", "dz", "spacing"], "It is the whole box: the sites times their spacing"),
    (&["kir"], "It is 2*pi/kIR"),
    (&["alpha"], "It is the power of a in dt/dtau. A formula's constants go with --set"),
    (&["coupling"], "It is that of the field to itself. Any other goes into --potential"),
    (&["t"], "It is the time to run to"),
    (&["a"], "It is the height of the paper's wave. The scale factor starts at 1"),
    (&["gpu", "cpu", "cuda"], "It takes gpu or cpu"),
    (&["cfl", "courant"], "It is the step itself, and no ratio to the spacing"),
    (&["steps", "nsteps", "numsteps", "maxsteps", "nt"], "It is a time: the steps times dt"),
];

fn squeezed(name: &str) -> String {
    name.to_lowercase().replace(['-', '_', ' '], "")
}

impl Key {
    /// The key that has the name `name`, here or in other codes.
    pub fn known_as(name: &str) -> Option<Self> {
        let name = squeezed(name);
        let own = Self::ALL.iter().find(|key| squeezed(key.name()) == name);
        let mut others = OTHER_NAMES.iter();
        let other = others.find(|(_, names)| names.contains(&name.as_str()));
        own.or(other.map(|(key, _)| key)).copied()
    }

    /// The question that suggests this key, spelt as `shown`, in place of `name`.
    pub fn suggestion(self, shown: &str, name: &str) -> String {
        let name = squeezed(name);
        let mut conversions = CONVERSIONS.iter();
        match conversions.find(|(names, _)| names.contains(&name.as_str())) {
            Some((_, conversion)) => format!("Did you mean `{shown}`? {conversion}"),
            None => format!("Did you mean `{shown}`?"),
        }
    }

    /// The key that an unknown name most likely means.
    pub fn meant(name: &str) -> Option<Self> {
        let keys = Self::of_a_run().chain(Self::PRINTING);
        let slip = || Self::named(misspelt(name, keys.map(Self::name))?);
        Self::known_as(name).or_else(slip)
    }
}

/// The one of `known` that `typed` is a slip or the beginning of. Names that merely look alike,
/// as xi and psi do, mean different things.
pub fn misspelt<'a>(typed: &str, known: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let typed = squeezed(typed);
    // A letter or two are like too many names, and comparing a long text takes long.
    let length = Some(typed.chars().count()).filter(|length| (3..40).contains(length))?;
    let edits = |name: &'a str| {
        let whole = squeezed(name);
        let allowed =
            [0, 1, 2][usize::from(length > 3 || whole.len() > 3) + usize::from(length > 4)];
        let edits = strsim::damerau_levenshtein(&typed, &whole);
        let is_near = edits <= allowed && (edits < 2 || typed.get(..2) == whole.get(..2));
        (is_near || whole.starts_with(&typed)).then_some((edits, name))
    };
    known.filter_map(edits).min().map(|(_, name)| name)
}
