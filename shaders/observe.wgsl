// Runs a program at a stretch of sites, and keeps its outputs or reduces them. The host supplies
// `program(site)`, in terms of the loads below, and how each output COMBINES.

import lattice;
import position;

@group(0) @binding(0) var<uniform> stretch: Stretch;
// The unit of each array of the state as an exponent, then the program's parameters and constants.
@group(0) @binding(1) var<storage, read> numbers: array<Wide>;
@group(0) @binding(2) var<storage, read> phi: array<Real>;
@group(0) @binding(3) var<storage, read> psi: array<Real>;
// The outputs of each site, or of each workgroup.
@group(0) @binding(4) var<storage, read_write> results: array<Wide>;

fn given(index: u32) -> Checked {
    let wide = numbers[2u * STEPPED_PAIRS + index];
    return Checked(constant(wide), wide.exponent == i32(UNDEFINED_RANK));
}

fn load_phi(field: u32, site: u32) -> Checked {
    let stored = phi[stretch.phi_first + field * stretch.field_stride + site];
    return Checked(number(stored, numbers[2u * field].exponent), false);
}

fn load_psi(field: u32, site: u32) -> Checked {
    let stored = psi[stretch.psi_first + field * stretch.field_stride + site];
    return Checked(number(stored, numbers[2u * field + 1u].exponent), false);
}

fn layer_offset() -> u32 { return stretch.layer_offset; }

fn stored(x: Checked) -> Wide {
    return Wide(mantissa_in(x.value), select(exponent_in(x.value), i32(UNDEFINED_RANK), lacks_a_value(x)), 0.0);
}

const SUM = 0u;
const MIN = 1u;

fn combined(how: u32, a: Checked, b: Checked) -> Checked {
    let extreme = chosen(op_max(a.value, b.value), op_min(a.value, b.value), how == MIN);
    return Checked(chosen(extreme, op_add(a.value, b.value), how == SUM), a.undefined || lacks_a_value(b));
}

var<workgroup> pooled: array<Checked, THREADS>;

fn work(group: vec3<u32>, thread: u32) {
    let index = group.y * stretch.groups_across + group.x;
    let start = stretch.first + index * THREADS * stretch.depth;
    var totals: array<Checked, OUTPUTS>;
    for (var turn = 0u; turn < stretch.depth; turn++) {
        let site = start + turn * THREADS + thread;
        if site >= stretch.end {
            break;
        }
        let values = program(site);
        @unroll for (var output = 0u; output < OUTPUTS; output++) {
            if !REDUCES {
                results[(site - stretch.first) * OUTPUTS + output] = stored(values[output]);
            } else if turn == 0u {
                totals[output] = Checked(values[output].value, lacks_a_value(values[output]));
            } else {
                totals[output] = combined(COMBINES[output], totals[output], values[output]);
            }
        }
    }
    if REDUCES {
        // Only the threads that had a site take part, in an order that is fixed.
        let active_threads = min(max(stretch.end, start) - start, THREADS);
        var combines = COMBINES;
        for (var output = 0u; output < OUTPUTS; output++) {
            // An index that is not a constant would move `totals` from registers to memory.
            @unroll for (var known = 0u; known < OUTPUTS; known++) {
                if known == output {
                    pooled[thread] = totals[known];
                }
            }
            for (var distance = THREADS / 2u; distance > 0u; distance /= 2u) {
                workgroupBarrier();
                if (thread < distance) & (thread + distance < active_threads) {
                    pooled[thread] = combined(combines[output], pooled[thread], pooled[thread + distance]);
                }
            }
            if (thread == 0u) & (active_threads > 0u) {
                results[index * OUTPUTS + output] = stored(pooled[0]);
            }
            workgroupBarrier();
        }
    }
}
