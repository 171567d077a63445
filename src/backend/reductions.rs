//! Makes the passes of some [`Observables`] on a back end, and totals them over the ranks.

use std::ops::Range;

use crate::Result;
use crate::communicator::Communicator;
use crate::model::observables::{Observables, Pass};
use crate::model::site_program::{Combine, SiteProgram};
use crate::model::{ExpansionState, Lattice};

/// As `Backend::evaluate`.
pub type Evaluate<'a> = &'a mut dyn FnMut(&SiteProgram, &[f64], Range<usize>) -> Result<Vec<f64>>;

/// Devices differ in whether a pole gives infinity.
pub fn defined(value: f64) -> f64 {
    if value.is_finite() { value } else { f64::NAN }
}

/// Collective: makes `passes`, and gives the value of every node that needs no others.
pub fn reduce(
    observables: &Observables,
    passes: &[Pass],
    (t, expansion_state): (f64, &ExpansionState),
    comm: &Communicator,
    evaluate: Evaluate,
) -> Result<Vec<f64>> {
    let mut reduced = vec![f64::NAN; observables.reduction_count()];
    for pass in passes {
        let numbers = observables.numbers(t, expansion_state, &reduced);
        let own = comm.agree(share_of(
            pass,
            &numbers,
            &observables.problem().lattice,
            evaluate,
            comm,
        ))?;
        // Only one rank has each probe.
        let sums = vec![Combine::Sum; pass.positions.len()];
        let totals = Combine::totals(
            &[&pass.work.combines[..], &sums].concat(),
            comm.all_gather(&own),
        );
        for (&index, total) in pass.reductions.iter().zip(totals) {
            reduced[index] = defined(total);
        }
    }
    Ok(observables.numbers(t, expansion_state, &reduced))
}

/// What this rank's slab gives to each reduction of `pass`.
fn share_of(
    pass: &Pass,
    numbers: &[f64],
    lattice: &Lattice,
    evaluate: Evaluate,
    comm: &Communicator,
) -> Result<Vec<f64>> {
    let parameters: Vec<_> = pass
        .work
        .parameters
        .iter()
        .map(|&node| numbers[node])
        .collect();
    let slab = comm.slab(lattice).sites();
    if pass.positions.is_empty() {
        return evaluate(&pass.work, &parameters, 0..slab.len());
    }
    let (mut found, mut shares) = (Vec::<(usize, Vec<f64>)>::new(), Vec::new());
    for (probe, position) in pass.positions.iter().enumerate() {
        shares.push(
            match lattice.nearest_site(position.map(|node| numbers[node])) {
                None => f64::NAN,
                Some(site) if !slab.contains(&site) => 0.0,
                Some(site) => {
                    if !found.iter().any(|(known, _)| *known == site) {
                        let own = site - slab.start;
                        found.push((site, evaluate(&pass.work, &parameters, own..own + 1)?));
                    }
                    found
                        .iter()
                        .find(|(known, _)| *known == site)
                        .map_or(f64::NAN, |(_, values)| values[probe])
                }
            },
        );
    }
    Ok(shares)
}
