//! Compiles kernels to a card's machine code. Mesa's drivers do that with no card, but cannot run
//! it, and wgpu cannot open them. So this goes through the Vulkan loader.

use std::fmt::{Display, Formatter};
use std::iter::Sum;
use std::path::{Path, PathBuf};
use std::process::Command;

use ash::vk;
use naga::back::spv;
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::super::context::declared_bindings;

/// Tells the child process which kernel to compile.
const KERNEL: &str = "KGDS_DRIVER_KERNEL";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Driver {
    /// For AMD's Navi 21, the chip of the Radeon Pro W6800.
    Radv,
    /// For NVIDIA's GA102, the chip of the RTX A6000. `scripts/count-instructions` unpacks it.
    Nvk,
}

/// Vector instructions, by what limits them.
#[derive(Debug, Clone, Copy, Default)]
pub struct Instructions {
    /// Arithmetic and comparisons in f64.
    pub f64s: usize,
    /// To and from f64, which are as slow.
    pub conversions: usize,
    pub all: usize,
}

#[derive(Debug, Clone, Copy)]
pub struct Compiled {
    whole: Instructions,
    longest_loop: Instructions,
    pub registers: usize,
    /// Registers that went to memory.
    pub spills: usize,
}

impl Compiled {
    /// A whole-grid kernel's longest loop is that over a thread's sites.
    pub fn site_and_whole(&self) -> [Instructions; 2] {
        [self.longest_loop, self.whole]
    }
}

impl Display for Instructions {
    fn fmt(&self, out: &mut Formatter) -> std::fmt::Result {
        let Self {
            f64s,
            conversions,
            all,
        } = self;
        write!(
            out,
            "{all:4} instructions, {f64s:3} f64, {conversions:2} conversions"
        )
    }
}

impl Sum for Instructions {
    fn sum<Parts: Iterator<Item = Self>>(parts: Parts) -> Self {
        parts.fold(Self::default(), |a, b| Self {
            f64s: a.f64s + b.f64s,
            conversions: a.conversions + b.conversions,
            all: a.all + b.all,
        })
    }
}

impl Driver {
    /// A driver prints as it compiles, and reads its settings once. So each kernel gets a process.
    pub fn compile(self, text: &str) -> Compiled {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let output = (self.command().args(["--ignored", "drivers::child_process"]))
            .env(KERNEL, file.path())
            .env("MESA_SHADER_CACHE_DISABLE", "true")
            .output()
            .unwrap();
        let printed = [output.stdout, output.stderr].concat();
        let printed = String::from_utf8_lossy(&printed);
        assert!(output.status.success(), "{printed}");
        self.parse(&printed)
    }

    /// Starts these tests again, with this driver alone.
    fn command(self) -> Command {
        let tests = std::env::current_exe().unwrap();
        let (mut command, root, name);
        match self {
            Self::Radv => {
                (command, root, name) = (Command::new(tests), PathBuf::from("/"), "radeon_icd");
                command.env("RADV_FORCE_FAMILY", "navi21");
                command.env("RADV_DEBUG", "shaders,shaderstats,nocache");
            }
            Self::Nvk => {
                root = (std::env::var_os("KGDS_NVK").map(PathBuf::from))
                    .expect("scripts/count-instructions sets KGDS_NVK");
                // It needs a newer C library than the system's, and a stand-in for the card.
                let libraries = root.join("usr/lib/x86_64-linux-gnu");
                command = Command::new(libraries.join("ld-linux-x86-64.so.2"));
                (command.arg("--library-path").arg(&libraries))
                    .args(["--preload", "libnouveau_noop_drm_shim.so"])
                    .arg(tests);
                command.envs([("NOUVEAU_CHIPSET", "172"), ("NAK_DEBUG", "print")]);
                name = "nouveau_icd";
            }
        }
        let manifest = manifest(&root, name);
        command.envs(["VK_ICD_FILENAMES", "VK_DRIVER_FILES"].map(|name| (name, &manifest)));
        command
    }

    fn parse(self, printed: &str) -> Compiled {
        let statistic = |name: &str| -> usize {
            let value = printed.lines().find_map(|line| line.strip_prefix(name));
            value.expect(name).trim().parse().unwrap()
        };
        let (heading, registers, spills) = match self {
            Self::Radv => (
                "disasm:",
                statistic("VGPRs:"),
                statistic("Spilled VGPRs:") + statistic("Scratch size:") / (64 * 4),
            ),
            Self::Nvk => (
                "NAK IR after calc_instr_deps:",
                statistic("Num GPRs:"),
                statistic("Spills to mem:"),
            ),
        };
        let (_, code) = printed.split_once(heading).expect("a disassembly");
        let words = |line| str::split_whitespace(line).collect();
        let lines: Vec<Vec<_>> = code.lines().map(words).collect();
        // A loop ends in a branch back to a label.
        let body = |end: usize| {
            let label = self.branch_target(&lines[end])?;
            let start = (lines[..end].iter()).position(|line| self.label(line) == Some(label))?;
            Some(self.count(&self.leading_back(&lines[start..end], label)))
        };
        let loops = (0..lines.len()).filter_map(body);
        Compiled {
            whole: self.count(&lines),
            longest_loop: loops.max_by_key(|body| body.all).unwrap_or_default(),
            registers,
            spills,
        }
    }

    /// Those `lines` of a loop that lead back to its `head`. NVK puts what follows the loop among them.
    fn leading_back<'a>(self, lines: &[Vec<&'a str>], head: &'a str) -> Vec<Vec<&'a str>> {
        let (mut kept, mut labels, mut leads_back) = (Vec::new(), vec![head], true);
        for line in lines.iter().rev() {
            let always_leaves = self == Self::Nvk && matches!(line.first(), Some(&"bra" | &"exit"));
            let target = self.branch_target(line);
            leads_back = leads_back && !always_leaves
                || target.is_some_and(|target| labels.contains(&target));
            if leads_back {
                labels.extend(self.label(line));
                kept.push(line.clone());
            }
        }
        kept
    }

    fn label<'a>(self, words: &[&'a str]) -> Option<&'a str> {
        match (self, words) {
            (Self::Radv, [label]) => label.strip_suffix(':'),
            (Self::Nvk, ["block" | "block.u", _, label, ..]) => Some(label),
            _ => None,
        }
    }

    fn branch_target<'a>(self, words: &[&'a str]) -> Option<&'a str> {
        match (self, words) {
            (Self::Radv, [name, label, ..]) if name.contains("branch") => Some(label),
            (Self::Nvk, ["bra", _, label, ..] | [_, "bra", _, label, ..]) => Some(label),
            _ => None,
        }
    }

    /// The name of the line's instruction, if every thread computes with it.
    fn vector_instruction<'a>(self, words: &[&'a str]) -> Option<&'a str> {
        match self {
            Self::Radv => words.first().copied().filter(|name| name.starts_with("v_")),
            Self::Nvk => {
                let name = words.get(words.iter().position(|&word| word == "=")? + 1)?;
                let is_uniform = words[0].starts_with('u');
                (!is_uniform && !name.starts_with("ld")).then_some(name)
            }
        }
    }

    fn count(self, lines: &[Vec<&str>]) -> Instructions {
        let names = || {
            lines
                .iter()
                .filter_map(|line| self.vector_instruction(line))
        };
        let starts = |name: &str, any: &[&str]| any.iter().any(|start| name.starts_with(start));
        let is_wide =
            |name: &&str| name.contains("f64") || starts(name, &["dadd", "dmul", "dfma", "dsetp"]);
        let converts = |name: &&str| starts(name, &["v_cvt", "f2f", "f2i", "i2f"]);
        let conversions = names().filter(is_wide).filter(converts).count();
        Instructions {
            f64s: names().filter(is_wide).count() - conversions,
            conversions,
            all: names().count(),
        }
    }
}

fn manifest(root: &Path, name: &str) -> PathBuf {
    let folder = std::fs::read_dir(root.join("usr/share/vulkan/icd.d"));
    let manifests = folder.into_iter().flatten().flatten();
    (manifests.map(|entry| entry.path()))
        .filter(|path| path.to_string_lossy().contains(name))
        .max()
        .expect("no driver: install mesa-vulkan-drivers, or set KGDS_SKIP_GPU_TESTS")
}

/// As wgpu translates a trusted module.
fn spir_v(text: &str) -> Vec<u32> {
    let module = naga::front::wgsl::parse_str(text).unwrap();
    let info = Validator::new(ValidationFlags::all(), Capabilities::all()).validate(&module);
    let options = spv::Options {
        lang_version: (1, 5),
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        force_loop_bounding: false,
        emit_int_div_checks: false,
        ..Default::default()
    };
    spv::write_vec(&module, &info.unwrap(), &options, None).unwrap()
}

#[test]
#[ignore = "the other half of `compile`"]
fn child_process() {
    let Some(path) = std::env::var_os(KERNEL) else {
        return;
    };
    let text = std::fs::read_to_string(path).unwrap();
    let binding = |entry: wgpu::BindGroupLayoutEntry| {
        let kind = match entry.ty {
            wgpu::BindingType::Buffer {
                ty: wgpu::BufferBindingType::Uniform,
                ..
            } => vk::DescriptorType::UNIFORM_BUFFER,
            _ => vk::DescriptorType::STORAGE_BUFFER,
        };
        (vk::DescriptorSetLayoutBinding::default().binding(entry.binding))
            .descriptor_type(kind)
            .descriptor_count(1)
            .stage_flags(vk::ShaderStageFlags::COMPUTE)
    };
    let bindings: Vec<_> = declared_bindings(&text).into_iter().map(binding).collect();
    let code = spir_v(&text);
    let application = vk::ApplicationInfo::default().api_version(vk::API_VERSION_1_2);
    let queues = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    let features = (vk::PhysicalDeviceFeatures::default().shader_float64(true)).shader_int64(true);
    // SAFETY: every description outlives its call, and every handle lives until the process ends.
    unsafe {
        let entry = std::mem::ManuallyDrop::new(ash::Entry::load().unwrap());
        let instance = vk::InstanceCreateInfo::default().application_info(&application);
        let instance = entry.create_instance(&instance, None).unwrap();
        let device = vk::DeviceCreateInfo::default().queue_create_infos(&queues);
        let card = instance.enumerate_physical_devices().unwrap()[0];
        let device = instance.create_device(card, &device.enabled_features(&features), None);
        let device = device.unwrap();
        let set = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
        let sets = [device.create_descriptor_set_layout(&set, None).unwrap()];
        let layout = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
        let module = vk::ShaderModuleCreateInfo::default().code(&code);
        let stage = vk::PipelineShaderStageCreateInfo::default()
            .stage(vk::ShaderStageFlags::COMPUTE)
            .module(device.create_shader_module(&module, None).unwrap())
            .name(c"main");
        let pipeline = (vk::ComputePipelineCreateInfo::default().stage(stage))
            .layout(device.create_pipeline_layout(&layout, None).unwrap());
        let made = device.create_compute_pipelines(vk::PipelineCache::null(), &[pipeline], None);
        assert!(made.is_ok());
    }
}
