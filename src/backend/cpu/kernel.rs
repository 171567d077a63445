//! Picks the kernels that are compiled for a problem's stencil, dimensions and potential.

use std::cell::RefCell;
use std::marker::PhantomData;

use pulp::{Arch, Simd, WithSimd};

use super::band::Patch;
use super::force::Potential;
use super::machine::Registers;
use super::scheme::{Evaluation, MACHINE, POWER, QUARTIC, Radial, Scheme, Variant};
use crate::model::potential::Instant;
use crate::model::{Problem, Stencil};

/// What a kernel is given at run time.
pub struct Task<'a> {
    pub patch: &'a Patch<'a>,
    pub stencil: Stencil,
    pub potential: &'a Potential,
    pub registers: &'a mut Registers,
}

impl Task<'_> {
    #[inline(always)]
    pub fn fields<M: Scheme>(&self) -> usize {
        if M::IS_PAPER {
            1
        } else {
            self.patch.layout.fields
        }
    }
}

/// How much of the [`Scheme`] a kernel looks at. Every variant adds to the build.
#[derive(PartialEq, Eq)]
pub enum Uses {
    Nothing,
    Axes,
    Stencil,
    Everything,
}

/// Work on one patch, written once for every scheme and instruction set.
pub trait Kernel {
    const USES: Uses;
    type Output;

    fn run<M: Scheme, S: Simd>(&self, simd: S, task: Task) -> Self::Output;
}

pub struct Kernels {
    pub arch: Arch,
    stencil: Stencil,
    potential: Potential,
}

thread_local! {
    static REGISTERS: RefCell<Registers> = RefCell::default();
}

impl Kernels {
    pub fn new(problem: &Problem, arch: Arch) -> Self {
        Self {
            arch,
            stencil: problem.stencil(),
            potential: Potential::new(&problem.equation),
        }
    }

    /// Takes a potential that changes in time as it is at `instant`.
    pub fn set(&mut self, instant: &Instant) {
        let Potential {
            force,
            energy,
            survey,
            ..
        } = &mut self.potential;
        for machine in [force, energy, survey] {
            machine.set(instant.parameters());
        }
    }

    #[inline]
    pub fn run<K: Kernel>(&self, kernel: &K, patch: &Patch) -> K::Output {
        if const { matches!(K::USES, Uses::Nothing) } {
            return self.dispatch::<K, Variant<0, 1, MACHINE>>(kernel, patch);
        }
        match patch.layout.dimensions {
            1 if patch.layout.radial.is_some() => self.dispatch::<K, Radial>(kernel, patch),
            1 => self.with_stencil::<K, 1>(kernel, patch),
            2 => self.with_stencil::<K, 2>(kernel, patch),
            _ => self.with_stencil::<K, 3>(kernel, patch),
        }
    }

    fn with_stencil<K: Kernel, const D: usize>(&self, kernel: &K, patch: &Patch) -> K::Output {
        if const { matches!(K::USES, Uses::Nothing | Uses::Axes) } {
            return self.dispatch::<K, Variant<0, D, MACHINE>>(kernel, patch);
        }
        match self.stencil {
            Stencil::Compact => self.with_potential::<K, 0, D>(kernel, patch),
            Stencil::Wide => self.with_potential::<K, 1, D>(kernel, patch),
            Stencil::CompactFourth => self.with_potential::<K, 2, D>(kernel, patch),
            Stencil::WideFourth => self.with_potential::<K, 3, D>(kernel, patch),
        }
    }

    fn with_potential<K: Kernel, const STENCIL: usize, const D: usize>(
        &self,
        kernel: &K,
        patch: &Patch,
    ) -> K::Output {
        let evaluation = self.potential.evaluation;
        if const { matches!(K::USES, Uses::Everything) } {
            // Form 1 at fourth order is too rare for a special case.
            if const { STENCIL < 3 } && evaluation == Evaluation::Quartic {
                return self.dispatch::<K, Variant<STENCIL, D, QUARTIC>>(kernel, patch);
            }
            if evaluation != Evaluation::Machine {
                return self.dispatch::<K, Variant<STENCIL, D, POWER>>(kernel, patch);
            }
        }
        self.dispatch::<K, Variant<STENCIL, D, MACHINE>>(kernel, patch)
    }

    #[inline(never)]
    fn dispatch<K: Kernel, M: Scheme>(&self, kernel: &K, patch: &Patch) -> K::Output {
        let run = |registers: &mut Registers| {
            let task = Task {
                patch,
                stencil: self.stencil,
                potential: &self.potential,
                registers,
            };
            self.arch.dispatch(Call(kernel, task, PhantomData::<M>))
        };
        if const { M::IS_PAPER || matches!(K::USES, Uses::Axes) } {
            run(&mut Registers::default())
        } else {
            REGISTERS.with_borrow_mut(run)
        }
    }
}

struct Call<'a, K, M>(&'a K, Task<'a>, PhantomData<M>);

impl<K: Kernel, M: Scheme> WithSimd for Call<'_, K, M> {
    type Output = K::Output;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> K::Output {
        self.0.run::<M, S>(simd, self.1)
    }
}
