// Follows a stage in which work is done, and totals its sums. Where the fields drive the expansion, the
// host's `program` then makes the weights of the next stage; see `Flow` in `model/explicit/flow.rs`.

import explicit::table;

@group(0) @binding(2) var<storage, read_write> table: array<Wide>;
@group(0) @binding(3) var<storage, read_write> progress: Progress;
@group(0) @binding(4) var<storage, read> partials: array<array<FixedPointSum, FIXED_SUMS>>;

var<private> flow_registers: array<Checked, FLOW_REGISTERS + 1u>;
var<private> turn: u32;

// The constants end with the three numbers of each turn.
fn given(index: u32) -> Checked {
    if index < COLUMNS {
        return Checked(column(index), false);
    } else if index < COLUMNS + FLOW_REGISTERS {
        return flow_registers[index - COLUMNS];
    }
    let place = index - COLUMNS - FLOW_REGISTERS;
    return Checked(constant(constants[select(place - 3u, FIRST_TURN + 3u * turn + place, place < 3u)]), false);
}

// As `constant` takes it, and such that the host can hand it back to the bit.
fn stored(x: Checked) -> Wide {
    @if(F64) let wide = Wide(x.value, 0, 0.0);
    @if(!F64) let wide = Wide(settle(x.value.mantissa, two_to(LEAST_EXPONENT)), x.value.exponent, 0.0);
    return Wide(wide.mantissa, select(wide.exponent, i32(UNDEFINED_RANK), lacks_a_value(x)), 0.0);
}

fn work(group: vec3<u32>, thread: u32) {
    for (var partial = thread; partial < arrayLength(&partials); partial += THREADS) {
        @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
            fixed_sums[index] = merged(fixed_sums[index], partials[partial][index]);
        }
    }
    pool_fixed_sums(thread);
    row = progress.next[part.turn];
    if (thread != 0u) | (progress.next[1u - part.turn] == row) {
        return;
    }
    for (var index = 0u; index < FIXED_SUMS; index++) {
        let sum = pooled(index);
        let unit = exponent_at(sum.top * BIN_BITS);
        table[row * COLUMNS + FIRST_SUM + index] = stored(Checked(number(value_of_fixed_sum(sum), clamp(unit, -1022, 1022)), unit > 1022));
    }
    @if(FLOWS) {
        var outputs: array<Checked, OUTPUTS>;
        for (; turn < TURNS; turn++) {
            outputs = program(0u);
            @unroll for (var index = 0u; index < FLOW_REGISTERS; index++) {
                flow_registers[index] = outputs[OUTPUTS - FLOW_REGISTERS + index];
            }
        }
        @unroll for (var index = 0u; index < WEIGHTS; index++) {
            table[(row + 1u) * COLUMNS + FIRST_WEIGHT + index] = stored(outputs[index]);
        }
    }
}
