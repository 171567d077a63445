//! Bubbles from the potential alone.

use crate::support::{Sandbox, backends, bits, largest, relative_difference};

const POTENTIAL: &str = "--potential 'phi^2/2 - 2.6*phi^3/3 + phi^4/4'";
pub const NUCLEATING: &str = "--potential 'phi^2/2 - 2.6*phi^3/3 + phi^4/4' --grid 64x72 --length 32x36 --nucleation-rate '1e-4*exp(t/2)' --bounce-dimensions 3 --t-end 12 --snapshot-every 3";

#[test]
fn a_bubble_is_the_bounce_and_wraps_round_the_box() {
    let sandbox = Sandbox::new();
    let whole = "--measure 'whole=mean(phi)*volume' --t-end 0 --bubbles 1";
    let ball = sandbox.run(&format!(
        "{POTENTIAL} {whole} --radial 3 --length 20 --grid 4000"
    ));
    assert!((ball.last("phi_max") / 1.996954 - 1.0).abs() < 1e-5);
    // That in four dimensions has no energy in three.
    assert!(ball.last("energy").abs() < 1e-4 * ball.last("gradient"));
    let places = [0, 1, 2].map(|seed| {
        let run = sandbox.run(&format!(
            "{POTENTIAL} {whole} --grid 48^3 --length 32 --seed {seed}"
        ));
        assert!((run.last("whole") / ball.last("whole") - 1.0).abs() < 1e-3);
        assert_eq!(run.last("bubbles"), 1.0);
        bits(&run.field("phi"))
    });
    assert!(places[0] != places[1] && places[1] != places[2]);
}

#[test]
fn crowded_bubbles_of_two_fields_do_not_overshoot() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(
        "--fields u,w --potential 's = (u + w)/sqrt(2) - 1; s^2/2 - 2.6*s^3/3 + s^4/4 + (u - w)^2' --value u=0.7071 --value w=0.7071 \
         --bubbles 12 --grid 80^2 --length 40 --t-end 0",
    );
    let highest = largest(&run.field("u")) * 2f64.sqrt() - 1.0;
    assert!((1.98..2.0).contains(&highest), "{highest}");
    assert!(relative_difference(&run.field("u"), &run.field("w")) < 1e-6);
}

/// The places that lie within a bubble are few, since the box is long and the run short.
#[test]
fn the_counts_of_a_rate_are_poissonian_in_the_physical_volume() {
    let sandbox = Sandbox::new();
    let flags = format!(
        "{POTENTIAL} --grid 8000 --length 2000 --hubble 0.5 --clock conformal --t-end 0.8 --series-every 0.4 --nucleation-rate '1e-3*(1 + t)' --snapshot-every never --dt 0.01"
    );
    let expected = |end: f64| {
        let rate = |t: f64| 2.0 * (1.0 + t) / (1.0 - 0.5 * t).powi(4);
        (0..1000)
            .map(|part| rate((f64::from(part) + 0.5) * end / 1000.0) * end / 1000.0)
            .sum::<f64>()
    };
    let runs = Vec::from_iter((0..60).map(|seed| {
        sandbox
            .run(&format!("{flags} --seed {seed}"))
            .series("bubbles")
    }));
    for (row, t) in [(1, 0.4), (2, 0.8)] {
        let mean = runs.iter().map(|counts| counts[row]).sum::<f64>() / 60.0;
        let variance = runs
            .iter()
            .map(|counts| (counts[row] - mean).powi(2))
            .sum::<f64>()
            / 59.0;
        let expected = expected(t);
        assert!(
            (mean - expected).abs() < 3.0 * (expected / 60.0).sqrt(),
            "{mean} for {expected}"
        );
        assert!(
            (0.5..1.7).contains(&(variance / expected)),
            "{variance} for {expected}"
        );
    }
}

#[test]
fn a_bubbles_energy_is_work_and_none_forms_in_the_true_vacuum() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let flags = format!("{NUCLEATING} --backend {backend} --hubble 0.02");
        let implicit = sandbox.run(&format!("{flags} --stepper implicit --dt 0.05"));
        assert!(
            implicit.max_energy_error() < 1e-13,
            "{:e}",
            implicit.max_energy_error()
        );
        let automatic = sandbox.run(&flags);
        assert!(automatic.max_energy_error() < 1e-3 && automatic.last("bubbles") >= 3.0);
        // A place that a wall is just reaching may go either way.
        assert!((implicit.last("bubbles") - automatic.last("bubbles")).abs() <= 2.0);
    }
    // By then the rate is beyond any number.
    let late = NUCLEATING
        .replace("--t-end 12", "--t-end 1500")
        .replace("--snapshot-every 3", "--snapshot-every never");
    let counts = sandbox
        .run(&format!("{late} --accuracy 0.1"))
        .series("bubbles");
    assert!(
        counts[1] < 60.0 && counts[1] == counts[counts.len() - 1],
        "{counts:?}"
    );
}

#[test]
fn stops_and_branches_change_no_bit() {
    for step in ["", "--dt 0.05"] {
        let sandbox = Sandbox::new();
        let straight = sandbox.run(&format!("{NUCLEATING} {step} --bubbles 1"));
        sandbox.exits(
            3,
            &format!("{NUCLEATING} {step} --bubbles 1 --max-wall-time 1ms -o cut.h5"),
        );
        for _ in 0..4 {
            sandbox.exits(3, "resume cut.h5 --max-wall-time 1ms");
        }
        sandbox.exits(0, "resume cut.h5 --max-wall-time none");
        let cut = sandbox.open("cut.h5");
        assert_eq!(bits(&cut.field("phi")), bits(&straight.field("phi")));
        assert_eq!(
            bits(&cut.series("bubbles")),
            bits(&straight.series("bubbles"))
        );
        let branch = sandbox.run("branch cut.h5 --from 6");
        let difference = relative_difference(&branch.field("phi"), &straight.field("phi"));
        assert!(
            difference <= if step.is_empty() { 1e-2 } else { 0.0 },
            "{difference:e}"
        );
    }
}

#[test]
fn bubbles_that_cannot_be_had_are_refused() {
    let sandbox = Sandbox::new();
    let box_ = "--grid 64^2 --length 32";
    for (flags, words) in [
        (
            "--grid 16^2 --length 32 --bubbles 1".to_owned(),
            "cannot resolve",
        ),
        (
            "--grid 16^2 --length 32 --nucleation-rate 1".to_owned(),
            "cannot resolve",
        ),
        (
            "--grid 16^2 --length 4 --bubbles 1".to_owned(),
            "--length of at least",
        ),
        (format!("{box_} --bubbles 1000"), "Ask for fewer"),
        (
            format!("{box_} --bubbles 1 --value phi=2"),
            "no false vacuum",
        ),
        (format!("{box_} --nucleation-rate '5 - t'"), "negative"),
        (format!("{box_} --nucleation-rate x"), "not on x"),
        (
            format!("{box_} --nucleation-rate 1 --expansion friedmann"),
            "constraint",
        ),
        (format!("{box_} --bounce-dimensions 3"), "no effect"),
    ] {
        sandbox
            .exits(2, &format!("{POTENTIAL} {flags}"))
            .mentions(&[words]);
    }
    let late =
        format!("{POTENTIAL} {box_} --hubble 1 --nucleation-rate 't > 1.5 ? 1e-4 : 0' --t-end 2");
    sandbox
        .exits(1, &late)
        .mentions(&["cannot resolve", "--allow-unresolved"]);
}
