//! A row's [`Measurement`] as observables, for a back end that has no kernels of its own for it.

use super::observables::{Observables, Pass};
use super::potential::{Affine, Id};
use super::{FieldMeasurement, Measurement, Problem, Stencil};

pub struct DeclaredRow {
    pub observables: Observables,
    pub passes: Vec<Pass>,
    mass_squared: f64,
    /// For each field: its five statistics, and the means of ψφ_t, both |∇φ|² and the squared ripples.
    fields: Vec<[Id; 9]>,
    potential: Id,
    coupling: Id,
}

impl DeclaredRow {
    pub fn new(problem: &Problem) -> Self {
        // The mass term is reported apart.
        let mut massless = problem.clone();
        massless.equation.potential = problem.equation.potential.without_mass();
        let mut all = Observables::new(&massless);
        let potential = all.mean(Affine::node(all.graph.last()));
        let [potential, coupling] =
            [potential, all.coupling_density()].map(|mean| all.graph.node_of(mean));
        let of_field = |field| {
            let (momentum, velocity) = (all.momentum(field), all.velocity(field));
            let kinetic = all.graph.multiply(momentum, velocity);
            let [gradient, central] = [problem.stencil(), Stencil::Wide]
                .map(|stencil| all.links(field, stencil.weights(), 1));
            let ripples = ripples(&mut all, field);
            let [mean, rms, min, max, std] = all.statistics(Affine::node(field));
            let [kinetic, gradient, central, ripples] =
                [kinetic, gradient, central, ripples].map(|term| all.mean(term));
            [
                mean, rms, min, max, std, kinetic, gradient, central, ripples,
            ]
            .map(|value| all.graph.node_of(value))
        };
        let fields: Vec<_> = (0..problem.equation.field_count()).map(of_field).collect();
        Self {
            passes: all.passes(&[fields.as_flattened(), &[potential, coupling]].concat()),
            coupling,
            observables: all,
            mass_squared: problem.equation.potential.mass_squared(),
            fields,
            potential,
        }
    }

    /// From the value of every node.
    pub fn measurement(&self, numbers: &[f64], scale_factor: f64) -> Measurement {
        let (volume, growth) = (
            self.observables.problem().lattice.volume(),
            scale_factor.powi(3),
        );
        let mut measurement = Measurement {
            coupling_energy: numbers[self.coupling] * growth * volume,
            ..Measurement::default()
        };
        let energies = &mut measurement.energies;
        energies.potential = numbers[self.potential] * growth * volume;
        for nodes in &self.fields {
            let [
                mean,
                rms,
                min,
                max,
                std,
                kinetic,
                gradient,
                central,
                ripples,
            ] = nodes.map(|node| numbers[node]);
            let [gradient, central] =
                [gradient, central].map(|mean| mean * scale_factor * volume / 2.0);
            let kinetic = kinetic * volume / 2.0;
            energies.kinetic += kinetic;
            energies.gradient += gradient;
            energies.central_gradient += central;
            energies.mass += self.mass_squared * (rms * growth) * rms * volume / 2.0;
            let ripple_rms = ripples.sqrt() / 16.0;
            (measurement.fields).push(FieldMeasurement {
                kinetic,
                gradient,
                ripple_rms,
                mean,
                rms,
                std,
                min,
                max,
            });
        }
        measurement
    }
}

/// The sum over the axes of the squared fourth difference.
fn ripples(all: &mut Observables, field: usize) -> Affine {
    let axes = all.problem().lattice.active_axes().count();
    (0..axes).fold(Affine::constant(0.0), |sum, axis| {
        let rises = [(-2, 1.0), (-1, -4.0), (1, -4.0), (2, 1.0)].map(|(distance, weight)| {
            let rise = all.rise(field, axis, distance);
            Affine::node(all.graph.node_of(rise)).times(weight)
        });
        sum.plus(
            all.graph
                .square(rises.into_iter().fold(Affine::constant(0.0), Affine::plus)),
        )
    })
}
