//! Each field's ⟨∂²V/∂φ²⟩, for counting its particles.

use std::ops::Range;

use rayon::prelude::*;

use crate::Result;
use crate::communicator::Communicator;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::measurements::Quantity;
use crate::model::observables::Observables;
use crate::model::potential::{Affine, MAX_OPERATIONS};
use crate::model::{PerField, Problem, Sum, Variable};
use crate::simulation::measures::Read;

const TASK_SITES: usize = 4096;

/// As a reduction on the back end, unless a table or the formula's length forbids that. It then has no value,
/// as it has none if any site lies on a cusp.
pub fn declared(observables: &mut Observables, field: usize) -> Affine {
    let potential = observables.problem().equation.potential.graph().last();
    let graph = &mut observables.graph;
    let before = graph.operations();
    let slope = graph.derivative(Affine::node(potential), field);
    let curvature = slope.and_then(|slope| graph.derivative(slope, field));
    match curvature.filter(|_| graph.operations() - before <= MAX_OPERATIONS) {
        Some(curvature) => observables.mean(curvature),
        None => Affine::constant(f64::NAN),
    }
}

/// Collective: the same on the host, at the time `t`. This takes limits at the roots of 0, and a site just on
/// a cusp adds nothing.
pub fn site_by_site(
    problem: &Problem,
    t: f64,
    comm: &Communicator,
    read: Read,
) -> Result<PerField<f64>> {
    let potential = problem.potential_at(t);
    let (graph, count) = (potential.graph(), problem.equation.field_count());
    let (mut fields, mut sums) = (vec![Vec::new(); count], vec![Sum::default(); count]);
    let own_sites = comm.slab(&problem.lattice).sites().len();
    let first_site = comm.slab(&problem.lattice).sites().start;
    let is_positional = graph.depends_on_the_position();
    let summed = pieces(0..own_sites, TRANSFER_SITES / count).try_for_each(|piece| {
        for (field, values) in fields.iter_mut().enumerate() {
            values.resize(piece.len(), 0.0);
            read(
                Quantity::State(Variable::Phi.of(field)),
                piece.start,
                values,
            )?;
        }
        let tasks: Vec<_> = pieces(0..piece.len(), TASK_SITES).collect();
        for (field, sum) in sums.iter_mut().enumerate() {
            let of_task = |sites: &Range<usize>| {
                let mut jets = Vec::new();
                let curvatures = sites.clone().map(|site| {
                    let point: PerField<f64> = fields.iter().map(|values| values[site]).collect();
                    let place = || problem.lattice.fractions(first_site + piece.start + site);
                    let placed = is_positional.then(|| graph.placed(place()));
                    (placed.as_ref().unwrap_or(&graph))
                        .jet_with(&mut jets, &point, field)
                        .curvature
                });
                curvatures
                    .filter(|curvature| curvature.is_finite())
                    .sum::<f64>()
            };
            let parts: Vec<_> = tasks.par_iter().map(of_task).collect();
            parts.into_iter().for_each(|part| sum.add(part));
        }
        Ok(())
    });
    comm.agree(summed)?;
    let sites = problem.lattice.site_count() as f64;
    let mut means: PerField<f64> = sums.iter().map(|sum| sum.value() / sites).collect();
    comm.sum(&mut means);
    Ok(means)
}
