//! Runs a program on a batch of points that belong to no lattice.

use pulp::{Arch, Simd, WithSimd};

use super::machine::{Machine, Registers};
use crate::model::potential::Program;

pub struct Batch {
    machine: Machine,
    registers: Registers,
    arch: Arch,
}

impl Batch {
    /// Any machine has room for so many.
    pub const POINTS: usize = 64;

    /// For a `program` with no parameters.
    pub fn new(program: &Program) -> Self {
        let mut machine = Machine::new(program);
        machine.set(&[]);
        Self {
            machine,
            registers: Registers::default(),
            arch: Arch::new(),
        }
    }

    /// Each of the `inputs` has a value for each point, and the `outputs` follow one another likewise.
    pub fn run<'a>(&mut self, inputs: impl Iterator<Item = &'a [f64]>, outputs: &mut [f64]) {
        self.arch.dispatch(Run {
            batch: self,
            inputs,
            outputs,
        });
    }
}

struct Run<'a, I> {
    batch: &'a mut Batch,
    inputs: I,
    outputs: &'a mut [f64],
}

impl<'i, I: Iterator<Item = &'i [f64]>> WithSimd for Run<'_, I> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Batch {
            machine, registers, ..
        } = self.batch;
        let found = machine.run_on(simd, registers, Batch::POINTS, self.inputs, &[]);
        for (index, output) in self
            .outputs
            .as_chunks_mut::<{ Batch::POINTS }>()
            .0
            .iter_mut()
            .enumerate()
        {
            output.copy_from_slice(&found.values(index)[..Batch::POINTS]);
        }
    }
}
