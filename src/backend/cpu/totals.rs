//! From the sums over the lattice to the energies.

use super::sums::FieldSums;
use crate::model::{Energies, FieldMeasurement, Measurement, PerField, Problem};

/// The sums of the whole lattice, which give the energies at any scale factor near theirs.
#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub fields: PerField<FieldSums>,
    pub potential: f64,
    pub momentum_gradient: f64,
    pub magnification: f64,
}

impl Totals {
    /// The energies, with each field's share and rms.
    pub fn weigh(&self, problem: &Problem, scale_factor: f64) -> Measurement {
        let (lattice, mass_squared) = (&problem.lattice, problem.equation.potential.mass_squared());
        let (cell, growth) = (lattice.cell_volume(), scale_factor.powi(3));
        let (lens, sites) = (self.magnification, lattice.site_count() as f64);
        let unit = lens.powi(-2);
        let mut measurement = Measurement::default();
        let energies = &mut measurement.energies;
        energies.potential = self.potential * cell * growth;
        let momentum_gradient = self.momentum_gradient * cell / 2.0 * (lens.powi(4) / growth);
        energies.step_correction = problem.step_correction(scale_factor, momentum_gradient);
        for [kinetic, gradient, central_gradient, squares] in self.fields {
            let field = FieldMeasurement {
                kinetic: kinetic * cell / 2.0 * (lens.powi(4) / growth),
                gradient: gradient * cell / 2.0 * (scale_factor * unit),
                rms: (squares / sites).sqrt() / lens,
                ..FieldMeasurement::default()
            };
            energies.kinetic += field.kinetic;
            energies.gradient += field.gradient;
            energies.central_gradient += central_gradient * cell / 2.0 * (scale_factor * unit);
            energies.mass += mass_squared * squares * cell / 2.0 * (growth * unit);
            measurement.fields.push(field);
        }
        measurement
    }

    pub fn energies(&self, problem: &Problem, scale_factor: f64) -> Energies {
        self.weigh(problem, scale_factor).energies
    }
}
