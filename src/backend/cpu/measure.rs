//! Totals of the kernels' sums over the whole lattice.

use super::grid::Grid;
use super::maxima;
use super::sums::{EnergySums, SumEnergies, TraceOutline, magnification};
use crate::model::solve::Extent;
use crate::model::sum::Sum;
use crate::model::{Energies, FieldMeasurement, MAX_FIELDS, Measurement, PerField};

/// Adds up the sums of patches, which must come in the order of `Grid::pass`.
#[derive(Default)]
pub struct EnergyTotals {
    fields: [[Sum; 4]; MAX_FIELDS],
    potential: Sum,
}

impl EnergyTotals {
    pub fn add(&mut self, sums: &EnergySums) {
        let totals = self.fields.as_flattened_mut().iter_mut();
        totals
            .zip(sums.fields.as_flattened())
            .for_each(|(total, &sum)| total.add(sum));
        self.potential.add(sums.potential);
    }

    /// Collective: the energies, with each field's share and rms.
    pub fn weigh(self, grid: &Grid, expansion: f64) -> Measurement {
        let mut totals = [self.potential.value(); 4 * MAX_FIELDS + 1];
        let totals = &mut totals[..4 * grid.layout.fields + 1];
        let sums = totals[1..].iter_mut().zip(self.fields.as_flattened());
        sums.for_each(|(total, sum)| *total = sum.value());
        grid.team.sum(totals);

        let (lattice, potential) = (&grid.problem.lattice, &grid.problem.equation.potential);
        let (cell, growth) = (lattice.cell_volume(), expansion.powi(3));
        let (lens, sites) = (magnification(expansion), lattice.site_count() as f64);
        let unit = lens.powi(-2);
        let mut energies = Energies {
            potential: totals[0] * cell * growth,
            ..Energies::default()
        };
        let mut fields = PerField::new();
        for &[kinetic, gradient, central_gradient, squares] in totals[1..].as_chunks().0 {
            let field = FieldMeasurement {
                kinetic: kinetic * cell / 2.0,
                gradient: gradient * cell / 2.0 * (expansion * unit),
                rms: (squares / sites).sqrt() / lens,
                ..FieldMeasurement::default()
            };
            energies.kinetic += field.kinetic;
            energies.gradient += field.gradient;
            energies.central_gradient += central_gradient * cell / 2.0 * (expansion * unit);
            energies.mass += potential.mass_squared() * squares * cell / 2.0 * (growth * unit);
            fields.push(field);
        }
        Measurement { energies, fields }
    }
}

impl Grid {
    /// Collective: what [`EnergyTotals::weigh`] gives for the state.
    pub fn energies(&mut self, expansion: f64) -> Measurement {
        let halo = self.problem.stencil().halo();
        self.phi.fill_halos(&self.layout, &self.team, halo);
        let mut totals = EnergyTotals::default();
        self.pass(
            |plane| self.sum_energies(plane, expansion),
            |sums| totals.add(&sums),
        );
        totals.weigh(self, expansion)
    }

    pub fn sum_energies(&self, plane: isize, expansion: f64) -> SumEnergies<'_> {
        SumEnergies {
            phi: self.stack(&self.phi, plane, self.problem.stencil().halo()),
            psi: self.psi.plane(plane),
            expansion,
        }
    }

    /// Collective.
    pub fn measure(&mut self, expansion: f64) -> (Measurement, PerField<Extent>) {
        let (mut measurement, magnification) = (self.energies(expansion), magnification(expansion));
        let mut extents = maxima::zeros(self.layout.fields);
        for (field, measured) in measurement.fields.iter_mut().enumerate() {
            let (mut ripples, mut sum) = (Sum::default(), Sum::default());
            let (mut min, mut max) = (f64::INFINITY, f64::NEG_INFINITY);
            let outline = |plane| TraceOutline {
                field,
                phi: self.stack(&self.phi, plane, 2),
                psi: self.psi.plane(plane),
                magnification,
            };
            self.pass(outline, |outline| {
                ripples.add(outline.ripples);
                sum.add(outline.sum);
                (min, max) = (min.min(outline.min), max.max(outline.max));
                maxima::include(&mut extents[field..], &[outline.extent]);
            });
            let (mut sums, mut extremes) = ([ripples.value(), sum.value()], [-min, max]);
            self.team.sum(&mut sums);
            self.team.max(&mut extremes);
            let sites = self.problem.lattice.site_count() as f64;
            measured.ripple_rms = (sums[0] / sites).sqrt() / magnification;
            measured.mean = sums[1] / sites;
            (measured.min, measured.max) = (-extremes[0], extremes[1]);
        }
        maxima::share(&self.team, &mut extents);
        (measurement, extents)
    }
}
