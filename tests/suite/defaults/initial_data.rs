//! The box and the data in it are those that were meant.

use std::f64::consts::TAU;

use super::{assert_near, assert_refused, write};
use crate::support::{Sandbox, backends, relative_difference};

fn save(sandbox: &Sandbox, name: &str, arrays: &[(&str, &[usize], Vec<f64>)]) {
    let arrays = arrays
        .iter()
        .map(|(name, shape, values)| (*name, *shape, &values[..]));
    sandbox.write_shaped(name, &Vec::from_iter(arrays));
}

#[test]
fn one_length_gives_a_line_or_a_plane_no_depth() {
    let sandbox = Sandbox::new();
    let breather = "--grid 1024 --length 40 --mass 0 --lambda 0 --cosine 1 --phi 0 \
        --psi '3.2/cosh(0.8*(x-20))' --t-end 0";
    sandbox.exits(0, &format!("{breather} -o line.h5"));
    assert_near(sandbox.open("line.h5").last("energy"), 12.8, 1e-9);
    assert_near(
        sandbox.run("branch line.h5 --grid 1024x4").last("energy"),
        40.0 * 12.8,
        1e-9,
    );
    let walls = "--grid 32x32 --length 10 --phi 'cos(2*pi*x/Lx + 0.1)' --measure 'walls=area(phi)' --t-end 0";
    assert_near(sandbox.run(walls).last("walls"), 20.0, 1e-9);
}

#[test]
fn a_formula_in_an_axis_of_one_site_is_refused() {
    let sandbox = Sandbox::new();
    for (flags, words) in [
        ("--phi 'exp(-((x-0.5)^2+(y-0.5)^2)/0.01)'", "y has one site"),
        ("--grid 8x8 --psi 'cos(2*pi*Z)'", "z has one site"),
        ("--grid 1 --phi 'cos(x)'", "x has one site"),
        ("--damping 'y^2'", "y has one site"),
        ("--measure 'half=mean(phi*(y > 0.5))'", "y has one site"),
    ] {
        assert_refused(&sandbox, flags, &[words, "--grid"]);
    }
    sandbox.run("--phi 'cos(2*pi*x/Lx)*Ly' --measure 'probe=at(phi, 0, 0, 0)' --t-end 0");
}

#[test]
fn data_that_do_not_join_up_need_a_boundary() {
    let sandbox = Sandbox::new();
    let ramp: Vec<f64> = (0..32)
        .map(|site| (-(f64::from(site) * 0.6).powi(2)).exp())
        .collect();
    sandbox.write_initial("half.h5", [32, 1, 1], &ramp, &[0.0; 32]);
    for flags in [
        "--grid 32^3 --length 20 --phi 'exp(-x^2-y^2-z^2)'",
        "--length 40 --phi 'tanh(x - 20)'",
        "--grid 32 --length 20 --psi 'cos(x)'",
        "--grid 8x32 --length 20 --fields u,w --potential u*w --velocity 'w=y'",
        "--initial half.h5",
    ] {
        assert_refused(&sandbox, flags, &["periodic edge", "--boundary periodic"]);
        sandbox.exits(2, &format!("{flags} --dry-run"));
        let insisted = sandbox.exits(
            0,
            &format!("{flags} --boundary periodic --t-end 0 -o run.h5 --force"),
        );
        assert!(!insisted.stderr.contains("warning"));
    }
    let slanted = "--grid 16x16 --phi 'x + y' --t-end 0 --boundary x=periodic";
    assert_refused(&sandbox, slanted, &["y = Ly"]);
    sandbox.run(&format!("{slanted},y=periodic"));
    assert_refused(&sandbox, "--boundary sticky", &["periodic"]);
}

#[test]
fn a_velocity_or_a_setting_in_a_file_is_never_passed_over() {
    let sandbox = Sandbox::new();
    save(
        &sandbox,
        "moving.h5",
        &[("phi", &[4], vec![0.0; 4]), ("phidot", &[4], vec![2.0; 4])],
    );
    let case = "--initial moving.h5 --t-end 0";
    assert_refused(&sandbox, case, &["--initial-momentum moving.h5:/phidot"]);
    assert_eq!(
        sandbox
            .run(&format!("{case} --initial-momentum /phidot"))
            .last("kinetic"),
        2.0
    );
    sandbox.exits(0, &format!("{case} --initial-momentum 0 -o rest.h5"));
    write(
        &sandbox,
        "rest.toml",
        &sandbox.exits(0, "info rest.h5 --toml").stdout,
    );
    assert_eq!(sandbox.run("--config rest.toml").last("kinetic"), 0.0);

    save(
        &sandbox,
        "boxed.h5",
        &[("phi", &[4], vec![0.0; 4]), ("L", &[1], vec![7.0])],
    );
    assert_refused(&sandbox, "--initial boxed.h5", &["--length"]);
    sandbox.run("--initial boxed.h5 --length 7 --t-end 0");
}

#[test]
fn a_repeated_end_point_is_left_out() {
    let sandbox = Sandbox::new();
    let (xs, ys) = (
        Vec::from_iter((0..33).map(|i| f64::from(i) * 10.0 / 32.0)),
        Vec::from_iter((0..12).map(|j| f64::from(j) * 0.25)),
    );
    let wave = |x: &f64, y: &f64| (TAU * x / 10.0).sin() + (TAU * y / 3.0).cos();
    let phi = ys
        .iter()
        .flat_map(|y| xs.iter().map(|x| wave(x, y)))
        .collect();
    save(
        &sandbox,
        "closed.h5",
        &[("phi", &[12, 33], phi), ("x", &[33], xs), ("y", &[12], ys)],
    );
    let found = sandbox.run("--initial closed.h5 --t-end 0.1");
    let meant = sandbox
        .run("--grid 32x12 --length 10x3 --phi 'sin(2*pi*x/10) + cos(2*pi*y/3)' --t-end 0.1");
    assert!(relative_difference(&found.field("phi"), &meant.field("phi")) < 1e-13);
    assert_near(found.last("energy"), meant.last("energy"), 1e-13);
    let kept = sandbox.run("--initial closed.h5 --grid 33x12 --t-end 0");
    assert_eq!(kept.field("phi").len(), 33 * 12);
}

#[test]
fn an_earlier_run_is_not_continued_as_another_solution() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, "--hubble 1 --t-end 0.5 -o grown.h5");
    assert_refused(
        &sandbox,
        "--initial grown.h5 --hubble 1 --t-end 1",
        &["branch", "--length 1.6487"],
    );
    sandbox.run("--initial grown.h5 --length 2 --t-end 0");
    sandbox.exits(0, "--mass 3 --t-end 0.1 -o heavy.h5");
    assert_refused(&sandbox, "--initial heavy.h5", &["branch", "--mass"]);
    sandbox.run("--initial heavy.h5 --mass 1 --t-end 0");
}

#[test]
fn relaxing_follows_the_flow_to_one_percent() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let case = format!("--t-end 0 --backend {backend}");
        let rolled = sandbox.run(&format!(
            "{case} --potential '(phi^2-1)^2/4' --grid 1 --phi 1e-4 --relax 8"
        ));
        assert_near(
            rolled.last("phi_mean"),
            (1.0 + 1e8 * (-16f64).exp()).sqrt().recip(),
            0.01,
        );
        let smoothed = sandbox.run(&format!(
            "{case} --potential 0 --grid 8 --length 8 --phi '5 + cos(2*pi*x/4)' --relax 3"
        ));
        assert_near(smoothed.last("phi_max") - 5.0, (-6f64).exp(), 0.01);
    }
}

#[cfg(unix)]
#[test]
fn a_long_relaxation_shows_its_progress_in_a_log() {
    use std::io::{BufRead, BufReader};
    let sandbox = Sandbox::new();
    let mut command =
        sandbox.command("--potential '1e6*phi^2' --grid 1 --phi 1 --relax 1000 --t-end 0");
    let mut child = command
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(child.stderr.take().unwrap()).lines();
    let is_shown = lines.any(|line| line.unwrap().contains("relaxing the initial fields"));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(is_shown);
}
