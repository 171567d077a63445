use super::{CHAOTIC, TWO_FIELDS, integrated};
use crate::support::{Sandbox, relative_difference};

#[test]
fn small_fluctuations_give_the_comoving_curvature() {
    let sandbox = Sandbox::new();
    let flags = "--phi 10 --noise vacuum --noise-amplitude 1e-6 --grid 6x5x3 --length 0.5 --t-end 2.5 --accuracy 1e-6";
    sandbox.exits(0, &format!("{CHAOTIC} {flags} --backend cpu -o run.h5"));
    let run = sandbox.open("run.h5");
    let mean = |name| run.field(name).iter().sum::<f64>() / 90.0;
    let factor = -run.last("hubble") * run.last("scale_factor").powi(3) / mean("psi");
    let curvature = Vec::from_iter(
        run.field("phi")
            .iter()
            .map(|phi| factor * (phi - mean("phi"))),
    );
    for end in ["", "--efolds 2"] {
        let zeta = sandbox.run(&format!("delta-n run.h5 {end}"));
        assert!(
            relative_difference(&zeta.field("zeta"), &curvature) < 1e-4,
            "{end}"
        );
        assert!(
            relative_difference(
                &zeta.spectrum("zeta_power"),
                &run.spectrum("curvature_power")
            ) < 1e-4
        );
        assert_eq!(
            zeta.values("histograms/zeta_counts").iter().sum::<f64>(),
            90.0
        );
    }
    let coarse = sandbox.exits(2, "delta-n run.h5 --from 0.1");
    coarse.mentions(&["inside the horizon", "resume"]);
    sandbox.exits(0, "delta-n run.h5");
    sandbox.exits(0, "plot run-zeta.h5");
    sandbox.exits(0, "plot run.h5 run-zeta.h5");
    sandbox.exits(2, "delta-n run.h5 -o run.h5 --force");
}

/// The e-folds of a site of [`TWO_FIELDS`]. `state` is u, w, u′ and w′.
fn e_folds_until(state: [f64; 4], last_hubble: f64) -> f64 {
    let [u, w, du, dw] = state;
    let squared =
        (u * u / 2.0 + 2.0 * w * w + u * u * w * w / 200.0) / (3.0 - (du * du + dw * dw) / 2.0);
    let rates = |state: &[f64]| {
        let [u, w, du, dw, log_h, _] = state.try_into().unwrap();
        let (slowing, inverse) = ((du * du + dw * dw) / 2.0, (-2.0 * log_h).exp());
        let pushes = [
            (du, u + u * w * w / 100.0),
            (dw, 4.0 * w + u * u * w / 100.0),
        ]
        .map(|(velocity, slope)| (slowing - 3.0) * velocity - slope * inverse);
        vec![du, dw, pushes[0], pushes[1], -slowing, 1.0]
    };
    let mut state = vec![u, w, du, dw, squared.ln() / 2.0, 0.0];
    while state[4] > last_hubble.ln() {
        state = integrated(state, 0.002, 1, rates);
    }
    // The way back has ln h as its time.
    let rest = last_hubble.ln() - state[4];
    integrated(state, rest, 1, |state| {
        let rates = rates(state);
        rates.iter().map(|rate| rate / rates[4]).collect()
    })[5]
}

#[test]
fn large_fluctuations_agree_with_a_plain_integration() {
    let sandbox = Sandbox::new();
    let data = TWO_FIELDS.split("--value").next().unwrap();
    let waves = "--value 'u=12 + cos(2*pi*x/Lx)' --value 'w=5 + sin(4*pi*x/Lx)' --velocity u=-0.6 --velocity 'w=-1 + 0.3*cos(2*pi*x/Lx)'";
    sandbox.exits(
        0,
        &format!("{data} {waves} --grid 7 --length 1000 --t-end 0 --backend cpu -o run.h5"),
    );
    let run = sandbox.open("run.h5");
    let fields = ["u", "w", "u_momentum", "w_momentum"].map(|name| run.field(name));
    for end in ["", "--efolds 20"] {
        let found = sandbox
            .exits(
                0,
                &format!("delta-n run.h5 {end} --json -o zeta.h5 --force"),
            )
            .json();
        let number = |name: &str| found[name].as_f64().unwrap();
        let units = [1.0, 1.0, run.last("hubble"), run.last("hubble")];
        let site = |site: usize| {
            e_folds_until(
                [0, 1, 2, 3].map(|array| fields[array][site] / units[array]),
                (number("density") / 3.0).sqrt(),
            )
        };
        let zeta = Vec::from_iter((0..7).map(|index| site(index) - number("efolds")));
        assert!(
            relative_difference(&sandbox.open("zeta.h5").field("zeta"), &zeta) < 1e-8,
            "{end}"
        );
        let [second, third] =
            [2, 3].map(|power| zeta.iter().map(|zeta| zeta.powi(power)).sum::<f64>() / 7.0);
        let expected = [
            second.sqrt(),
            third / second.powf(1.5),
            5.0 * third / 18.0 / second / second,
        ];
        for (name, expected) in ["rms", "skewness", "f_nl"].into_iter().zip(expected) {
            assert!((number(name) / expected - 1.0).abs() < 1e-6, "{name}");
        }
    }
}

#[test]
fn sites_that_never_arrive_are_named() {
    let sandbox = Sandbox::new();
    let flags =
        "--expansion friedmann --grid 70 --length 1e5 --t-end 0 --boundary periodic --backend cpu";
    let trap = "--potential 'phi^2/2 - 20*exp(-(phi - 14)^2)' --phi 'x == 0 ? 14 : 10'";
    sandbox.exits(0, &format!("{flags} {trap} -o run.h5"));
    sandbox
        .exits(1, "delta-n run.h5 -o zeta.h5")
        .mentions(&["1 of the 70 sites", "(0, 0, 0)"]);
    assert!(!sandbox.path("zeta.h5").exists());

    sandbox.exits(
        0,
        &format!("{flags} --potential '1 + phi^2' --phi 1 -o eternal.h5"),
    );
    sandbox
        .exits(2, "delta-n eternal.h5")
        .mentions(&["--efolds"]);
    sandbox.exits(0, "--t-end 0 --hubble 1 --backend cpu -o prescribed.h5");
    sandbox
        .exits(2, "delta-n prescribed.h5")
        .mentions(&["--expansion friedmann"]);
}
