//! The splitting schemes: how a step divides into kicks and drifts.

use crate::model::Order;

/// The first kicks and drifts in turn, as shares of a step, from Blanes and Moan, J. Comput. Appl.
/// Math. 142 (2002) 313. The rest follow from symmetry.
#[rustfmt::skip]
fn leading_shares(order: Order) -> &'static [f64] {
    match order {
        Order::Second => &[],
        Order::Fourth => &[0.0829844064174052, 0.245298957184271, 0.396309801498368, 0.604872665711080, -0.0390563049223486],
        Order::Sixth => &[
            0.0414649985182624, 0.123229775946271, 0.198128671918067, 0.290553797799558, -0.0400061921041533,
            -0.127049212625417, 0.0752539843015807, -0.246331761062075, -0.0115113874206879, 0.357208872795928,
        ],
    }
}

/// A whole step: kick, drift, …, kick.
pub fn shares(order: Order) -> Vec<f64> {
    let mut half = leading_shares(order).to_vec();
    let so_far = |half: &[f64]| half[half.len() % 2..].iter().step_by(2).sum::<f64>();
    half.push(0.5 - so_far(&half));
    let middle = 1.0 - 2.0 * so_far(&half);
    (half.iter().chain([&middle]).chain(half.iter().rev()))
        .copied()
        .collect()
}

pub fn kicks_per_step(order: Order) -> usize {
    shares(order).len() / 2
}
