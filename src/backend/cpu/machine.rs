//! Runs a potential's program over a band of sites, with one vectorised loop an instruction.
//!
//! Its registers each hold a whole band and together stay in the first cache, so it needs no
//! compiler and adds no variants of the kernels.

use bytemuck::{Pod, Zeroable};
use pulp::{Simd, WithSimd};

use super::band::{Band, Lines};
use super::elementary::apply;
use super::lanes::{Lanes, WIDEST};
use super::plane::Plane;
use crate::model::MAX_FIELDS;
use crate::model::potential::{Instruction, Op, Operand, Program};

/// The values that all registers aim to hold: 24 KiB.
const CACHED_VALUES: usize = 3072;

/// The least and the most that one holds. Neither is near a multiple of the cache's 4 KiB period.
const CAPACITIES: (usize, usize) = (72, 552);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct CacheLine([f64; WIDEST]);

/// One thread's memory for any machine.
#[derive(Default)]
pub struct Registers(Vec<CacheLine>);

/// The blocks of memory that operands lie in. Each field's midpoint and old value follow.
const REGISTERS: usize = 0;
const CONSTANTS: usize = 1;
const FIRST_FIELD: usize = 2;
const BLOCKS: usize = FIRST_FIELD + 2 * MAX_FIELDS;

#[derive(Clone, Copy)]
struct Source {
    block: usize,
    /// A register or a constant, and at last its offset in the block.
    place: usize,
}

struct Step {
    op: Op,
    sources: [Source; 3],
    target: usize,
}

pub struct Machine {
    steps: Vec<Step>,
    constants: Vec<CacheLine>,
    outputs: Vec<usize>,
    fields: usize,
    registers: usize,
    capacity: usize,
}

impl Machine {
    pub fn new(program: &Program, fields: usize) -> Self {
        let (instructions, outputs) = with_outputs_as_results(program);
        let mut last_use = vec![0; instructions.len()];
        for (index, instruction) in instructions.iter().enumerate() {
            for operand in instruction.operands {
                if let Operand::Result(result) = operand {
                    last_use[result] = index;
                }
            }
        }
        outputs
            .iter()
            .for_each(|&result| last_use[result] = usize::MAX);

        // For each register, the last step that needs what it holds.
        let mut busy_until: Vec<usize> = Vec::new();
        let (mut steps, mut constants) = (Vec::<Step>::new(), Vec::new());
        for (index, &Instruction { op, operands }) in instructions.iter().enumerate() {
            let sources = operands.map(|operand| {
                let (block, place) = match operand {
                    Operand::Result(result) => (REGISTERS, steps[result].target),
                    Operand::Midpoint(field) => (FIRST_FIELD + 2 * field, 0),
                    Operand::Old(field) => (FIRST_FIELD + 2 * field + 1, 0),
                    Operand::Constant(bits) => {
                        let known = constants.iter().position(|&other| other == bits);
                        constants.extend(known.is_none().then_some(bits));
                        (CONSTANTS, known.unwrap_or(constants.len() - 1))
                    }
                };
                assert!(block < FIRST_FIELD + 2 * fields);
                Source { block, place }
            });
            let free = busy_until.iter().position(|&until| until <= index);
            busy_until.extend(free.is_none().then_some(0));
            let target = free.unwrap_or(busy_until.len() - 1);
            busy_until[target] = last_use[index];
            steps.push(Step {
                op,
                sources,
                target,
            });
        }

        let registers = busy_until.len();
        let capacity = (CACHED_VALUES / registers / WIDEST) | 1;
        let capacity = (capacity * WIDEST).clamp(CAPACITIES.0, CAPACITIES.1);
        for step in &mut steps {
            step.target *= capacity;
            for source in &mut step.sources {
                source.place *= if source.block == REGISTERS {
                    capacity
                } else {
                    WIDEST
                };
            }
        }
        let constant = |bits| CacheLine([f64::from_bits(bits); WIDEST]);
        Self {
            outputs: outputs.iter().map(|&result| steps[result].target).collect(),
            constants: constants.into_iter().map(constant).collect(),
            steps,
            fields,
            registers,
            capacity,
        }
    }

    /// The most values that a band may span.
    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The program's outputs at the sites of `band`.
    #[inline(always)]
    pub fn run<'a, S: Simd>(
        &'a self,
        simd: S,
        registers: &'a mut Registers,
        band: &Band,
        [midpoint, old]: [Plane; 2],
    ) -> Outputs<'a> {
        let lines = self.registers * self.capacity / WIDEST;
        if registers.0.len() < lines {
            registers.0.resize(lines, CacheLine::zeroed());
        }
        let values: &mut [f64] = bytemuck::cast_slice_mut(&mut registers.0);
        simd.vectorize(Execution {
            machine: self,
            band,
            inputs: [midpoint, old],
            values,
        });
        Outputs {
            values,
            places: &self.outputs,
        }
    }
}

/// The instructions, with a copy for each output that is a field or a constant as it stands.
fn with_outputs_as_results(program: &Program) -> (Vec<Instruction>, Vec<usize>) {
    let mut instructions = program.instructions.clone();
    let result = |&output: &Operand| match output {
        Operand::Result(result) => result,
        _ => {
            let (op, operands) = (Op::Max, [output, output, Operand::Constant(0)]);
            instructions.push(Instruction { op, operands });
            instructions.len() - 1
        }
    };
    let outputs = program.outputs.iter().map(result).collect();
    (instructions, outputs)
}

#[derive(Clone, Copy)]
pub struct Outputs<'a> {
    values: &'a [f64],
    places: &'a [usize],
}

impl<'a> Outputs<'a> {
    #[inline(always)]
    pub fn lines<'b>(self, band: &Band<'b>, output: usize) -> Lines<'a, 'b> {
        band.lines_in(&self.values[self.places[output]..])
    }
}

struct Execution<'a, 'b> {
    machine: &'a Machine,
    band: &'a Band<'b>,
    inputs: [Plane<'a>; 2],
    values: &'a mut [f64],
}

impl WithSimd for Execution<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (machine, span) = (self.machine, self.band.span());
        assert!(span <= machine.capacity);
        let registers = self.values.as_mut_ptr();
        let mut blocks = [registers.cast_const(); BLOCKS];
        blocks[CONSTANTS] = machine.constants.as_ptr().cast();
        for field in 0..machine.fields {
            for (kind, plane) in self.inputs.into_iter().enumerate() {
                blocks[FIRST_FIELD + 2 * field + kind] = self.band.lines(plane, field).as_ptr();
            }
        }
        for step in &machine.steps {
            let tape = |index: usize| {
                let Source { block, place } = step.sources[index];
                let advance = if block == CONSTANTS { 0 } else { S::F64_LANES };
                (blocks[block].wrapping_add(place), advance)
            };
            let (tapes, target) = (
                [tape(0), tape(1), tape(2)],
                registers.wrapping_add(step.target),
            );
            // A loop of its own for each operation, and for the commonest powers.
            macro_rules! loops {
                ($($pattern:pat => $op:expr,)* ; $($plain:ident)*) => {
                    match step.op {
                        $($pattern => run_step(simd, $op, tapes, target, span),)*
                        $(Op::$plain => run_step(simd, Op::$plain, tapes, target, span),)*
                    }
                };
            }
            // SAFETY: a register and a field's lines cover the span, and a constant one vector.
            unsafe {
                loops! {
                    Op::Magnitude(2) => Op::Magnitude(2),
                    Op::Magnitude(n) => Op::Magnitude(n),
                    Op::Quotient(4) => Op::Quotient(4),
                    Op::Quotient(5) => Op::Quotient(5),
                    Op::Quotient(6) => Op::Quotient(6),
                    Op::Quotient(7) => Op::Quotient(7),
                    Op::Quotient(n) => Op::Quotient(n),
                    ; Add Sub Mul MulAdd Div Ratio Min Max Abs NotNegative Sqrt
                    Sin Cos Sinc Exp Exprel Log Logrel
                }
            }
        }
    }
}

/// A tape is where an operand starts, and how far it moves on for each vector.
///
/// # Safety
/// Each tape must be readable that far, and `target` writable for `span` values.
#[inline(always)]
unsafe fn run_step<S: Simd>(
    simd: S,
    op: Op,
    mut tapes: [(*const f64, usize); 3],
    target: *mut f64,
    span: usize,
) {
    let mut offset = 0;
    while offset < span {
        let mut operands = [Lanes::splat(simd, 0.0); 3];
        for (operand, (next, advance)) in operands.iter_mut().zip(&mut tapes) {
            // SAFETY: the caller's promise.
            *operand = unsafe { Lanes::load(simd, *next) };
            *next = next.wrapping_add(*advance);
        }
        // SAFETY: the caller's promise.
        unsafe { apply(op, operands).store(target.wrapping_add(offset)) };
        offset += S::F64_LANES;
    }
}
