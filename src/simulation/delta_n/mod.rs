//! δN: the e-folds that each site of a run's state needs to reach a common density.

mod universes;

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use serde::Serialize;

use self::universes::{Destination, Universes};
use crate::backend::cpu::{self, Batch};
use crate::communicator::Communicator;
use crate::config::{Config, Key};
use crate::model::extrapolation;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::mean_fields::MeanFields;
use crate::model::{Background, Friedmann, Lattice, Problem, Sum, Variable};
use crate::store::{Parent, Status};
use crate::text::{rounded, rounded_to};
use crate::{Error, Result, backend, pages};

/// The mean fields are followed no further than either of these.
const MOST_E_FOLDS: f64 = 1000.0;
const MOST_STEPS: u64 = 1_000_000;

/// The sites that are worked on between two reports.
const SITES_A_REPORT: usize = 1 << 14;

const MOST_NAMED_SITES: usize = 5;

/// The datasets that would treat ζ as matter.
const MEANINGLESS: [&str; 4] = [
    "spectra/zeta_occupation",
    "spectra/density_power",
    "histograms/density_counts",
    "histograms/density_centres",
];

pub struct Request<'a> {
    pub run: &'a Path,
    /// The time of the state, unless it is the latest.
    pub from: Option<f64>,
    pub e_folds: Option<f64>,
    pub output: Option<PathBuf>,
    pub force: bool,
    pub threads: Option<usize>,
}

/// Its serialised form is the output of `--json`.
#[derive(Default, Serialize)]
pub struct Statistics {
    pub output: PathBuf,
    pub t: f64,
    /// The mean over the sites, which ζ lacks.
    pub efolds: f64,
    pub density: f64,
    pub rms: f64,
    pub skewness: f64,
    pub f_nl: f64,
}

/// `progress` hears the share that is done, and says whether to go on.
pub fn delta_n(request: Request, progress: &mut dyn FnMut(f64) -> bool) -> Result<Statistics> {
    let parent = Parent::open(request.run, request.from)?;
    let law = check(&parent)?;
    let config = config_of_zeta(&parent, &request)?;
    let destination = destination(&parent, law, request.e_folds)?;
    let comm = Communicator::alone();
    backend::settle_threads(&config.hardware, &comm);
    let device = cpu::open(&config.hardware, &comm)?;

    let mut statistics = Statistics::default();
    let measurements = config
        .measurements()
        .without(&MEANINGLESS.map(String::from));
    let summary = super::begin(
        &config,
        measurements,
        device.as_ref(),
        &comm,
        &mut (),
        |_| {
            let mut zeta = e_folds_of_each_site(&parent, &destination, progress)?;
            parent.confirm()?;
            refuse_lost_sites(&config.problem.lattice, &zeta, &destination)?;
            statistics = subtract_the_mean(&mut zeta);
            let mut backend = device.backend(&config.problem, &comm)?;
            backend.write(Variable::Phi.of(0), 0, &zeta)?;
            let measured = backend.start(config.problem.start().step)?;
            Ok((backend, measured))
        },
    )?;
    if summary.status != Status::Complete {
        return Err(Error::failed(summary.message.unwrap_or_default()));
    }
    Ok(Statistics {
        output: summary.output,
        t: summary.t,
        density: 3.0 * (law.planck_mass * destination.hubble).powi(2),
        ..statistics
    })
}

/// Refuses a state whose sites are not universes of their own.
fn check(parent: &Parent) -> Result<Friedmann> {
    let (problem, name) = (&parent.run.config().problem, parent.run.path().display());
    if problem.equation.gauge.is_some() {
        return Err(Error::input(format!(
            "delta-n follows scalar fields alone, and {name} has a gauge field"
        )));
    } else if problem.lattice.has_walls() || problem.equation.potential.depends_on_the_position() {
        return Err(Error::input(format!(
            "delta-n needs a periodic box and a potential that is the same everywhere, and {name} has walls, a radius or a position in its potential"
        )));
    }
    let law = problem
        .background
        .friedmann()
        .filter(|_| !problem.is_coupled());
    let law = law.ok_or_else(|| {
        Error::input(format!(
            "in {name} the expansion is prescribed, or a field has --xi. delta-n needs a run with --expansion friedmann and minimal coupling"
        ))
    })?;
    let universe = parent.expansion_state;
    let (shortest, horizon) = (
        problem.laplacian_bound().sqrt(),
        universe.scale_factor.value() * universe.hubble.value(),
    );
    if shortest < horizon {
        return Ok(law);
    } else if horizon <= 0.0 {
        return Err(Error::input(format!(
            "at t = {}, the universe of {name} does not expand. Choose an earlier state with --from",
            rounded(parent.moment().t)
        )));
    }
    Err(Error::input(format!(
        "at t = {}, the shortest wave of {name} is inside the horizon, with k/aH = {}, so its sites do not yet go on alone. Take it over {} e-folds of inflation further, with `kgds-gpu resume` and a later --t-end",
        rounded(parent.moment().t),
        rounded_to(shortest / horizon, 3),
        rounded_to((shortest / horizon).ln(), 3)
    )))
}

/// That of a run of the one field `zeta`, which starts and ends at the parent's moment.
fn config_of_zeta(parent: &Parent, request: &Request) -> Result<Config> {
    let (own, moment) = (parent.run.config(), parent.moment());
    let path = request
        .run
        .canonicalize()
        .unwrap_or_else(|_| request.run.to_owned());
    let (path, grid) = (
        path.to_string_lossy().into_owned(),
        own.value_text(Key::Grid),
    );
    let mut settings = toml::toml! {
        fields = ["zeta"]
        potential = "0"
        hubble = (parent.expansion_state.hubble.value())
        grid = (grid.clone())
        length = (own.problem.lattice.lengths.to_vec())
        space_order = (own.value_text(Key::SpaceOrder))
        boundary = "periodic"
        t_end = (moment.t)
        snapshot_fields = ["zeta"]
        spectrum_every = (moment.t.max(1.0))
        backend = "cpu"
        parent = path
        parent_grid = grid
        from = (moment.t)
        origin = [0, (moment.t), (moment.scale_factor), (moment.cosmic_time)]
    };
    if own.problem.equation.form.conserves_energy() {
        settings.insert("form".into(), own.value_text(Key::Form).into());
    }
    let mut config = Config::from_stored(&settings.to_string())?;
    (config.output, config.force) = (request.output.clone(), request.force);
    config.hardware.threads = request.threads;
    config.refuse_overwriting([request.run.to_owned()])?;
    Ok(config)
}

/// Follows the mean fields until they stop inflating, or for so many `e_folds`.
fn destination(parent: &Parent, law: Friedmann, e_folds: Option<f64>) -> Result<Destination> {
    let own = &parent.run.config().problem;
    let mut system = MeanFields::new(&Problem {
        background: Background::new(own.background.expansion, 0.0, 0.0),
        ..own.clone()
    });
    // The means start as a site does: φ′ is as in the run, and h follows from it.
    let (mut fields, _) = parent.means()?;
    let unsound = || {
        Error::input(format!(
            "the mean fields of {} have no positive potential, so they are not inflating. Choose an earlier state with --from",
            parent.run.path().display()
        ))
    };
    let state = system.start(1.0, &fields).ok_or_else(unsound)?;
    let (means, hubble) = (
        system.means(0.0, &state),
        parent.expansion_state.hubble.value(),
    );
    let speed_up =
        (means.potential / (3.0 * (law.planck_mass * hubble).powi(2) - means.kinetic())).sqrt();
    fields
        .iter_mut()
        .skip(1)
        .step_by(2)
        .for_each(|velocity| *velocity *= speed_up);
    let state = system.start(1.0, &fields).ok_or_else(unsound)?;

    let mut path = extrapolation::Path::new(system, 0.0, state, 1e-12);
    let has_arrived = |path: &mut extrapolation::Path<MeanFields>| match e_folds {
        Some(wanted) => MeanFields::e_folds(&path.state) >= wanted,
        None => !path.system.means(path.t, &path.state).inflate(),
    };
    if e_folds.is_none() && has_arrived(&mut path) {
        return Err(Error::input(format!(
            "at t = {} the mean fields are not inflating. Choose an earlier state with --from, or say how far they are to go with --efolds",
            rounded(parent.moment().t)
        )));
    }
    while !has_arrived(&mut path) {
        let gone = MeanFields::e_folds(&path.state);
        if gone > MOST_E_FOLDS || path.steps > MOST_STEPS || !path.step(f64::INFINITY) {
            let (aim, gone) = (
                e_folds.map_or("the end of inflation", |_| "--efolds"),
                rounded_to(gone, 3),
            );
            return Err(Error::input(format!(
                "the mean fields could be followed for {gone} e-folds, and have not reached {aim}. Give a smaller number with --efolds"
            )));
        }
    }
    if path.steps > 0 {
        path.go_back_to_where(has_arrived);
    }
    Ok(Destination {
        planck_mass: law.planck_mass,
        hubble: path.system.means(path.t, &path.state).curvature.hubble,
        most_e_folds: 2.0 * MeanFields::e_folds(&path.state) + 200.0,
        most_steps: 10 * path.steps + 20_000,
    })
}

fn e_folds_of_each_site(
    parent: &Parent,
    destination: &Destination,
    progress: &mut dyn FnMut(f64) -> bool,
) -> Result<Vec<f64>> {
    let (problem, universe) = (&parent.run.config().problem, parent.expansion_state);
    let (potential, fields) = (
        problem.equation.potential.graph(),
        problem.equation.field_count(),
    );
    let units = [
        1.0,
        universe.scale_factor.value().powi(3) * universe.hubble.value(),
    ];
    let mut e_folds = pages::zeros(problem.lattice.site_count());
    for piece in pieces(0..e_folds.len(), SITES_A_REPORT.min(TRANSFER_SITES)) {
        let components = Variable::BOTH
            .into_iter()
            .flat_map(|kind| (0..fields).map(move |field| kind.of(field)));
        let arrays: Vec<_> = components
            .map(|component| parent.read(component, piece.clone()))
            .collect::<Result<_>>()?;
        let batches = e_folds[piece.clone()]
            .par_chunks_mut(Batch::POINTS)
            .enumerate();
        batches.for_each_init(
            || Universes::new(&potential, fields, destination),
            |universes, (batch, e_folds)| {
                let start = |array: usize, site: usize| {
                    arrays[array][batch * Batch::POINTS + site] / units[array / fields]
                };
                universes.follow(start, e_folds);
            },
        );
        if !progress(piece.end as f64 / e_folds.len() as f64) {
            return Err(Error::Stopped(
                "stopped on request, and nothing was written".into(),
            ));
        }
    }
    Ok(e_folds)
}

fn refuse_lost_sites(lattice: &Lattice, e_folds: &[f64], destination: &Destination) -> Result<()> {
    let lost = || (0..e_folds.len()).filter(|&site| e_folds[site].is_nan());
    let name = |site| {
        let ([i, j, k], [x, y, z]) = (lattice.indices(site), lattice.position(site).map(rounded));
        format!("({i}, {j}, {k}) at x = {x}, y = {y}, z = {z}")
    };
    let names = Vec::from_iter(lost().take(MOST_NAMED_SITES).map(name));
    if names.is_empty() {
        return Ok(());
    }
    Err(Error::failed(format!(
        "{} of the {} sites never reach the common density, or not within {:.0} e-folds, so zeta has no value there. The first are (i, j, k) = {}. They may be trapped in a minimum of the potential, or have left its domain. Choose a density that all reach with --efolds, or start from smaller fluctuations",
        lost().count(),
        e_folds.len(),
        destination.most_e_folds,
        names.join("; ")
    )))
}

fn subtract_the_mean(e_folds: &mut [f64]) -> Statistics {
    let count = e_folds.len() as f64;
    let mean = Sum::of(e_folds.iter().copied()) / count;
    e_folds.iter_mut().for_each(|value| *value -= mean);
    let [variance, third] =
        [2, 3].map(|power| Sum::of(e_folds.iter().map(|zeta| zeta.powi(power))) / count);
    Statistics {
        efolds: mean,
        rms: variance.sqrt(),
        skewness: third / variance.powf(1.5),
        f_nl: 5.0 * third / (18.0 * variance * variance),
        ..Statistics::default()
    }
}
