// The damping of a conserving stepper, which ends a pause. The host supplies `program(site)`, with the factor.

import position;

// Its parameters and constants follow the potential's.
fn given(index: u32) -> Checked { return Checked(constant(plan.coefficients[POTENTIAL_COEFFICIENTS + index]), false); }

fn damped(site: u32, momenta: Reals) -> Reals {
    var result = momenta;
    if plan.is_damped != 0u {
        let factor = program(site)[0];
        largest[0].x = select(largest[0].x, INFINITE_BITS, factor.undefined | attains(factor.value, 32));
        @unroll for (var field = 0u; field < FIELDS; field++) {
            result[field] = mul(momenta[field], as_real(factor.value, 0));
        }
    }
    return result;
}
