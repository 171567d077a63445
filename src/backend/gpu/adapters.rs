//! The adapters that this machine offers, best first.

use serde::Serialize;
use wgpu::DeviceType;

use super::switches::Switches;
use crate::backend::Precision;
use crate::{Error, Result};

pub struct Adapter {
    pub index: usize,
    pub(super) handle: wgpu::Adapter,
    pub(super) info: wgpu::AdapterInfo,
    /// What the device is opened with, and what the kernels keep to.
    pub(super) granted_limits: wgpu::Limits,
    pub(super) limits: wgpu::Limits,
    pub(super) switches: Switches,
}

/// What `kgds-gpu devices` shows of an adapter.
#[derive(Debug, Serialize)]
pub struct Listing {
    pub index: usize,
    pub name: String,
    pub kind: &'static str,
    pub api: String,
    pub driver: String,
    pub precisions: Vec<String>,
    pub memory_bytes: Option<u64>,
    pub max_binding_bytes: u64,
    pub max_workgroups: u32,
    pub workgroup_memory_bytes: u32,
}

/// Where there is no desktop session, Mesa's device-ordering layer prints "error: XDG_RUNTIME_DIR
/// is invalid" as it looks for one. We order the adapters ourselves, so the layer can stay off.
///
/// # Safety
///
/// It sets an environment variable, so no other thread may be running.
pub unsafe fn quieten_drivers() {
    let unset = |name| std::env::var_os(name).is_none();
    let layer_is_idle = ["XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT", "DRI_PRIME"];
    if cfg!(target_os = "linux") && layer_is_idle.into_iter().all(unset) {
        // SAFETY: the caller has no other threads.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
}

pub fn adapters() -> Result<Vec<Adapter>> {
    Ok(adapters_with(Switches::from_environment()?))
}

pub(super) fn adapters_with(switches: Switches) -> Vec<Adapter> {
    // No flags: by default wgpu would put a dispatch of its own before each indirect one.
    let descriptor = wgpu::InstanceDescriptor {
        flags: wgpu::InstanceFlags::empty(),
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    };
    let instance = wgpu::Instance::new(descriptor.with_env());
    let handles = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    let mut adapters: Vec<_> = handles
        .into_iter()
        .map(|handle| Adapter::new(handle, switches))
        .collect();
    adapters.sort_by_key(Adapter::tier);
    for (index, adapter) in adapters.iter_mut().enumerate() {
        adapter.index = index;
    }
    adapters
}

/// The adapters that `--adapter` means.
pub fn named(mut adapters: Vec<Adapter>, wanted: &str) -> Result<Vec<Adapter>> {
    let known: Vec<_> = adapters
        .iter()
        .map(|adapter| format!("{} is {}", adapter.index, adapter.name()))
        .collect();
    let text = wanted.trim().to_lowercase();
    match text.parse::<usize>() {
        // A longer number is a model, as in `--adapter 4090`.
        Ok(index) if text.len() <= 2 => adapters.retain(|adapter| adapter.index == index),
        _ => adapters.retain(|adapter| adapter.name().to_lowercase().contains(&text)),
    }
    if adapters.is_empty() {
        let known = match known.join("; ") {
            list if list.is_empty() => "there are none".into(),
            list => list,
        };
        return Err(Error::input(format!(
            "no adapter matches --adapter {wanted}: {known}. Give an index or part of a name from `kgds-gpu devices`"
        )));
    }
    Ok(adapters)
}

impl Adapter {
    fn new(handle: wgpu::Adapter, switches: Switches) -> Self {
        let granted_limits = if switches.default_limits {
            wgpu::Limits::default()
        } else {
            handle.limits()
        };
        let mut limits = granted_limits.clone();
        limits.max_storage_buffer_binding_size = (limits.max_storage_buffer_binding_size)
            .min(limits.max_buffer_size)
            .min(switches.max_binding.unwrap_or(u64::MAX));
        limits.max_compute_workgroups_per_dimension = (limits.max_compute_workgroups_per_dimension)
            .min(switches.max_workgroups.unwrap_or(u32::MAX).max(1));
        Self {
            index: 0,
            info: handle.get_info(),
            handle,
            granted_limits,
            limits,
            switches,
        }
    }

    pub(super) fn name(&self) -> String {
        format!("{} on {:?}", self.info.name, self.info.backend)
    }

    /// Lower is better. Adapters of one tier are different cards, not one card under two APIs.
    pub(super) fn tier(&self) -> (u8, bool, u8) {
        let kind = match self.info.device_type {
            DeviceType::DiscreteGpu => 0,
            DeviceType::IntegratedGpu => 1,
            DeviceType::VirtualGpu => 2,
            DeviceType::Other => 3,
            DeviceType::Cpu => 4,
        };
        (kind, !self.has(Precision::F64), self.info.backend as u8)
    }

    pub(super) fn is_software(&self) -> bool {
        self.info.device_type == DeviceType::Cpu && !self.switches.as_hardware
    }

    pub(super) fn has_own_memory(&self) -> bool {
        self.info.device_type == DeviceType::DiscreteGpu
    }

    pub(super) fn has(&self, precision: Precision) -> bool {
        let has_f64 = self.handle.features().contains(wgpu::Features::SHADER_F64);
        precision != Precision::F64 || (has_f64 && !self.switches.no_f64)
    }

    /// Those that it has, best first.
    pub fn precisions(&self) -> Vec<Precision> {
        let all = [Precision::F64, Precision::F32x2, Precision::F32];
        all.into_iter().filter(|&one| self.has(one)).collect()
    }

    /// The size of its own memory, where it has any and its API tells.
    pub(super) fn memory(&self) -> Option<u64> {
        let own = || self.has_own_memory().then(|| largest_heap(&self.handle))?;
        self.switches.memory.or_else(own)
    }

    pub fn listing(&self) -> Listing {
        let info = &self.info;
        Listing {
            index: self.index,
            name: info.name.clone(),
            kind: match info.device_type {
                DeviceType::DiscreteGpu => "discrete",
                DeviceType::IntegratedGpu => "integrated",
                DeviceType::VirtualGpu => "virtual",
                DeviceType::Other => "other",
                DeviceType::Cpu => "software",
            },
            api: format!("{:?}", info.backend),
            driver: format!("{} {}", info.driver, info.driver_info)
                .trim()
                .into(),
            precisions: self.precisions().iter().map(Precision::to_string).collect(),
            memory_bytes: self.memory(),
            max_binding_bytes: self.limits.max_storage_buffer_binding_size,
            max_workgroups: self.limits.max_compute_workgroups_per_dimension,
            workgroup_memory_bytes: self.limits.max_compute_workgroup_storage_size,
        }
    }
}

/// wgpu does not say how much memory an adapter has, but Vulkan does.
#[cfg(any(windows, target_os = "linux", target_os = "freebsd"))]
pub(super) fn largest_heap(adapter: &wgpu::Adapter) -> Option<u64> {
    const DEVICE_LOCAL: u32 = 1;
    // SAFETY: the handles are alive while `adapter` is borrowed, and are only asked a question.
    let memory = unsafe {
        let vulkan = adapter.as_hal::<wgpu::hal::api::Vulkan>()?;
        let instance = vulkan.shared_instance().raw_instance();
        instance.get_physical_device_memory_properties(vulkan.raw_physical_device())
    };
    let heaps = memory.memory_heaps_as_slice().iter();
    let local = heaps.filter(|heap| heap.flags.as_raw() & DEVICE_LOCAL != 0);
    local.map(|heap| heap.size).max()
}

#[cfg(not(any(windows, target_os = "linux", target_os = "freebsd")))]
pub(super) fn largest_heap(_: &wgpu::Adapter) -> Option<u64> {
    None
}
