//! A row's [`Measurement`] as observables, for a back end that has no kernels of its own for it.

use super::gauge::GaugeMeasurement;
use super::lattice_energy::{GRADIENT, KINETIC};
use super::observables::{Observables, Pass};
use super::potential::{Affine, Graph, Id};
use super::{FieldMeasurement, Measurement, Part, Problem, Stencil};

pub struct DeclaredRow {
    pub observables: Observables,
    pub passes: Vec<Pass>,
    mass_squared: f64,
    further_parts: Vec<Part>,
    fields: Vec<OfAField>,
    /// The mean of each part of the energy, with that part's power of a still to come unless it is kinetic.
    kinetic_parts: Vec<(Part, Id)>,
    other_parts: Vec<(Part, Id)>,
    central_gradient: Id,
    coupling: Id,
    /// The members of any `GaugeMeasurement`.
    gauge: Option<[Id; 3]>,
}

struct OfAField {
    /// As `Observables::statistics` has them.
    statistics: [Id; 5],
    /// The mean of the squared ripples.
    ripples: Id,
}

fn mean(all: &mut Observables, value: Affine) -> Id {
    let mean = all.mean(value);
    all.graph.node_of(mean)
}

impl DeclaredRow {
    pub fn new(problem: &Problem) -> Self {
        // The mass term is reported apart.
        let mut massless = problem.clone();
        massless.equation.potential = problem.equation.potential.without_mass();
        let mut all = Observables::new(&massless);

        let mut kinetic_parts = Vec::new();
        for (index, pair) in problem.pairs()[..problem.wave_pairs().start]
            .iter()
            .enumerate()
        {
            let energy = all.kinetic_energy(index);
            kinetic_parts.push((pair.kinetic, mean(&mut all, energy)));
        }
        let parts = all.parts_to_average().into_iter();
        let other_parts = Vec::from_iter(parts.map(|(part, sum)| (part, mean(&mut all, sum))));
        let central = all.parts(Stencil::Wide, Graph::middle).into_iter();
        let central = central.filter(|(part, _)| part.name == GRADIENT.name);
        let central = central.fold(Affine::constant(0.0), |sum, (_, share)| sum.plus(share));
        let central_gradient = mean(&mut all, central);
        let coupling = all.coupling_density();
        let coupling = all.graph.node_of(coupling);

        let gauge = (problem.equation.gauge.as_ref()).map(|_| {
            all.gauge_measurement()
                .map(|value| all.graph.node_of(value))
        });

        let mut wanted = vec![central_gradient, coupling];
        wanted.extend(gauge.into_iter().flatten());
        wanted.extend(
            kinetic_parts
                .iter()
                .chain(&other_parts)
                .map(|&(_, node)| node),
        );
        let mut fields = Vec::new();
        for field in 0..problem.equation.field_count() {
            let statistics = all.statistics(Affine::node(field));
            let statistics = statistics.map(|value| all.graph.node_of(value));
            let ripples = ripples(&mut all, field);
            let ripples = mean(&mut all, ripples);
            wanted.extend(statistics.into_iter().chain([ripples]));
            fields.push(OfAField {
                statistics,
                ripples,
            });
        }
        Self {
            passes: all.passes(&wanted),
            observables: all,
            mass_squared: problem.equation.potential.mass_squared(),
            further_parts: problem.further_parts(),
            fields,
            kinetic_parts,
            other_parts,
            central_gradient,
            coupling,
            gauge,
        }
    }

    /// From the value of every node.
    pub fn measurement(&self, numbers: &[f64], scale_factor: f64) -> Measurement {
        let volume = self.observables.problem().lattice.volume();
        let growth = scale_factor.powi(3);
        let mut measurement = Measurement {
            coupling_energy: numbers[self.coupling] * growth * volume,
            ..Measurement::default()
        };
        if let Some([violation, terms, size]) =
            self.gauge.map(|nodes| nodes.map(|node| numbers[node]))
        {
            measurement.gauge = GaugeMeasurement {
                violation,
                terms,
                size,
            };
        }
        let energies = &mut measurement.energies;
        energies.central_gradient = numbers[self.central_gradient] * scale_factor * volume;
        for field in &self.fields {
            let [mean, rms, min, max, std] = field.statistics.map(|node| numbers[node]);
            energies.mass += self.mass_squared * (rms * growth) * rms * volume / 2.0;
            measurement.fields.push(FieldMeasurement {
                ripple_rms: numbers[field.ripples].sqrt() / 16.0,
                mean,
                rms,
                std,
                min,
                max,
                ..FieldMeasurement::default()
            });
        }

        let kinetic = (self.kinetic_parts.iter()).map(|&(part, node)| (part, numbers[node]));
        let others = self.other_parts.iter();
        let others =
            others.map(|&(part, node)| (part, numbers[node] * scale_factor.powi(part.power)));
        for (part, mean) in kinetic.chain(others) {
            let energy = mean * volume;
            let further = self
                .further_parts
                .iter()
                .position(|one| one.name == part.name);
            let share = part.field.map(|field| &mut measurement.fields[field]);
            if let Some(index) = further {
                energies.further[index] += energy;
            } else if part.name == KINETIC.name {
                energies.kinetic += energy;
                share.into_iter().for_each(|share| share.kinetic += energy);
            } else if part.name == GRADIENT.name {
                energies.gradient += energy;
                share.into_iter().for_each(|share| share.gradient += energy);
            } else {
                energies.potential += energy;
            }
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
        let difference = rises.into_iter().fold(Affine::constant(0.0), Affine::plus);
        sum.plus(all.graph.square(difference))
    })
}
