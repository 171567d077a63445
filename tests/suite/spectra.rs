//! The normalisation of `/spectra`, and the series of φ's statistics.

use std::f64::consts::TAU;

use crate::support::{
    Run, Sandbox, backends, bits, gpu_wanted, random_values, relative_difference,
};

/// One spectrum of a run.
pub struct Spectrum {
    pub k: Vec<f64>,
    pub counts: Vec<f64>,
    pub power: Vec<f64>,
}

impl Spectrum {
    pub fn of(run: &Run, row: usize) -> Self {
        let k = run.values("spectra/k");
        Self {
            counts: run.values("spectra/counts"),
            power: run.values("spectra/power")[row * k.len()..][..k.len()].to_vec(),
            k,
        }
    }

    /// Asserts that each shell between two wave numbers has the `expected` P(k), to within five
    /// standard deviations of its modes' scatter and a relative `bias`.
    #[track_caller]
    pub fn assert_density(
        &self,
        volume: f64,
        [low, high]: [f64; 2],
        bias: f64,
        expected: impl Fn(f64) -> f64,
    ) {
        let (mut modes, mut total) = (0.0, 0.0);
        for bin in (0..self.k.len()).filter(|&bin| (low..high).contains(&self.k[bin])) {
            let (k, count) = (self.k[bin], self.counts[bin]);
            let excess = volume * self.power[bin] / count / expected(k) - 1.0;
            assert!(
                excess.abs() < 5.0 * (2.0 / count).sqrt() + bias,
                "k = {k}: {excess}"
            );
            modes += count;
            total += count * excess;
        }
        let mean = total / modes;
        assert!(
            modes > 5000.0 && mean.abs() < 5.0 * (2.0 / modes).sqrt() + bias,
            "{modes} modes: {mean}"
        );
    }
}

#[test]
fn one_cosine_has_half_its_squared_amplitude_in_its_own_shell() {
    let sandbox = Sandbox::new();
    let run = sandbox.run(
        "--backend cpu --grid 16x15x12 --length 2x1x1.5 --t-end 0.001 --spectrum-every 1 \
         --phi '0.5 + 3*cos(2*pi*(3*x/Lx - 2*y/Ly + z/Lz) + 0.4)'",
    );
    let Spectrum {
        k,
        counts,
        mut power,
    } = Spectrum::of(&run, 0);
    assert_eq!((k[0], counts[0]), (0.0, 1.0));
    let wave_number = TAU * (1.5_f64.powi(2) + 4.0 + 1.5_f64.powi(-2)).sqrt();
    let shell = (wave_number / (TAU / 2.0)).round() as usize;
    assert!((k[shell] - wave_number).abs() < TAU / 4.0);
    power[0] -= 0.25;
    power[shell] -= 4.5;
    assert!(power.iter().all(|rest| rest.abs() < 1e-13), "{power:?}");
}

#[test]
fn parseval_holds_and_the_series_describe_the_field() {
    let sandbox = Sandbox::new();
    let grids = [
        [8, 8, 8],
        [7, 9, 5],
        [12, 5, 2],
        [10, 1, 7],
        [31, 1, 1],
        [1, 1, 1],
    ];
    for (index, sites) in grids.into_iter().enumerate() {
        let count = sites.iter().product();
        sandbox.write_initial(
            "data.h5",
            sites,
            &random_values(1, count, 2.0),
            &random_values(2, count, 2.0),
        );
        let backend = backends()[index % backends().len()];
        let run = sandbox.run(&format!(
            "--backend {backend} --initial data.h5 --length 1x0.7x1.3 --hubble 0.3 --dt 0.001 --t-end 0.01 --spectrum-every 0.004"
        ));
        assert_eq!(run.values("spectra/step"), [0.0, 4.0, 8.0, 10.0]);

        let (spectrum, phi) = (Spectrum::of(&run, 3), run.field("phi"));
        let mean = phi.iter().sum::<f64>() / count as f64;
        let mean_square = phi.iter().map(|value| value * value).sum::<f64>() / count as f64;
        assert_eq!(spectrum.counts.iter().sum::<f64>(), count as f64);
        assert!(
            (spectrum.power.iter().sum::<f64>() - mean_square).abs() < 1e-13,
            "{sites:?}"
        );
        assert!((spectrum.power[0] - mean * mean).abs() < 1e-13);

        let [least, most] =
            [f64::min, f64::max].map(|pick| phi.iter().copied().reduce(pick).unwrap());
        let series = ["phi_mean", "phi_rms", "phi_min", "phi_max"].map(|name| run.last(name));
        assert!(relative_difference(&series, &[mean, mean_square.sqrt(), least, most]) < 1e-13);
    }
}

const EVERYTHING: &str = "--grid 10x9x8 --hubble 0.5 --time-order 4 --space-order 4 --term 0.1:5 --cosine 2 \
    --phi 'if(x < 0.5, sin(2*pi*x)^4, 0)' --noise vacuum --noise-amplitude 0.1 \
    --dt 0.01 --series-every 0.02 --spectrum-every 0.04";

fn hardware() -> Vec<&'static str> {
    let gpu = [
        "--backend gpu --precision f64",
        "--backend gpu --precision f32x2",
    ];
    ["--backend cpu"]
        .into_iter()
        .chain(gpu.into_iter().filter(|_| gpu_wanted()))
        .collect()
}

#[track_caller]
fn assert_same_records(actual: &Run, expected: &Run) {
    for name in [
        "spectra/t",
        "spectra/power",
        "series/energy_error",
        "series/phi_rms",
    ] {
        assert_eq!(
            bits(&actual.values(name)),
            bits(&expected.values(name)),
            "{name}"
        );
    }
}

#[test]
fn every_feature_resumes_exactly_with_thinned_snapshots_or_none() {
    let sandbox = Sandbox::new();
    let mut spectra = Vec::new();
    for (hardware, snapshots) in hardware().into_iter().zip(
        ["--snapshot-every never", "--snapshot-stride 3"]
            .iter()
            .cycle(),
    ) {
        let run = format!("{EVERYTHING} {hardware} {snapshots}");
        let whole = sandbox.run(&format!("{run} --t-end 0.2"));
        let part = sandbox.run(&format!("{run} --t-end 0.08"));
        let name = part.path.file_name().unwrap().display();
        sandbox.exits(0, &format!("resume {name} --t-end 0.2"));
        assert_same_records(&part, &whole);
        spectra.push(whole.values("spectra/power"));
        assert!(
            relative_difference(spectra.last().unwrap(), &spectra[0]) < 1e-10,
            "{hardware}"
        );
    }
}

#[test]
fn a_sweep_over_seeds_equals_the_single_runs() {
    for backend in backends() {
        let sandbox = Sandbox::new();
        let run = format!("{EVERYTHING} --backend {backend} --t-end 0.08");
        sandbox.exits(0, &format!("sweep {run} --seed 1,2 -o seeds"));
        let entries = std::fs::read_dir(sandbox.path("seeds")).unwrap();
        let mut files: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        files.retain(|path| path.extension().is_some_and(|extension| extension == "h5"));
        files.sort();
        assert_eq!(files.len(), 2);
        for (seed, file) in (1..).zip(files) {
            assert_same_records(
                &Run::open(&file),
                &sandbox.run(&format!("{run} --seed {seed}")),
            );
        }
    }
}

#[test]
fn k_lattice_is_the_mean_wave_number_of_the_laplacian() {
    use std::f64::consts::PI;
    let sandbox = Sandbox::new();
    let run = |flags: &str| {
        sandbox.run(&format!(
            "{flags} --length 2pi --t-end 0 --spectrum-every 1 --backend cpu"
        ))
    };
    let spacing = PI / 4.0;
    let compact = |k: f64| 2.0 * (k * spacing / 2.0).sin() / spacing;
    let wide = |k: f64| (k * spacing).sin() / spacing;
    for (form, seen) in [(2, &compact as &dyn Fn(f64) -> f64), (1, &wide)] {
        let found = run(&format!("--grid 8 --form {form}")).spectrum("k_lattice");
        assert!(relative_difference(&found, &[0.0, 1.0, 2.0, 3.0, 4.0].map(seen)) < 1e-14);
    }
    // The first shell of a cube has 6 modes along the axes and 12 between two.
    let cube = run("--grid 8^3");
    let expected = compact(1.0) * (6.0 + 12.0 * 2f64.sqrt()) / 18.0;
    assert!((cube.spectrum("k_lattice")[1] / expected - 1.0).abs() < 1e-15);
    let printed = sandbox.exits(
        0,
        &format!("info {} --spectrum k_lattice", cube.path.display()),
    );
    assert!(
        printed
            .stdout
            .contains(&format!(",18,{:?}\n", cube.spectrum("k_lattice")[1]))
    );
}
