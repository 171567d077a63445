// A site as a spherical shell; see `model/radial.rs`.

struct Shell {
    outer: Number,
    inner: Number,
    weight: Number,
}

fn shell_at(site: u32) -> Shell {
    let index = index_along(site, 0u);
    let face = counted(index + 1u);
    let ratio = divided(counted(index), face);
    let reach = divided(face, counted(count_along(0u)));
    var power = whole(1.0);
    var series = whole(1.0);
    var area = whole(1.0);
    @unroll for (var angle = 0u; angle < ANGLES; angle++) {
        power = op_mul(power, ratio);
        series = op_add(series, power);
        area = op_mul(area, reach);
    }
    let outer = divided(whole(f32(ANGLES + 1u)), series);
    return Shell(outer, op_mul(power, outer), op_mul(area, series));
}

// What takes the place of the second difference.
fn radial_difference(site: u32, ahead: Real, centre: Real, behind: Real) -> Real {
    let shell = shell_at(site);
    return mad(as_real(shell.outer, 0), sub(ahead, centre), mul(as_real(shell.inner, 0), sub(behind, centre)));
}

fn single_radial_difference(site: u32, ahead: f32, centre: f32, behind: f32) -> f32 {
    let shell = shell_at(site);
    let outward = times(single(as_real(shell.outer, 0)), plus(ahead, -centre));
    return plus(outward, times(single(as_real(shell.inner, 0)), plus(behind, -centre)));
}
