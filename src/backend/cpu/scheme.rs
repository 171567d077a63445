//! What a kernel is compiled for: a stencil, a number of dimensions and a way to evaluate the potential.

use crate::model::Stencil;
use crate::model::stencil::MAX_RADIUS;

/// How a kernel evaluates the potential. In registers it hides behind the stencil's loads, which
/// makes a sweep about half as fast again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Evaluation {
    Machine,
    /// In registers: a mass and one power, in any form.
    Power,
    /// The same with p = 3 in forms 1 and 2, free of loops and branches.
    Quartic,
}

/// What kernels know at compile time, so that their loops over neighbours unroll.
pub trait Scheme {
    const STENCIL: Stencil;
    const WEIGHTS: [f64; MAX_RADIUS] = Self::STENCIL.weights();
    const RADIUS: usize = Self::STENCIL.radius();
    const HALO: usize = Self::STENCIL.halo();
    /// Indices into columns, rows and planes.
    const AXES: &'static [usize];
    /// A 1D lattice's ghost columns are its halos, which kernels leave alone.
    const WRAPS_ROWS: bool = Self::AXES.len() > 1;
    const IS_RADIAL: bool = false;
    const EVALUATION: Evaluation;
    const IS_PAPER: bool = !matches!(Self::EVALUATION, Evaluation::Machine);
}

pub const MACHINE: usize = 0;
pub const POWER: usize = 1;
pub const QUARTIC: usize = 2;

/// For code that looks at the potential alone.
pub type OfPotential<const EVALUATION: usize> = Variant<0, 1, EVALUATION>;

/// A line of spherical shells.
pub struct Radial;

impl Scheme for Radial {
    const STENCIL: Stencil = Stencil::Compact;
    const AXES: &'static [usize] = &[0];
    const IS_RADIAL: bool = true;
    const EVALUATION: Evaluation = Evaluation::Machine;
}

pub struct Variant<const STENCIL: usize, const DIMENSIONS: usize, const EVALUATION: usize>;

impl<const STENCIL: usize, const DIMENSIONS: usize, const EVALUATION: usize> Scheme
    for Variant<STENCIL, DIMENSIONS, EVALUATION>
{
    const STENCIL: Stencil = [
        Stencil::Compact,
        Stencil::Wide,
        Stencil::CompactFourth,
        Stencil::WideFourth,
    ][STENCIL];
    const AXES: &'static [usize] = match DIMENSIONS {
        1 => &[0],
        2 => &[0, 2],
        _ => &[0, 1, 2],
    };
    const EVALUATION: Evaluation =
        [Evaluation::Machine, Evaluation::Power, Evaluation::Quartic][EVALUATION];
}
