//! Runs a program over a band of sites, with one vectorised loop an instruction.
//!
//! Its registers each hold a whole band and together stay in the first cache, so it needs no
//! compiler and adds no variants of the kernels.

use bytemuck::{Pod, Zeroable};
use pulp::{Simd, WithSimd};

use super::band::{Band, Lines};
use super::cache::prefetch;
use super::elementary::{apply, quotient};
use super::fuse::{Fused, Loop, fuse};
use super::lanes::{Lanes, WIDEST};
use crate::model::potential::{Op, Operand, Program};

/// The values that all registers aim to hold: 16 KiB.
const CACHED_VALUES: usize = 2048;

/// The least and the most that one holds. Neither is a multiple of the cache's 4 KiB period.
const CAPACITIES: (usize, usize) = (72, 1064);

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct CacheLine([f64; WIDEST]);

impl CacheLine {
    /// Those of `memory`, which grows to hold `count` of them.
    #[inline(always)]
    pub fn values(memory: &mut Vec<Self>, count: usize) -> &mut [f64] {
        if memory.len() < count / WIDEST {
            memory.resize(count / WIDEST, Self::zeroed());
        }
        bytemuck::cast_slice_mut(memory)
    }
}

/// One thread's memory for any machine.
#[derive(Default)]
pub struct Registers {
    values: Vec<CacheLine>,
    /// Room for the addresses of a program's inputs, which are not kept between its runs.
    blocks: Vec<*const f64>,
    /// Those of a band's sites along each axis, for a potential that depends on the position.
    fractions: Vec<CacheLine>,
}

// SAFETY: the addresses are written and used within one call.
unsafe impl Send for Registers {}

/// The blocks of memory that operands lie in. Any fields' midpoints and old values follow, and then the inputs.
const REGISTERS: usize = 0;
const CONSTANTS: usize = 1;
const FIRST_FIELD: usize = 2;

#[derive(Clone, Copy)]
struct Source {
    block: usize,
    /// A register or a constant, and at last its offset in the block.
    place: usize,
}

#[derive(Clone)]
struct Step {
    body: Loop,
    sources: [Source; 5],
    target: usize,
}

#[derive(Clone)]
pub struct Machine {
    steps: Vec<Step>,
    /// From the program's parameters to the first of the constants.
    coefficients: Program,
    results: Vec<f64>,
    constants: Vec<CacheLine>,
    outputs: Vec<usize>,
    /// How many of each it reads.
    fields: usize,
    inputs: usize,
    registers: usize,
    capacity: usize,
}

impl Machine {
    pub fn new(program: &Program) -> Self {
        Self::holding(program, CACHED_VALUES)
    }

    /// One whose registers aim to hold so many `values` in all.
    pub fn holding(program: &Program, values: usize) -> Self {
        let [coefficients, program] = program.hoisted();
        let (mut fields, mut inputs) = (0, 0);
        let operands = program.instructions.iter().flat_map(|one| &one.operands);
        for operand in operands.chain(&program.outputs) {
            match *operand {
                Operand::Midpoint(field) | Operand::Old(field) => fields = fields.max(field + 1),
                Operand::Input(index) => inputs = inputs.max(index + 1),
                _ => {}
            }
        }
        let (loops, outputs) = fuse(&program);
        let kept = loops.iter().enumerate();
        let kept = kept.filter_map(|(index, fused)| Some((index, (*fused)?)));
        let mut last_use = vec![0; loops.len()];
        for (index, fused) in kept.clone() {
            for operand in fused.operands {
                if let Operand::Result(result) = operand {
                    last_use[result] = index;
                }
            }
        }
        for &result in &outputs {
            last_use[result] = usize::MAX;
        }

        let mut register_of = vec![0; loops.len()];
        // For each register, the last step that needs what it holds.
        let mut busy_until: Vec<usize> = Vec::new();
        let (mut steps, mut constants) = (Vec::<Step>::new(), Vec::new());
        for (index, Fused { body, operands }) in kept {
            let sources = operands.map(|operand| {
                let (block, place) = match operand {
                    Operand::Result(result) => (REGISTERS, register_of[result]),
                    Operand::Midpoint(field) => (FIRST_FIELD + 2 * field, 0),
                    Operand::Old(field) => (FIRST_FIELD + 2 * field + 1, 0),
                    Operand::Input(index) => (FIRST_FIELD + 2 * fields + index, 0),
                    Operand::Parameter(index) => (CONSTANTS, index),
                    Operand::Constant(bits) => {
                        let known = constants.iter().position(|&other| other == bits);
                        constants.extend(known.is_none().then_some(bits));
                        (
                            CONSTANTS,
                            coefficients.outputs.len() + known.unwrap_or(constants.len() - 1),
                        )
                    }
                };
                Source { block, place }
            });
            let free = busy_until.iter().position(|&until| until <= index);
            busy_until.extend(free.is_none().then_some(0));
            let target = free.unwrap_or(busy_until.len() - 1);
            (busy_until[target], register_of[index]) = (last_use[index], target);
            steps.push(Step {
                body,
                sources,
                target,
            });
        }

        let registers = busy_until.len();
        let capacity = (values / registers / WIDEST) | 1;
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
            outputs: outputs
                .iter()
                .map(|&result| register_of[result] * capacity)
                .collect(),
            constants: (coefficients.outputs.iter().map(|_| f64::NAN.to_bits()))
                .chain(constants)
                .map(constant)
                .collect(),
            coefficients,
            results: Vec::new(),
            fields,
            inputs,
            steps,
            registers,
            capacity,
        }
    }

    /// Gives the program's parameters their values.
    pub fn set(&mut self, parameters: &[f64]) {
        let values = self.coefficients.evaluate_in(&mut self.results, parameters);
        for (line, &value) in self.constants.iter_mut().zip(values) {
            *line = CacheLine([value; WIDEST]);
        }
    }

    /// The most values that a band may span.
    #[inline(always)]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// The outputs of a potential's program at the sites of `band`, from each field's midpoint and old value.
    #[inline(always)]
    pub fn run<'a, 'b, 'i, S: Simd>(
        &'a self,
        simd: S,
        registers: &'a mut Registers,
        band: &Band<'b>,
        inputs: impl Fn(usize) -> [Lines<'i, 'b>; 2],
    ) -> Outputs<'a> {
        let span = band.span();
        let fractions = CacheLine::values(&mut registers.fractions, self.inputs * span);
        for rank in 0..self.inputs {
            band.locate(rank, &mut fractions[rank * span..][..span]);
        }
        let first = fractions.as_ptr();
        let fractions = (0..self.inputs).map(|rank| first.wrapping_add(rank * span));
        let fields = (0..self.fields).flat_map(inputs).map(Lines::as_ptr);
        self.execute(simd, registers, span, fields.chain(fractions), &[])
    }

    /// The program's outputs at `span` sites, a multiple of a cache line, from its `inputs` there.
    /// Meanwhile it fetches as many values from each of the `upcoming` addresses.
    #[inline(always)]
    pub fn run_on<'a, 'i, S: Simd>(
        &'a self,
        simd: S,
        registers: &'a mut Registers,
        span: usize,
        inputs: impl Iterator<Item = &'i [f64]>,
        upcoming: &[*const f64],
    ) -> Outputs<'a> {
        let inputs = inputs.map(|input| input[..span].as_ptr());
        self.execute(simd, registers, span, inputs, upcoming)
    }

    /// The same at the sites of `band`.
    #[inline(always)]
    pub fn run_in<'a, 'b, 'i, S: Simd>(
        &'a self,
        simd: S,
        registers: &'a mut Registers,
        band: &Band<'b>,
        inputs: impl Iterator<Item = Lines<'i, 'b>>,
    ) -> Outputs<'a> {
        self.execute(simd, registers, band.span(), inputs.map(Lines::as_ptr), &[])
    }

    /// Each of the `inputs` covers the `span`.
    #[inline(always)]
    fn execute<'a, S: Simd>(
        &'a self,
        simd: S,
        Registers { values, blocks, .. }: &'a mut Registers,
        span: usize,
        inputs: impl Iterator<Item = *const f64>,
        upcoming: &[*const f64],
    ) -> Outputs<'a> {
        let values = CacheLine::values(values, self.registers * self.capacity);
        blocks.clear();
        blocks.resize(FIRST_FIELD, self.constants.as_ptr().cast());
        blocks.extend(inputs);
        simd.vectorize(Execution {
            machine: self,
            span,
            blocks,
            upcoming,
            values,
        });
        Outputs {
            values,
            places: &self.outputs,
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Outputs<'a> {
    values: &'a [f64],
    places: &'a [usize],
}

impl<'a> Outputs<'a> {
    #[inline(always)]
    pub fn values(self, output: usize) -> &'a [f64] {
        &self.values[self.places[output]..]
    }

    #[inline(always)]
    pub fn lines<'b>(self, band: &Band<'b>, output: usize) -> Lines<'a, 'b> {
        band.lines_in(self.values(output))
    }
}

struct Execution<'a> {
    machine: &'a Machine,
    span: usize,
    /// The constants, and the fields' lines in a band of that span.
    blocks: &'a mut [*const f64],
    upcoming: &'a [*const f64],
    values: &'a mut [f64],
}

impl WithSimd for Execution<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (machine, span) = (self.machine, self.span);
        assert!(span <= machine.capacity);
        let registers = self.values.as_mut_ptr();
        let blocks = self.blocks;
        blocks[REGISTERS] = registers;
        let share = match self.upcoming {
            [] => 0,
            _ => (span / WIDEST).div_ceil(machine.steps.len()),
        };
        for (index, step) in machine.steps.iter().enumerate() {
            for address in self.upcoming {
                for line in index * share..(span / WIDEST).min((index + 1) * share) {
                    prefetch(address.wrapping_add(line * WIDEST));
                }
            }
            let target = registers.wrapping_add(step.target);
            // A loop of its own for each operation, and for the commonest powers.
            macro_rules! loops {
                ($($pattern:pat => |$operands:pat_param| $value:expr,)* $(; $plain:ident)*) => {
                    match step.body {
                        $($pattern => run_loop(simd, step, blocks, target, span, #[inline(always)] |$operands| $value),)*
                        $(Loop::Plain(Op::$plain) => run_loop(simd, step, blocks, target, span, #[inline(always)] |operands| apply(Op::$plain, operands)),)*
                    }
                };
            }
            // SAFETY: a register and a field's lines cover the span, and a constant a cache line.
            unsafe {
                loops! {
                    Loop::Product => |[a, _, c, d, e]| a.mul_add(c, d) * e,
                    Loop::Rise => |[a, b, c]| (a - b) + c,
                    Loop::SquaredRise => |[a, b, c, d]| ((a - b) * (a - b)).mul_add(c, d),
                    Loop::SquaredRises => |[a, b, c, d, e]| ((e - b) * (e - b)).mul_add(c, ((a - b) * (a - b)).mul_add(c, d)),
                    Loop::Quotient(4) => |[a, b, c, d, e]| quotient(a, b, 4).mul_add(c, d) * e,
                    Loop::Quotient(n) => |[a, b, c, d, e]| quotient(a, b, n).mul_add(c, d) * e,
                    Loop::Plain(Op::Quotient(n)) => |[a, b]| quotient(a, b, n),
                    Loop::Plain(Op::Piece(spline)) => |operands| apply(Op::Piece(spline), operands),
                    Loop::Plain(Op::Entry(spline, column)) => |operands| apply(Op::Entry(spline, column), operands),
                    Loop::Plain(Op::Stored(_)) => |[a]| a,
                    Loop::Plain(Op::Magnitude(2)) => |[a]| a * a,
                    Loop::Plain(Op::Magnitude(n)) => |operands| apply(Op::Magnitude(n), operands),
                    ; Add; Sub; Mul; MulAdd; Div; Ratio; Min; Max; Abs; Floor; Select; NotNegative; Sqrt
                    ; Sin; Cos; Sinc; Exp; Exprel; Log; Logrel
                }
            }
        }
    }
}

/// Sets `span` values at `target` from the first operands of `step`.
///
/// # Safety
/// In its block, each operand must be readable for `span` values, or for a cache line if it is a
/// constant. `target` must be writable for as many.
#[inline(always)]
unsafe fn run_loop<S: Simd, const OPERANDS: usize>(
    simd: S,
    step: &Step,
    blocks: &[*const f64],
    target: *mut f64,
    span: usize,
    value: impl Fn([Lanes<S>; OPERANDS]) -> Lanes<S>,
) {
    let (mut next, mut advance) = ([std::ptr::null(); OPERANDS], [0; OPERANDS]);
    for index in 0..OPERANDS {
        let Source { block, place } = step.sources[index];
        next[index] = blocks[block].wrapping_add(place);
        advance[index] = if block == CONSTANTS { 0 } else { WIDEST };
    }
    for line in 0..span / WIDEST {
        for vector in 0..WIDEST / S::F64_LANES {
            let (mut operands, lane) = ([Lanes::splat(simd, 0.0); OPERANDS], vector * S::F64_LANES);
            for index in 0..OPERANDS {
                // SAFETY: the caller's promise.
                operands[index] = unsafe { Lanes::load(simd, next[index].wrapping_add(lane)) };
            }
            // SAFETY: the caller's promise.
            unsafe { value(operands).store(target.wrapping_add(line * WIDEST + lane)) };
        }
        for index in 0..OPERANDS {
            next[index] = next[index].wrapping_add(advance[index]);
        }
    }
}
