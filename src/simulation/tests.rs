//! Faults that the real binary cannot be made to meet on cue: a chosen write, a lost device, one rank.

use std::cell::Cell;
use std::path::Path;
use std::sync::Arc;

use super::*;
use crate::backend::{self, Backend, Description, Footprint, Leg, Observer, Progress};
use crate::communicator::threads::on_ranks;
use crate::model::site_program::SiteProgram;
use crate::model::{Component, ExpansionState, Measurement};
use crate::store::faults::{Fault, with_fault};
use crate::store::{Status, Stream};

const SETTINGS: &str = r#"
    grid = "5x4x9"
    hubble = 0.3
    dt = 0.01
    phi = "sin(2*pi*x) + cos(2*pi*(y + 2*z))"
    series_every = 0.04
    snapshot_every = 0.06
    spectrum_every = 0.1
    checkpoint_every = "0.000001s"
    backend = "cpu"
    threads = 1
"#;

fn config(path: &Path, more: &str) -> Config {
    let config = Config::from_toml(&format!("{SETTINGS}\n{more}")).unwrap();
    Config {
        output: Some(path.to_owned()),
        ..config
    }
}

fn cpu(config: &Config, comm: &Communicator) -> Arc<dyn Device> {
    backend::open(&config.hardware, None, comm).unwrap()
}

fn run_alone(config: &Config) -> Result<Summary> {
    run(
        config,
        cpu(config, &Communicator::alone()).as_ref(),
        &Communicator::alone(),
        &mut (),
    )
}

fn resume_on(comm: &Communicator, config: &Config) -> Result<Summary> {
    resume(
        config.output.as_ref().unwrap(),
        config,
        cpu(config, comm).as_ref(),
        comm,
        &mut (),
    )
}

fn bits(values: Vec<f64>) -> Vec<u64> {
    values.into_iter().map(f64::to_bits).collect()
}

fn snapshots(path: &Path) -> Vec<Vec<u64>> {
    let run = RunFile::open(path).unwrap();
    let sites = 0..run.snapshot_lattice().site_count();
    let names = run.measurements().snapshot_names();
    let each = (0..run.rows(Stream::Fields))
        .flat_map(|index| names.iter().map(move |&name| (name, index)));
    each.map(|(field, index)| bits(run.read_field(field, index, sites.clone()).unwrap()))
        .collect()
}

fn arrays(run: &RunFile, stream: Stream) -> Vec<Vec<f64>> {
    let columns = stream.arrays(run.measurements()).into_iter();
    let each = columns.flat_map(|column| (0..run.rows(stream)).map(move |row| (column, row)));
    each.map(|(column, row)| run.array(stream, &column.name, row).unwrap())
        .collect()
}

/// Every number that a run has recorded, and the state that it would go on from.
fn contents(path: &Path) -> (Vec<Vec<u64>>, u32, serde_json::Value) {
    let run = RunFile::open(path).unwrap();
    let columns = (run
        .measurements()
        .series_names()
        .into_iter()
        .map(|name| run.series(name).unwrap()))
    .chain(Stream::ALL.map(|stream| run.written(stream, "t").unwrap()))
    .chain(
        [Stream::Spectra, Stream::Histograms]
            .into_iter()
            .flat_map(|stream| arrays(&run, stream)),
    );
    let checkpoint = run.intact_checkpoint().unwrap().checkpoint;
    (
        columns.map(bits).chain(snapshots(path)).collect(),
        checkpoint.fields_crc32,
        checkpoint.tally,
    )
}

/// Strikes each write of `attempt` in turn, and then finishes the run to `config`'s end.
fn survives_every_fault(
    config: &Config,
    prepare: impl Fn(),
    attempt: impl Fn() -> Result<Summary>,
) {
    let path = config.output.as_deref().unwrap();
    prepare();
    attempt().unwrap();
    let expected = contents(path);
    for fault in [Fault::ForGood, Fault::Once] {
        for writes in 0.. {
            let _ = std::fs::remove_file(path);
            prepare();
            let (outcome, struck) = with_fault(fault, writes, &attempt);
            if !struck {
                assert!(writes > 40, "only {writes} writes");
                break;
            }
            let message = match outcome {
                Ok(summary) => summary
                    .message
                    .filter(|_| summary.status == Status::Failed)
                    .unwrap(),
                Err(error) => error.to_string(),
            };
            assert!(message.contains("Make room"), "{message}");
            if path.exists() {
                assert_eq!(
                    resume_on(&Communicator::alone(), config).unwrap().status,
                    Status::Complete
                );
                assert!(
                    contents(path) == expected,
                    "{fault:?} after {writes} writes"
                );
            }
        }
    }
}

#[test]
fn a_run_survives_a_fault_at_every_write() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(&folder.path().join("run.h5"), "t_end = 0.13");
    survives_every_fault(&config, || (), || run_alone(&config));
}

#[test]
fn an_extension_survives_a_fault_at_every_write() {
    let folder = tempfile::tempdir().unwrap();
    let [path, kept] = ["run.h5", "short.h5"].map(|name| folder.path().join(name));
    // The first end is off every cadence, and its checkpoint lies in its last snapshot.
    run_alone(&config(&kept, "t_end = 0.07")).unwrap();
    let long = config(&path, "t_end = 0.13");
    let prepare = || assert!(std::fs::copy(&kept, &path).is_ok());
    survives_every_fault(&long, prepare, || resume_on(&Communicator::alone(), &long));
}

#[derive(Clone, Copy)]
enum Defect {
    Lost,
    NotFinite,
}

/// The CPU, except that reading its fields goes wrong after step 12.
struct Defective<T>(T, Defect, u64);

impl Device for Defective<Arc<dyn Device>> {
    fn description(&self) -> Description {
        self.0.description()
    }

    fn footprint(&self, problem: &Problem, comm: &Communicator) -> Footprint {
        self.0.footprint(problem, comm)
    }

    fn side_by_side(&self, problem: &Problem) -> usize {
        self.0.side_by_side(problem)
    }

    fn backend(&self, problem: &Problem, comm: &Communicator) -> Result<Box<dyn Backend>> {
        Ok(Box::new(Defective(
            self.0.backend(problem, comm)?,
            self.1,
            0,
        )))
    }

    fn copy_bandwidth(&self, bytes: usize) -> Result<f64> {
        self.0.copy_bandwidth(bytes)
    }
}

impl Backend for Defective<Box<dyn Backend>> {
    fn write(&mut self, field: Component, first_site: usize, values: &[f64]) -> Result<()> {
        self.0.write(field, first_site, values)
    }

    fn write_expansion_state(&mut self, expansion_state: ExpansionState) {
        self.0.write_expansion_state(expansion_state);
    }

    fn expansion_state(&self) -> Option<ExpansionState> {
        self.0.expansion_state()
    }

    fn retime(&mut self, timing: crate::model::Timing) {
        self.0.retime(timing)
    }

    fn start(&mut self, step: u64) -> Result<Measurement> {
        self.0.start(step)
    }

    fn read(&mut self, field: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        self.0.read(field, first_site, values)?;
        match self.1 {
            _ if self.2 <= 12 => {}
            Defect::Lost => return Err(Error::failed("the device was lost")),
            Defect::NotFinite => values[1] = f64::NAN,
        }
        Ok(())
    }

    fn evaluate(
        &mut self,
        work: &SiteProgram,
        parameters: &[f64],
        sites: std::ops::Range<usize>,
    ) -> Result<Vec<f64>> {
        self.0.evaluate(work, parameters, sites)
    }

    fn advance(&mut self, leg: Leg, observer: &mut dyn Observer) -> Result<Progress> {
        self.0
            .advance(leg, observer)
            .inspect(|progress| self.2 = progress.step)
    }
}

#[test]
fn a_defect_on_one_rank_ends_all_and_keeps_the_last_good_checkpoint() {
    let folder = tempfile::tempdir().unwrap();
    let [straight, path] = ["straight.h5", "run.h5"].map(|name| folder.path().join(name));
    run_alone(&config(&straight, "t_end = 0.3")).unwrap();
    let config = config(&path, "t_end = 0.3");
    for (defect, words) in [(Defect::Lost, "was lost"), (Defect::NotFinite, "blew up")] {
        let _ = std::fs::remove_file(&path);
        let summaries = on_ranks(3, |comm| {
            let device = cpu(&config, &comm);
            let device = if comm.rank() == 1 {
                Arc::new(Defective(device, defect, 0))
            } else {
                device
            };
            run(&config, device.as_ref(), &comm, &mut ()).unwrap()
        });
        for summary in summaries {
            assert_eq!(summary.status, Status::Failed);
            assert!(summary.message.unwrap().contains(words));
        }
        let failed = RunFile::open(&path).unwrap();
        assert_eq!(
            (
                failed.status(),
                failed.intact_checkpoint().unwrap().checkpoint.step
            ),
            (Status::Failed, 12)
        );
        drop(failed);
        resume_on(&Communicator::alone(), &config).unwrap();
        assert!(snapshots(&path) == snapshots(&straight));
    }
}

/// Wants to stop once it has been asked this often.
struct Impatient(Cell<u32>);

impl Monitor for Impatient {
    fn stop_wanted(&self) -> bool {
        self.0.replace(self.0.get().saturating_sub(1)) == 0
    }
}

#[test]
fn a_stop_on_one_rank_resumes_on_any_number() {
    let folder = tempfile::tempdir().unwrap();
    for stride in [1, 2, 5] {
        let settings = format!("t_end = 0.3\nsnapshot_stride = {stride}");
        let straight = folder.path().join(format!("straight-{stride}.h5"));
        run_alone(&config(&straight, &settings)).unwrap();
        for (before, after) in [(1, 4), (3, 1), (2, 3)] {
            let path = folder.path().join(format!("{stride}-{before}.h5"));
            let config = config(&path, &settings);
            let stopped = on_ranks(before, |comm| {
                let patience = if comm.rank() == before - 1 {
                    1
                } else {
                    u32::MAX
                };
                run(
                    &config,
                    cpu(&config, &comm).as_ref(),
                    &comm,
                    &mut Impatient(patience.into()),
                )
                .unwrap()
                .status
            });
            assert_eq!(stopped, vec![Status::Interrupted; before]);
            on_ranks(after, |comm| resume_on(&comm, &config).unwrap());
            assert!(snapshots(&path) == snapshots(&straight));
            assert_eq!(contents(&path).1, contents(&straight).1, "the checksums");
        }
    }
}

#[test]
fn ranks_share_the_waves_the_density_and_their_spectra() {
    let folder = tempfile::tempdir().unwrap();
    let settings = "t_end = 0.1\ngravitational_waves = true\nplanck_mass = 1\nsnapshot_density = true\nform = 1";
    let [one, four] = [1, 4].map(|ranks| {
        let path = folder.path().join(format!("{ranks}.h5"));
        let config = config(&path, settings);
        on_ranks(ranks, |comm| {
            run(&config, cpu(&config, &comm).as_ref(), &comm, &mut ()).unwrap()
        });
        path
    });
    assert!(snapshots(&one) == snapshots(&four));
    assert_eq!(contents(&one).1, contents(&four).1, "the checksums");
    let [one, four] = [one, four].map(|path| RunFile::open(&path).unwrap());
    assert!(arrays(&one, Stream::Histograms) == arrays(&four, Stream::Histograms));
    for (one, four) in arrays(&one, Stream::Spectra)
        .iter()
        .zip(arrays(&four, Stream::Spectra))
    {
        let size = one.iter().copied().fold(0.0, f64::max);
        assert!(
            one.iter()
                .zip(four)
                .all(|(a, b)| (a - b).abs() <= 1e-13 * size)
        );
    }
}

#[test]
fn a_failed_write_on_the_root_ends_every_rank() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(&folder.path().join("run.h5"), "t_end = 0.3");
    let summaries = on_ranks(3, |comm| {
        with_fault(Fault::Once, 70, || {
            run(&config, cpu(&config, &comm).as_ref(), &comm, &mut ())
        })
        .0
    });
    for summary in summaries {
        assert!(
            summary
                .unwrap()
                .message
                .unwrap()
                .contains("kgds-gpu resume")
        );
    }
}

#[test]
fn too_many_ranks_are_refused_with_the_largest_count() {
    let folder = tempfile::tempdir().unwrap();
    let config = config(&folder.path().join("run.h5"), "t_end = 0.1");
    for outcome in on_ranks(5, |comm| {
        run(&config, cpu(&config, &comm).as_ref(), &comm, &mut ())
    }) {
        assert!(matches!(outcome, Err(Error::Input(message)) if message.ends_with("count is 4")));
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
