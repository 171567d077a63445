// The expansion that the fields drive: the halves of `model/friedmann.rs`, on either side of a solve.
//
// Every number carries its own exponent, or is relative to the size of H, so no precision runs out
// of range. The kernel supplies `total_fixed_sum(index)`.

import friedmann::fixed_sum;
@if(OTHER_CLOCK) import formula::operations;

fn widened(x: Real, exponent: i32) -> Wide {
    let own = exponent_of(single(x));
    let mantissa = select(rescale(x, two_to(-own)), real(0.0), own == NO_EXPONENT);
    return Wide(mantissa, max(own + exponent, NO_EXPONENT), single(mantissa));
}

fn product(a: Wide, b: Wide) -> Wide { return widened(mul(a.mantissa, b.mantissa), a.exponent + b.exponent); }
fn reciprocal(x: Wide) -> Wide { return widened(div(real(1.0), x.mantissa), -x.exponent); }
fn cubed(x: Wide) -> Wide { return product(product(x, x), x); }
fn value_of(x: Running) -> Wide { return widened(add(real(x.base), x.offset), x.exponent); }

// x + term · 2^unit. Only the offset is rounded, which is no larger than the term.
fn increased(x: Running, term: Real, unit: i32) -> Running {
    let factor = two_to(x.exponent - unit);
    let old_base = rescale(real(x.base), factor);
    let offset = add(rescale(x.offset, factor), term);
    let base = rounded(single(add(old_base, offset)));
    let own = exponent_of(base);
    let rest = rescale(add(sub(old_base, real(base)), offset), two_to(-own));
    return Running(settle(rest, least_value(unit + own)), times(base, two_to_f32(-own)), max(unit + own, NO_EXPONENT));
}

// a^α
fn lapse(a: Wide) -> Wide {
    var power = a;
    if single(run.clock.value) == 0.0 {
        power = Wide(real(0.5), 1, 0.5);
    }
    @if(OTHER_CLOCK) {
        let raised = op_exp(op_mul(number(run.clock.value, 0), op_log(number(a.mantissa, a.exponent))));
        power = widened(mantissa_in(raised), exponent_in(raised));
    }
    return power;
}

// ((1 + x)ʳ − 1)/x, for the power r = 2α − 5 of a in the step correction.
fn correction_slope(x: Real, shrink: Real) -> Real {
    var slope = mul(-shrink, mad(shrink, add(real(1.0), shrink), real(1.0)));
    if single(run.clock.value) == 0.0 {
        slope = mul(shrink, mad(shrink, sub(slope, real(1.0)), real(-1.0)));
    }
    @if(OTHER_CLOCK) {
        let rate = op_mul(number(sub(twice(run.clock.value), real(5.0)), 0), op_logrel(number(x, 0)));
        slope = as_real(op_mul(rate, op_exprel(op_mul(rate, number(x, 0)))), 0);
    }
    return slope;
}

// Takes the universe through half a substep at fixed `totals`, and gives a′/a − 1.
fn take_half(totals: array<Wide, FIXED_SUMS>) -> Real {
    let expansion_state = state.universe.expansion_state;
    let a = value_of(expansion_state.scale_factor);
    let inverse_square = reciprocal(product(a, a));
    // The parts of ρ/3M².
    let densities = array(
        product(product(totals[KINETIC_FIXED_SUM], run.per_density), cubed(inverse_square)),
        product(product(totals[GRADIENT_FIXED_SUM], run.per_density), inverse_square),
        product(totals[MASS_FIXED_SUM], run.per_density),
        product(totals[POTENTIAL_FIXED_SUM], run.per_density),
    );
    let densest = max(max(densities[0].exponent, densities[1].exponent), max(densities[2].exponent, densities[3].exponent));
    let unit = max(expansion_state.hubble.exponent, (densest + 1) >> 1u);
    let kinetic = scaled(densities[0], -2 * unit);
    let gradient = scaled(densities[1], -2 * unit);
    let potential = add(scaled(densities[2], -2 * unit), scaled(densities[3], -2 * unit));
    let hubble = scaled(value_of(expansion_state.hubble), -unit);
    let cosmic_span = product(state.universe.half_span, lapse(a));
    let first_span = scaled(cosmic_span, min(unit, 8 - cosmic_span.exponent));

    var correction = real(0.0);
    @if(POINTWISE) {
        let density = product(product(totals[MOMENTUM_GRADIENT_FIXED_SUM], run.per_density), cubed(inverse_square));
        correction = -scaled(product(density, product(product(cosmic_span, cosmic_span), inverse_square)), -2 * unit);
    }

    var x = mul(hubble, first_span);
    var rise = real(0.0);
    var last_change = 1e30;
    var is_sound = times(single(hubble), abs(single(first_span))) >= -FASTEST_COLLAPSE;
    var converged = false;
    for (var iteration = 0u; is_sound & !converged & (iteration < MAX_HALF_ITERATIONS); iteration++) {
        let span = mul(first_span, scaled(lapse(widened(add(real(1.0), x * 0.5), 0)), 0));
        let shrink = div(real(1.0), add(real(1.0), x));
        let cubes = mad(x, add(real(3.0), x), real(3.0));
        var pull = mad(mad(-kinetic, mul(mul(shrink, shrink), shrink), potential), cubes, gradient);
        @if(POINTWISE) pull = mad(correction, correction_slope(x, shrink), pull);
        let risen = add(hubble, rise);
        let inertia = mul(mad(hubble, hubble, mul(risen, risen)), shrink);
        let next_rise = mul(span, add(inertia * 0.25, pull * 0.5));
        let next_x = mul(mul(span, add(twice(hubble), next_rise)), add(real(1.0), shrink)) * 0.25;
        let change = plus(abs(single(sub(next_x, x))), abs(times(single(sub(next_rise, rise)), single(span))));
        let norm = plus(abs(single(next_x)), abs(times(single(next_rise), single(span))));
        x = next_x;
        rise = next_rise;
        is_sound = (norm < 100.0) & (single(x) > -0.99);
        converged = (change == 0.0) | ((change >= last_change) & (change <= times(4.0 * ROUNDING_FLOOR, norm)));
        last_change = change;
    }

    state.universe.followed = u32(is_sound & converged);
    if is_sound & converged {
        let growth = add(real(1.0), x);
        let gain = div(mad(-mul(hubble, x), add(real(2.0), x), rise), mul(growth, growth));
        state.universe.expansion_state = ExpansionState(
            increased(expansion_state.scale_factor, mul(a.mantissa, x), a.exponent),
            increased(expansion_state.hubble, gain, unit),
        );
    }
    return x;
}

// Closes the substep that has just been solved, if there is one, and opens that of `row`.
fn end_fixed_sum(row: Substep) -> ExpansionRecord {
    var expansion_record: ExpansionRecord;
    @unroll for (var index = 0u; index < FIXED_SUMS; index++) {
        let fixed_sum = total_fixed_sum(index);
        expansion_record.totals[index] = widened(value_of_fixed_sum(fixed_sum), exponent_at(fixed_sum.top * BIN_BITS));
    }
    state.universe.followed = 1u;
    for (var opens = u32(state.universe.half_span.single_mantissa == 0.0); opens <= state.universe.followed; opens++) {
        if opens == 1u {
            expansion_record.reached = 1u;
            expansion_record.expansion_state = state.universe.expansion_state;
            state.universe.half_span = row.drift;
        }
        expansion_record.growth_before = expansion_record.growth_after;
        expansion_record.growth_after = take_half(expansion_record.totals);
        if state.universe.followed == 0u {
            break;
        }
    }

    let a = value_of(state.universe.expansion_state.scale_factor);
    let half_span = product(row.drift, lapse(a));
    let volume = cubed(a);
    state.universe.solve.drift = product(half_span, reciprocal(volume));
    state.universe.solve.gradient = product(half_span, a);
    state.universe.solve.potential = product(half_span, volume);
    @if(LIMITED_STEP) {
        let weights = product(state.universe.solve.drift, state.universe.solve.gradient);
        state.universe.followed &= u32(in_unit(size_of_product(weights, run.laplacian_bound), 0) < row.unstable_from);
    }
    state.passes++;
    state.phase = select(phase_of_next_solve(), MEASURE, (state.universe.solve.measure_after & expansion_record.reached) != 0u);
    return expansion_record;
}

// Sums are taken with no weights, so that their units follow from the fields alone.
fn driven_substep() -> Substep {
    var substep = state.universe.solve;
    if (state.phase == FIXED_SUM) | (state.phase == MEASURE) {
        let nothing = Wide(real(0.0), NO_EXPONENT, 0.0);
        substep = Substep();
        substep.drift = nothing;
        substep.gradient = nothing;
        substep.potential = nothing;
    }
    return substep;
}
