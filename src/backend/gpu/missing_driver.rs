//! Says why a card that the job has been given does not show through Vulkan.

use super::allotment::{AMD, Card, Lookup, NVIDIA, entries};

/// Where the Vulkan loader looks for a driver's file, and where some containers and distributions put it.
const SEARCHED: [&str; 2] = ["/usr/share/vulkan/icd.d", "/etc/vulkan/icd.d"];
const UNSEARCHED: [&str; 3] = [
    "/usr/local/nvidia/share/vulkan/icd.d",
    "/usr/local/nvidia/vulkan/icd.d",
    "/run/opengl-driver/share/vulkan/icd.d",
];

/// Each with Debian's package. NVIDIA's driver needs the second two even where there is no display.
const LOADER: (&str, &str) = ("libvulkan.so.1", "libvulkan1");
const OF_NVIDIA: [(&str, &str); 2] = [("libEGL.so.1", "libegl1"), ("libXext.so.6", "libxext6")];

/// What can be found out about a machine.
#[derive(Clone, Copy)]
pub struct Machine<'a> {
    pub lookup: Lookup<'a>,
    pub exists: &'a dyn Fn(&str) -> bool,
    /// Whether the library of this name can be loaded.
    pub loads: &'a dyn Fn(&str) -> bool,
}

pub fn library_loads(name: &str) -> bool {
    // SAFETY: these are the system's libraries, which the loader and the driver have just tried to load too.
    !cfg!(target_os = "linux") || unsafe { libloading::Library::new(name) }.is_ok()
}

impl Machine<'_> {
    /// What says that the job has a card, if this variable does.
    fn given_by(self, name: &str) -> Option<String> {
        let value = (self.lookup)(name)?;
        (entries(&value).next()).map(|_| format!("{name}={value} gives this job a card"))
    }

    fn is_a_mig_slice(self) -> bool {
        let mut values = ["CUDA_VISIBLE_DEVICES", "NVIDIA_VISIBLE_DEVICES"]
            .into_iter()
            .filter_map(self.lookup);
        values.any(|value| value.starts_with("MIG-"))
            || (0..16).any(|slice| {
                (self.exists)(&format!(
                    "/proc/driver/nvidia/capabilities/gpu0/mig/gi{slice}"
                ))
            })
    }

    fn is_wsl_with_a_card(self) -> bool {
        (self.exists)("/usr/lib/wsl/lib/libcuda.so")
    }

    fn cause(self, vendor: u32) -> String {
        let (file, libraries, remedy): (_, &[_], _) = match vendor {
            AMD => ("radeon_icd.x86_64.json", &[], "Install mesa-vulkan-drivers"),
            _ if self.is_wsl_with_a_card() => {
                return "WSL offers cards to CUDA, but not to Vulkan. Run the program for Windows instead".into();
            }
            _ if self.is_a_mig_slice() => {
                return "a card that MIG has divided has no Vulkan. Ask for a whole one".into();
            }
            _ => (
                "nvidia_icd.json",
                &OF_NVIDIA,
                "Install the graphics part of NVIDIA's driver, or start a container with NVIDIA_DRIVER_CAPABILITIES=all",
            ),
        };
        let within = |folders: &[&str]| {
            let mut paths = folders.iter().map(|folder| format!("{folder}/{file}"));
            paths.find(|path| (self.exists)(path))
        };
        let named = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"]
            .into_iter()
            .find_map(self.lookup);
        let lacking = [LOADER].into_iter().chain(libraries.iter().copied());
        let (names, packages): (Vec<_>, Vec<_>) =
            lacking.filter(|(name, _)| !(self.loads)(name)).unzip();
        let mut causes = Vec::new();
        if !names.is_empty() {
            causes.push(format!(
                "{} cannot be loaded. Install {}",
                names.join(" and "),
                packages.join(" and ")
            ));
        }
        match (named.or(within(&SEARCHED)), within(&UNSEARCHED)) {
            (Some(_), _) if !causes.is_empty() => {}
            (Some(path), _) => causes.push(format!(
                "the driver in {path} finds none. Check that it is the card's, and of the kernel module's version"
            )),
            (None, Some(path)) => causes.push(format!("Vulkan does not look where its driver's file is. Set VK_DRIVER_FILES={path}")),
            (None, None) => causes.push(format!("its Vulkan driver file {file} is in neither {}. {remedy}", SEARCHED.join(" nor "))),
        }
        causes.join(". Also, ")
    }

    /// A warning if the job has been given a card and none of `cards` can be it.
    pub fn missing_driver(self, cards: &[Card]) -> Option<String> {
        let is_unasked = (self.lookup)("CUDA_VISIBLE_DEVICES").is_none();
        let has_node = is_unasked && ((self.exists)("/dev/nvidia0") || self.is_wsl_with_a_card());
        let nvidia = (self.given_by("CUDA_VISIBLE_DEVICES"))
            .or(has_node.then(|| "this machine has an NVIDIA card".into()));
        let amd = (self.given_by("ROCR_VISIBLE_DEVICES")).or(self.given_by("HIP_VISIBLE_DEVICES"));
        let is_found = |card: &Card| card.vendor == NVIDIA || (card.vendor == AMD && !has_node);
        if cards.iter().any(is_found) {
            return None;
        }
        // Slurm sets the variables of both vendors for a card of either.
        let (sign, vendor) = match amd {
            Some(sign) if nvidia.is_none() || (self.exists)("/dev/kfd") => (sign, AMD),
            _ => (nvidia?, NVIDIA),
        };
        Some(format!(
            "{sign}, which cannot be used: {}. --backend cpu does without it",
            self.cause(vendor)
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// On a machine with a card of this `vendor`, these `facts`: variables, the ends of paths that exist, and
    /// libraries that are lacking.
    fn warning(vendor: u32, facts: &str) -> Option<String> {
        let facts = || facts.split(' ');
        let lookup = |name: &str| {
            let mut settings = facts().filter_map(|fact| fact.split_once('='));
            Some(
                settings
                    .find(|(short, _)| name.starts_with(short))?
                    .1
                    .to_owned(),
            )
        };
        let machine = Machine {
            lookup: &lookup,
            exists: &|path| facts().any(|fact| path.ends_with(fact)),
            loads: &|name| !facts().any(|fact| fact == name),
        };
        machine.missing_driver(&[Card {
            vendor,
            ..Card::default()
        }])
    }

    #[test]
    fn a_card_that_was_given_and_is_not_found_gets_its_cause() {
        const INTEL: u32 = 0x8086;
        for (facts, words) in [
            ("CUDA_V=0", "nvidia_icd.json is in neither"),
            ("CUDA_V=0 nvidia_icd.json", "nvidia_icd.json finds none"),
            ("nvidia0", "has an NVIDIA card"),
            ("ROCR=1", "radeon_icd"),
            ("CUDA_V=MIG-1a2b", "MIG"),
            ("nvidia0 mig/gi3", "MIG"),
            ("wsl/lib/libcuda.so", "WSL"),
            (
                "nvidia0 nvidia_icd.json libEGL.so.1 libXext.so.6",
                "Install libegl1 and libxext6. --",
            ),
            (
                "ROCR=1 libvulkan.so.1 libEGL.so.1",
                "Install libvulkan1. Also, its",
            ),
            (
                "nvidia0 nvidia/share/vulkan/icd.d/nvidia_icd.json",
                "Set VK_DRIVER_FILES=/usr/local/nvidia/share/vulkan/icd.d/nvidia_icd.json",
            ),
        ] {
            let found = warning(INTEL, facts).unwrap();
            assert!(found.contains(words), "{facts}: {found}");
        }
        assert_eq!(warning(INTEL, "CUDA_V= nvidia0"), None);
        assert_eq!(warning(NVIDIA, "CUDA_V=0"), None);
        assert_eq!(warning(AMD, "CUDA_V=0"), None);
    }
}
