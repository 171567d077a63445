//! Refuses a run that cannot fit, before anything is allocated.

use std::path::Path;

use super::measures::Measures;
use super::{memory, on_root, relaxation};
use crate::backend::Device;
use crate::communicator::Communicator;
use crate::config::{Config, round_down};
use crate::model::Lattice;
use crate::store::{self, RunFile, Stream};
use crate::text::{bytes, rounded};
use crate::{Error, Result, spectrum};

/// The program itself, and the pieces of fields on their way to the file.
const BASE_BYTES: f64 = 48.0 * 1024.0 * 1024.0;

/// What a run takes, in bytes. The memory is that of this rank.
#[derive(Debug, Clone, Copy)]
pub struct Needs {
    pub host_bytes: f64,
    pub device_bytes: f64,
    pub disk_bytes: f64,
}

/// Allocates nothing, and is not collective.
pub fn needs(config: &Config, device: &dyn Device, comm: &Communicator) -> Needs {
    let (problem, lattice) = (&config.problem, &config.problem.lattice);
    if config.is_linear {
        return Needs {
            host_bytes: BASE_BYTES,
            device_bytes: 0.0,
            disk_bytes: store::bytes_needed(config),
        };
    }
    let mut footprint = device.footprint(problem, comm);
    if config.initial.relax.is_some() && config.lineage.is_none() {
        // The results of two flows wait on the host while one back end takes the place of another.
        let flow = device.footprint(&relaxation::problem_of(problem, 1.0), comm);
        let slabs = problem.equation.gauge_pairs().end * lattice.layers().div_ceil(comm.size());
        footprint.host_bytes = footprint.host_bytes.max(flow.host_bytes)
            + 16.0 * slabs as f64 * lattice.layer_sites() as f64;
        footprint.device_bytes = footprint.device_bytes.max(flow.device_bytes);
    }
    Needs {
        host_bytes: BASE_BYTES + footprint.host_bytes + transform_bytes(config, comm),
        device_bytes: footprint.device_bytes,
        disk_bytes: store::bytes_needed(config),
    }
}

/// The working memory of this rank's spectra, random fields and change of grid, which are never
/// made at once, and of the density.
fn transform_bytes(config: &Config, comm: &Communicator) -> f64 {
    let (problem, threads) = (&config.problem, config.hardware.thread_count(comm));
    let lattice = &problem.lattice;
    let bytes =
        |sites| spectrum::transform_bytes(&Lattice { sites, ..*lattice }, comm.size(), threads);
    let has_spectra = config.schedule.spectrum_every.is_some();
    let at_the_start = match config.lineage.as_ref().map(|lineage| lineage.parent_sites) {
        Some(sites) if sites != lattice.sites => bytes(sites) + bytes(lattice.sites),
        // Gauss's law takes E, the charge and the transformed slab.
        None if problem.equation.gauge.is_some() => 5.0 * bytes(lattice.sites),
        None if config.initial.noise.is_some() => bytes(lattice.sites),
        _ => 0.0,
    };
    let slab = 8.0 * lattice.layers().div_ceil(comm.size()) as f64 * lattice.layer_sites() as f64;
    let later = [
        (has_spectra, bytes(lattice.sites)),
        (
            has_spectra
                || config.schedule.snapshot_density
                || config.schedule.snapshot_fields.is_some(),
            Measures::bytes(slab / 8.0),
        ),
        (
            problem.waves.is_some(),
            spectrum::FURTHER_SLABS as f64 * slab,
        ),
    ];
    let later = later
        .into_iter()
        .filter_map(|(is_needed, bytes)| is_needed.then_some(bytes));
    at_the_start.max(later.sum())
}

/// Collective: refuses a new run that exceeds the memory or the disk, or has too many ranks.
pub fn check_limits(config: &Config, device: &dyn Device, comm: &Communicator) -> Result<()> {
    check_machine(config, device, comm)?;
    let output = config.output.as_deref().unwrap_or(Path::new(""));
    on_root(comm, || {
        free_disk(output).map_or(Ok(()), |free| check_disk(config, free))
    })
    .map(drop)
}

/// Collective: every limit but the disk's.
pub fn check_machine(config: &Config, device: &dyn Device, comm: &Communicator) -> Result<()> {
    if config.is_linear {
        return check_linear(config);
    }
    check_ranks(config, comm.size())?;
    comm.agree(check_memory(config, device, comm, host_bytes(comm)))
}

/// Linear theory holds no sites, but counts the modes of each shell one by one.
fn check_linear(config: &Config) -> Result<()> {
    let fits = |config: &Config| {
        let lattice = &config.problem.lattice;
        lattice.site_count() as f64 <= 2f64.powi(33)
            && lattice.sites.iter().all(|&sites| sites <= 1 << 24)
    };
    match fits(config) {
        true => Ok(()),
        false => Err(Error::input(format!(
            "the grid {} has too many modes for --linear to count. {}",
            grid_text(config.problem.lattice.sites),
            largest_grid(config, fits)
        ))),
    }
}

/// What this rank may take beyond its needs.
pub(super) fn spare_bytes(config: &Config, device: &dyn Device, comm: &Communicator) -> f64 {
    host_bytes(comm) - needs(config, device, comm).host_bytes
}

fn host_bytes(comm: &Communicator) -> f64 {
    let share = memory::available_on_machine() / comm.size_on_node() as f64;
    share.min(memory::allowed_to_process())
}

fn check_ranks(config: &Config, ranks: usize) -> Result<()> {
    let (lattice, halo) = (&config.problem.lattice, config.problem.stencil().halo());
    let most = (lattice.layers() / halo).max(1);
    if ranks <= most {
        return Ok(());
    }
    Err(Error::input(format!(
        "{ranks} ranks are too many for the {} sites along {}: each rank needs {halo}. The largest usable count is {most}",
        lattice.layers(),
        ["x", "y", "z"][lattice.cut_axis()]
    )))
}

fn check_memory(
    config: &Config,
    device: &dyn Device,
    comm: &Communicator,
    host: f64,
) -> Result<()> {
    let on_device = device
        .footprint(&config.problem, comm)
        .device_capacity
        .unwrap_or(f64::INFINITY);
    let fits = |config: &Config| {
        let needs = needs(config, device, comm);
        needs.host_bytes <= host && needs.device_bytes <= on_device
    };
    if fits(config) {
        return Ok(());
    }
    let needs = needs(config, device, comm);
    let (kind, needed, available) = if needs.device_bytes > on_device {
        ("device memory", needs.device_bytes, on_device)
    } else {
        ("memory", needs.host_bytes, host)
    };
    Err(Error::input(format!(
        "the grid {} needs {} of {kind}{}, and {} is available. {}",
        grid_text(config.problem.lattice.sites),
        bytes(needed),
        if comm.is_alone() { "" } else { " on each rank" },
        bytes(available),
        largest_grid(config, fits)
    )))
}

/// `None` where the system does not tell; a folder that is missing is reported later.
fn free_disk(output: &Path) -> Option<f64> {
    let output = output.canonicalize().unwrap_or_else(|_| output.to_owned());
    let space = fs4::statvfs(store::folder_of(&output)).ok()?;
    (space.total_space() > 0).then(|| space.available_space() as f64)
}

fn check_disk(config: &Config, free: f64) -> Result<()> {
    let fits = |config: &Config| store::bytes_needed(config) <= free;
    if fits(config) {
        return Ok(());
    }
    let (schedule, mut sparser) = (&config.schedule, config.clone());
    let mut remedy = largest_grid(config, fits);
    for (flag, stream) in [
        ("--snapshot-every", Stream::Fields),
        ("--series-every", Stream::Series),
        ("--spectrum-every", Stream::Spectra),
    ] {
        // A mark of a given step, or a time of a million to the run.
        let unit = if schedule.counts_steps {
            1.0
        } else {
            round_down(schedule.end / 1e6)
        };
        let most = (schedule.end / unit).ceil() as u64;
        let mut fits_at = |units: u64| {
            let every = units as f64 * unit;
            sparser.schedule = schedule.clone();
            match stream {
                Stream::Fields => sparser.schedule.snapshot_every = Some(every),
                Stream::Series => sparser.schedule.series_every = every,
                Stream::Spectra | Stream::Histograms => {
                    sparser.schedule.spectrum_every = Some(every)
                }
            }
            fits(&sparser)
        };
        if most > 0 && fits_at(most) {
            let units = 1 + last_where(most, |units| !fits_at(units));
            remedy += &format!(
                "; this grid fits with {flag} {} or more",
                rounded(config.duration(units as f64 * unit))
            );
            break;
        }
    }
    Err(Error::input(format!(
        "the output, with {} snapshots and {} rows, needs {} of disk space, and {} is free. {remedy}",
        Stream::Fields.rows(schedule),
        Stream::Series.rows(schedule),
        bytes(store::bytes_needed(config)),
        bytes(free)
    )))
}

pub(super) fn check_disk_to_resume(
    config: &Config,
    run: &RunFile,
    past: &store::Past,
) -> Result<()> {
    let (path, missing) = (run.path(), past.bytes_needed(config) - run.bytes_held(past));
    match free_disk(path) {
        Some(free) if missing > free => Err(Error::input(format!(
            "going on to t = {} needs another {} of disk space, and {} is free. Make room, or move {} to a larger disk",
            rounded(config.end_time()),
            bytes(missing),
            bytes(free),
            path.display()
        ))),
        _ => Ok(()),
    }
}

/// A sentence naming the largest grid of the same proportions that `fits`.
fn largest_grid(config: &Config, fits: impl Fn(&Config) -> bool) -> String {
    let sites = config.problem.lattice.sites;
    let longest = sites.into_iter().fold(1, usize::max);
    let scaled = |size: u64| {
        sites.map(|sites| (sites as u128 * u128::from(size) / longest as u128).max(1) as usize)
    };
    let mut trial = config.clone();
    let size = last_where(longest as u64, |size| {
        trial.problem.lattice.sites = scaled(size);
        fits(&trial)
    });
    match size {
        0 => "No grid fits".to_owned(),
        _ => format!(
            "The largest grid of this shape that fits is {}",
            grid_text(scaled(size))
        ),
    }
}

/// The last of `1..=most` for which `holds`, which holds up to some point and not beyond; or 0.
fn last_where(most: u64, mut holds: impl FnMut(u64) -> bool) -> u64 {
    let (mut low, mut high) = (0, most);
    while low < high {
        let middle = low + (high - low).div_ceil(2);
        if holds(middle) {
            low = middle
        } else {
            high = middle - 1
        }
    }
    low
}

/// As `--grid` takes it.
fn grid_text(sites: [usize; 3]) -> String {
    match sites {
        [x, 1, 1] => format!("{x}"),
        [x, y, 1] => format!("{x}x{y}"),
        [x, y, z] if x == y && y == z => format!("{x}^3"),
        [x, y, z] => format!("{x}x{y}x{z}"),
    }
}
