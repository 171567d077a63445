//! Compiles kernels to AMD's machine code. Mesa's RADV does that with no card, but cannot run
//! them, and wgpu cannot open it. So this goes through the Vulkan loader.

use std::fmt::{Display, Formatter};
use std::iter::Sum;
use std::process::Command;

use ash::vk;
use naga::back::spv;
use naga::valid::{Capabilities, ValidationFlags, Validator};

use super::super::context::declared_bindings;

/// The workstation chip of the Radeon Pro W6800.
const FAMILY: &str = "navi21";

const DRIVERS: &str = "/usr/share/vulkan/icd.d";

/// Tells the child process which kernel to compile.
const KERNEL: &str = "KGDS_RADV_KERNEL";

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

impl Instructions {
    fn of(lines: &[&str]) -> Self {
        let names = lines
            .iter()
            .filter_map(|line| line.split_whitespace().next());
        let vector: Vec<_> = names.filter(|name| name.starts_with("v_")).collect();
        let wide = || vector.iter().filter(|name| name.contains("f64"));
        let conversions = wide().filter(|name| name.starts_with("v_cvt")).count();
        Self {
            f64s: wide().count() - conversions,
            conversions,
            all: vector.len(),
        }
    }
}

/// The driver prints as it compiles, and reads its settings once. So each kernel gets a process.
pub fn compile(text: &str) -> Compiled {
    let drivers = std::fs::read_dir(DRIVERS).into_iter().flatten().flatten();
    let driver = (drivers.map(|entry| entry.path()))
        .filter(|path| path.to_string_lossy().contains("radeon_icd"))
        .max()
        .expect("no RADV: install mesa-vulkan-drivers, or set KGDS_SKIP_GPU_TESTS");
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "radv::child_process"])
        .env(KERNEL, file.path())
        .envs(["VK_ICD_FILENAMES", "VK_DRIVER_FILES"].map(|name| (name, &driver)))
        .env("RADV_FORCE_FAMILY", FAMILY)
        .env("RADV_DEBUG", "shaders,shaderstats,nocache")
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.success(), "{printed}");
    parse(&printed)
}

fn parse(printed: &str) -> Compiled {
    let statistic = |name: &str| -> usize {
        let value = printed.lines().find_map(|line| line.strip_prefix(name));
        value.expect(name).trim().parse().unwrap()
    };
    let (_, code) = printed.split_once("disasm:").expect("a disassembly");
    let lines: Vec<_> = code.lines().collect();
    // A loop ends in a branch back to a label.
    let body = |end: usize| {
        let mut words = lines[end].split_whitespace();
        let label = words.next().filter(|name| name.contains("branch"));
        let label = format!("{}:", label.and(words.next())?);
        let start = lines[..end].iter().position(|line| *line == label)?;
        Some(Instructions::of(&lines[start..end]))
    };
    let loops = (0..lines.len()).filter_map(body);
    Compiled {
        whole: Instructions::of(&lines),
        longest_loop: loops.max_by_key(|body| body.all).unwrap_or_default(),
        registers: statistic("VGPRs:"),
        spills: statistic("Spilled VGPRs:") + statistic("Scratch size:") / (64 * 4),
    }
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
