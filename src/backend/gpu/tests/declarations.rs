//! Both back ends run whatever the lattice energy declares, with no code of their own for it.

use super::super::stages::Stages;
use super::*;
use crate::backend::explicit::Explicit;
use crate::backend::{Hardware, Observer, Progress, cpu};
use crate::communicator::threads::on_ranks;
use crate::model::explicit::{Stage, Storage};
use crate::model::toy::KAPPA;
use crate::model::{Energies, Ledger, Substep};

const STEPS: u64 = 4;
const HUBBLE: f64 = 3.0;

fn with_the_toy(sites: [usize; 3], is_driven: bool) -> Problem {
    let mut problem = case::explicit(case::problem(sites, Form::Two, 3, HUBBLE));
    problem.equation.has_the_toy = true;
    problem.dt = 0.004;
    match is_driven {
        true => case::driven(problem, 0.0),
        false => problem,
    }
}

fn first_values(component: usize, sites: std::ops::Range<usize>) -> Vec<f64> {
    sites
        .map(|site| case::noise(4 * site + component))
        .collect()
}

/// The toy's equation in plain code. The state is φ, ψ, B, E and then a.
struct PlainToy<'a>(&'a Problem);

impl PlainToy<'_> {
    fn neighbour(&self, site: usize, steps: [isize; 3]) -> usize {
        let lattice = &self.0.lattice;
        let moved = |axis: usize| {
            (lattice.indices(site)[axis] as isize + steps[axis])
                .rem_euclid(lattice.sites[axis] as isize) as usize
        };
        moved(0) + lattice.sites[0] * (moved(1) + lattice.sites[1] * moved(2))
    }

    /// The rates of the state, and its energy.
    fn rates(&self, state: &[f64]) -> (Vec<f64>, f64) {
        let lattice = &self.0.lattice;
        let count = lattice.site_count();
        let [phi, psi, b, e] = [0, 1, 2, 3].map(|array| &state[array * count..][..count]);
        let a = state[4 * count];
        let [of_psi, of_e] = [count, 3 * count];
        let [ahead, askew] = match lattice.cut_axis() {
            0 => [[1, 0, 0], [0, 0, 0]],
            1 => [[0, 1, 0], [1, -1, 0]],
            _ => [[0, 0, 1], [0, 1, -1]],
        };
        let mut rates = vec![0.0; state.len()];
        let mut energy = 0.0;
        for site in 0..count {
            rates[site] = psi[site] / a.powi(3);
            rates[2 * count + site] = e[site] / a;
            energy += psi[site].powi(2) / 2.0 / a.powi(3) + e[site].powi(2) / 2.0 / a;

            energy += a.powi(3) * (1.3 * phi[site].powi(2) / 2.0 + 0.7 * phi[site].powi(4) / 4.0);
            rates[of_psi + site] -= a.powi(3) * (1.3 * phi[site] + 0.7 * phi[site].powi(3));
            for axis in lattice.active_axes() {
                let next = self.neighbour(site, crate::model::potential::along(axis, 1));
                let slope = (phi[next] - phi[site]) / lattice.spacing(axis);
                energy += a * slope * slope / 2.0;
                rates[of_psi + site] += a * slope / lattice.spacing(axis);
                rates[of_psi + next] -= a * slope / lattice.spacing(axis);
            }

            let [next, ahead, askew] =
                [[1, 0, 0], ahead, askew].map(|steps| self.neighbour(site, steps));
            let rise = phi[next] - phi[site];
            let curl = b[ahead] - b[site];
            energy +=
                (KAPPA * b[site] * rise * phi[askew] + curl * curl / 2.0 + b[site].powi(2) / 2.0)
                    / a;
            rates[of_psi + next] -= KAPPA * b[site] * phi[askew] / a;
            rates[of_psi + site] += KAPPA * b[site] * phi[askew] / a;
            rates[of_psi + askew] -= KAPPA * b[site] * rise / a;
            rates[of_e + site] -= (KAPPA * rise * phi[askew] - curl + b[site]) / a;
            rates[of_e + ahead] -= curl / a;
        }
        let density = energy / count as f64 / a.powi(3);
        let law = self.0.background.friedmann();
        rates[4 * count] = a * law.map_or(HUBBLE, |law| (density / 3.0).sqrt() / law.planck_mass);
        (rates, energy * lattice.cell_volume())
    }

    /// After all the steps, by Runge and Kutta's method.
    fn last_state(&self) -> Vec<f64> {
        const CUTS: u64 = 4;
        let sites = 0..self.0.lattice.site_count();
        let mut state =
            Vec::from_iter((0..4).flat_map(|component| first_values(component, sites.clone())));
        state.push(1.0);
        let h = self.0.dt / CUTS as f64;
        let moved = |state: &[f64], rates: &[f64], by: f64| {
            Vec::from_iter(
                state
                    .iter()
                    .zip(rates)
                    .map(|(value, rate)| value + by * rate),
            )
        };
        for _ in 0..STEPS * CUTS {
            let mut rates = vec![0.0; state.len()];
            let mut next = state.clone();
            for (lead, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
                rates = self.rates(&moved(&state, &rates, lead * h)).0;
                next = moved(&next, &rates, weight * h / 6.0);
            }
            state = next;
        }
        state
    }
}

struct Bookkeeper {
    ledger: Ledger,
    last: Measurement,
}

impl Observer for Bookkeeper {
    fn substep(&mut self, _: &Substep, _: &Energies) {}

    fn work(&mut self, work: f64) {
        self.ledger.book(work);
    }

    fn measured(&mut self, _: Progress, measurement: &Measurement) -> crate::Result<()> {
        self.last = *measurement;
        Ok(())
    }

    fn keep_going(&mut self, _: Progress) -> bool {
        true
    }
}

/// This rank's slab of each array at the end, and the last row.
fn toy_run(
    device: &dyn Device,
    problem: &Problem,
    comm: &Communicator,
) -> (Vec<Vec<f64>>, crate::model::Row) {
    let mut backend = device.backend(problem, comm).unwrap();
    for component in problem.components() {
        let values = first_values(component.index(), comm.slab(&problem.lattice).sites());
        backend.write(component, 0, &values).unwrap();
    }
    let first = case::start(&mut *backend, problem).unwrap();
    let mut bookkeeper = Bookkeeper {
        ledger: Ledger::new(first.energies),
        last: first,
    };
    backend.advance(leg(STEPS, STEPS), &mut bookkeeper).unwrap();
    let mut trace = Trace::default();
    trace.read_fields(&mut *backend, problem, comm).unwrap();
    let row = (bookkeeper.ledger).row(problem, STEPS, &bookkeeper.last, 0.0, f64::EPSILON);
    (trace.fields, row)
}

fn assert_the_toy_runs(
    problem: &Problem,
    device: impl Fn(&Communicator) -> std::sync::Arc<dyn Device> + Sync,
) {
    let plain = PlainToy(problem);
    let expected = plain.last_state();
    let alone = Communicator::alone();
    let (arrays, row) = toy_run(&*device(&alone), problem, &alone);
    let mut state = arrays.concat();
    state.push(row.expansion_state.scale_factor.value());
    let errors = state.iter().zip(&expected).map(|(a, b)| (a - b).abs());
    let error = errors.max_by(f64::total_cmp).unwrap();
    assert!(error < 1e-6, "{error:e}: {problem:?}");
    let energy = row.measured.energies.total();
    assert!(
        (energy / plain.rates(&state).1 - 1.0).abs() < 1e-12,
        "{problem:?}"
    );
    assert!(
        row.energy_error.abs() < 1e-8,
        "{:e}: {problem:?}",
        row.energy_error
    );
    assert!(row.friedmann_error.is_none_or(|error| error.abs() < 1e-8));

    let slabs = on_ranks(2, |comm| toy_run(&*device(&comm), problem, &comm).0);
    for (index, array) in arrays.iter().enumerate() {
        assert!(
            *array == [&slabs[0][index][..], &slabs[1][index]].concat(),
            "{problem:?}"
        );
    }
}

#[test]
fn a_toy_term_and_a_second_kind_of_array_run_on_the_cpu() {
    // The last is large enough for several stages to cross it together.
    for sites in [[21, 1, 1], [7, 9, 1], [6, 5, 8], [43, 37, 42]] {
        for is_driven in [false, true] {
            let open = |comm: &Communicator| cpu::open(&Hardware::default(), comm).unwrap();
            assert_the_toy_runs(&with_the_toy(sites, is_driven), open);
        }
    }
}

#[test]
fn a_toy_term_and_a_second_kind_of_array_run_on_a_gpu() {
    for (sites, is_driven) in [([7, 9, 1], false), ([6, 5, 8], true)] {
        if gpu_wanted() {
            let open = |_: &Communicator| std::sync::Arc::new(gpus().next().unwrap()) as _;
            assert_the_toy_runs(&with_the_toy(sites, is_driven), open);
        }
    }
}

#[test]
fn the_stencil_of_a_stage_gives_what_the_derivative_of_the_links_does() {
    let Some(gpu) = gpus().next() else { return };
    let alone = Communicator::alone();
    for name in ["form 1, even p", "gravitational waves"] {
        let problem = case::explicit(known_case(name));
        let [recognised, derived] = [Stage::new, Stage::unrecognised].map(|stage| {
            let stage = stage(&problem, Storage::Whole);
            let stages = Stages::new(gpu.context.clone(), &problem, &stage, &alone).unwrap();
            Trace::of(
                &mut Explicit::new(stages, stage, &problem, &alone),
                &problem,
                &alone,
            )
            .unwrap()
        });
        assert!(recognised.difference(&derived) < 1e-11, "{name}");
    }
}
