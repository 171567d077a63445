//! A brief race between a GPU and the CPU, for `--backend auto`. No model would hold for every
//! maker's devices.

use std::time::{Duration, Instant};

use super::case::{self, Trace};
use crate::Result;
use crate::backend::{Device, Job, Leg};
use crate::communicator::Communicator;
use crate::model::{Form, Problem};

/// From here on neither device's rate depends much on the size.
const MOST_SITES: usize = 1 << 21;

/// Any discrete card is busy with a larger lattice, and needs no race.
pub const MOST_DOUBTFUL_SITES: usize = 1 << 17;

/// A leg this long has outlasted the cost of starting it.
const LEAST_TIME: Duration = Duration::from_millis(40);

/// The best of so many counts, since one may wait for a kernel, or for a card to raise its clock.
const TIMED_LEGS: usize = 3;

/// The job's stencil and stepper on its lattice or a part of it, with data that are sure to be tame.
fn stand_in(problem: &Problem) -> Problem {
    let mut sites = problem.lattice.sites;
    while sites.iter().map(|&count| count as f64).product::<f64>() > MOST_SITES as f64 {
        let longest = sites.iter_mut().max().expect("a lattice has three axes");
        *longest /= 2;
    }
    Problem {
        waves: problem.waves,
        stepper: problem.stepper,
        space_order: problem.space_order,
        ..case::problem(sites, Form::Two, 3, 0.0)
    }
}

/// Steps a second, of all the `runs` together.
fn rate(device: &dyn Device, problem: &Problem, runs: usize) -> Result<f64> {
    let comm = Communicator::alone();
    let mut backend = device.backend(problem, &comm)?;
    case::load(&mut *backend, problem, &comm, 1.0)?;
    backend.start(0)?;
    let (mut reached, mut steps, mut rates) = (0, 1, Vec::new());
    while rates.len() < TIMED_LEGS {
        let (start, leg) = (Instant::now(), Leg::unmeasured(reached + steps));
        backend.advance(leg, &mut Trace::default())?;
        let taken = start.elapsed();
        reached += steps;
        if taken >= LEAST_TIME {
            rates.push(steps as f64 / taken.as_secs_f64());
        } else {
            rates.clear();
            steps *= if taken < LEAST_TIME / 4 { 4 } else { 2 };
        }
    }
    let at_once = device.side_by_side(problem).min(runs);
    Ok(at_once as f64 * rates.into_iter().fold(0.0, f64::max))
}

/// How many times as fast as `gpu` the `cpu` would get through `job`.
pub fn cpu_lead(gpu: &dyn Device, cpu: &dyn Device, job: Job) -> Result<f64> {
    let problem = stand_in(job.problem);
    Ok(rate(cpu, &problem, job.runs)? / rate(gpu, &problem, job.runs)?)
}
