//! The wgpu back end. `docs/gpu.md` explains the design.
//!
//! A [`solver::Solver`] cuts a run into batches for an [`engine::Engine`]: the `resident` one for
//! lattices that fit a workgroup, the `grid` one for the rest. Both run the same shader source.

mod adapters;
mod allotment;
mod bandwidth;
mod case;
mod check;
mod coefficients;
mod commands;
mod context;
mod cost;
mod device;
mod driver_thread;
mod engine;
mod expansion_record;
mod field;
mod formula;
mod grid;
mod layout;
mod missing_driver;
mod number;
mod observe;
mod operations;
mod preprocessor;
mod race;
mod records;
mod resident;
mod shader;
mod shared;
mod sizes;
mod solver;
mod stages;
mod staging;
mod switches;
#[cfg(test)]
mod tests;
mod variant;
mod vulkan;

use std::sync::Arc;

pub use self::adapters::{Adapter, Listing, adapters, named, quieten_drivers};
use self::allotment::{Allotment, Card};
pub use self::check::{Finding, allowed_difference, cross_check};
use self::device::Gpu;
use super::{BackendChoice, Device, Hardware, Job, Precision, cpu};
use crate::communicator::Communicator;
use crate::model::Problem;
use crate::{Error, Result};

/// What to do when the machine shows no adapter.
pub const NO_ADAPTER_ADVICE: &str =
    "Install the card's Vulkan driver (mesa-vulkan-drivers also has a software one)";

/// `None` when the run belongs on the CPU.
pub fn open(
    hardware: &Hardware,
    job: Option<Job>,
    comm: &Communicator,
) -> Result<Option<Arc<dyn Device>>> {
    if hardware.backend == BackendChoice::Cpu {
        if let Some(adapter) = &hardware.adapter {
            log::info!("--adapter {adapter} has no effect with --backend cpu");
        }
        return Ok(None);
    }
    let mut adapters = adapters(hardware.adapter.is_none())?;
    if let Some(wanted) = &hardware.adapter {
        adapters = named(adapters, wanted)?;
    }
    // Naming an adapter, or a precision that the CPU lacks, asks for a GPU as well.
    let insists = hardware.backend == BackendChoice::Gpu
        || hardware.adapter.is_some()
        || matches!(hardware.precision, Some(Precision::F32x2 | Precision::F32));
    keep_allotted(&mut adapters, hardware, insists)?;
    let gpu = if insists {
        Some(required(adapters, hardware.precision, comm)?)
    } else {
        preferred(adapters, hardware, job, comm)?
    };
    if gpu.is_some() && hardware.precision == Some(Precision::F32) {
        log::warn!(
            "f32 keeps 7 digits: the energy balance loses a few more over a long run, and instabilities set in early. Use it for a quick look, and leave --precision out for results"
        );
    }
    Ok(gpu.map(|gpu| Arc::new(gpu) as Arc<dyn Device>))
}

/// At its best precision, and unchecked.
pub fn open_as_it_is(adapter: &Adapter) -> Result<Box<dyn Device>> {
    Ok(Box::new(Gpu::open(adapter, adapter.precisions()[0], 1)?))
}

/// The same with such limits that `problem` takes so many `blocks`, and steps in place if memory `is_short`.
pub fn open_confined(
    adapter: &Adapter,
    problem: &Problem,
    blocks: usize,
    is_short: bool,
) -> Result<Box<dyn Device>> {
    Ok(Box::new(Gpu::confined(adapter, problem, blocks, is_short)?))
}

/// Leaves the cards that a scheduler has given this job, or else those that it has not withheld.
fn keep_allotted(adapters: &mut Vec<Adapter>, hardware: &Hardware, insists: bool) -> Result<()> {
    let cards = adapters.iter().filter(|adapter| !adapter.is_software());
    match cards.map(|adapter| adapter.allotment).min() {
        Some(Allotment::Withheld(name)) if hardware.adapter.is_some() => {
            log::warn!("--adapter names a card that {name} does not give this job");
        }
        Some(Allotment::Withheld(name)) if insists => {
            return Err(Error::input(format!(
                "{name} gives this job no card. Ask the scheduler for one, unset it, or use --backend cpu"
            )));
        }
        Some(Allotment::Withheld(name)) => {
            log::info!("{name} gives this job no card");
            adapters.clear();
        }
        Some(best) => adapters.retain(|adapter| adapter.allotment == best),
        None => {}
    }
    Ok(())
}

/// The indices of `cards` without those that are an earlier one under another driver.
fn distinct(cards: &[(Card, &str)]) -> Vec<usize> {
    let is_repeat = |index: usize| {
        let (card, driver) = &cards[index];
        cards[..index]
            .iter()
            .any(|(earlier, its_driver)| match card.bus.as_str() {
                "" => driver != its_driver,
                bus => bus == earlier.bus,
            })
    };
    (0..cards.len())
        .filter(|&index| !is_repeat(index))
        .collect()
}

/// The index among equally good adapters for this rank, and how many ranks get the same one.
fn share_out(equals: usize, rank_on_node: usize, size_on_node: usize) -> (usize, usize) {
    let index = rank_on_node % equals;
    (index, (size_on_node - index).div_ceil(equals))
}

/// Opens this rank's choice among the best of `adapters`, which it removes from the list.
fn open_best(
    adapters: &mut Vec<Adapter>,
    wanted: Option<Precision>,
    comm: &Communicator,
) -> Result<Gpu> {
    let best = adapters[0].tier();
    let equals = adapters.iter().take_while(|one| one.tier() == best);
    let equals = equals.map(|one| (one.card(), one.info.driver.as_str()));
    let equals = distinct(&equals.collect::<Vec<_>>());
    let (index, sharers) = share_out(equals.len(), comm.rank_on_node(), comm.size_on_node());
    let adapter = adapters.remove(equals[index]);
    // A scheduler may have given each rank a card of its own.
    let is_own = adapter.allotment == Allotment::Given && equals.len() == 1;
    let sharers = if is_own { 1 } else { sharers };
    let precision = wanted.unwrap_or(adapter.precisions()[0]);
    let checked = Gpu::open(&adapter, precision, sharers)
        .and_then(|gpu| check::self_check(&gpu).map(|()| gpu));
    checked.map_err(|reason| {
        let name = adapter.name();
        Error::input(format!(
            "{name} failed its self-check in {precision}: {reason}"
        ))
    })
}

fn required(
    mut adapters: Vec<Adapter>,
    wanted: Option<Precision>,
    comm: &Communicator,
) -> Result<Gpu> {
    let Some(best) = adapters.first().map(Adapter::name) else {
        return Err(Error::input(format!(
            "no GPU adapter was found. {NO_ADAPTER_ADVICE}, or use --backend cpu, which works in f64"
        )));
    };
    // A card without f64 is no reason to fall back on a software adapter unasked.
    if !adapters[0].is_software() {
        adapters.retain(|adapter| !adapter.is_software());
    }
    adapters.retain(|adapter| wanted.is_none_or(|precision| adapter.has(precision)));
    if adapters.is_empty() {
        return Err(Error::input(format!(
            "{best} has no f64. Use --precision f32x2, which keeps about 14 digits, or --backend cpu"
        )));
    }
    open_best(&mut adapters, wanted, comm).map_err(|error| {
        Error::input(format!(
            "{error}. Update its driver, choose another with --adapter, or use --backend cpu"
        ))
    })
}

/// A discrete card always is, so that a workstation's runs all go to one place.
fn is_taken(gpu: &Gpu, is_integrated: bool, hardware: &Hardware, job: Job) -> Result<bool> {
    // A race might end otherwise this time, and the back ends differ in the last bits.
    if let Some(backend) = job.begun_on {
        return Ok(!is_integrated || backend == "gpu");
    }
    if !is_integrated && job.problem.lattice.site_count() > race::MOST_DOUBTFUL_SITES {
        return Ok(true);
    }
    let lead = race::cpu_lead(gpu, &*cpu::open(hardware, &Communicator::alone())?, job)?;
    if is_integrated && lead >= 1.0 {
        log::info!(
            "the CPU is quicker than the integrated GPU for this lattice, so this runs on the CPU"
        );
        return Ok(false);
    }
    if lead >= 3.0 {
        log::info!(
            "--backend cpu would be about {lead:.0} times as quick as the GPU for a lattice this small"
        );
    }
    Ok(true)
}

fn preferred(
    mut adapters: Vec<Adapter>,
    hardware: &Hardware,
    job: Option<Job>,
    comm: &Communicator,
) -> Result<Option<Gpu>> {
    let wanted = hardware.precision;
    adapters.retain(|adapter| !adapter.is_software());
    if adapters.is_empty() {
        log::info!("no hardware GPU was found, so this runs on the CPU");
        return Ok(None);
    }
    adapters.retain(|adapter| wanted.is_none_or(|precision| adapter.has(precision)));
    if adapters.is_empty() {
        log::info!("the GPU has no f64, so this runs on the CPU; --precision f32x2 would use it");
        return Ok(None);
    }
    // The other ranks would not follow this one to another device.
    if !comm.is_alone() {
        if adapters[0].is_integrated() {
            log::info!("the GPU is an integrated one, so the ranks run on the CPU");
            return Ok(None);
        }
        return required(adapters, wanted, comm).map(Some);
    }
    while !adapters.is_empty() {
        let is_integrated = adapters[0].is_integrated();
        match open_best(&mut adapters, wanted, comm) {
            Ok(gpu) => {
                if let Some(Err(cause)) = job.map(|job| gpu.try_kernels(job.problem)) {
                    let name = gpu.description().device;
                    log::warn!(
                        "{name} cannot build this run's kernels, so it runs on the CPU. The cause: {cause}"
                    );
                    return Ok(None);
                }
                let wins = job.map_or(Ok(true), |job| is_taken(&gpu, is_integrated, hardware, job));
                return Ok(wins?.then_some(gpu));
            }
            Err(error) => log::warn!("{error}. It is passed over"),
        }
    }
    log::warn!("no GPU passed its self-check, so this runs on the CPU");
    Ok(None)
}
