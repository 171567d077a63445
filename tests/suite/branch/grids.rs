//! Branches onto another grid.

use std::f64::consts::TAU;

use super::*;

fn sampled(sites: [usize; 3], field: impl Fn([f64; 3]) -> f64) -> Vec<f64> {
    let [nx, ny, nz] = sites;
    let indices = (0..nx * ny * nz).map(|site| [site % nx, site / nx % ny, site / (nx * ny)]);
    let angle = |at: [usize; 3]| [0, 1, 2].map(|axis| TAU * at[axis] as f64 / sites[axis] as f64);
    indices.map(angle).map(field).collect()
}

fn with_fields(sites: [usize; 3], phi: &[f64], psi: &[f64]) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write_initial("data.h5", sites, phi, psi);
    sandbox.exits(0, "--initial data.h5 --t-end 0 --backend cpu -o parent.h5");
    sandbox
}

#[test]
fn waves_that_both_grids_hold_are_kept_exactly_and_in_silence() {
    // The waves of 3 along x and 2 along z are at the first grid's Nyquist numbers.
    let phi = |[x, y, z]: [f64; 3]| 2.0 + (x - 2.0 * y + z).sin() + (3.0 * x).cos() * y.sin();
    let psi = |[x, y, z]: [f64; 3]| (3.0 * x).cos() * (2.0 * z).cos() + (2.0 * y + 1.0).cos();
    let coarse = [6, 5, 4];
    for fine in [[12, 10, 8], [7, 6, 9], [6, 11, 4]] {
        for [from, to] in [[coarse, fine], [fine, coarse]] {
            let sandbox = with_fields(from, &sampled(from, phi), &sampled(from, psi));
            let grid = to.map(|sites| sites.to_string()).join("x");
            let printed = sandbox.exits(0, &format!("branch parent.h5 --grid {grid} -o b.h5"));
            assert!(!printed.stderr.contains("drops"), "{}", printed.stderr);
            let run = sandbox.open("b.h5");
            assert!(relative_difference(&run.field("phi"), &sampled(to, phi)) < 1e-14);
            assert!(relative_difference(&run.field("psi"), &sampled(to, psi)) < 1e-14);
        }
    }
}

#[test]
fn coarsening_says_what_it_drops_even_beside_a_large_mean() {
    let kept = |[x, ..]: [f64; 3]| 1e4 + 4e-3 * x.cos();
    // A sine at the new Nyquist number vanishes at every new site.
    let phi = |at: [f64; 3]| kept(at) + 3e-3 * (4.0 * at[0]).sin();
    let sandbox = with_fields([15, 1, 1], &sampled([15, 1, 1], phi), &[0.0; 15]);
    let printed = sandbox.exits(0, "branch parent.h5 --grid 8 -o b.h5");
    printed.mentions(&["6.0e-1 of phi, in rms"]);
    let found = sandbox.open("b.h5").field("phi");
    assert!(relative_difference(&found, &sampled([8, 1, 1], kept)) < 1e-14);
}

#[test]
fn a_line_becomes_a_box_and_evolves_alike() {
    let sandbox = with_parent(&format!("{WAVE} --t-end 0.5 --backend cpu"));
    let line = sandbox.run("branch parent.h5 --t-end 1").field("phi");
    let solid = sandbox.run("branch parent.h5 --t-end 1 --grid 32x3x2 --length 8x5x6");
    assert!(relative_difference(&solid.field("phi"), &line.repeat(6)) < 1e-13);
}
