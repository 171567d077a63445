// The full-precision part of an implicit solve, at one site; see `correction.wgsl`.
// The potential supplies `potential_kick(v, φ)`.

import energy;
import laplacian;
@if(FORMULA) import formula::slope;
@if(!FORMULA) import terms::slope;

// Two rounds in f32 would lose the digits of a smaller kick, such as that of a pulse's tail. It is added
// to w as it is. Pairs have no more range than f32.
const FAINTEST_SOURCE = 1e-28;

struct Residual {
    sources: Singles,
    // For the first round: where the source is 0, the w to go on from.
    faint: Reals,
}

// The first round has only f32's digits to gain. In f32x2 its Laplacian is that of φ's first part plus
// that of all the rest of v, each in f32.
fn midpoint(field: u32, phi: Real, w: Real, is_first: bool) -> Real {
    var v = drifted(field, phi, w);
    @if(PAIRS) @if(!RADIAL) v = select(v, Real(phi.x, plus(phi.y, times(plan.fields[field].drift.x, w.x))), is_first);
    return v;
}

fn lattice_kick(field: u32, site: u32, v: Real, rest: Real, is_first: bool) -> Real {
    @if(PAIRS) {
        if is_first & !RADIAL {
            return add_single(rest, times(plan.fields[field].gradient.x, laplacian_of_parts(field, site)));
        }
    }
    return mad(plan.fields[field].gradient, laplacian(field, site, v), rest);
}

// It notes the largest of each field.
fn residual_at(site: u32, w: Reals, old: Site, is_first: bool) -> Residual {
    var v: Reals;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        v[field] = drifted(field, old.phi[field], w[field]);
    }
    locate(site);
    let potential = potential_kick(v, old.phi);
    var found: Residual;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        let kick = lattice_kick(field, site, v[field], potential[field], is_first);
        var r = kick;
        if FORMULA | !is_first {
            r = add(sub(old.psi[field], w[field]), kick);
        }
        let near = rounded(single(r));
        let source = rounded(near / plus(1.0, slope(old.phi[field], w[field], near)));
        found.sources[field] = select(source, 0.0, is_first & !PAIRS & (abs(near) < FAINTEST_SOURCE));
        found.faint[field] = select(add(w[field], r), w[field], PAIRS);
        largest[field].x = max(largest[field].x, magnitude_bits(r));
        @if(FORMULA) {
            largest[field].x = max(largest[field].x, max(undefined_bits(), outgrown_bits[field]));
        }
    }
    return found;
}
