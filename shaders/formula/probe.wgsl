// Shows the host what this device makes of a formula's operations. The host supplies `apply`.

import formula::operations;

@group(0) @binding(0) var<storage, read_write> trials: array<Trial>;

fn work(group: vec3<u32>, thread: u32) {
    let index = group.x * THREADS + thread;
    let trial = trials[index];
    let result = apply(trial.operation, trial.n, constant(trial.operands[0]), constant(trial.operands[1]), constant(trial.operands[2]));
    trials[index].result = Wide(mantissa_in(result), select(exponent_in(result), i32(UNDEFINED_RANK), undefined), 0.0);
}
