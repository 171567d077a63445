//! A run file opened for drawing.

use std::cell::{OnceCell, RefCell};
use std::collections::HashSet;
use std::path::PathBuf;
use std::rc::Rc;

use super::chart::{Label, Pen};
use crate::analysis::findings::Findings;
use crate::model::Equation;
use crate::model::measurements::Spectrum;
use crate::simulation::Summary;
use crate::store::{OpenFiles, RunFile, Status, Stream};
use crate::{Error, Result};

/// ln a, which is no dataset.
pub const E_FOLDS: &str = "efolds";

/// The series that every run can give, whether or not its file has them.
const DERIVED: [&str; 3] = ["scale_factor", "hubble", E_FOLDS];

#[derive(Clone)]
pub struct Source {
    pub file: Rc<RunFile>,
    pub path: PathBuf,
    /// Its place among the runs drawn.
    pub index: usize,
    pub pen: Pen,
    /// The numbers in which it differs from the others, by name.
    pub parameters: Vec<(String, f64)>,
    /// Whether its curves are wanted for their numbers, and not thinned for a picture.
    pub keeps_every_point: bool,
    /// What tells it from the other runs drawn; empty if it is alone.
    pub name: Label,
    pub snapshot_times: Vec<f64>,
    /// The series that the others are drawn against.
    pub abscissa: String,
    /// Settled on opening, so that it stays the same through an animation.
    ending: Option<Label>,
    /// The runs that it stands for beside its own, if it is an ensemble.
    pub other_seeds: Vec<Source>,
    warnings: Rc<RefCell<HashSet<String>>>,
    findings: OnceCell<Findings>,
}

impl Source {
    pub fn open_all(paths: &[PathBuf]) -> Result<Vec<Self>> {
        let others = OpenFiles::default();
        let open = |(index, path): (usize, &PathBuf)| {
            let file = RunFile::open_among(path, &others)?;
            Ok(Self {
                path: path.clone(),
                index,
                pen: Pen::distinct(index),
                parameters: Vec::new(),
                keeps_every_point: false,
                name: Label::default(),
                snapshot_times: file.snapshot_times()?,
                abscissa: "t".into(),
                ending: early_ending(&file)?,
                other_seeds: Vec::new(),
                file: Rc::new(file),
                warnings: Rc::default(),
                findings: OnceCell::new(),
            })
        };
        paths.iter().enumerate().map(open).collect()
    }

    /// What the run's summary makes of the paper's measures.
    pub fn findings(&self) -> Result<Findings> {
        if let Some(findings) = self.findings.get() {
            return Ok(*findings);
        }
        let findings = Findings::read(&self.file, &Summary::of_file(&self.file)?)?;
        Ok(*self.findings.get_or_init(|| findings))
    }

    pub fn equation(&self) -> &Equation {
        &self.file.config().problem.equation
    }

    pub fn has_series(&self, name: &str) -> bool {
        self.file.measurements().has_series(name) || DERIVED.contains(&name)
    }

    pub fn series(&self, name: &str) -> Result<Vec<f64>> {
        let universe = |name| self.file.universe(name, 0..self.file.rows(Stream::Series));
        match name {
            _ if self.file.measurements().has_series(name) => self.file.series(name),
            E_FOLDS => Ok(universe("scale_factor")?.into_iter().map(f64::ln).collect()),
            _ if self.has_series(name) => universe(name),
            _ => Err(Error::input(format!(
                "{} has no series `{}`. Choose from {}, {E_FOLDS}",
                self.path.display(),
                name.escape_debug(),
                self.file.measurements().series_names().join(", ")
            ))),
        }
    }

    /// That of its clock.
    pub fn time_symbol(&self) -> &'static str {
        time_symbol(&self.file)
    }

    pub fn at_time(&self, time: f64) -> Label {
        Label::equation(self.time_symbol(), time)
    }

    pub fn file_name(&self) -> String {
        let name = self.path.file_name().unwrap_or_default();
        name.to_string_lossy().into_owned()
    }

    /// The time of its first row, which is after 0 for a branch.
    pub fn start(&self) -> f64 {
        self.file.config().problem.start().t
    }

    pub fn has_snapshots(&self) -> bool {
        !self.snapshot_times.is_empty()
    }

    pub fn runs(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.other_seeds)
    }

    /// Those that all its runs have, each with any histograms.
    fn spectrum_rows(&self) -> usize {
        let rows = |run: &Self| match run.file.measurements().histograms.is_empty() {
            true => run.file.rows(Stream::Spectra),
            false => (run.file.rows(Stream::Spectra)).min(run.file.rows(Stream::Histograms)),
        };
        self.runs().map(rows).min().unwrap_or(0)
    }

    pub fn has_spectra(&self) -> bool {
        self.spectrum_rows() > 0
    }

    pub fn has_waves(&self) -> bool {
        self.has_spectra() && self.file.config().problem.waves.is_some()
    }

    pub fn has_gauge_spectra(&self) -> bool {
        self.has_spectra() && self.equation().gauge.is_some()
    }

    pub fn is_linear(&self) -> bool {
        self.file.config().is_linear
    }

    /// Whether `delta-n` made it.
    pub fn is_zeta(&self) -> bool {
        let config = self.file.config();
        self.equation().names == ["zeta"] && config.schedule.start == config.schedule.end
    }

    pub fn has_histograms(&self) -> bool {
        self.has_spectra() && !self.is_linear()
    }

    pub fn has_a_curvature(&self) -> bool {
        self.has_spectra()
            && (self.is_zeta()
                || self
                    .file
                    .measurements()
                    .spectrum_name(Spectrum::Curvature)
                    .is_some())
    }

    pub fn spectrum_times(&self) -> Result<Vec<f64>> {
        let mut times = self.file.written(Stream::Spectra, "t")?;
        times.truncate(self.spectrum_rows());
        Ok(times)
    }

    /// The refusal for a file that is older than `what`.
    pub fn predates(&self, what: &str) -> Error {
        if self.is_linear() || self.is_zeta() {
            return Error::input(format!(
                "{} lacks {what}, which only a run on the lattice has. Choose another --kind",
                self.path.display()
            ));
        }
        Error::input(format!(
            "{} lacks {what}, as files begun by an earlier release do. `kgds-gpu branch` goes on in a file that has everything",
            self.path.display()
        ))
    }

    /// A remark for a run that did not reach its end.
    pub fn shortfall(&self) -> Option<Label> {
        let subject = match self.name.is_empty() {
            true => Label::plain("This run "),
            false => self.name.clone().then(Label::plain(": ")),
        };
        Some(subject.then(self.ending.clone()?))
    }

    /// Warns of something about the file, once however many panels and frames meet it.
    pub fn warn_once(&self, predicate: &str) {
        if self.warnings.borrow_mut().insert(predicate.to_owned()) {
            log::warn!("{} {predicate}", self.path.display());
        }
    }
}

fn time_symbol(file: &RunFile) -> &'static str {
    if file.config().problem.background.clock == 0.0 {
        "*t*"
    } else {
        "*τ*"
    }
}

fn early_ending(file: &RunFile) -> Result<Option<Label>> {
    let what = match file.status() {
        Status::Complete => return Ok(None),
        Status::Failed => "failed",
        Status::Running if file.is_live() => "is still going",
        Status::Running | Status::Interrupted => "stopped early",
    };
    Ok(Some(match file.series("t")?.last() {
        Some(&time) => Label::equation(
            &format!("{what}; the last row is at {}", time_symbol(file)),
            time,
        ),
        None => Label::plain(format!("{what}, with no row written")),
    }))
}
