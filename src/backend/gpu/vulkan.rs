//! What Vulkan tells of an adapter and wgpu does not.

/// Each is missing where the adapter or its API does not say.
#[derive(Debug, Clone, Default)]
pub struct Facts {
    /// The size of its largest heap, and what other programs have left of that.
    pub memory: Option<u64>,
    pub free_memory: Option<u64>,
    /// In lower-case hexadecimal.
    pub uuid: String,
}

#[cfg(any(windows, target_os = "linux", target_os = "freebsd"))]
pub fn facts(adapter: &wgpu::Adapter) -> Facts {
    use ash::vk;

    // SAFETY: the handles are only asked questions, while `adapter` keeps them alive.
    let Some(vulkan) = (unsafe { adapter.as_hal::<wgpu::hal::api::Vulkan>() }) else {
        return Facts::default();
    };
    let (shared, card) = (vulkan.shared_instance(), vulkan.raw_physical_device());
    let capabilities = vulkan.physical_device_capabilities();
    let version = (shared.instance_api_version()).min(capabilities.properties().api_version);
    let (instance, mut budget) = (
        shared.raw_instance(),
        vk::PhysicalDeviceMemoryBudgetPropertiesEXT::default(),
    );
    let mut identity = vk::PhysicalDeviceIDProperties::default();
    // SAFETY: as above, and each question is put only to a version and an extension that know it.
    let memory = unsafe {
        if version >= vk::API_VERSION_1_1 {
            let mut properties = vk::PhysicalDeviceProperties2::default().push_next(&mut identity);
            instance.get_physical_device_properties2(card, &mut properties);
            if capabilities.supports_extension(ash::ext::memory_budget::NAME) {
                let mut all = vk::PhysicalDeviceMemoryProperties2::default().push_next(&mut budget);
                instance.get_physical_device_memory_properties2(card, &mut all);
            }
        }
        instance.get_physical_device_memory_properties(card)
    };
    let heaps = memory.memory_heaps_as_slice().iter().enumerate();
    let local = heaps.filter(|(_, heap)| heap.flags.contains(vk::MemoryHeapFlags::DEVICE_LOCAL));
    let largest = local.max_by_key(|(_, heap)| heap.size);
    let budgeted = largest.filter(|&(index, _)| budget.heap_budget[index] > 0);
    Facts {
        memory: largest.map(|(_, heap)| heap.size),
        free_memory: budgeted
            .map(|(index, _)| budget.heap_budget[index].saturating_sub(budget.heap_usage[index])),
        uuid: (identity.device_uuid.map(|byte| format!("{byte:02x}"))).concat(),
    }
}

#[cfg(not(any(windows, target_os = "linux", target_os = "freebsd")))]
pub fn facts(_: &wgpu::Adapter) -> Facts {
    Facts::default()
}
