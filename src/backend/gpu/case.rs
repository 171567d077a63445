//! Short runs from noise, for comparing one way of solving with another.

use crate::Result;
use crate::backend::{Backend, Hardware, Leg, Observer, Progress, cpu, start_on_constraint};
use crate::communicator::Communicator;
use crate::formula::{self, Scope};
use crate::model::{
    Background, Component, Energies, Equation, Expansion, ExpansionState, FieldMeasurement, Form,
    Lattice, Measurement, Order, Potential, Power, Problem, Stepper, Substep, Terms, Waves,
};

pub const STEPS: u64 = 6;

/// Cells of about 0.1 with unequal sides, and a step that takes a handful of sweeps.
pub fn problem(sites: [usize; 3], form: Form, p: u32, hubble: f64) -> Problem {
    Problem {
        lattice: Lattice {
            sites,
            lengths: [0, 1, 2].map(|axis| sites[axis] as f64 * [0.1, 0.09, 0.13][axis]),
            ..Lattice::POINT
        },
        equation: Equation::of_terms(
            form,
            Terms {
                mass_squared: 1.3,
                powers: vec![Power { lambda: 0.7, p }],
                cosine: None,
            },
        ),
        background: Background::de_sitter(hubble),
        metric: Default::default(),
        waves: None,
        stepper: Stepper::Implicit,
        dt: 0.011,
        time_order: Order::Second,
        space_order: Order::Second,
        tolerance: None,
        max_iterations: 1000,
    }
}

/// A [`problem`] whose potential is the formula `text` in `fields`.
pub fn with_formula(mut problem: Problem, fields: &[&str], text: &str) -> Problem {
    let potential = formula::potential(
        text,
        Scope {
            fields,
            ..Scope::default()
        },
        &problem.background,
        &problem.lattice,
    );
    problem.equation.potential = potential.expect("a case's formula is sound");
    problem.equation.names = fields.iter().map(|&name| name.to_owned()).collect();
    problem
}

/// The terms of a [`problem`], to change.
pub fn terms(problem: &mut Problem) -> &mut Terms {
    match &mut problem.equation.potential {
        Potential::Terms(terms) => terms,
        Potential::Formula { .. } => unreachable!("a case begins with the built-in terms"),
    }
}

/// Between −1 and 1, with no pattern that a stencil could hide behind.
pub fn noise(index: usize) -> f64 {
    let index = index as f64;
    (1.0 + 0.7 * index * index).sin()
}

/// Writes this rank's slab of noise times `amplitude`.
pub fn load(
    backend: &mut dyn Backend,
    problem: &Problem,
    comm: &Communicator,
    amplitude: f64,
) -> Result<()> {
    let sites = comm.slab(&problem.lattice).sites();
    let count = problem.equation.components().count();
    problem.equation.components().try_for_each(|component| {
        let value = |site| amplitude * noise(count * site + component.index());
        backend.write(component, 0, &sites.clone().map(value).collect::<Vec<_>>())
    })
}

/// Collective: starts from what was written, at a = 1.
pub fn start(backend: &mut dyn Backend, problem: &Problem) -> Result<Measurement> {
    // Only a coupling to R needs the ranks.
    start_on_constraint(
        backend,
        problem,
        &Communicator::alone(),
        0,
        ExpansionState::new(1.0, 0.0, 0.0),
    )
}

/// A [`problem`] whose fields drive its expansion.
pub fn driven(mut problem: Problem, clock: f64) -> Problem {
    let expansion = Expansion::Friedmann { planck_mass: 5.0 };
    problem.background = Background::new(expansion, 0.0, clock);
    problem
}

pub fn pointwise(mut problem: Problem) -> Problem {
    problem.stepper = Stepper::Pointwise;
    problem
}

pub fn explicit(mut problem: Problem) -> Problem {
    (problem.stepper, problem.time_order) = (Stepper::Explicit, Order::Fourth);
    problem
}

pub fn with_waves(mut problem: Problem) -> Problem {
    problem.waves = Some(Waves::new(5.0));
    problem
}

/// All that a back end gave out.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Trace {
    /// In the order of the components.
    pub fields: Vec<Vec<f64>>,
    pub substeps: Vec<Energies>,
    pub measurements: Vec<Measurement>,
}

impl Observer for Trace {
    fn substep(&mut self, _: &Substep, energies: &Energies) {
        self.substeps.push(*energies);
    }

    fn measured(&mut self, _: Progress, measurement: &Measurement) -> Result<()> {
        self.measurements.push(*measurement);
        Ok(())
    }

    fn keep_going(&mut self, _: Progress) -> bool {
        true
    }
}

/// The largest difference relative to the largest expected value; infinite if any is not a number.
fn relative_difference(actual: &[f64], expected: &[f64]) -> f64 {
    let size = (expected.iter()).fold(f64::MIN_POSITIVE, |size, value| size.max(value.abs()));
    let differences = actual
        .iter()
        .zip(expected)
        .map(|(a, b)| (a - b).abs() / size);
    let largest = differences.max_by(f64::total_cmp).unwrap_or(0.0);
    if largest.is_nan() || actual.len() != expected.len() {
        f64::INFINITY
    } else {
        largest
    }
}

impl Trace {
    /// Takes [`STEPS`] steps from noise.
    pub fn of(backend: &mut dyn Backend, problem: &Problem, comm: &Communicator) -> Result<Self> {
        load(backend, problem, comm, 1.0)?;
        let mut trace = Self::default();
        trace.measurements.push(start(backend, problem)?);
        let leg = Leg {
            until: STEPS,
            measure_every: 4,
            last_step: STEPS,
        };
        backend.advance(leg, &mut trace)?;
        trace.read_fields(backend, problem, comm)?;
        Ok(trace)
    }

    pub fn on_cpu(problem: &Problem) -> Result<Self> {
        let comm = Communicator::alone();
        Self::of(&mut *cpu_backend(problem)?, problem, &comm)
    }

    pub fn read_fields(
        &mut self,
        backend: &mut dyn Backend,
        problem: &Problem,
        comm: &Communicator,
    ) -> Result<()> {
        let read = |component: Component| {
            let mut values = vec![0.0; comm.slab(&problem.lattice).sites().len()];
            backend.read(component, 0, &mut values).map(|()| values)
        };
        let components = problem.components();
        self.fields = components.map(read).collect::<Result<_>>()?;
        Ok(())
    }

    /// The fields, and each sum as a series in time.
    fn series(&self) -> Vec<Vec<f64>> {
        let measured = self.measurements.iter().map(|row| &row.energies);
        let energies: Vec<_> = self.substeps.iter().chain(measured).collect();
        let of_energy = |part: fn(&Energies) -> f64| energies.iter().map(|row| part(row)).collect();
        let mut series = self.fields.clone();
        series.extend([
            of_energy(|energies| energies.kinetic),
            of_energy(|energies| energies.gradient),
            of_energy(|energies| energies.central_gradient),
            of_energy(|energies| energies.mass),
            of_energy(|energies| energies.potential),
            of_energy(|energies| energies.step_correction),
        ]);
        let universes = || {
            self.measurements
                .iter()
                .filter_map(|row| row.expansion_state)
        };
        let of_expansion_state =
            |value: fn(ExpansionState) -> f64| universes().map(value).collect();
        series.extend([
            of_expansion_state(|expansion_state| expansion_state.scale_factor.value()),
            of_expansion_state(|expansion_state| expansion_state.hubble.value()),
            of_expansion_state(|expansion_state| expansion_state.cosmic_time.value()),
        ]);
        for field in 0..self.measurements.first().map_or(0, |row| row.fields.len()) {
            let rows = || self.measurements.iter().map(|row| &row.fields[field]);
            let of_rows = |value: fn(&FieldMeasurement) -> f64| rows().map(value).collect();
            series.extend([
                of_rows(|row| row.kinetic),
                of_rows(|row| row.gradient),
                of_rows(|row| row.rms),
                of_rows(|row| row.std),
                of_rows(|row| row.ripple_rms),
                rows()
                    .flat_map(|row| [row.min, row.mean, row.max])
                    .collect(),
            ]);
        }
        series
    }

    /// The largest relative difference in any field or sum.
    pub fn difference(&self, expected: &Self) -> f64 {
        let pairs = self.series().into_iter().zip(expected.series());
        let differences = pairs.map(|(actual, expected)| relative_difference(&actual, &expected));
        differences.fold(0.0, f64::max)
    }
}

pub fn cpu_backend(problem: &Problem) -> Result<Box<dyn Backend>> {
    let hardware = Hardware {
        threads: Some(1),
        ..Hardware::default()
    };
    cpu::open(&hardware, &Communicator::alone())?.backend(problem, &Communicator::alone())
}
