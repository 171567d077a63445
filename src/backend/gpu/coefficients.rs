//! A problem's numbers as the shaders take them.

use std::f64::consts::PI;

use bytemuck::Zeroable;

use super::formula::{Declared, Formula};
use super::layout::{self, Padded, Run, Term, Wide};
use super::number::{split, times_two_to};
use super::variant::{Choices, cosine, terms};
use crate::backend::Precision;
use crate::model::potential::Program;
use crate::model::{Form, Power, Problem, Substep};

/// A stiff step widens the tolerance, but must not make it meaningless in f32.
const WIDEST_TOLERANCE: f64 = 1e-3;

/// Bounds are worked out in f32, and must still be bounds.
const BOUND_MARGIN: f64 = 1.0 + 1e-5;

fn laplacian_bound(problem: &Problem) -> f64 {
    problem.laplacian_bound() * BOUND_MARGIN
}

/// The stencil's weights are in units of 2^this.
pub fn weight_exponent(problem: &Problem) -> i32 {
    split(laplacian_bound(problem)).1
}

fn term(precision: Precision, form: Form, Power { lambda, p }: Power) -> Term {
    let strength = lambda * form.power_excess(p);
    let force = match (form.conserves_energy(), p % 2) {
        (false, _) => strength,
        (true, 0) => strength / f64::from(p + 1),
        (true, _) => 2.0 * strength / f64::from(p + 1),
    };
    Term {
        force: Wide::new(precision, force),
        curvature: Wide::new(precision, strength * f64::from(p)),
        energy: Wide::new(precision, lambda / f64::from(p + 1)),
        p,
        padding: [0; 3],
    }
}

/// The bytes of the shaders' `Run`.
pub fn run(problem: &Problem, precision: Precision) -> Vec<u8> {
    let (equation, choices) = (&problem.equation, Choices::new(problem));
    let wide = |value| Wide::new(precision, value);
    let of_cosine = |value: fn(f64, f64) -> f64| {
        wide(cosine(equation).map_or(0.0, |term| value(term.height, term.scale)))
    };
    let tolerance = problem.tolerance.unwrap_or(precision.rounding_floor());
    let mut run = Run {
        max_sweeps: problem.max_iterations,
        tolerance: tolerance as f32,
        widest_tolerance: tolerance.max(WIDEST_TOLERANCE) as f32,
        reach: choices.reach,
        midpoint: choices.midpoint.into(),
        expands: choices.expands.into(),
        laplacian_bound: wide(laplacian_bound(problem)),
        mass_squared: wide(equation.potential.mass_squared()),
        cosine_curvature: of_cosine(|height, scale| height / (scale * scale)),
        half_turns: of_cosine(|_, scale| 1.0 / (PI * scale)),
        ..Run::zeroed()
    };
    if let Some(law) = problem.background.friedmann() {
        let sites = problem.lattice.site_count() as f64;
        run.clock = Padded::new(precision, law.clock);
        run.per_density = wide((3.0 * law.planck_mass.powi(2) * sites).recip());
    }
    if let Some((waves, kick)) = problem.waves.zip(problem.wave_kick()) {
        let spacings = [0, 1, 2].map(|axis| problem.lattice.spacing(axis));
        let least = spacings.into_iter().fold(f64::INFINITY, f64::min);
        run.wave_source_exponent = split(waves.coupling()).1 + 2 * split(least.recip()).1;
        let constants = Declared::new(kick.work, 1, precision).1;
        for (index, constant) in constants.into_iter().enumerate() {
            run.wave_constants[index] = Wide::constant(precision, constant);
        }
    }
    for (index, axis) in problem.lattice.active_axes().enumerate() {
        let inverse_square = problem.lattice.spacing(axis).powi(-2);
        let unit = times_two_to(inverse_square, -weight_exponent(problem));
        let weights = (problem.stencil().weights()).map(|c| Padded::new(precision, c * unit));
        run.weights[index * weights.len()..][..weights.len()].copy_from_slice(&weights);
        run.central_weights[index] = Padded::new(precision, unit / 4.0);
    }

    let mut terms: Vec<_> = terms(equation)
        .into_iter()
        .map(|power| term(precision, equation.form, power))
        .collect();
    terms.resize(terms.len().max(1), Term::zeroed());
    let constants = Formula::new(equation, precision).map_or(Vec::new(), |parts| parts.1.values);
    let constant = |&value: &f64| Wide::constant(precision, value);
    let mut constants: Vec<_> = constants.iter().map(constant).collect();
    constants.resize(constants.len().max(1), Wide::zeroed());
    let (terms, constants) = (
        bytemuck::cast_slice(&terms),
        bytemuck::cast_slice(&constants),
    );
    [bytemuck::bytes_of(&run), terms, constants].concat()
}

/// The rows of a batch, and each one's coefficients in turn.
pub struct Table {
    pub rows: Vec<layout::Substep>,
    coefficients: Vec<Wide>,
}

impl Table {
    pub fn bytes(&self) -> Vec<u8> {
        let (width, mut bytes) = (self.coefficients.len() / self.rows.len(), Vec::new());
        for (index, row) in self.rows.iter().enumerate() {
            bytes.extend_from_slice(bytemuck::bytes_of(row));
            bytes.extend_from_slice(bytemuck::cast_slice(
                &self.coefficients[index * width..][..width],
            ));
        }
        bytes
    }
}

/// Makes the tables of a run.
pub struct Rows {
    pub problem: Problem,
    precision: Precision,
    /// What gives the coefficients of the potential, and those of any damping with its constants.
    potential: Vec<Program>,
    damping: Option<(Program, Vec<f64>)>,
}

impl Rows {
    pub fn new(problem: &Problem, precision: Precision) -> Self {
        let damping = problem.damping().map(|work| {
            let (_, constants, coefficients) = Declared::hoisted(work, precision);
            (coefficients, constants)
        });
        let formula = Formula::new(&problem.equation, precision);
        Self {
            problem: problem.clone(),
            precision,
            potential: formula.map_or(Vec::new(), |parts| parts.1.coefficients),
            damping,
        }
    }

    /// That of `count` substeps from `first` on, with no measurements marked.
    pub fn table(&self, first: u64, count: usize) -> Table {
        let (problem, mut coefficients) = (&self.problem, Vec::new());
        let rows = rows(problem, self.precision, first, count, |substep| {
            let (instant, start) = (
                problem.instant(substep.potential_at),
                problem.instant(substep.t),
            );
            let of_potential = self
                .potential
                .iter()
                .map(|program| program.evaluate(instant.parameters()));
            let of_damping = (self.damping.iter()).flat_map(|(program, constants)| {
                [program.evaluate(start.parameters()), constants.clone()]
            });
            let all = of_potential.chain(of_damping).flatten();
            coefficients.extend(all.map(|value| Wide::constant(self.precision, value)));
        });
        Table { rows, coefficients }
    }
}

/// `note` hears of each substep of a changing equation.
fn rows(
    problem: &Problem,
    precision: Precision,
    first: u64,
    count: usize,
    mut note: impl FnMut(&Substep),
) -> Vec<layout::Substep> {
    let row = |substep: Substep| layout::Substep {
        is_damped: substep.is_damped.into(),
        drift: Wide::new(precision, substep.drift),
        gradient: Wide::new(precision, substep.gradient / substep.drift),
        potential: Wide::new(precision, substep.potential / substep.drift),
        ..Zeroable::zeroed()
    };
    let per_step = problem.parts_per_step() as u64;
    let (step, skipped) = (first / per_step, (first % per_step) as usize);
    if problem.background.friedmann().is_some() {
        let at_unit_scale = |position| {
            let interval = problem.interval_at(position);
            let half_span = Wide::new(precision, interval.span() / 2.0);
            // The host has the last word, so the device errs on the side of going on.
            let unstable_from = problem.stiffness_at_limit(interval) * (BOUND_MARGIN + 1e-6);
            layout::Substep {
                drift: half_span,
                gradient: half_span,
                potential: half_span,
                unstable_from: unstable_from as f32,
                ..Zeroable::zeroed()
            }
        };
        (first..).take(count).map(at_unit_scale).collect()
    } else if problem.is_changing() {
        // The 0/0 of a pause counts as 0.
        let parts = (step..).flat_map(|step| problem.parts_of_step(step));
        parts
            .skip(skipped)
            .take(count)
            .inspect(|part| note(part))
            .map(row)
            .collect()
    } else if problem.expands() {
        let substeps = (step..).flat_map(|step| problem.substeps(step));
        substeps.skip(skipped).take(count).map(row).collect()
    } else {
        let rows: Vec<_> = problem.substeps(step).map(row).collect();
        rows.into_iter().cycle().skip(skipped).take(count).collect()
    }
}
