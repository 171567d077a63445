//! Walls, against the mirrored periodic box, and positions in the potential, against a manufactured solution.

use crate::support::{Run, Sandbox, backends, bits, gpu_wanted, relative_difference};

const AXES: [&str; 3] = ["x", "y", "z"];

/// A run between walls of these `kinds`, each n, d or p for periodic, or its `mirrored` periodic box. Δx is 1/2.
pub fn case(sites: &[usize], kinds: &str, mirrored: bool, is_positional: bool) -> String {
    let (mut phi, mut psi, mut mass) =
        (vec!["1.5".to_owned()], vec!["1".to_owned()], String::new());
    let (mut grid, mut lengths, mut boundaries) = (Vec::new(), Vec::new(), Vec::new());
    for ((&count, kind), axis) in sites.iter().zip(kinds.chars()).zip(AXES) {
        let is_doubled = mirrored && kind != 'p';
        let angle = format!(
            "pi*({axis} + {})/{}",
            if is_doubled { 0.25 } else { 0.0 },
            count as f64 / 2.0
        );
        let (wave, name) = match kind {
            'n' => ("cos(", "neumann"),
            'd' => ("sin(", "dirichlet"),
            _ => ("cos(1 + 2*", "periodic"),
        };
        phi.push(format!(
            "({wave}{angle}) + 0.3*{wave}{}*{angle}))",
            count / 2
        ));
        psi.push(format!("{wave}3*{angle})"));
        mass += &format!(" + cos(2*{angle})");
        let count = if is_doubled { 2 * count } else { count };
        grid.push(count.to_string());
        lengths.push((count as f64 / 2.0).to_string());
        boundaries.push(format!(
            "{axis}={}",
            if mirrored { "periodic" } else { name }
        ));
    }
    let potential = format!("--potential 'phi^4/4 + phi^2*(4{mass})/2'");
    format!(
        "--grid {} --length {} --boundary {} --phi '{}' --psi '{}' --snapshot-density {}",
        grid.join("x"),
        lengths.join("x"),
        boundaries.join(","),
        phi.join("*"),
        psi.join("*"),
        if is_positional { &potential } else { "" }
    )
}

#[track_caller]
fn assert_is_half(walled: &Run, whole: &Run, tolerance: f64, what: &str) {
    let [own, all] =
        [walled, whole].map(|run| AXES.map(|axis| run.values(&format!("fields/{axis}")).len()));
    for name in ["phi", "psi", "density"] {
        let is_inside = |site: usize| {
            site % all[0] < own[0]
                && site / all[0] % all[1] < own[1]
                && site / all[0] / all[1] < own[2]
        };
        let inside = whole
            .field(name)
            .into_iter()
            .enumerate()
            .filter(|(site, _)| is_inside(*site));
        let difference = relative_difference(
            &walled.field(name),
            &Vec::from_iter(inside.map(|one| one.1)),
        );
        assert!(difference < tolerance, "{name} {difference:e}: {what}");
    }
    let copies = (all.iter().product::<usize>() / own.iter().product::<usize>()) as f64;
    for (name, copies) in [
        ("gradient", copies),
        ("energy", copies),
        ("hamiltonian", copies),
        ("phi_rms", 1.0),
        ("roughness", 1.0),
    ] {
        let difference = walled.last(name) * copies / whole.last(name) - 1.0;
        assert!(
            difference.abs() < tolerance,
            "{name} {difference:e}: {what}"
        );
    }
    let difference = walled.last("energy_error") - whole.last("energy_error");
    assert!(
        difference.abs() < tolerance,
        "energy_error {difference:e}: {what}"
    );
}

const DRIVEN: &str = "--expansion friedmann --metric homogeneous --planck-mass 3";

#[test]
fn a_run_between_walls_is_half_of_the_mirrored_box() {
    let sandbox = Sandbox::new();
    let cases: [(&[usize], &str, bool, &str); 12] = [
        (&[21], "d", false, "--form 3c --hubble 0.3"),
        (&[10], "n", false, "--form 1 --space-order 4 --time-order 4"),
        (
            &[13],
            "d",
            true,
            &format!("--stepper implicit --space-order 4 {DRIVEN}"),
        ),
        (
            &[13],
            "d",
            false,
            &format!("--stepper pointwise --form 1 {DRIVEN}"),
        ),
        (&[9], "d", true, &format!("--stepper explicit {DRIVEN}")),
        (&[9, 6], "nd", true, "--stepper pointwise --hubble 0.2"),
        (
            &[6, 7],
            "dp",
            false,
            "--stepper explicit --form 1 --hubble 0.2",
        ),
        (
            &[5, 4, 6],
            "ddd",
            false,
            "--stepper implicit --form 1 --space-order 4 --hubble 0.2",
        ),
        (
            &[5, 6, 7],
            "ndp",
            true,
            &format!("--stepper implicit {DRIVEN}"),
        ),
        (
            &[8, 5, 6],
            "pdn",
            true,
            "--stepper explicit --space-order 4 --hubble 0.2 --absorb 0 --damping 0.1",
        ),
        (
            &[4, 6, 9],
            "dnd",
            false,
            &format!("--stepper explicit {DRIVEN}"),
        ),
        (
            &[4, 6, 9],
            "ndd",
            false,
            "--stepper pointwise --space-order 4",
        ),
    ];
    for (sites, kinds, is_positional, flags) in cases {
        let flags = |mirrored| {
            format!(
                "{} {flags} --dt 0.05 --t-end 1",
                case(sites, kinds, mirrored, is_positional)
            )
        };
        let whole = sandbox.run(&format!("{} --backend cpu", flags(true)));
        for backend in backends() {
            let flags = format!("{} --backend {backend}", flags(false));
            assert_is_half(&sandbox.run(&flags), &whole, 1e-12, &flags);
        }
    }
}

#[test]
fn tiles_and_wavefronts_reach_through_walls() {
    let sandbox = Sandbox::new();
    for (sites, kinds, is_positional, flags) in [
        (
            [520, 98, 5],
            "pdd",
            false,
            "--stepper implicit --hubble 0.2",
        ),
        (
            [520, 98, 5],
            "pdn",
            true,
            "--stepper explicit --hubble 0.2 --space-order 4",
        ),
        (
            [520, 98, 5],
            "pdd",
            false,
            &format!("--stepper explicit {DRIVEN}"),
        ),
        ([64, 30, 72], "ddd", false, "--stepper explicit"),
        ([40, 30, 28], "ddn", true, "--stepper implicit --form 1"),
    ] {
        let flags = |mirrored| {
            format!(
                "{} {flags} --backend cpu --dt 0.02 --t-end 0.08 --series-every 0.08 --snapshot-every 0.08",
                case(&sites, kinds, mirrored, is_positional)
            )
        };
        assert_is_half(
            &sandbox.run(&flags(false)),
            &sandbox.run(&flags(true)),
            1e-12,
            &flags(false),
        );
    }
}

/// Its mirror image would be no solution, so the tiles must not step that.
#[test]
fn a_potential_that_is_not_even_has_one_result_on_any_buffers_and_threads() {
    let sandbox = Sandbox::new();
    for stepper in ["implicit", "explicit"] {
        let flags = format!(
            "{} --potential 'phi^4/4 - phi^3 + phi*sin(x + 2*y)*z/9' --stepper {stepper} --dt 0.02 --t-end 0.2 --snapshot-every 0.2",
            case(&[64, 48, 44], "ddd", false, false)
        );
        let [alone, several] = [1, 3]
            .map(|threads| sandbox.run(&format!("{flags} --backend cpu --threads {threads}")));
        assert_eq!(bits(&alone.field("phi")), bits(&several.field("phi")));
        assert!(alone.max_energy_error() < if stepper == "implicit" { 1e-14 } else { 1e-3 });
        if gpu_wanted() {
            let blocks = sandbox.run_with(
                &[("KGDS_GPU_MAX_BINDING", "900000")],
                &format!("{flags} --backend gpu"),
            );
            assert!(
                relative_difference(&blocks.field("phi"), &alone.field("phi")) < 1e-13,
                "{stepper}"
            );
        }
    }
}

#[test]
fn a_manufactured_solution_is_reached_at_each_order() {
    let sandbox = Sandbox::new();
    let source = "u = sin(x)*cos(2*y)*cos(t); (2 + x)*phi^4/4 - phi*(4*u + (2 + x)*u^3)";
    for backend in backends() {
        for (order, stepper) in [(2, "implicit"), (4, "implicit"), (4, "explicit")] {
            let flags = format!(
                "--potential '{source}' --phi 'sin(x)*cos(2*y)' --boundary x=dirichlet,y=neumann --length pi --t-end 1 --dt 0.02 \
                 --stepper {stepper} --time-order 4 --space-order {order} --backend {backend} --measure 'miss=phi - sin(x)*cos(2*y)*cos(t)'"
            );
            let [coarse, fine] = [12, 24].map(|sites| {
                sandbox
                    .run(&format!("{flags} --grid {sites}^2"))
                    .last("miss_rms")
            });
            let observed = (coarse / fine).log2();
            assert!(
                (observed - f64::from(order)).abs() < 0.1,
                "{observed}: {flags}"
            );
        }
    }
}

#[test]
fn converge_allows_for_sites_that_move() {
    let sandbox = Sandbox::new();
    for (flags, expected) in [
        (
            "--boundary dirichlet --phi 'sin(pi*x)*sin(pi*y)' --grid 12^2 --space-order 4",
            4.0,
        ),
        (
            "--boundary x=neumann --phi 'cos(pi*x)*sin(2*pi*y)' --grid 12^2",
            2.0,
        ),
        ("--radial 3 --phi 'exp(-40*r^2)' --grid 50", 2.0),
    ] {
        let study = sandbox.exits(
            0,
            &format!("converge --refine dx --levels 3 {flags} --t-end 0.3 --json"),
        );
        assert!(
            (study.json()["order"].as_f64().unwrap() - expected).abs() < 0.1,
            "{}",
            study.stdout
        );
    }
}

#[test]
fn files_and_probes_have_the_centres_of_the_cells() {
    let sandbox = Sandbox::new();
    let flags = "--grid 8x4 --length 8x4 --boundary x=neumann --phi x --t-end 0 --snapshot-stride 2 \
        --measure 'last=at(phi, Lx, 0, 0)' --measure 'size=volume' --measure 'rest=density - kinetic - gradient - V'";
    sandbox.exits(0, &format!("{flags} -o run.h5"));
    let run = sandbox.open("run.h5");
    assert_eq!(run.values("fields/x"), [0.5, 2.5, 4.5, 6.5]);
    assert_eq!(run.values("fields/y"), [0.0, 2.0]);
    assert_eq!(run.field("phi")[..4], run.values("fields/x"));
    assert_eq!(
        [run.last("last"), run.last("size"), run.last("rest")],
        [7.5, 32.0, 0.0]
    );
    assert!(
        std::fs::read_to_string(sandbox.path("run.xdmf"))
            .unwrap()
            .contains(">0e0 0e0 5e-1<")
    );
}

#[test]
fn a_narrow_well_limits_the_step() {
    let flags = "--potential '1e6*exp(-((x - 0.2)/0.01)^2)*phi^2/2' --phi 1 --stepper explicit --time-order 2 --dt 0.003 --t-end 1";
    (Sandbox::new().exits(2, flags)).mentions(&["unstable", "curvature of the potential"]);
}

#[test]
fn what_needs_a_periodic_box_or_a_uniform_potential_is_refused_by_name() {
    let sandbox = Sandbox::new();
    let walls = "--boundary neumann --grid 8^3 --t-end 0.1";
    let well = "--potential 'x*phi^2' --t-end 0.1";
    sandbox.exits(0, &format!("{walls} -o walls.h5"));
    for (flags, words) in [
        (
            format!("{walls} --noise vacuum"),
            "--noise vacuum: a random field needs a periodic box",
        ),
        (
            format!("{walls} --spectrum-every 1"),
            "spectra need a periodic box",
        ),
        (format!("{walls} --gravitational-waves"), "periodic box"),
        (format!("{walls} --linear"), "linear theory needs"),
        (format!("{walls} --bubbles 2"), "random places"),
        (
            format!("{walls} --expansion friedmann --metric linear"),
            "--metric homogeneous",
        ),
        (format!("{well} --noise vacuum"), "depends on the position"),
        ("--potential 'x^4'".into(), "on no field"),
        ("--potential 'X^2*phi^2'".into(), "--fields"),
        ("--potential 'y*phi^2'".into(), "y has one site"),
        ("--boundary y=neumann".into(), "y has 1"),
        ("--boundary neumann --grid 8x3".into(), "at least 4 sites"),
        (
            "--boundary dirichlet --grid 8^2 --measure 'w=area(phi)'".into(),
            "dirichlet",
        ),
        ("branch walls.h5 --grid 16^3".into(), "parent's grid"),
        (
            "branch walls.h5 --boundary periodic".into(),
            "sites would move",
        ),
        ("--initial walls.h5".into(), "--boundary"),
    ] {
        sandbox.exits(2, &flags).mentions(&[words]);
    }
    (sandbox.exits(0, "--boundary dirichlet --phi 1 --t-end 0")).mentions(&["must be 0"]);
    let sound = sandbox.exits(0, "--boundary dirichlet --phi 'sin(9*pi*x)' --t-end 0");
    assert!(!sound.stderr.contains("warning"), "{}", sound.stderr);
}
