//! The numbers behind a picture, and what the picture itself says of them.

use std::fs;

use serde_json::Value;

use crate::support::Sandbox;

const NOISY: &str = "--grid 32 --noise vacuum --t-end 1 --spectrum-every 0.5 --backend cpu";

/// The panel, the label, x, y and the spread.
type Point = (String, String, f64, f64, Option<f64>);

fn points(sandbox: &Sandbox, arguments: &str) -> Vec<Point> {
    sandbox.exits(0, &format!("plot {arguments} -o points.csv --force"));
    let mut table = csv::Reader::from_path(sandbox.path("points.csv")).unwrap();
    assert_eq!(
        table.headers().unwrap(),
        vec!["panel", "label", "x", "y", "spread"]
    );
    table.deserialize().map(Result::unwrap).collect()
}

fn written(sandbox: &Sandbox, arguments: &str, name: &str) -> String {
    sandbox.exits(0, &format!("plot {arguments} -o {name} --force"));
    fs::read_to_string(sandbox.path(name)).unwrap()
}

fn panels(sandbox: &Sandbox, arguments: &str) -> Value {
    serde_json::from_str::<Value>(&written(sandbox, arguments, "figure.json")).unwrap()["panels"]
        .take()
}

#[test]
fn a_table_has_every_point_to_the_bit() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, "--grid 5000 --length 5000 --dt 0.01 --t-end 50 --series-every 0.01 --stepper explicit --backend cpu -o run.h5");
    let run = sandbox.open("run.h5");
    let values =
        |arguments| Vec::from_iter(points(&sandbox, arguments).into_iter().map(|point| point.3));
    assert_eq!(values("run.h5 --series kinetic"), run.series("kinetic"));
    assert_eq!(values("run.h5 --kind profile --time 50"), run.field("phi"));
    let named = points(
        &sandbox,
        "run.h5 run.h5 --series energy --label '=1,\"a\"' --label b",
    );
    assert_eq!((named[0].1.as_str(), named[0].4), ("'=1,\"a\"", None));
    sandbox
        .exits(2, "plot run.h5 --kind map -o map.csv")
        .mentions(&["curves"]);
}

#[test]
fn a_mean_comes_with_its_spread_and_says_if_the_runs_end_apart() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, &format!("sweep {NOISY} --seed 1,2 -o seeds"));
    let each = points(&sandbox, "seeds --kind variance --time 1 --each");
    let (first, second) = each.split_at(each.len() / 2);
    let means = points(&sandbox, "seeds --kind variance --time 1");
    assert_eq!(means.len(), 16);
    for ((mean, first), second) in means.iter().zip(first).zip(second) {
        assert!((mean.3 / first.3.midpoint(second.3) - 1.0).abs() < 1e-14);
        assert!((mean.4.unwrap() / (first.3 - second.3).abs() - 0.5f64.sqrt()).abs() < 1e-12);
    }
    (sandbox.exits(2, "plot seeds -o seeds/summary.csv --force")).mentions(&["sweep's own table"]);

    assert!(!written(&sandbox, "seeds --kind energy", "even.svg").contains("different times"));
    sandbox.exits(0, "sweep --grid 32 --noise vacuum --t-end 9 --seed 1,2 --stop-when 'phi_rms < 1.2*t' -o uneven");
    assert!(written(&sandbox, "uneven --kind energy", "uneven.svg").contains("different times"));
}

#[test]
fn occupation_numbers_count_particles_whatever_the_amplitude_of_the_noise() {
    let sandbox = Sandbox::new();
    let counts = ["1", "1e-6"].map(|amplitude| {
        sandbox.exits(
            0,
            &format!("{NOISY} --lambda 0 --noise-amplitude {amplitude} -o run.h5 --force"),
        );
        points(&sandbox, "run.h5 --kind occupation --time 0")[3].3
    });
    assert!((counts[0] / counts[1] - 1.0).abs() < 1e-12);
    sandbox.exits(0, "branch run.h5 --t-end 2 -o branch.h5");
    let at_the_joint = |name| points(&sandbox, &format!("{name} --kind occupation --time 1"))[3].3;
    assert!((at_the_joint("branch.h5") / at_the_joint("run.h5") - 1.0).abs() < 1e-12);
    sandbox.exits(
        0,
        "--initial run.h5 --lambda 0 --t-end 1 --spectrum-every 1 -o later.h5",
    );
    assert!(
        written(&sandbox, "later.h5 --kind occupation", "later.svg").contains("noise amplitude")
    );
}

#[test]
fn labels_name_the_clock_and_the_measure_and_only_curves_that_show() {
    let sandbox = Sandbox::new();
    sandbox.exits(0, "--hubble 1 --clock conformal --lambda 0 --t-end 0.99 --grid 16 --measure 'spread=mean(phi^2)' -o run.h5");
    let panel = &panels(&sandbox, "run.h5 --kind series")[0];
    assert_eq!(
        [
            &panel["name"],
            &panel["x"]["label"],
            &panel["x"]["mathtext"]
        ],
        ["spread", "τ", "$τ$"]
    );
    let legend = written(&sandbox, "run.h5 --kind energy --log", "energy.svg");
    assert!(legend.contains("gradient") && !legend.contains("potential"));
}

#[test]
fn a_sweep_has_ordered_colours_and_a_summary_among_its_panels() {
    let sandbox = Sandbox::new();
    sandbox.exits(
        0,
        "sweep --lambda 3,1,2,5,4 --grid 16 --t-end 0.1 --backend cpu -o sweep",
    );
    let sheet = panels(
        &sandbox,
        "sweep --kind summary,energy --x lambda --y energy --log",
    );
    assert!(sheet[0]["x"]["is_logarithmic"] == true && sheet[0]["y"]["is_logarithmic"] == true);
    assert_eq!(sheet[1]["x"]["label"], "t");
    let green = |curve: &Value| curve["colour"].as_str().unwrap()[3..5].to_owned();
    let curves = sheet[1]["curves"].as_array().unwrap();
    assert!(curves.len() == 5 && curves.iter().map(green).is_sorted());
    assert_eq!(curves[4]["facts"]["lambda"], 5.0);

    // On this scale they coincide, so each line must be wider than the next.
    let picture = written(
        &sandbox,
        "sweep --series phi_rms --range 0,1000",
        "rims.svg",
    );
    assert!(
        ["9.3", "7.3", "5.3", "3.3"]
            .iter()
            .all(|width| picture.contains(&format!("stroke-width=\"{width}")))
    );
}
