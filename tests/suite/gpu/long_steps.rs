//! Stiff implicit solves, in convex and concave potentials, against the CPU's.

use super::*;
use crate::support::relative_difference;

/// A sweep with Δt = 1 over stiffnesses up to 300, both signs of λ and shares of short waves.
fn random_sweep(random: &mut fastrand::Rng, p: i32, potential: fn(i32, &str) -> String) -> String {
    let mut between = |[low, high]: [f64; 2]| low * (high / low).powf(random.f64());
    let list = |items: &[String]| items.join(",");
    let lengths = [[0.3, 20.0], [20.0, 180.0], [180.0, 300.0]]
        .map(|stiffness| (16.0 / between(stiffness).sqrt()).to_string());
    let curvatures = [[-0.004, -0.08], [-0.08, -0.4], [-0.4, -3.0], [0.01, 30.0]];
    let lambdas = curvatures.map(|ends| (between(ends) / f64::from(p)).to_string());
    let fields = [[0.01, 0.3], [0.3, 3.0]].map(|short| {
        let short = between(short);
        format!("(0.7*cos(2*pi*x/Lx)+0.3+{short}*sin(14*pi*x/Lx))/(1+{short})")
    });
    format!(
        "sweep --grid 16 --dt 1 --t-end 4 --length {} {} --phi '{}' --json",
        list(&lengths),
        potential(p, &list(&lambdas)),
        list(&fields)
    )
}

#[test]
fn a_gpu_finishes_whatever_the_cpu_does() {
    let Some(sandbox) = sandbox() else { return };
    let terms: fn(i32, &str) -> String =
        |p, lambdas| format!("--mass 0 --p {p} --lambda {lambdas}");
    let formula: fn(i32, &str) -> String =
        |p, lambdas| format!("--potential 'g*phi^{0}/{0}' --set g={lambdas}", p + 1);
    let (mut random, mut compared) = (fastrand::Rng::with_seed(22), 0);
    for (case, (p, potential, path, precision, tolerance)) in [
        (3, terms, "resident", "f64", 1e-10),
        (3, terms, "grid", "f64", 1e-10),
        (2, terms, "resident", "f32x2", 1e-8),
        (7, terms, "resident", "f64", 1e-10),
        (3, formula, "resident", "f64", 1e-10),
    ]
    .into_iter()
    .enumerate()
    {
        let sweep = random_sweep(&mut random, p, potential);
        let [cpu, gpu] = ["cpu".into(), format!("gpu --precision {precision}")].map(|backend| {
            let folder = format!("{}{case}", &backend[..3]);
            let mut command = sandbox.command(&format!("{sweep} --backend {backend} -o {folder}"));
            let printed = command.env("KGDS_GPU_PATH", path).output().unwrap().stdout;
            let table: serde_json::Value = serde_json::from_slice(&printed).unwrap();
            table["runs"].as_array().unwrap().clone()
        });
        for (cpu, gpu) in cpu
            .iter()
            .zip(gpu)
            .filter(|(cpu, _)| cpu["status"] == "complete")
        {
            assert_eq!(gpu["status"], "complete", "{gpu}");
            let field = |side: &str, run: &serde_json::Value| {
                let file = run["file"].as_str().unwrap();
                sandbox.open(&format!("{side}{case}/{file}")).field("phi")
            };
            let difference = relative_difference(&field("gpu", &gpu), &field("cpu", cpu));
            assert!(difference < tolerance, "{difference:e}: {gpu}");
            compared += 1;
        }
    }
    // The others blow up.
    assert!(compared > 80, "{compared}");
}

#[test]
fn a_failure_is_a_blow_up_only_if_the_field_has_grown() {
    let sandbox = Sandbox::new();
    let case = "--grid 16 --length 2.67 --dt 1 --t-end 12 --lambda -0.03 --mass 0 \
        --phi '0.5*cos(2*pi*x/Lx)+0.2+0.1*sin(14*pi*x/Lx)'";
    for backend in crate::support::backends() {
        let run = sandbox.run(&format!("{case} --backend {backend}"));
        assert!(run.max_energy_error() < 1e-12);
        let stalled = format!("{case} --psi 2 --max-iterations 5 --backend {backend}");
        let printed = sandbox.exits(1, &stalled);
        assert!(!printed.stderr.contains("blew up"), "{}", printed.stderr);
        let growing = format!("--lambda -1 --phi 4 --grid 1 --backend {backend}");
        sandbox.exits(1, &growing).mentions(&["blew up at t = 0.4"]);
    }
}

#[test]
fn a_card_without_a_vulkan_driver_gets_a_warning() {
    let sandbox = Sandbox::new();
    let warns = |value, flags: &str| {
        let hidden = [
            ("CUDA_VISIBLE_DEVICES", value),
            ("VK_DRIVER_FILES", "none"),
            ("VK_ICD_FILENAMES", "none"),
        ];
        let printed = exits(&sandbox, 0, &hidden, &format!("--t-end 0 --quiet {flags}"));
        printed.stderr.starts_with("warning") && printed.stderr.contains("the driver in none")
    };
    assert!(warns("0", "") && !warns("", "") && !warns("0", "--backend cpu"));
}
