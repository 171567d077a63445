// What the passes of the conserving steppers share. The kernel binds `phi` and `psi`.

import form;
import lattice;
import scheme;
import grid::signals;
import grid::sites;

@group(0) @binding(0) var<uniform> run: Run;
@group(0) @binding(1) var<uniform> plan: Plan;
@group(0) @binding(2) var<uniform> part: Part;
@group(0) @binding(3) var<storage, read_write> signals: Signals;

fn stored_constant(index: u32) -> Wide { return run.constants[index]; }

fn place(field: u32, site: u32) -> u32 { return (select(0u, plan.first_field, POINTWISE) + field) * part.field_stride + site; }

fn solve_place(field: u32, site: u32) -> u32 {
    let trim = select(0u, part.trim, HALOS);
    return field * (part.field_stride - 2u * trim) - trim + site;
}

fn phi_at(field: u32, site: u32) -> Real { return phi_in_plan_units(field, phi[place(field, site)]); }
fn psi_at(field: u32, site: u32) -> Real { return psi_in_plan_units(field, psi[place(field, site)]); }

fn fields_at(site: u32) -> Site {
    var fields: Site;
    @unroll for (var field = 0u; field < FIELDS; field++) {
        fields.phi[field] = phi_at(field, site);
        fields.psi[field] = psi_at(field, site);
    }
    return fields;
}

var<workgroup> pooled_maxima: array<atomic<u32>, SWEEPS_INDEX + 1u>;

// Brings the threads' maxima together, so that a workgroup writes each signal only once.
fn pool_largest(thread: u32) {
    for (var index = thread; index <= SWEEPS_INDEX; index += THREADS) {
        atomicStore(&pooled_maxima[index], 0u);
    }
    workgroupBarrier();
    @unroll for (var field = 0u; field < FIELDS; field++) {
        atomicMax(&pooled_maxima[2u * field], largest[field].x);
        atomicMax(&pooled_maxima[2u * field + 1u], largest[field].y);
    }
    @if(POINTWISE) atomicMax(&pooled_maxima[SWEEPS_INDEX], most_sweeps);
    workgroupBarrier();
}

fn offer_largest(thread: u32) {
    pool_largest(thread);
    for (var index = thread; index <= SWEEPS_INDEX; index += THREADS) {
        atomicMax(&signals.maxima[index], atomicLoad(&pooled_maxima[index]));
    }
}

fn signal_ran(group: vec3<u32>, thread: u32) {
    if group_index(group) + thread == 0u {
        atomicStore(&signals.ran, 1u);
    }
}
