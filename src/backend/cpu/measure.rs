//! Totals of the kernels' sums over the whole lattice.

use super::band::Patch;
use super::exact::SumExponents;
use super::grid::Grid;
use super::maxima;
use super::sums::{EnergySums, SumEnergies, SumMomentumGradient, TraceOutline, magnification};
use super::totals::Totals;
use super::wall_links::lacking_gradients;
use crate::model::solve::MaxNorms;
use crate::model::sum::Sum;
use crate::model::{Measurement, PerField, Stencil};

impl Grid {
    pub fn sum_patch(&self, plane: isize, patch: &Patch, scale_factor: f64) -> EnergySums {
        let (stencil, magnification) = (self.problem.stencil(), magnification(scale_factor));
        let energies = SumEnergies {
            phi: self.stack(&self.phi, plane, stencil.halo()),
            psi: self.psi.plane(plane),
            magnification,
        };
        let mut sums = self.kernels.run(&energies, patch);
        if self.problem.is_pointwise() {
            let psi = self.stack(&self.psi, plane, stencil.radius());
            sums.momentum_gradient =
                (self.kernels).run(&SumMomentumGradient { psi, magnification }, patch);
        }
        // On a radius the kernel has counted both faces of each shell.
        if self.problem.lattice.has_walls() && self.layout.radial.is_none() {
            for (field, [_, gradient, central, _]) in sums.fields.iter_mut().enumerate() {
                let lacking = lacking_gradients(
                    &self.phi,
                    field,
                    patch,
                    magnification,
                    [stencil, Stencil::Wide],
                );
                *gradient += lacking[0];
                *central += lacking[1];
                if self.problem.is_pointwise() {
                    let dilution = magnification.powi(-2);
                    sums.momentum_gradient +=
                        lacking_gradients(&self.psi, field, patch, dilution, [stencil])[0];
                }
            }
        }
        sums
    }

    /// Collective: adds up the sums of patches, which come in the order of [`Self::pass`]. It goes
    /// plane by plane through the whole lattice, so in 2D and 3D the ranks change no bit.
    pub fn add_up(&self, patches: &[EnergySums], scale_factor: f64) -> Totals {
        let (planes, width) = (self.layout.planes, 4 * self.layout.fields + 2);
        let most_planes = match self.layout.dimensions {
            1 => 1,
            _ => self.problem.lattice.layers().div_ceil(self.comm.size()),
        };
        let mut table = vec![0.0; most_planes * width];
        for (plane, row) in table.chunks_mut(width).take(planes).enumerate() {
            for (index, total) in row.iter_mut().enumerate() {
                let of_patch = |sums: &EnergySums| match width - index {
                    1 => sums.potential,
                    2 => sums.momentum_gradient,
                    _ => sums.fields.as_flattened()[index],
                };
                *total = Sum::of(patches[plane..].iter().step_by(planes).map(of_patch));
            }
        }
        if !self.comm.is_alone() {
            table = self.comm.all_gather(&table);
        }
        let total = |index: usize| Sum::of(table[index..].iter().step_by(width).copied());
        let of_field = |field: usize| [0, 1, 2, 3].map(|index| total(4 * field + index));
        Totals {
            fields: (0..self.layout.fields).map(of_field).collect(),
            potential: total(width - 1),
            momentum_gradient: total(width - 2),
            magnification: magnification(scale_factor),
        }
    }

    /// Collective: those of the state.
    pub fn totals(&mut self, scale_factor: f64) -> Totals {
        self.fill_state_halos();
        let mut patches = Vec::with_capacity(self.layout.blocks * self.layout.planes);
        self.each_patch(
            |plane, patch| self.sum_patch(plane, patch, scale_factor),
            |sums| patches.push(sums),
        );
        self.add_up(&patches, scale_factor)
    }

    /// Collective: totals that may steer the fields, since they are the same on any ranks. They
    /// need not tell the fields apart.
    pub fn steering_totals(&mut self, scale_factor: f64, exponents: &mut SumExponents) -> Totals {
        if self.layout.dimensions > 1 {
            return self.totals(scale_factor);
        }
        self.fill_state_halos();
        exponents.totals(self, scale_factor)
    }

    /// Collective: each field at the first site of the lattice.
    fn first_values(&mut self) -> PerField<f64> {
        let mut values = maxima::zeros(self.layout.fields);
        if self.comm.is_root() {
            for (field, value) in values.iter_mut().enumerate() {
                (self.phi).visit(&self.layout, field, 0..1, |_, stored| *value = stored[0]);
            }
        }
        self.comm.sum(&mut values);
        values
    }

    /// Collective.
    pub fn measure(&mut self, scale_factor: f64) -> (Measurement, PerField<MaxNorms>) {
        let mut measurement = self.totals(scale_factor).weigh(&self.problem, scale_factor);
        let magnification = magnification(scale_factor);
        let mut norms = maxima::zeros(self.layout.fields);
        let pivots = self.first_values();
        for (field, measured) in measurement.fields.iter_mut().enumerate() {
            let mut sums = [Sum::default(); 4];
            let (mut min, mut max) = (f64::INFINITY, f64::NEG_INFINITY);
            let outline = |plane| TraceOutline {
                field,
                pivot: pivots[field],
                phi: self.stack(&self.phi, plane, 2),
                psi: self.psi.plane(plane),
                magnification,
            };
            self.pass(outline, |outline| {
                let [distances, squared] = outline.pivoted;
                let terms = [outline.ripples, outline.sum, distances, squared];
                (sums.iter_mut().zip(terms)).for_each(|(sum, term)| sum.add(term));
                (min, max) = (min.min(outline.min), max.max(outline.max));
                maxima::include(&mut norms[field..], &[outline.norm]);
            });
            let (mut sums, mut extremes) = (sums.map(Sum::value), [-min, max]);
            self.comm.sum(&mut sums);
            self.comm.max(&mut extremes);
            let sites = self.problem.lattice.site_count() as f64;
            measured.ripple_rms = (sums[0] / sites).sqrt() / magnification;
            measured.mean = sums[1] / sites;
            (measured.min, measured.max) = (-extremes[0], extremes[1]);
            let pivoted = [sums[2] / sites, (sums[3] / sites).sqrt()];
            measured.find_std(Some(pivoted.map(|value| value / magnification)));
        }
        maxima::share(&self.comm, &mut norms);
        (measurement, norms)
    }
}
