//! The boundary rule: which site stands for one beyond the box. The box is periodic.
//!
//! The CPU's rows, planes and ghost columns all follow from it. `shaders/lattice.wgsl` has the same rule.

/// The site that stands for the one at `index`, along an axis of `count` sites.
#[inline]
pub fn image(index: isize, count: usize) -> usize {
    match usize::try_from(index) {
        Ok(inside) if inside < count => inside,
        _ => index.rem_euclid(count as isize) as usize,
    }
}
