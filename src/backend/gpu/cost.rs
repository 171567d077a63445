//! What the whole-grid kernels move and compute for a site, counted from their source. A test holds
//! the counts against machine code.

use std::ops::{Add, Mul};

use super::formula::{DIVISION, series};
use super::variant::{Choices, Variant};
use crate::backend::{Cost, Precision};
use crate::model::Problem;
use crate::model::solve::MILD_STIFFNESS;

/// The work of one pass at one site. Each array is taken to cross the memory bus once, the caches
/// serving the neighbours.
#[derive(Debug, Clone, Copy, Default)]
struct Work {
    /// The `Real`s and the f32 that are moved.
    moved_reals: f64,
    moved_singles: f64,
    /// Operations on `Real` and on f32, and conversions between the two.
    operations: f64,
    single_operations: f64,
    conversions: f64,
    /// The `Real`s that change their units, and all the values that are read or written.
    rescaled: f64,
    accesses: f64,
    dispatches: f64,
}

impl Add for Work {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            moved_reals: self.moved_reals + other.moved_reals,
            moved_singles: self.moved_singles + other.moved_singles,
            operations: self.operations + other.operations,
            single_operations: self.single_operations + other.single_operations,
            conversions: self.conversions + other.conversions,
            rescaled: self.rescaled + other.rescaled,
            accesses: self.accesses + other.accesses,
            dispatches: self.dispatches + other.dispatches,
        }
    }
}

impl Mul<f64> for Work {
    type Output = Self;

    fn mul(self, times: f64) -> Self {
        Self {
            moved_reals: times * self.moved_reals,
            moved_singles: times * self.moved_singles,
            operations: times * self.operations,
            single_operations: times * self.single_operations,
            conversions: times * self.conversions,
            rescaled: times * self.rescaled,
            accesses: times * self.accesses,
            dispatches: times * self.dispatches,
        }
    }
}

fn operations(count: usize) -> Work {
    Work {
        operations: count as f64,
        ..Work::default()
    }
}

fn dispatches(count: f64) -> Work {
    Work {
        dispatches: count,
        ..Work::default()
    }
}

struct Kernels {
    variant: Variant,
    choices: Choices,
    /// The pairs of opposite neighbours that the stencil reads, and the sites.
    pairs: f64,
    points: f64,
}

impl Kernels {
    fn sinc(&self) -> usize {
        6 + series::sinc(self.variant.precision).len() + DIVISION
    }

    /// A pass that does `work` for each field.
    fn pass(&self, work: Work) -> Work {
        work * self.variant.fields as f64 + dispatches(1.0)
    }

    /// Only the sites where the field crosses zero divide for even p, so that is left out.
    fn potential_kick(&self) -> Work {
        let (variant, choices) = (&self.variant, &self.choices);
        let power = |&p: &u32| match (choices.midpoint, p as usize) {
            (true, p) => 1 + p / 2,
            (false, 3) => 4,
            (false, p) => 3 + 2 * ((p - 1) / 2) + if p % 2 == 0 { 5 } else { 0 },
        };
        operations(match &variant.formula {
            // Each field changes its unit on the way in and out, and its force is weighted.
            Some(formula) => formula.force.cost + 4 * variant.fields,
            None => {
                let cosine = usize::from(variant.cosine) * (5 + 2 * self.sinc());
                1 + choices.powers.iter().map(power).sum::<usize>() + cosine
            }
        })
    }

    /// The slope of the built-in terms, and its use.
    fn slope(&self) -> Work {
        let power = |&p: &u32| 2 * (p.ilog2() + (p - 1).count_ones() + 2);
        let powers: u32 = self.choices.powers.iter().map(power).sum();
        let work = Work {
            single_operations: f64::from(12 + powers),
            conversions: 2.0,
            ..Work::default()
        };
        work * f64::from(u8::from(self.variant.formula.is_none()))
    }

    /// `add_energy` in `shaders/energy.wgsl`.
    fn energy(&self) -> Work {
        let (variant, axes) = (&self.variant, self.variant.counts.len());
        let gradients = 3 * ((1 + usize::from(variant.pointwise)) * self.pairs as usize + axes);
        let powers = self.choices.powers.iter().map(|&p| 2 + p as usize / 2);
        let cosine = usize::from(variant.cosine) * (4 + self.sinc());
        let formula = variant.formula.as_ref();
        let formula = formula.map_or(0, |formula| formula.energy.cost + variant.fields + 1);
        operations(variant.fields * (2 + gradients) + powers.sum::<usize>() + cosine + formula)
    }

    /// Reading φ and a momentum at every point of the stencil, and the Laplacian of their midpoints.
    fn lattice_kick(&self) -> Work {
        Work {
            operations: self.points + 4.0 * self.pairs + 1.0,
            rescaled: 2.0 * self.points,
            accesses: 2.0 * self.points,
            ..Work::default()
        }
    }

    fn residual(&self, is_first: bool) -> Work {
        let mut lattice = self.lattice_kick();
        if !is_first {
            // The means are in the plan's units already, and ψ is read beside them.
            lattice.rescaled = self.points + 1.0;
            lattice.operations += 2.0;
        } else if self.variant.precision == Precision::F32x2 {
            lattice.operations = 2.0;
            lattice.single_operations = 2.0 * self.points + 8.0 * self.pairs;
        }
        let rest = Work {
            moved_reals: if is_first { 2.0 } else { 3.0 },
            moved_singles: 1.0,
            conversions: 1.0,
            accesses: 2.0,
            ..Work::default()
        };
        self.pass(lattice + rest) + self.potential_kick() + self.slope()
    }

    /// Of one field, without writing its result.
    fn correction(&self) -> Work {
        Work {
            moved_singles: 2.0,
            single_operations: 5.0 * self.pairs + 12.0,
            accesses: self.points + 2.0,
            ..Work::default()
        }
    }

    fn sweep(&self) -> Work {
        let store = Work {
            moved_singles: 1.0,
            accesses: 1.0,
            ..Work::default()
        };
        self.pass(self.correction() + store)
    }

    /// It reads φ, ψ and perhaps w, and writes either w or φ and ψ.
    fn update(&self, is_last: bool) -> Work {
        let by_round = |earlier, last| if is_last { last } else { earlier };
        let rest = Work {
            moved_reals: by_round(3.0, 5.0),
            operations: by_round(1.0, 7.0),
            conversions: by_round(1.0, 4.0),
            rescaled: 2.0,
            accesses: 5.0,
            ..Work::default()
        };
        self.pass(self.correction() + rest) + self.slope()
    }

    fn implicit(&self, sweeps: f64, rounds: f64, is_stiff: bool) -> Work {
        // A round's first sweep takes no pass, and the next reads the source alone.
        let middle = (sweeps - 2.0 * rounds).max(0.0);
        let momentum = f64::from(u8::from(is_stiff)) * (sweeps - 3.0 * rounds).max(0.0);
        let amendment = Work {
            moved_singles: momentum - rounds,
            moved_reals: (rounds - 2.0).max(0.0),
            ..Work::default()
        };
        self.residual(true)
            + (self.update(false) + self.residual(false)) * (rounds - 1.0)
            + self.sweep() * middle
            + self.update(true)
            + amendment * self.variant.fields as f64
    }

    /// Every site is taken to need as many `evaluations` of the potential as the slowest.
    fn pointwise(&self, evaluations: f64) -> Work {
        // The midpoint without the potential, the kick and the new state.
        let once = Work {
            moved_reals: 4.0,
            operations: 8.0,
            single_operations: 16.0,
            conversions: 2.0,
            accesses: 2.0,
            ..Work::default()
        };
        let judging = Work {
            operations: 2.0,
            single_operations: 24.0,
            conversions: 1.0,
            ..Work::default()
        };
        // The built-in terms take the last iterate on trust.
        let judged = (evaluations - f64::from(u8::from(self.variant.formula.is_none()))).max(1.0);
        self.pass(self.lattice_kick() + once + judging * judged)
            + self.potential_kick() * evaluations
    }

    fn fixed_sum(&self) -> Work {
        // It cuts each energy into pieces.
        let pieces = ((self.variant.quadratic_sums() - 1) * self.variant.fields + 2) * 6;
        let read = Work {
            moved_reals: 2.0,
            rescaled: self.points + 1.0,
            accesses: self.points + 1.0,
            ..Work::default()
        };
        self.pass(read) + self.energy() + operations(pieces) + dispatches(2.0)
    }
}

/// All vector instructions, with those that pin roundings, change units and find addresses.
fn instructions(work: Work, precision: Precision) -> f64 {
    let [operation, conversion, rescaling] = match precision {
        Precision::F64 => [2.0, 1.0, 6.0],
        Precision::F32x2 => [27.0, 0.0, 4.0],
        Precision::F32 => [2.5, 0.0, 2.0],
    };
    operation * work.operations
        + 2.0 * work.single_operations
        + conversion * work.conversions
        + rescaling * work.rescaled
        + 3.5 * work.accesses
}

/// For a step of so many `sweeps`, and `rounds` of an implicit solve.
pub fn counted(problem: &Problem, precision: Precision, sweeps: f64, rounds: f64) -> Cost {
    let (choices, variant) = (Choices::new(problem), Variant::new(problem, precision));
    if problem.is_explicit() {
        return super::stages::cost::counted(problem, &variant);
    }
    let pairs = (variant.counts.len() * choices.reach.count_ones() as usize) as f64;
    let (expands, driven) = (choices.expands, variant.driven);
    let kernels = Kernels {
        variant,
        choices,
        pairs,
        points: 1.0 + 2.0 * pairs,
    };
    let solves = problem.substeps_per_step() as f64;
    let stiffness = |span: f64| span * span / 4.0 * problem.laplacian_bound();
    let is_stiff = (problem.intervals(0)).any(|step| stiffness(step.span()) > MILD_STIFFNESS);
    let mut solve = match problem.is_pointwise() {
        true => kernels.pointwise(sweeps / solves),
        false => kernels.implicit(sweeps / solves, rounds / solves, is_stiff),
    };
    // The control kernel.
    solve.dispatches += 1.0;
    if expands {
        solve = solve + kernels.energy() + dispatches(1.0);
    }
    if driven {
        solve = solve + kernels.fixed_sum();
    }
    let step = solve * solves;
    let is_f64 = f64::from(u8::from(precision == Precision::F64));
    Cost {
        bytes: step.moved_reals * precision.bytes() as f64 + step.moved_singles * 4.0,
        operations: step.operations,
        single_operations: step.single_operations,
        conversions: is_f64 * step.conversions,
        instructions: instructions(step, precision),
        dispatches: step.dispatches,
    }
}
