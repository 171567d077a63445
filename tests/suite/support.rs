//! Runs the real binary in a scratch folder and reads what it wrote.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

/// The switch that lets a machine with no adapter skip the GPU tests.
pub fn gpu_wanted() -> bool {
    std::env::var_os("KGDS_SKIP_GPU_TESTS").is_none()
}

/// The values of `--backend` to test.
pub fn backends() -> Vec<&'static str> {
    if gpu_wanted() {
        vec!["cpu", "gpu"]
    } else {
        vec!["cpu"]
    }
}

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

pub struct Sandbox {
    folder: tempfile::TempDir,
    /// Whether a software adapter takes its self-check, which would double the time of most tests.
    pub checks_gpu: bool,
}

impl Sandbox {
    pub fn new() -> Self {
        Self {
            folder: tempfile::tempdir().unwrap(),
            checks_gpu: false,
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The binary with `arguments`, which are split as a shell would.
    pub fn command(&self, arguments: &str) -> Command {
        // `scripts/check-platforms` names the program of another platform.
        let other = std::env::var_os("KGDS_TEST_PROGRAM");
        let mut command = Command::new(other.unwrap_or(env!("CARGO_BIN_EXE_kgds-gpu").into()));
        command
            .args(shlex::split(arguments).unwrap())
            .current_dir(self.folder.path())
            .env(
                "KGDS_GPU_UNCHECKED",
                if self.checks_gpu { "0" } else { "1" },
            )
            .env_remove("RUST_LOG");
        command
    }

    /// Runs the binary and asserts its exit status.
    #[track_caller]
    pub fn exits(&self, status: i32, arguments: &str) -> Printed {
        expect_status(status, &mut self.command(arguments))
    }

    /// Makes a run that must succeed, and opens its file.
    #[track_caller]
    pub fn run(&self, arguments: &str) -> Run {
        self.run_with(&[], arguments)
    }

    /// As [`Self::run`], with environment variables.
    #[track_caller]
    pub fn run_with(&self, environment: &[(&str, &str)], arguments: &str) -> Run {
        let name = format!("run-{}.h5", fastrand::u64(..));
        expect_status(
            0,
            self.command(&format!("{arguments} -o {name}"))
                .envs(environment.iter().copied()),
        );
        self.open(&name)
    }

    pub fn open(&self, name: &str) -> Run {
        Run::open(&self.path(name))
    }

    /// Writes a file for `--initial`. `sites` is (x, y, z).
    pub fn write_initial(&self, name: &str, sites: [usize; 3], phi: &[f64], psi: &[f64]) {
        self.write_arrays(name, sites, &[("phi".into(), phi), ("psi".into(), psi)]);
    }

    pub fn write_arrays(&self, name: &str, sites: [usize; 3], arrays: &[(String, &[f64])]) {
        let shape = [sites[2], sites[1], sites[0]];
        let shaped = arrays
            .iter()
            .map(|(field, values)| (field.as_str(), &shape[..], *values));
        self.write_shaped(name, &Vec::from_iter(shaped));
    }

    pub fn write_shaped(&self, name: &str, arrays: &[(&str, &[usize], &[f64])]) {
        // Built in memory: a child that another test starts would inherit an open file's lock.
        let file = hdf5::File::with_options()
            .with_fapl(|access| access.core_filebacked(false))
            .create(self.path(name))
            .unwrap();
        for (field, shape, values) in arrays {
            let dataset = file
                .new_dataset::<f64>()
                .shape(*shape)
                .create(*field)
                .unwrap();
            dataset.write_raw(*values).unwrap();
        }
        file.flush().unwrap();
        let image = hdf5::sync::sync(|| {
            // SAFETY: the file is open, and the second call gets a buffer of the size that the first asked for.
            unsafe {
                let size = hdf5_sys::h5f::H5Fget_file_image(file.id(), std::ptr::null_mut(), 0);
                let mut image = vec![0u8; usize::try_from(size).unwrap()];
                hdf5_sys::h5f::H5Fget_file_image(file.id(), image.as_mut_ptr().cast(), image.len());
                image
            }
        });
        std::fs::write(self.path(name), image).unwrap();
    }
}

pub struct Printed {
    pub stdout: String,
    pub stderr: String,
}

impl Printed {
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    pub fn mentions(&self, words: &[&str]) {
        for word in words {
            assert!(
                self.stderr.contains(word),
                "no {word:?} in:\n{}",
                self.stderr
            );
        }
    }
}

#[track_caller]
pub fn expect_status(expected: i32, command: &mut Command) -> Printed {
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    let [stdout, stderr] =
        [stdout, stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
    assert_eq!(
        status.code(),
        Some(expected),
        "{command:?}\n{stdout}\n{stderr}"
    );
    Printed { stdout, stderr }
}

/// An output file, read with the HDF5 library and none of the product's code.
pub struct Run {
    pub path: PathBuf,
}

impl Run {
    pub fn open(path: &Path) -> Self {
        assert!(path.exists(), "{} was not written", path.display());
        Self {
            path: path.to_owned(),
        }
    }

    /// Takes no lock, which a child that another test starts would inherit.
    pub fn file(&self) -> hdf5::File {
        hdf5::File::with_options()
            .with_fapl(|access| access.core_filebacked(false))
            .open(&self.path)
            .unwrap()
    }

    pub fn values(&self, dataset: &str) -> Vec<f64> {
        self.file().dataset(dataset).unwrap().read_raw().unwrap()
    }

    /// A dataset without the records that `straight` lacks: those at the old ends of an extended run.
    pub fn values_at_times_of(&self, straight: &Run, dataset: &str) -> Vec<f64> {
        let values = self.values(dataset);
        if values.len() == straight.values(dataset).len() {
            return values;
        }
        let (group, _) = dataset.rsplit_once('/').unwrap();
        let [times, wanted] = [self, straight].map(|run| run.values(&format!("{group}/t")));
        let records = values.chunks(values.len() / times.len()).zip(times);
        let shared = records.filter(|(_, t)| wanted.contains(t));
        shared.flat_map(|(record, _)| record.to_vec()).collect()
    }

    pub fn series(&self, name: &str) -> Vec<f64> {
        self.values(&format!("series/{name}"))
    }

    pub fn last(&self, series: &str) -> f64 {
        *self.series(series).last().unwrap()
    }

    /// The last snapshot of `phi` or `psi`, x fastest.
    pub fn field(&self, name: &str) -> Vec<f64> {
        let mut all = self.values(&format!("fields/{name}"));
        let sites = all.len() / self.values("fields/t").len();
        all.split_off(all.len() - sites)
    }

    /// The last row of a spectrum.
    pub fn spectrum(&self, name: &str) -> Vec<f64> {
        let mut all = self.values(&format!("spectra/{name}"));
        all.split_off(all.len() - self.values("spectra/k").len())
    }

    pub fn max_energy_error(&self) -> f64 {
        largest(&self.series("energy_error"))
    }
}

/// The largest magnitude; NaN if any value is.
pub fn largest(values: &[f64]) -> f64 {
    values
        .iter()
        .map(|value| value.abs())
        .max_by(f64::total_cmp)
        .unwrap()
}

/// The largest difference, relative to the largest magnitude in `expected`.
pub fn relative_difference(actual: &[f64], expected: &[f64]) -> f64 {
    assert_eq!(actual.len(), expected.len());
    let differences: Vec<f64> = actual.iter().zip(expected).map(|(a, b)| a - b).collect();
    largest(&differences) / largest(expected).max(f64::MIN_POSITIVE)
}

pub fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// Seeded values between −`size` and `size`.
pub fn random_values(seed: u64, count: usize, size: f64) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..count)
        .map(|_| size * (2.0 * random.f64() - 1.0))
        .collect()
}
