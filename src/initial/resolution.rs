//! Refuses the default grid for formulas that it cannot resolve.

use crate::formula::Formula;
use crate::model::Lattice;
use crate::text::rounded;
use crate::{Error, Result};

/// A grid resolves data if it finds their squared slope to this share, and is good for them with the second.
const SHORTFALLS: [f64; 2] = [0.05, 0.01];

/// The finest grid that is always tried has 2^this times the sites. Data that it does not settle get the second.
const DOUBLINGS: [usize; 2] = [6, 12];

/// The sum of the squared slope along x, on the `lattice` with 2^`doublings` times its sites. The periodic edge is
/// left out, since that has a check of its own.
fn squared_slope(formula: &Formula, lattice: &Lattice, doublings: usize) -> f64 {
    let mut finer = *lattice;
    finer.sites[0] <<= doublings;
    let values = formula.evaluate(&finer, 0..finer.sites[0]);
    let rises = values.windows(2).map(|two| (two[1] - two[0]).powi(2));
    rises.sum::<f64>() / finer.spacing(0)
}

/// For a `lattice` along x alone. Data with a jump have no such grid, and pass.
pub fn check(formula: &Formula, lattice: &Lattice) -> Result<()> {
    let ([resolved, good], at) = (SHORTFALLS, |doublings| {
        squared_slope(formula, lattice, doublings)
    });
    let is_near = |one: f64, limit: f64, share: f64| (one - limit).abs() <= share * limit;
    let mut found = Vec::from_iter((0..=DOUBLINGS[0]).map(at));
    while !is_near(found[found.len() - 2], found[found.len() - 1], good) {
        if found.len() > DOUBLINGS[1] || !found[found.len() - 1].is_finite() {
            return Ok(());
        }
        found.push(at(found.len()));
    }
    let limit = found[found.len() - 1];
    // Rounding alone has a slope too, but none that settles.
    if is_near(found[0], limit, resolved) {
        return Ok(());
    }
    let doublings = found
        .iter()
        .rposition(|&one| !is_near(one, limit, good))
        .map_or(0, |last| last + 1);
    Err(Error::input(format!(
        "the default --grid {} has dx = {}, which does not resolve the initial data: it finds {:.0}% of their squared slope. Use --grid {}, or give that grid yourself to take them as they are",
        lattice.sites[0],
        rounded(lattice.spacing(0)),
        100.0 * found[0] / limit,
        lattice.sites[0] << doublings
    )))
}
