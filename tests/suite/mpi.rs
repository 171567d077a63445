//! Runs under a real `mpirun`.

use std::process::Command;

use crate::support::{Sandbox, expect_status};

fn mpirun(sandbox: &Sandbox, ranks: usize, arguments: &str) -> Command {
    let alone = sandbox.command(arguments);
    let mut command = Command::new("mpirun");
    // The limit turns a deadlock into a failure.
    command.args([
        "--oversubscribe",
        "--timeout",
        "300",
        "-n",
        &ranks.to_string(),
    ]);
    command
        .arg(alone.get_program())
        .args(alone.get_args())
        .env("KGDS_GPU_UNCHECKED", "1")
        .current_dir(sandbox.path(""));
    command.envs([
        ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
        ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("OMPI_MCA_mpi_yield_when_idle", "1"),
        ("OMPI_MCA_pml", "ob1"),
        ("OMPI_MCA_btl", "self,vader"),
    ]);
    // Jobs that start together would race to make a shared session folder.
    command.env("OMPI_MCA_orte_tmpdir_base", sandbox.path(""));
    command
        .env_remove("RUST_LOG")
        .stdin(std::process::Stdio::null());
    command
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_refuses_several_ranks() {
    let sandbox = Sandbox::new();
    let printed = expect_status(2, &mut mpirun(&sandbox, 3, "--t-end 0.01 -o run.h5"));
    assert_eq!(
        printed.stderr.matches("--features mpi").count(),
        1,
        "{}",
        printed.stderr
    );
    assert!(!sandbox.path("run.h5").exists());
}

#[cfg(feature = "mpi")]
mod several_ranks {
    use super::*;
    use crate::support::{
        Printed, Run, backends, bits, largest, random_values, relative_difference,
    };

    fn run_on(sandbox: &Sandbox, ranks: usize, flags: &str) -> Run {
        let name = format!("ranks-{}.h5", fastrand::u64(..));
        let printed = expect_status(
            0,
            &mut mpirun(sandbox, ranks, &format!("{flags} --json -o {name}")),
        );
        assert_eq!(printed.json()["status"], "complete");
        sandbox.open(&name)
    }

    #[test]
    fn ranks_change_no_bit_with_walls_a_radius_bubbles_or_a_gauge_field() {
        let sandbox = Sandbox::new();
        let (steps, driven) = (
            "--dt 0.02 --t-end 0.2",
            "--expansion friedmann --metric homogeneous",
        );
        let walls = |sites: &[usize], kinds| crate::walls::case(sites, kinds, false, true);
        let ball = "--radial 3 --boundary dirichlet --phi 'cos(pi*r/8)' --length 4 --grid 50";
        for (flags, is_for_both) in [
            (
                format!(
                    "{} {steps} --stepper implicit --space-order 4",
                    walls(&[14], "d")
                ),
                true,
            ),
            (
                format!(
                    "{} {steps} --stepper explicit {driven}",
                    walls(&[6, 5, 9], "ndd")
                ),
                true,
            ),
            (
                format!(
                    "{} {steps} --stepper implicit {driven}",
                    walls(&[48, 40, 60], "ddd")
                ),
                false,
            ),
            (
                format!("{} {steps} --stepper explicit", walls(&[64, 40, 60], "pnd")),
                false,
            ),
            (format!("{ball} {steps} --stepper implicit {driven}"), true),
            (format!("{ball} {steps} --stepper explicit {driven}"), false),
            (format!("{} --bubbles 2", crate::bubbles::NUCLEATING), true),
            (
                format!(
                    "{} --grid 6x5x9 --gauge-coupling 1.5 {steps} {driven} --gravitational-waves --noise vacuum --noise-amplitude 0.02",
                    crate::gauge::STIRRED
                ),
                true,
            ),
            (
                format!(
                    "{} --grid 5x4x12 --gauge-coupling 1/a --hubble 0.1 --relax 0.2 --t-end 1",
                    crate::gauge::STIRRED
                ),
                false,
            ),
        ] {
            for backend in backends()
                .into_iter()
                .filter(|&backend| is_for_both || backend == "cpu")
            {
                let flags = format!("{flags} --backend {backend}");
                let (alone, shared) = (sandbox.run(&flags), run_on(&sandbox, 3, &flags));
                let name = if flags.contains("--charged") {
                    "A_x"
                } else {
                    "phi"
                };
                assert!(
                    bits(&shared.field(name)) == bits(&alone.field(name)),
                    "{flags}"
                );
                assert!(
                    (shared.last("gradient") / alone.last("gradient") - 1.0).abs() < 1e-13,
                    "{flags}"
                );
            }
        }
    }

    #[track_caller]
    fn assert_same(actual: &Run, expected: &Run, what: &str) {
        for dataset in [
            "fields/phi",
            "fields/psi",
            "series/t",
            "series/iterations",
            "series/phi_min",
            "series/phi_max",
        ] {
            assert!(
                bits(&actual.values(dataset)) == bits(&expected.values(dataset)),
                "{dataset} differs: {what}"
            );
        }
        for series in [
            "hamiltonian",
            "hamiltonian_modified",
            "energy",
            "kinetic",
            "gradient",
            "mass",
            "potential",
            "roughness",
            "phi_rms",
        ] {
            let difference = relative_difference(&actual.series(series), &expected.series(series));
            assert!(
                difference < 1e-13,
                "{series} is off by {difference:e}: {what}"
            );
        }
    }

    #[test]
    fn a_linear_metric_has_the_same_bits_on_any_ranks() {
        let sandbox = Sandbox::new();
        for (grid, backend) in ["11", "4x3x7"]
            .into_iter()
            .flat_map(|grid| backends().into_iter().map(move |backend| (grid, backend)))
        {
            let flags = format!(
                "{} --grid {grid} --dt 0.005 --t-end 0.2 --backend {backend}",
                crate::inflation::TWO_FIELDS
            );
            let (alone, shared) = (sandbox.run(&flags), run_on(&sandbox, 3, &flags));
            assert!(
                bits(&alone.field("w")) == bits(&shared.field("w")),
                "{grid} on {backend}"
            );
            assert!(
                relative_difference(
                    &shared.spectrum("curvature_power"),
                    &alone.spectrum("curvature_power")
                ) < 1e-9
            );
        }
        let flags = "--linear --t-end 1";
        assert_eq!(
            run_on(&sandbox, 2, flags).spectrum("power"),
            sandbox.run(flags).spectrum("power")
        );
    }

    fn with_random_fields(sites: [usize; 3]) -> Sandbox {
        let (sandbox, count) = (Sandbox::new(), sites.iter().product());
        sandbox.write_initial(
            "random.h5",
            sites,
            &random_values(1, count, 1.0),
            &random_values(2, count, 3.0),
        );
        sandbox
    }

    const SHORT: &str =
        "--initial random.h5 --hubble 0.5 --dt 0.004 --t-end 0.02 --snapshot-every 0.012";

    fn assert_ranks_change_nothing(sandbox: &Sandbox, flags: &str, rank_counts: &[usize]) {
        let expected = sandbox.run(flags);
        for &ranks in rank_counts {
            assert_same(
                &run_on(sandbox, ranks, flags),
                &expected,
                &format!("{ranks} ranks, {flags}"),
            );
        }
    }

    #[test]
    fn the_explicit_stepper_gives_the_bits_of_one_process() {
        for (sites, flags) in [
            (
                [6, 5, 17],
                "--time-order 4 --hubble 0.5 --gravitational-waves --planck-mass 1",
            ),
            (
                [6, 5, 17],
                "--expansion friedmann --space-order 4 --gravitational-waves",
            ),
            (
                [31, 1, 1],
                "--expansion friedmann --time-order 6 --clock conformal",
            ),
            ([31, 1, 1], "--hubble 1"),
            ([90, 70, 23], "--time-order 4 --hubble 0.5"),
        ] {
            let sandbox = with_random_fields(sites);
            let mut devices = backends();
            devices.extend((devices.len() > 1 && sites[1] == 5).then_some("gpu --precision f32x2"));
            for device in devices.into_iter().take(if sites[0] == 90 { 1 } else { 3 }) {
                let flags = format!(
                    "--initial random.h5 --stepper explicit --dt 0.004 --t-end 0.02 --series-every 0.012 {flags} --backend {device}"
                );
                assert_ranks_change_nothing(&sandbox, &flags, &[3]);
            }
        }
    }

    #[test]
    fn changing_equations_and_defects_give_the_bits_of_one_process() {
        let changing = "--potential 'phi^4*(1 + t)/a' --absorb 0.3 --hubble 0.5";
        let coupled = "--xi phi=5 --expansion friedmann --planck-mass 9 --stepper explicit --noise vacuum --noise-amplitude 0.01";
        for (sites, flags) in [
            ([6, 5, 17], &*format!("{changing} --damping 'x + 2*z'")),
            (
                [6, 5, 17],
                &format!("{changing} --damping 'x + 2*z' --stepper explicit"),
            ),
            (
                [31, 1, 1],
                &format!("{changing} --damping x --stepper explicit"),
            ),
            ([6, 5, 17], coupled),
            ([31, 1, 1], coupled),
            (
                [6, 5, 17],
                "--temperature 3 --relax 0.002 --gravitational-waves --gw-source staggered --measure 'walls=area(phi)' --measure 'strings=string_length(phi, sin(9*phi))'",
            ),
        ] {
            let sandbox = with_random_fields(sites);
            for backend in backends() {
                let flags = format!(
                    "--initial random.h5 --dt 0.004 --t-end 0.02 --series-every 0.012 {flags} --backend {backend}"
                );
                assert_ranks_change_nothing(&sandbox, &flags, &[3]);
            }
        }
    }

    #[test]
    fn measures_and_the_row_of_a_stop_are_those_of_one_process() {
        for ((sites, place), backend) in [([6, 5, 17], "x + z"), ([31, 1, 1], "x")]
            .into_iter()
            .flat_map(|case| backends().into_iter().map(move |one| (case, one)))
        {
            let sandbox = with_random_fields(sites);
            let flags = format!(
                "{SHORT} --backend {backend} --spectrum-every 1 --measure 'w=density*({place})' --snapshot-fields phi,psi,w \
                 --measure 'p=at(density, 0.7, 0.5, 0.7)/mean(w)' --stop-when 'a > 1.007'"
            );
            let (shared, alone) = (run_on(&sandbox, 3, &flags), sandbox.run(&flags));
            assert_same(&shared, &alone, &flags);
            assert_eq!(shared.last("step"), 4.0);
            for name in [
                "series/p",
                "series/w_std",
                "series/w_max",
                "fields/w",
                "spectra/w_power",
            ] {
                assert!(
                    relative_difference(&shared.values(name), &alone.values(name)) < 1e-13,
                    "{name}"
                );
            }
        }
    }

    #[test]
    fn every_form_and_order_gives_the_same_bits_on_any_number_of_ranks() {
        let sandbox = with_random_fields([6, 5, 17]);
        let fourth = "--time-order 4 --space-order 4";
        let schemes = [
            "1 --p 4",
            "2",
            "3",
            "3c --p 6",
            &format!("1 {fourth}"),
            &format!("2 {fourth} --cosine 2"),
        ]
        .map(String::from);
        for backend in backends() {
            for (index, scheme) in schemes.iter().enumerate() {
                // Every rank compiles its own kernels, so the GPU's schemes share the numbers out.
                let counts = [4, 1, 2, 3];
                assert_ranks_change_nothing(
                    &sandbox,
                    &format!("{SHORT} --backend {backend} --form {scheme}"),
                    match backend {
                        "cpu" => &counts,
                        _ => &counts[index % 4..][..1],
                    },
                );
            }
        }
    }

    #[test]
    fn lines_planes_and_deep_halos_give_the_same_bits() {
        for sites in [[101, 1, 1], [9, 1, 23], [41, 40, 67]] {
            let sandbox = with_random_fields(sites);
            for backend in backends() {
                assert_ranks_change_nothing(
                    &sandbox,
                    &format!("{SHORT} --backend {backend}"),
                    &[3],
                );
            }
        }
    }

    #[test]
    fn gravitational_waves_and_the_density_do_not_depend_on_the_ranks() {
        let sandbox = with_random_fields([6, 5, 17]);
        for backend in backends() {
            let flags = format!(
                "{SHORT} --gravitational-waves --planck-mass 1 --snapshot-density --backend {backend}"
            );
            let (actual, expected) = (run_on(&sandbox, 3, &flags), sandbox.run(&flags));
            assert_same(&actual, &expected, &flags);
            assert!(bits(&actual.field("density")) == bits(&expected.field("density")));
            let [actual, expected] = [actual, expected].map(|run| run.spectrum("gw_power"));
            assert!(relative_difference(&actual, &expected) < 1e-13);
        }
    }

    #[test]
    fn formulas_random_fields_and_spectra_do_not_depend_on_the_ranks() {
        let sandbox = Sandbox::new();
        let flags = "--grid 10x9x11 --phi 'cos(2*pi*z)' --noise vacuum --seed 7 --t-end 0.004 --spectrum-every 0.002 --snapshot-stride 2 --backend cpu";
        let (actual, expected) = (run_on(&sandbox, 3, flags), sandbox.run(flags));
        assert_same(&actual, &expected, flags);
        assert!(
            relative_difference(
                &actual.values("spectra/power"),
                &expected.values("spectra/power")
            ) < 1e-13
        );
    }

    #[test]
    fn named_fields_that_drive_the_expansion_do_not_depend_on_the_ranks() {
        let sandbox = Sandbox::new();
        let model = "--fields a,b --potential 'a^4/4 + 4*a^2*b^2' --value a=1 --noise vacuum --noise-amplitude 0.02 \
            --expansion friedmann --clock conformal --length 6 --dt 0.02";
        let grids = [
            "6x5x13",
            "37 --stepper pointwise",
            "37",
            "6x5x13 --stepper pointwise",
        ];
        // Two take the GPU through both steppers and both kinds of lattice.
        let cases = backends().into_iter().zip([4, 2]);
        for (backend, grid) in
            cases.flat_map(|(one, count)| grids[..count].iter().map(move |grid| (one, grid)))
        {
            let flags = format!("{model} --grid {grid} --backend {backend}");
            let expected = sandbox.run(&format!("{flags} --t-end 0.4"));
            let part = run_on(&sandbox, 3, &format!("{flags} --t-end 0.2"));
            let resume = format!("resume {} --t-end 0.4", part.path.display());
            expect_status(0, &mut mpirun(&sandbox, 2, &resume));
            for name in ["a", "b_momentum"] {
                assert!(
                    bits(&part.field(name)) == bits(&expected.field(name)),
                    "{flags}"
                );
            }
            assert_eq!(
                bits(&part.series("hubble")),
                bits(&expected.series("hubble"))
            );
        }
    }

    #[test]
    fn a_branch_onto_any_grid_does_not_depend_on_the_ranks() {
        let sandbox = with_random_fields([6, 9, 2]);
        let parent = "--initial random.h5 --hubble 0.5 --dt 0.004 --t-end 0.02 --backend cpu";
        sandbox.exits(0, &format!("{parent} -o parent.h5"));
        // The parent has fewer layers than there are ranks, and the last grid is cut along y.
        for grid in ["8x6x7", "4x12"] {
            let flags = format!("branch parent.h5 --grid {grid} --dt 0.002 --t-end 0.03");
            assert_ranks_change_nothing(&sandbox, &flags, &[3]);
        }
        sandbox.exits(0, "branch parent.h5 --grid 6x9x5 -o thicker.h5");
        assert_ranks_change_nothing(&sandbox, "branch thicker.h5 --t-end 0.04", &[2]);
        let refused = &mut mpirun(&sandbox, 2, "branch parent.h5 --from 5");
        assert_one_error(&expect_status(2, refused), &["--from 0.02"]);
    }

    #[test]
    fn a_checkpoint_resumes_on_any_number_of_ranks() {
        let sandbox = with_random_fields([6, 5, 17]);
        for backend in backends() {
            let flags = format!(
                "--initial random.h5 --hubble 0.5 --dt 0.004 --series-every 0.004 --snapshot-every 0.02 --backend {backend}"
            );
            expect_status(
                0,
                &mut mpirun(
                    &sandbox,
                    3,
                    &format!("{flags} --t-end 0.02 -o {backend}.h5"),
                ),
            );
            expect_status(
                0,
                &mut mpirun(&sandbox, 2, &format!("resume {backend}.h5 --t-end 0.04")),
            );
            sandbox.exits(0, &format!("resume {backend}.h5 --t-end 0.06"));
            expect_status(
                0,
                &mut mpirun(&sandbox, 4, &format!("resume {backend}.h5 --t-end 0.08")),
            );
            let resumed = sandbox.open(&format!("{backend}.h5"));
            assert_same(
                &resumed,
                &sandbox.run(&format!("{flags} --t-end 0.08")),
                backend,
            );
            assert!(resumed.max_energy_error() < 1e-14);
        }
    }

    #[track_caller]
    fn assert_one_error(printed: &Printed, words: &[&str]) {
        printed.mentions(words);
        assert_eq!(
            printed.stderr.matches("error:").count(),
            1,
            "{}",
            printed.stderr
        );
    }

    #[test]
    fn bad_input_on_any_rank_is_reported_once_and_writes_nothing() {
        let sandbox = Sandbox::new();
        let refused = |ranks, flags: &str| {
            expect_status(
                2,
                &mut mpirun(&sandbox, ranks, &format!("{flags} --backend cpu -o run.h5")),
            )
        };
        assert_one_error(&refused(2, "--dt -1"), &["--dt"]);
        assert_one_error(&refused(4, "--grid 8x8x7"), &["3"]);
        // Only the last rank holds the pole.
        assert_one_error(&refused(3, "--grid 4x4x16 --phi '1/(z - 0.875)'"), &["14"]);
        assert!(!sandbox.path("run.h5").exists());
    }

    #[test]
    fn ranks_that_disagree_are_refused() {
        let sandbox = Sandbox::new();
        let binary = env!("CARGO_BIN_EXE_kgds-gpu");
        let refused = |first: &str, second: &str| {
            let arguments = format!("{first} : -n 1 '{binary}' {second}");
            expect_status(2, &mut mpirun(&sandbox, 1, &arguments))
        };
        assert_one_error(&refused("--p 3", "--p 4"), &["different settings"]);
        assert_one_error(&refused("devices", "devices"), &["single process"]);
        if backends().contains(&"gpu") {
            assert_one_error(
                &refused("--backend cpu", "--backend gpu"),
                &["same --backend"],
            );
        }
    }

    #[test]
    fn a_lost_device_or_an_unwritable_output_ends_every_rank() {
        let flags = "--grid 8x12 --hubble 0.5 --t-end 0.02";
        let sandbox = Sandbox::new();
        if backends().contains(&"gpu") {
            let mut command = mpirun(&sandbox, 3, &format!("{flags} --backend gpu -o lost.h5"));
            assert_one_error(
                &expect_status(1, command.env("KGDS_GPU_LOSE_DEVICE_AT", "9")),
                &["lost", "resume"],
            );
            sandbox.exits(0, "resume lost.h5");
            assert_same(
                &sandbox.open("lost.h5"),
                &sandbox.run(&format!("{flags} --backend gpu")),
                "after a lost device",
            );
        }
        let mut unwritable = mpirun(
            &sandbox,
            3,
            &format!("{flags} --backend cpu -o missing/run.h5"),
        );
        assert_one_error(&expect_status(2, &mut unwritable), &["missing"]);
    }

    #[test]
    fn a_blow_up_on_one_rank_ends_them_all() {
        for backend in backends() {
            let sandbox = Sandbox::new();
            let flags = format!(
                "--grid 4x30 --length 30 --lambda -1 --phi '5*exp(-(y - 25)^2)' --t-end 2 --backend {backend} -o run.h5"
            );
            assert_one_error(
                &expect_status(1, &mut mpirun(&sandbox, 3, &flags)),
                &["blew up"],
            );
            assert!(largest(&sandbox.open("run.h5").series("t")) > 0.3);
        }
    }

    const LONG: &str = "--grid 16x12 --hubble 0.01 --t-end 100 --backend cpu";

    #[test]
    fn an_automatic_step_does_not_depend_on_the_ranks() {
        let sandbox = Sandbox::new();
        let stiffening = "--fields phi,chi --potential '(phi^2 - 1)^2 + 9*phi^2*chi^2' --value phi=0.1 \
        --noise vacuum --noise-amplitude 0.01 --expansion friedmann --planck-mass 9 --length 3 --t-end 2 \
        --series-every 0.5 --snapshot-every 1";
        let damped = "--phi 'sin(2*pi*x)' --damping 'x + 0.5' --grid 31 --stop-when 'phi_rms < 0.1' --t-end 9";
        // A software adapter's ranks take a millisecond for each exchange.
        for (backend, cases) in backends().into_iter().zip([3, 1]) {
            for flags in [
                format!("{stiffening} --grid 6x5x13"),
                format!("{stiffening} --grid 31 --stepper implicit"),
                damped.into(),
            ]
            .into_iter()
            .take(cases)
            {
                let flags = format!("{flags} --backend {backend}");
                let (shared, alone) = (run_on(&sandbox, 3, &flags), sandbox.run(&flags));
                for dataset in ["fields/phi", "series/t", "series/dt"] {
                    assert!(
                        bits(&shared.values(dataset)) == bits(&alone.values(dataset)),
                        "{dataset}: {flags}"
                    );
                }
            }
        }
    }

    #[test]
    fn the_last_sound_state_does_not_depend_on_the_ranks() {
        let sandbox = Sandbox::new();
        let flags = "--lambda -1 --amplitude 10 --backend cpu -o";
        sandbox.exits(1, &format!("{flags} alone.h5"));
        expect_status(1, &mut mpirun(&sandbox, 3, &format!("{flags} shared.h5")));
        let (shared, alone) = (sandbox.open("shared.h5"), sandbox.open("alone.h5"));
        assert!(shared.last("t") > 0.19);
        assert!(bits(&shared.field("phi")) == bits(&alone.field("phi")));
    }

    #[test]
    fn the_wall_time_stops_every_rank_at_the_same_step() {
        let sandbox = Sandbox::new();
        expect_status(
            3,
            &mut mpirun(
                &sandbox,
                2,
                &format!("{LONG} --max-wall-time 0.01s -o run.h5"),
            ),
        )
        .mentions(&["resume"]);
        sandbox.exits(0, "resume run.h5");
        assert_same(
            &sandbox.open("run.h5"),
            &sandbox.run(LONG),
            "after the wall time",
        );
    }

    #[cfg(target_os = "linux")]
    #[test]
    fn a_killed_rank_ends_the_job_and_leaves_a_resumable_file() {
        use rustix::process::{Pid, Signal, kill_process};
        for victim in [0, 1] {
            let sandbox = Sandbox::new();
            let mut command = mpirun(
                &sandbox,
                2,
                &format!("{LONG} --checkpoint-every 0.02s --quiet -o run.h5"),
            );
            let mut job = command.stderr(std::process::Stdio::null()).spawn().unwrap();
            while !sandbox.path("run.h5").exists() {
                assert!(
                    job.try_wait().unwrap().is_none(),
                    "the job ended before it wrote its file"
                );
                std::thread::sleep(std::time::Duration::from_millis(2));
            }
            let ranks =
                std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", job.id())).unwrap();
            let rank = ranks
                .split_whitespace()
                .nth(victim)
                .unwrap()
                .parse()
                .unwrap();
            kill_process(Pid::from_raw(rank).unwrap(), Signal::KILL).unwrap();
            assert!(!job.wait().unwrap().success());

            sandbox.exits(0, "resume run.h5");
            assert_same(&sandbox.open("run.h5"), &sandbox.run(LONG), "after a kill");
        }
    }
}
