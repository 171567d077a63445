//! What the links through walls change in a row's gradient energy.

use super::array::Array;
use super::band::Patch;
use crate::model::Stencil;
use crate::model::stencil::MAX_RADIUS;

/// What Σ|∇f|² over a `patch` lacks for each of `stencils`, with f a field of `array` times `lens`.
///
/// The kernels count each site's links ahead. But half of a link through a wall lies in the mirror, so
/// those through the far wall count too much, and those through the near one are missing.
pub fn lacking_gradients<const COUNT: usize>(
    array: &Array,
    field: usize,
    patch: &Patch,
    lens: f64,
    stencils: [Stencil; COUNT],
) -> [f64; COUNT] {
    let (layout, columns) = (patch.layout, &patch.columns);
    let reach = stencils
        .iter()
        .map(|stencil| stencil.radius())
        .max()
        .unwrap_or(0) as isize;
    let mut sums = [0.0; MAX_RADIUS];
    for along in (0..3).filter(|&along| layout.axes[along].has_walls()) {
        let (axis, first) = (layout.axes[along], layout.firsts[along]);
        let own = match along {
            0 => columns.start as isize..columns.end as isize,
            1 => patch.rows.clone(),
            _ => patch.plane..patch.plane + 1,
        };
        let last = axis.count as isize - 1 - first;
        for distance in 1..=reach {
            let near = (0..distance).map(|depth| (depth - first, -distance, 0.5));
            let far = (0..distance).map(|depth| (last - depth, distance, -0.5));
            for (index, step, share) in near.chain(far).filter(|link| own.contains(&link.0)) {
                let image = axis.image(first + index + step) as isize - first;
                let sign = axis.sign(first + index + step);
                let rows = if along == 1 {
                    index..index + 1
                } else {
                    patch.rows.clone()
                };
                let length = if along == 0 { 1 } else { columns.len() };
                let mut squares = 0.0;
                for row in rows {
                    let [here, there] = [index, image].map(|index| {
                        let mut place = [columns.start as isize, row, patch.plane];
                        place[along] = index;
                        array.stretch(field, place, length)
                    });
                    let rises = here
                        .iter()
                        .zip(there)
                        .map(|(here, there)| (sign * there - here) * lens);
                    squares += rises.map(|rise| rise * rise).sum::<f64>();
                }
                sums[distance as usize - 1] += share * squares * layout.inverse_squares[along];
            }
        }
    }
    stencils.map(|stencil| {
        stencil
            .weights()
            .iter()
            .zip(sums)
            .map(|(weight, sum)| weight * sum)
            .sum()
    })
}
