//! Picks the kernels that are compiled for a problem's stencil, dimensions and potential.

use std::marker::PhantomData;

use pulp::{Arch, Simd, WithSimd};

use super::layout::Layout;
use super::patch::Patch;
use super::potential::{Cubic, General, Potential, Terms};
use crate::model::stencil::MAX_RADIUS;
use crate::model::{Problem, Stencil};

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
    type Potential: Potential;
}

/// What kernels know at run time.
pub struct Constants {
    pub arch: Arch,
    pub inverse_squares: [f64; 3],
    pub terms: Terms,
}

/// Work on one patch, written once for every scheme and instruction set.
pub trait Kernel {
    type Output;

    /// # Safety
    /// The contract of [`Patch`].
    unsafe fn run<M: Scheme, S: Simd>(
        self,
        simd: S,
        constants: &Constants,
        patch: &Patch,
    ) -> Self::Output;
}

pub struct Kernels {
    stencil: Stencil,
    dimensions: usize,
    cubic: bool,
    constants: Constants,
}

impl Kernels {
    pub fn new(problem: &Problem, layout: &Layout, arch: Arch) -> Self {
        let terms = Terms::new(&problem.equation);
        Self {
            stencil: problem.stencil(),
            dimensions: layout.dimensions,
            cubic: terms.is_cubic(),
            constants: Constants {
                arch,
                inverse_squares: layout.inverse_squares,
                terms,
            },
        }
    }

    /// # Safety
    /// The contract of [`Patch`].
    pub unsafe fn run<K: Kernel>(&self, kernel: K, patch: &Patch) -> K::Output {
        let call = Call {
            kernel,
            constants: &self.constants,
            patch,
        };
        match self.dimensions {
            1 => self.with_stencil::<K, 1>(call),
            2 => self.with_stencil::<K, 2>(call),
            _ => self.with_stencil::<K, 3>(call),
        }
    }

    fn with_stencil<K: Kernel, const DIMENSIONS: usize>(&self, call: Call<K>) -> K::Output {
        // Every variant adds to the build, so fourth order has no special case for the cubic.
        match (self.stencil, self.cubic) {
            (Stencil::Compact, true) => call.dispatch::<Variant<0, DIMENSIONS, Cubic>>(),
            (Stencil::Compact, false) => call.dispatch::<Variant<0, DIMENSIONS, General>>(),
            (Stencil::Wide, true) => call.dispatch::<Variant<1, DIMENSIONS, Cubic>>(),
            (Stencil::Wide, false) => call.dispatch::<Variant<1, DIMENSIONS, General>>(),
            (Stencil::CompactFourth, _) => call.dispatch::<Variant<2, DIMENSIONS, General>>(),
            (Stencil::WideFourth, _) => call.dispatch::<Variant<3, DIMENSIONS, General>>(),
        }
    }
}

struct Variant<const STENCIL: usize, const DIMENSIONS: usize, P>(PhantomData<P>);

impl<const STENCIL: usize, const DIMENSIONS: usize, P: Potential> Scheme
    for Variant<STENCIL, DIMENSIONS, P>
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
    type Potential = P;
}

/// Made only by [`Kernels::run`], whose caller vouches for the patch.
struct Call<'a, K> {
    kernel: K,
    constants: &'a Constants,
    patch: &'a Patch<'a>,
}

struct CallWith<'a, K, M>(Call<'a, K>, PhantomData<M>);

impl<K: Kernel> Call<'_, K> {
    #[inline(never)]
    fn dispatch<M: Scheme>(self) -> K::Output {
        self.constants
            .arch
            .dispatch(CallWith(self, PhantomData::<M>))
    }
}

impl<K: Kernel, M: Scheme> WithSimd for CallWith<'_, K, M> {
    type Output = K::Output;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> K::Output {
        let Call {
            kernel,
            constants,
            patch,
        } = self.0;
        // SAFETY: promised to `Kernels::run`.
        unsafe { kernel.run::<M, S>(simd, constants, patch) }
    }
}
