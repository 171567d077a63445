//! The adapters that this machine offers, best first.

use std::cmp::Reverse;
use std::path::Path;

use serde::Serialize;
use wgpu::{DeviceType, Features};

use super::allotment::{Allotment, Card, allot};
use super::missing_driver::{Machine, library_loads};
use super::switches::Switches;
use super::vulkan::{self, Facts};
use crate::backend::Precision;
use crate::{Error, Result};

/// The shaders pin an f64's rounding through its bits.
pub(super) const F64_FEATURES: Features = Features::SHADER_F64.union(Features::SHADER_INT64);

pub struct Adapter {
    pub index: usize,
    pub(super) handle: wgpu::Adapter,
    pub(super) info: wgpu::AdapterInfo,
    /// What the device is opened with, and what the kernels keep to.
    pub(super) granted_limits: wgpu::Limits,
    pub(super) limits: wgpu::Limits,
    pub(super) switches: Switches,
    facts: Facts,
    pub(super) allotment: Allotment,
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
    /// The scheduler's variable that keeps it from this job.
    pub withheld_by: Option<&'static str>,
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

/// With `warns`, it says where a scheduler's choice among them cannot be followed.
pub fn adapters(warns: bool) -> Result<Vec<Adapter>> {
    let mut adapters = adapters_with(Switches::from_environment()?);
    let cards: Vec<_> = adapters.iter().map(Adapter::card).collect();
    let lookup = |name: &str| Some(std::env::var_os(name)?.to_string_lossy().into_owned());
    let (allotments, mut warnings) = allot(&cards, &lookup);
    let machine = Machine {
        lookup: &lookup,
        exists: &|path| Path::new(path).exists(),
        loads: &library_loads,
    };
    warnings.extend(machine.missing_driver(&cards));
    for (adapter, allotment) in adapters.iter_mut().zip(allotments) {
        adapter.allotment = allotment;
    }
    for warning in warnings.iter().filter(|_| warns) {
        log::warn!("{warning}");
    }
    Ok(adapters)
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
    let all: Vec<_> = adapters.iter().map(|one| one.info.clone()).collect();
    adapters.retain(|adapter| is_offered(&adapter.info, &all));
    adapters.sort_by_key(Adapter::tier);
    for (index, adapter) in adapters.iter_mut().enumerate() {
        adapter.index = index;
    }
    adapters
}

/// Direct3D 12 has no f64 and a slow compiler. So it is used only for a card that Vulkan does not show,
/// and its software adapter only where there is no other.
fn is_offered(adapter: &wgpu::AdapterInfo, all: &[wgpu::AdapterInfo]) -> bool {
    let is_better = |other: &wgpu::AdapterInfo| {
        let is_the_same = (other.vendor, other.device) == (adapter.vendor, adapter.device)
            || other.name == adapter.name;
        match (other.backend, adapter.device_type) {
            (wgpu::Backend::Vulkan, kind) => is_the_same || kind == DeviceType::Cpu,
            (_, kind) => kind == DeviceType::Cpu && other.device_type != kind,
        }
    };
    adapter.backend != wgpu::Backend::Dx12 || !all.iter().any(is_better)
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
            facts: vulkan::facts(&handle),
            allotment: Allotment::Free,
            handle,
            granted_limits,
            limits,
            switches,
        }
    }

    pub(super) fn name(&self) -> String {
        format!("{} on {:?}", self.info.name, self.info.backend)
    }

    pub(super) fn card(&self) -> Card {
        Card {
            vendor: self.switches.vendor.unwrap_or(self.info.vendor),
            model: self.info.device,
            bus: self.info.device_pci_bus_id.clone(),
            uuid: self.facts.uuid.clone(),
        }
    }

    /// Lower is better. A card that only drives a display has less memory than the one beside it.
    pub(super) fn tier(&self) -> (u8, bool, u8, Reverse<u64>) {
        let kind = match self.info.device_type {
            DeviceType::DiscreteGpu => 0,
            DeviceType::IntegratedGpu => 1,
            DeviceType::VirtualGpu => 2,
            DeviceType::Other => 3,
            DeviceType::Cpu => 4,
        };
        let gibibytes = self.memory().map_or(0, |bytes| (bytes + (1 << 29)) >> 30);
        let api = self.info.backend as u8;
        (kind, !self.has(Precision::F64), api, Reverse(gibibytes))
    }

    pub fn is_software(&self) -> bool {
        self.kind() == DeviceType::Cpu
    }

    pub(super) fn is_integrated(&self) -> bool {
        self.kind() == DeviceType::IntegratedGpu
    }

    fn kind(&self) -> DeviceType {
        let pretended = self.switches.as_hardware;
        (pretended.filter(|_| self.info.device_type == DeviceType::Cpu))
            .unwrap_or(self.info.device_type)
    }

    pub(super) fn has_own_memory(&self) -> bool {
        self.info.device_type == DeviceType::DiscreteGpu
    }

    pub(super) fn has(&self, precision: Precision) -> bool {
        let has_f64 = self.handle.features().contains(F64_FEATURES);
        precision != Precision::F64 || (has_f64 && !self.switches.no_f64)
    }

    /// Those that it has, best first.
    pub fn precisions(&self) -> Vec<Precision> {
        let all = [Precision::F64, Precision::F32x2, Precision::F32];
        all.into_iter().filter(|&one| self.has(one)).collect()
    }

    /// The size of its own memory, where it has any and its API tells.
    pub(super) fn memory(&self) -> Option<u64> {
        let own = self.facts.memory.filter(|_| self.has_own_memory());
        self.switches.memory.or(own)
    }

    /// What other programs have left of it.
    pub(super) fn free_memory(&self) -> Option<u64> {
        let memory = self.memory()?;
        Some(self.facts.free_memory.unwrap_or(memory).min(memory))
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
            withheld_by: match self.allotment {
                Allotment::Withheld(name) => Some(name),
                _ => None,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use wgpu::Backend::{Dx12, Vulkan};

    use super::*;

    #[test]
    fn a_card_is_offered_once_and_through_vulkan_where_it_has_that() {
        let described = |(device, kind, api): (u32, _, _)| wgpu::AdapterInfo {
            name: format!("{device} on {api}"),
            device,
            ..wgpu::AdapterInfo::new(kind, api)
        };
        let all = [
            (1, DeviceType::DiscreteGpu, Dx12),
            (1, DeviceType::DiscreteGpu, Vulkan),
            (2, DeviceType::IntegratedGpu, Dx12),
            (3, DeviceType::Cpu, Dx12),
        ];
        let all = all.map(described);
        assert_eq!(
            all.each_ref().map(|one| is_offered(one, &all)),
            [false, true, true, false]
        );
        assert!(is_offered(&all[3], &all[3..]) && !is_offered(&all[3], &all[2..]));
    }
}
