//! Environment variables that steer tests into code which small lattices on one adapter would
//! never reach. `docs/gpu.md` lists them.

use std::str::FromStr;

use wgpu::DeviceType;

use super::allotment::{AMD, NVIDIA};
use crate::{Error, Result};

/// Which kernels step a lattice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Path {
    Resident,
    Grid,
}

/// A deliberate change, which the self-check must notice.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sabotage {
    Stencil,
    /// Lets the compiler reassociate.
    Rounding,
    /// Makes the resident kernel round in another way, which is no fault.
    LastBit,
    /// Keeps the kernels of declared programs from compiling, which the self-check does not use.
    Compilation,
}

impl Sabotage {
    pub fn apply(self, source: &str) -> String {
        match self {
            Self::Stencil => source.replace("(ahead, v, behind)", "(ahead, v, ahead)"),
            Self::Rounding => source.replace("(x) | hidden_zero)", "(x))"),
            Self::LastBit if source.contains("fn agreed(") => {
                let rounded = "settle(sub(add(next.phi[field], real(1.0)), real(1.0)),";
                source.replace("settle(next.phi[field],", rounded)
            }
            Self::LastBit => source.to_owned(),
            Self::Compilation => source.replace("fn checked(", "fn unknown("),
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Switches {
    pub path: Option<Path>,
    pub default_limits: bool,
    pub max_binding: Option<u64>,
    pub max_workgroups: Option<u32>,
    pub memory: Option<u64>,
    /// The index of a whole-grid workgroup shape, in place of the trial.
    pub shape: Option<usize>,
    pub no_f64: bool,
    /// Spares tests the self-check, which is most of a short run on a software adapter.
    pub unchecked: bool,
    /// The kind of card that a software adapter passes for.
    pub as_hardware: Option<DeviceType>,
    /// The maker's PCI number that every adapter passes for.
    pub vendor: Option<u32>,
    pub sabotage: Option<Sabotage>,
    pub lose_device_at: Option<u64>,
    /// The compute pass that is abandoned in silence, with the rest of its submission.
    pub abandon_pass: Option<u32>,
}

impl Switches {
    pub fn from_environment() -> Result<Self> {
        let flag = |name| word(name, [("0", false), ("1", true)]).map(Option::unwrap_or_default);
        let sabotages = [
            ("stencil", Sabotage::Stencil),
            ("rounding", Sabotage::Rounding),
            ("last-bit", Sabotage::LastBit),
            ("compilation", Sabotage::Compilation),
        ];
        let cards = [
            ("0", None),
            ("1", Some(DeviceType::DiscreteGpu)),
            ("integrated", Some(DeviceType::IntegratedGpu)),
        ];
        Ok(Self {
            path: word(
                "KGDS_GPU_PATH",
                [("resident", Path::Resident), ("grid", Path::Grid)],
            )?,
            default_limits: flag("KGDS_GPU_DEFAULT_LIMITS")?,
            max_binding: number("KGDS_GPU_MAX_BINDING")?,
            max_workgroups: number("KGDS_GPU_MAX_WORKGROUPS")?,
            memory: number("KGDS_GPU_MEMORY")?,
            shape: number("KGDS_GPU_SHAPE")?,
            no_f64: flag("KGDS_GPU_NO_F64")?,
            unchecked: flag("KGDS_GPU_UNCHECKED")?,
            as_hardware: word("KGDS_GPU_AS_HARDWARE", cards)?.flatten(),
            vendor: word("KGDS_GPU_VENDOR", [("nvidia", NVIDIA), ("amd", AMD)])?,
            sabotage: word("KGDS_GPU_BREAK", sabotages)?,
            lose_device_at: number("KGDS_GPU_LOSE_DEVICE_AT")?,
            abandon_pass: number("KGDS_GPU_ABANDON_PASS")?,
        })
    }
}

/// Saves a kernel's text in the folder that `KGDS_GPU_KEEP_KERNELS` names, if any.
pub fn keep_kernel(name: &str, text: &str) -> Result<()> {
    let Some(folder) = std::env::var_os("KGDS_GPU_KEEP_KERNELS") else {
        return Ok(());
    };
    let path = std::path::Path::new(&folder).join(format!("{name}.wgsl"));
    let saved = std::fs::create_dir_all(&folder).and_then(|()| std::fs::write(path, text));
    saved.map_err(|error| {
        Error::input(format!(
            "KGDS_GPU_KEEP_KERNELS is {folder:?}: {error}. Name a folder that can be written, or unset it"
        ))
    })
}

fn variable<T>(name: &str, wanted: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
    let Some(text) = std::env::var_os(name).filter(|text| !text.is_empty()) else {
        return Ok(None);
    };
    let text = text.to_string_lossy();
    let refusal = || {
        Error::input(format!(
            "{name} is {text:?}. Set it to {wanted}, or unset it"
        ))
    };
    parse(&text).map(Some).ok_or_else(refusal)
}

fn number<T: FromStr>(name: &str) -> Result<Option<T>> {
    variable(name, "a whole number", |text| text.parse().ok())
}

fn word<T: Copy, const N: usize>(name: &str, words: [(&str, T); N]) -> Result<Option<T>> {
    variable(name, &words.map(|word| word.0).join(" or "), |text| {
        let (_, value) = words.iter().find(|(word, _)| *word == text)?;
        Some(*value)
    })
}
