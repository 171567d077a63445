//! An opened wgpu device: its buffers, its kernels, and its errors as `Result`s.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock};

use wgpu::{BindGroup, Buffer, BufferBindingType, BufferUsages};

use super::adapters::{Adapter, F64_FEATURES};
use super::driver_thread;
use super::shader::Source;
use super::switches::{Switches, keep_kernel};
use crate::backend::Precision;
use crate::communicator::Communicator;
use crate::{Error, Result, text};

pub struct Context {
    pub device: wgpu::Device,
    pub queue: wgpu::Queue,
    pub precision: Precision,
    pub limits: wgpu::Limits,
    /// Whether the adapter is a CPU in disguise, which wants few threads with many sites each.
    pub software: bool,
    pub switches: Switches,
    /// This rank's share of the device's memory.
    pub capacity: Option<f64>,
    api: wgpu::Backend,
    /// The first thing that went wrong. Nothing from the device is trusted after it.
    fault: Arc<OnceLock<String>>,
    kernels: Mutex<HashMap<String, Kernel>>,
    tally: OnceLock<Tally>,
}

/// Counts the compute passes that have run to their end. wgpu does not tell of those that Metal abandons.
pub struct Tally {
    pub kernel: Bound,
    pub finished: Buffer,
    /// What that is to come to.
    pub submitted: Mutex<u32>,
}

#[derive(Clone)]
pub struct Kernel {
    pub pipeline: wgpu::ComputePipeline,
    layout: wgpu::BindGroupLayout,
    /// Those of [`Source::data`].
    data: Vec<Buffer>,
}

/// A kernel with its buffers.
#[derive(Clone)]
pub struct Bound {
    pub pipeline: wgpu::ComputePipeline,
    pub buffers: BindGroup,
}

impl Context {
    /// `sharers` ranks use the adapter at once.
    pub fn open(adapter: &Adapter, precision: Precision, sharers: usize) -> Result<Self> {
        let descriptor = wgpu::DeviceDescriptor {
            required_features: match precision {
                Precision::F64 => F64_FEATURES,
                Precision::F32x2 | Precision::F32 => wgpu::Features::empty(),
            },
            required_limits: adapter.granted_limits.clone(),
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let open = || pollster::block_on(adapter.handle.request_device(&descriptor));
        let (device, queue) = driver_thread::run(adapter.is_software(), open)
            .map_err(|error| Error::failed(format!("the device would not open: {error}")))?;

        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (fault.clone(), fault.clone());
        device.on_uncaptured_error(Arc::new(move |error| {
            on_error.get_or_init(|| match error {
                wgpu::Error::OutOfMemory { .. } => format!("the GPU ran out of memory. {ROOM}"),
                error => format!("the GPU reported an error: {}", one_line(&error)),
            });
        }));
        device.set_device_lost_callback(move |_, reason| {
            on_loss.get_or_init(|| lost(&reason));
        });
        Ok(Self {
            device,
            queue,
            precision,
            limits: adapter.limits.clone(),
            software: adapter.is_software(),
            api: adapter.info.backend,
            switches: adapter.switches,
            capacity: (adapter.free_memory()).map(|bytes| bytes as f64 / sharers as f64),
            fault,
            kernels: Mutex::default(),
            tally: OnceLock::new(),
        })
    }

    pub fn tally(&self) -> &Tally {
        self.tally.get_or_init(|| {
            let finished = self.device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: size_of::<u32>() as u64,
                usage: BufferUsages::STORAGE | BufferUsages::COPY_SRC,
                mapped_at_creation: false,
            });
            let compile = || self.compile(include_str!("../../../shaders/tally.wgsl"));
            Tally {
                kernel: self.bind(&driver_thread::run(self.software, compile), &[&finished]),
                finished,
                submitted: Mutex::default(),
            }
        })
    }

    pub fn healthy(&self) -> Result<()> {
        self.fault
            .get()
            .map_or(Ok(()), |fault| Err(Error::failed(fault)))
    }

    /// Collective.
    pub fn require_same_precision(&self, comm: &Communicator) -> Result<()> {
        let precision = self.precision as u8;
        let all = comm.all_gather(&[precision]);
        if all.iter().any(|&other| other != precision) {
            return Err(Error::input(
                "only some of the ranks' GPUs have f64. Use --precision f32x2",
            ));
        }
        Ok(())
    }

    /// Waits for everything that has been submitted.
    pub fn wait(&self) -> Result<()> {
        self.poll(wgpu::wgt::PollType::wait_indefinitely())
    }

    /// Takes note of the work that has ended, without waiting.
    pub fn glance(&self) -> Result<()> {
        self.poll(wgpu::wgt::PollType::Poll)
    }

    fn poll(&self, how: wgpu::wgt::PollType<u64>) -> Result<()> {
        // wgpu's own `poll` panics when the device is lost.
        let core = self.device.as_core().expect("the device is a native one");
        if let Err(error) = core.poll(how) {
            self.fault.get_or_init(|| lost(&error.to_string()));
        }
        self.healthy()
    }

    /// Ends the device as a driver reset would.
    pub fn lose(&self) -> Result<()> {
        self.device.destroy();
        self.wait()
    }

    /// A buffer of zeros that can also be copied to and from.
    pub fn buffer(&self, bytes: usize, usage: BufferUsages) -> Result<Buffer> {
        let copies = if usage.contains(BufferUsages::MAP_READ) {
            BufferUsages::COPY_DST
        } else {
            BufferUsages::COPY_DST | BufferUsages::COPY_SRC
        };
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let buffer = self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: bytes as u64,
            usage: usage | copies,
            mapped_at_creation: false,
        });
        if pollster::block_on(scope.pop()).is_some() {
            let wanted = text::bytes(bytes as f64);
            return Err(Error::failed(format!(
                "the GPU ran out of memory when asked for another {wanted}. {ROOM}"
            )));
        }
        self.healthy().map(|()| buffer)
    }

    pub fn filled(&self, contents: &[u8], usage: BufferUsages) -> Result<Buffer> {
        let buffer = self.buffer(contents.len(), usage)?;
        self.queue.write_buffer(&buffer, 0, contents);
        Ok(buffer)
    }

    /// A card is always checked.
    pub fn skips_self_check(&self) -> bool {
        self.software && self.switches.unchecked
    }

    /// Compiles `source`, unless it has been compiled before.
    pub fn kernel(&self, source: &Source) -> Result<Kernel> {
        let mut text = source.text();
        if let Some(sabotage) = self.switches.sabotage {
            text = sabotage.apply(&text);
        }
        let mut kernels = self.kernels.lock().unwrap();
        if !kernels.contains_key(&text) {
            keep_kernel(&format!("{:02}-{:?}", kernels.len(), source.entry), &text)?;
        }
        let kernel = kernels.entry(text).or_insert_with_key(|text| {
            let compile = || driver_thread::explained(self.api, || self.compile(text));
            driver_thread::run(self.software, compile)
        });
        let mut kernel = kernel.clone();
        for bytes in source.data() {
            kernel
                .data
                .push(self.filled(&bytes, BufferUsages::STORAGE)?);
        }
        self.healthy().map(|()| kernel)
    }

    fn compile(&self, text: &str) -> Kernel {
        let descriptor = wgpu::ShaderModuleDescriptor {
            label: None,
            source: wgpu::ShaderSource::Wgsl(text.into()),
        };
        // SAFETY: these are our own shaders. Their indices stay inside buffers that are sized
        // from the same constants, no integer divisor is zero, and every loop has a bound.
        let module = unsafe {
            self.device
                .create_shader_module_trusted(descriptor, wgpu::ShaderRuntimeChecks::unchecked())
        };
        for message in pollster::block_on(module.get_compilation_info()).messages {
            log::debug!("shader compiler: {}", message.message);
        }
        let layout = self
            .device
            .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor {
                label: None,
                entries: &declared_bindings(text),
            });
        let pipeline_layout = self
            .device
            .create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                bind_group_layouts: &[Some(&layout)],
                ..Default::default()
            });
        let pipeline = self
            .device
            .create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&pipeline_layout),
                module: &module,
                entry_point: Some("main"),
                compilation_options: wgpu::PipelineCompilationOptions {
                    constants: &[],
                    zero_initialize_workgroup_memory: false,
                },
                cache: None,
            });
        Kernel {
            pipeline,
            layout,
            data: Vec::new(),
        }
    }

    /// `buffers` are in the order of the kernel's bindings.
    pub fn bind(&self, kernel: &Kernel, buffers: &[&Buffer]) -> Bound {
        let entries: Vec<_> = (0..)
            .zip(buffers.iter().copied().chain(&kernel.data))
            .map(|(binding, buffer)| wgpu::BindGroupEntry {
                binding,
                resource: buffer.as_entire_binding(),
            })
            .collect();
        Bound {
            pipeline: kernel.pipeline.clone(),
            buffers: self.device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &kernel.layout,
                entries: &entries,
            }),
        }
    }
}

const ROOM: &str =
    "Use a smaller --grid or --backend cpu, or close other programs that use the GPU";

fn lost(reason: &str) -> String {
    let reason = if reason.is_empty() {
        String::new()
    } else {
        format!(" ({reason})")
    };
    format!(
        "the GPU device was lost{reason}, as happens when its driver resets or the machine sleeps"
    )
}

fn one_line(error: &wgpu::Error) -> String {
    let text = error.to_string();
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// wgpu can derive a layout too, but drops the bindings that a variant happens not to use.
pub fn declared_bindings(text: &str) -> Vec<wgpu::BindGroupLayoutEntry> {
    let declarations = text.lines().filter(|line| line.starts_with("@group(0)"));
    let entry = |(binding, line): (u32, &str)| wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty: wgpu::BindingType::Buffer {
            ty: if line.contains("var<uniform>") {
                BufferBindingType::Uniform
            } else {
                BufferBindingType::Storage {
                    read_only: !line.contains("read_write"),
                }
            },
            has_dynamic_offset: false,
            min_binding_size: None,
        },
        count: None,
    };
    (0..).zip(declarations).map(entry).collect()
}
