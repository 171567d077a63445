//! Where the fields at t = 0 come from.

use std::fmt;
use std::path::{Path, PathBuf};

#[derive(Debug, Clone, PartialEq)]
pub struct Initial {
    pub base: Base,
    /// A Gaussian random field added on top.
    pub noise: Option<Noise>,
    /// The span of the gradient flow that the fields then take.
    pub relax: Option<f64>,
    pub bubbles: Option<Bubbles>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Bubbles {
    /// Those at the start, which come after any flow.
    pub count: u64,
    /// The formula for later ones.
    pub rate: Option<String>,
    /// Those of the bounce.
    pub dimensions: u32,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Base {
    /// The paper's φ = A cos kx, ψ = kA sin kx.
    Wave { amplitude: f64 },
    /// Saved arrays, or an earlier run.
    File(Files),
    /// A formula in x, y and z for each component of the state. One left out is 0.
    Formulas(Vec<Option<String>>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Noise {
    pub shape: NoiseShape,
    /// The fields that get it, in their order.
    pub fields: Vec<usize>,
    /// Whether its transverse part does too.
    pub has_the_gauge_field: bool,
    /// Multiplies the field, so the power goes with its square.
    pub amplitude: f64,
    /// Modes with a larger |k| are left empty.
    pub cutoff: Option<f64>,
    pub seed: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum NoiseShape {
    Vacuum,
    Thermal {
        temperature: f64,
    },
    /// P(k) as a formula.
    Spectrum(String),
    /// P(k) ∝ k^index
    PowerLaw {
        index: f64,
    },
    /// A text file of k and P(k).
    Table(PathBuf),
}

impl NoiseShape {
    /// Whether it is that of oscillators, whose velocities fluctuate too.
    pub fn has_velocities(&self) -> bool {
        matches!(self, Self::Vacuum | Self::Thermal { .. })
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Files {
    pub fields: Location,
    /// `None` looks for them beside the fields.
    pub momenta: Option<Location>,
}

/// `FILE` or `FILE:/NAME`, as one path. A file's name may hold a colon too, so only the disk can
/// tell where it ends, and a stored config never needs to know.
#[derive(Debug, Clone, PartialEq)]
pub struct Location(pub PathBuf);

impl Location {
    /// What `--initial-momentum` takes for fields that start at rest.
    pub const AT_REST: &str = "0";

    pub fn is_at_rest(&self) -> bool {
        self.0 == Path::new(Self::AT_REST)
    }
    /// The file, and the dataset or group in it as a path from `/`.
    pub fn split(&self) -> (&Path, Option<String>) {
        let text = self.0.to_str().filter(|_| !self.0.is_file()).unwrap_or("");
        let mut cuts = text.rmatch_indices(':').map(|(at, _)| text.split_at(at));
        match cuts.find(|(file, _)| Path::new(file).is_file()) {
            Some((file, name)) => {
                let name = name.trim_matches([':', '/']);
                (
                    Path::new(file),
                    (!name.is_empty()).then(|| format!("/{name}")),
                )
            }
            None => (&self.0, None),
        }
    }

    pub fn joined(file: &Path, name: Option<&str>) -> Self {
        let mut path = file.as_os_str().to_owned();
        path.extend(
            name.into_iter()
                .flat_map(|name| [":", name])
                .map(std::ffi::OsStr::new),
        );
        Self(path.into())
    }
}

impl fmt::Display for Location {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.display().fmt(formatter)
    }
}

/// What an initial file says about the lattice.
#[derive(Debug, Clone, Copy)]
pub struct Shape {
    pub sites: [usize; 3],
    pub lengths: [Option<f64>; 3],
}
