//! `bounce`, against shooting, closed forms and CosmoTransitions.

use std::f64::consts::PI;

use serde_json::Value;

use crate::support::{Sandbox, relative_difference};

fn bounce(flags: &str) -> Value {
    Sandbox::new()
        .exits(0, &format!("bounce {flags} --json"))
        .json()
}

#[track_caller]
fn assert_close(found: &Value, expected: f64, tolerance: f64) {
    assert!(
        (found.as_f64().unwrap() / expected - 1.0).abs() < tolerance,
        "{found} for {expected}"
    );
}

#[test]
fn one_field_has_the_known_centres_and_actions() {
    let cubic = "--potential 'phi^2/2 - 2.6*phi^3/3 + phi^4/4'";
    let tilted = "--potential 'phi^4 - phi^2 - phi/4' --value phi=-0.5";
    let unbounded = "--lambda -1";
    let in_gev = "--potential '1e52 + 1e24*phi^2/2 - 2.6e12*phi^3/3 + phi^4/4' --value phi=1e10";
    for (flags, dimensions, centre, action) in [
        (cubic, 3, 1.699028, 17.75527),
        (cubic, 4, 1.996954, 182.3567),
        (in_gev, 4, 1.996954e12, 182.3567),
        (tilted, 3, 0.754154, 32.97423),
        (tilted, 4, 0.762326, 482.9377),
        (unbounded, 1, 2f64.sqrt(), 4.0 / 3.0),
        (unbounded, 2, 2.206201, 5.850448),
        (unbounded, 3, 4.337388, 18.89725),
    ] {
        let found = bounce(&format!("{flags} --dimensions {dimensions}"));
        assert_close(&found["centre"]["phi"], centre, 1e-6);
        assert_close(&found["action"], action, 1e-6);
    }
}

#[test]
fn thin_walls_have_colemans_radius_and_action() {
    let tension = 8f64.sqrt() / 3.0;
    for tilt in [5e-4, 1e-4, 1e-6] {
        let found = bounce(&format!(
            "--potential '(phi^2 - 1)^2/4 - {tilt}*phi' --value phi=-1"
        ));
        assert_close(&found["radius"], 3.0 * tension / (2.0 * tilt), 1e-5);
        assert_close(
            &found["action"],
            13.5 * PI * PI * tension.powi(4) / (2.0 * tilt).powi(3),
            1e-5,
        );
    }
}

#[test]
fn two_fields_agree_with_cosmotransitions_and_with_themselves_turned() {
    let potential = "(u^2 + 5*w^2)*(5*(u - 1)^2 + (w - 1)^2) + 80*(w^4/4 - w^3/3)";
    let found = bounce(&format!(
        "--fields u,w --potential '{potential}' --dimensions 3"
    ));
    // Its path is only nearly the best, so its action is a little too large.
    assert_close(&found["action"], 4.45723, 2e-4);
    assert_close(&found["centre"]["u"], 0.95422, 2e-4);
    assert_close(&found["centre"]["w"], 0.97135, 2e-4);
    let turned = bounce(&format!(
        "--fields p,q,s --potential 'u = 0.6*p + 0.8*q; w = 0.8*p - 0.6*q; {potential} + s^2' --value s=0.3 --dimensions 3"
    ));
    assert_close(&turned["action"], found["action"].as_f64().unwrap(), 1e-7);
}

#[test]
fn a_path_leaves_a_ridge_that_symmetry_would_keep_it_on() {
    let flags = "--fields u,w --potential 'u^2/2 - 2.6*u^3/3 + u^4/4 + w^2*(10*(u - 0.6)^2 - 2) + 5*w^4' --dimensions 3";
    assert!(bounce(flags)["action"].as_f64().unwrap() < 17.75527 / 2.0);
}

#[test]
fn its_table_is_a_solution_that_stays_at_rest() {
    let sandbox = Sandbox::new();
    let potential = "--potential 'phi^2/2 - 2.6*phi^3/3 + phi^4/4'";
    sandbox.exits(
        0,
        &format!("bounce {potential} --dimensions 1 -o bounce.txt"),
    );
    sandbox
        .exits(2, &format!("bounce {potential} -o bounce.txt"))
        .mentions(&["--force"]);
    let run = sandbox.run(&format!(
        "{potential} --table f=bounce.txt --phi 'f(abs(x - 100))' --grid 4000 --length 200 --space-order 4 --t-end 1 --backend cpu"
    ));
    assert!(relative_difference(&run.field("phi"), &run.values("fields/phi")[..4000]) < 1e-5);
}

#[test]
fn it_says_when_there_is_none() {
    for (flags, cause) in [
        (
            "--potential '(phi^2 - 1)^2' --value phi=0",
            "no false vacuum",
        ),
        ("--potential phi --value phi=0", "no false vacuum"),
        (
            "--potential '(phi^2 - 1)^2' --value phi=-0.7",
            "nothing lower",
        ),
        (
            "--potential '(phi^2 - 1)^2 - 0.1*phi' --value phi=1",
            "nothing lower",
        ),
        ("--potential 'phi^2/2 - phi^4/4'", "no bounce"),
    ] {
        Sandbox::new()
            .exits(2, &format!("bounce {flags}"))
            .mentions(&[cause]);
    }
}
