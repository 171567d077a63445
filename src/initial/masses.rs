//! The masses of small waves on the initial fields: the eigenvalues of V's Hessian, averaged over the sites.

use rayon::prelude::*;

use super::source::Source;
use crate::communicator::Communicator;
use crate::model::potential::Graph;
use crate::model::sum::OrderlessSum;
use crate::model::{PerField, Problem};
use crate::{Error, Result};

const TASK_SITES: usize = 4096;

/// An eigenvalue below this share of the largest is the rounding of 0, as for a Goldstone mode.
const NEGLIGIBLE: f64 = 1e-9;

pub struct NormalMode {
    pub mass_squared: f64,
    /// A unit vector, with an entry for each of the fields that were asked for.
    pub direction: Vec<f64>,
}

/// Collective: those of `fields`, with any ξR that the potential lacks.
pub fn normal_modes(
    problem: &Problem,
    fields: &[usize],
    background: &Source,
    ricci_scalar: f64,
    comm: &Communicator,
) -> Result<Vec<NormalMode>> {
    let mut hessian = mean_hessian(problem, fields, background, comm)?;
    for (field, xi) in problem.coupled_fields() {
        if let Some(place) = fields.iter().position(|&own| own == field) {
            hessian[place][place] += xi * ricci_scalar;
        }
    }
    Ok(diagonalised(hessian))
}

/// A site just on a cusp adds nothing.
fn mean_hessian(
    problem: &Problem,
    fields: &[usize],
    background: &Source,
    comm: &Communicator,
) -> Result<Vec<Vec<f64>>> {
    let potential = problem.potential_at(0.0);
    let graph = potential.graph();
    let count = fields.len();
    let mut sums = vec![OrderlessSum::default(); count * count];
    background.stream_fields(comm, |values| {
        let sites = values[0].len();
        let of_task = |task: usize| {
            let sites = task * TASK_SITES..sites.min((task + 1) * TASK_SITES);
            let points = sites.map(|site| values.iter().map(|field| field[site]).collect());
            summed_hessians(&graph, fields, points)
        };
        let tasks = (0..sites.div_ceil(TASK_SITES)).into_par_iter();
        for parts in tasks.map(of_task).collect::<Vec<_>>() {
            (sums.iter_mut().zip(parts)).for_each(|(sum, part)| sum.merge(part));
        }
    })?;
    let sites = problem.lattice.site_count() as f64;
    let mut hessian = vec![vec![0.0; count]; count];
    for (index, sum) in sums.into_iter().enumerate() {
        let (row, column) = (index / count, index % count);
        match OrderlessSum::total(comm.all_gather(&[sum])) {
            Some(total) => hessian[row][column] = total / sites,
            None if row == column => {
                return Err(Error::input(format!(
                    "this kind of --noise needs the mass of {}, and the potential has no finite second derivative at the initial fields. Start elsewhere, or use --noise power-law",
                    problem.equation.field_name(fields[row])
                )));
            }
            None => {}
        }
    }
    Ok(hessian)
}

fn summed_hessians(
    graph: &Graph,
    fields: &[usize],
    points: impl Iterator<Item = PerField<f64>>,
) -> Vec<OrderlessSum> {
    let mut sums = vec![OrderlessSum::default(); fields.len() * fields.len()];
    let (mut jets, mut hessian) = (Vec::new(), Vec::new());
    let mut last_point = None;
    for point in points {
        // Most backgrounds are uniform.
        if last_point.replace(point) != Some(point) {
            hessian = graph.hessian(&mut jets, fields, &point);
        }
        (sums.iter_mut().zip(&hessian)).for_each(|(sum, &entry)| sum.add(entry));
    }
    sums
}

/// By Jacobi's rotations, which leave a diagonal `matrix` and its order as they are.
fn diagonalised(mut matrix: Vec<Vec<f64>>) -> Vec<NormalMode> {
    const SWEEPS: usize = 12;
    let count = matrix.len();
    let unit = |own| (0..count).map(|other| f64::from(other == own)).collect();
    let mut directions: Vec<Vec<f64>> = (0..count).map(unit).collect();
    // What cancelled in an eigenvalue, and so the size of its rounding.
    let mut sizes: Vec<f64> = (0..count).map(|own| matrix[own][own].abs()).collect();
    let pairs = (0..count).flat_map(|second| (0..second).map(move |first| (first, second)));
    for (first, second) in std::iter::repeat_n(pairs, SWEEPS).flatten() {
        if matrix[first][second] == 0.0 {
            continue;
        }
        let gap = matrix[first][first] - matrix[second][second];
        let (sin, cos) = ((2.0 * matrix[first][second] / gap).atan() / 2.0).sin_cos();
        let rotate = |[a, b]: [f64; 2]| [cos * a + sin * b, cos * b - sin * a];
        for rows in [&mut matrix, &mut directions] {
            let [upper, lower] = rows.get_disjoint_mut([first, second]).expect("they differ");
            (upper.iter_mut().zip(lower)).for_each(|(a, b)| [*a, *b] = rotate([*a, *b]));
        }
        for row in &mut matrix {
            [row[first], row[second]] = rotate([row[first], row[second]]);
        }
        matrix[first][second] = 0.0;
        matrix[second][first] = 0.0;
        let [a, b] = [sizes[first], sizes[second]];
        sizes[first] = cos * cos * a + sin * sin * b;
        sizes[second] = sin * sin * a + cos * cos * b;
    }
    let mode = |(own, direction): (usize, Vec<f64>)| {
        let eigenvalue = matrix[own][own];
        let is_rounding = eigenvalue.abs() <= NEGLIGIBLE * sizes[own];
        NormalMode {
            mass_squared: if is_rounding { 0.0 } else { eigenvalue },
            direction,
        }
    };
    directions.into_iter().enumerate().map(mode).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn normal_modes_rebuild_their_matrix() {
        let mut random = fastrand::Rng::with_seed(1);
        for count in 1..=8 {
            let entries: Vec<f64> = (0..64).map(|_| random.f64() - 0.5).collect();
            let entry = |a: usize, b: usize| entries[8 * a.min(b) + a.max(b)];
            let row = |a| (0..count).map(|b| entry(a, b)).collect();
            let modes = diagonalised((0..count).map(row).collect());
            for (a, b) in (0..count * count).map(|index| (index / count, index % count)) {
                let term =
                    |mode: &NormalMode| mode.mass_squared * mode.direction[a] * mode.direction[b];
                assert!((modes.iter().map(term).sum::<f64>() - entry(a, b)).abs() < 1e-13);
            }
        }
    }
}
