//! A sound run neither fails nor raises an alarm.

use super::assert_near;
use crate::support::{Run, Sandbox, backends, gpu_wanted};

/// It must complete without a warning.
fn quietly(sandbox: &Sandbox, arguments: &str) -> Run {
    let printed = sandbox.exits(0, &format!("{arguments} -o quiet.h5 --force"));
    assert!(!printed.stderr.contains("warning"), "{}", printed.stderr);
    sandbox.open("quiet.h5")
}

#[test]
fn a_source_may_start_a_field_from_rest() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        for (stepper, allowed) in [("explicit", 0.01), ("implicit", 1e-11)] {
            let case =
                format!("--grid 1 --stepper {stepper} --phi 0 --dt 0.01 --backend {backend}");
            let run = |flags: &str| {
                let run = quietly(&sandbox, &format!("{case} {flags}"));
                assert!(
                    run.max_energy_error() < allowed,
                    "{flags}: {}",
                    run.max_energy_error()
                );
                run.last("phi_mean")
            };
            assert_near(
                run("--potential 'phi^2/2-sin(t)*phi' --t-end 5"),
                -1.18862,
                1e-4,
            );
            assert!(
                run("--potential 'phi^2/2-exp(-(t-3)^2)*phi' --damping 1 --t-end 40").abs() < 1e-6
            );
            run("--potential 'phi^2/2-max(t - 2, 0)^2*phi' --t-end 3");
        }
    }
}

#[test]
fn a_field_at_its_minimum_has_no_energy_to_lose() {
    let sandbox = Sandbox::new();
    for potential in ["(phi^2-2)^2/4", "phi^4/4 - phi^2 + 1"] {
        for (stepper, allowed) in [("implicit", 1e-9), ("explicit", 1e-2)] {
            let run = quietly(
                &sandbox,
                &format!(
                    "--hubble 1 --potential '{potential}' --phi '1+0.1*cos(2*pi*x)' --stepper {stepper} --dt 0.001 --t-end 40"
                ),
            );
            assert_near(run.last("phi_mean"), 2f64.sqrt(), 1e-9);
            assert!(
                run.max_energy_error() < allowed,
                "{potential}, {stepper}: {}",
                run.max_energy_error()
            );
        }
    }
}

#[test]
fn a_branch_from_a_snapshot_of_coupled_fields_keeps_its_parents_hubble_rate() {
    let sandbox = Sandbox::new();
    for backend in backends() {
        let parent = quietly(
            &sandbox,
            &format!(
                "--grid 1 --phi 1 --xi phi=0.5 --expansion friedmann --planck-mass 2 --stepper explicit --dt 0.05 \
             --t-end 4 --snapshot-every 1 --backend {backend}"
            ),
        );
        let branch = sandbox.run("branch quiet.h5 --from 2");
        assert_near(
            branch.series("hubble")[0],
            parent.values("fields/hubble")[2],
            1e-13,
        );
        assert_near(branch.last("hubble"), parent.last("hubble"), 1e-11);
        assert_near(branch.last("phi_mean"), parent.last("phi_mean"), 1e-11);
    }
}

#[test]
fn a_layer_absorbs_as_well_in_an_expanding_box() {
    // In the radiation era aφ is a free wave in conformal time, so its energy goes as a³ρ·a.
    let sandbox = Sandbox::new();
    let run = sandbox.run(
        "--mass 0 --lambda 0 --grid 2000 --length 60 --absorb 10 --expansion power-law --hubble 10 \
         --clock conformal --stepper explicit --dt 0.002 --t-end 70 --set k=2*pi \
         --phi 'exp(-(x - 30)^2/4)*cos(k*x)' --psi '-10*exp(-(x - 30)^2/4)*cos(k*x)'",
    );
    let energies = run
        .series("energy")
        .into_iter()
        .zip(run.series("scale_factor"));
    let energies: Vec<f64> = energies.map(|(energy, a)| energy * a).collect();
    let left = energies[energies.len() - 1] / energies[energies.len() / 10];
    assert!(left < 1e-7, "{left:e}");
}

#[test]
fn a_kernel_that_cannot_be_built_leaves_the_run_to_the_cpu() {
    if !gpu_wanted() {
        return;
    }
    let sandbox = Sandbox::new();
    let run = |status, flags: &str| {
        let mut command =
            sandbox.command(&format!("--t-end 0.01 --json --force -o run.h5 {flags}"));
        command
            .env("KGDS_GPU_AS_HARDWARE", "1")
            .env("KGDS_GPU_BREAK", "compilation");
        crate::support::expect_status(status, &mut command)
    };
    for flags in ["--stepper explicit", "--measure 'squared=phi^2'"] {
        let printed = run(0, flags);
        printed.mentions(&["cannot build", "runs on the CPU"]);
        assert_eq!(printed.json()["backend"], "cpu");
    }
    run(1, "--stepper explicit --backend gpu").mentions(&["the GPU reported an error"]);
}
