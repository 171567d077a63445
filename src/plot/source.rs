//! A run file opened for drawing.

use std::cell::{OnceCell, RefCell};
use std::collections::HashSet;
use std::path::PathBuf;

use super::chart::Label;
use crate::Result;
use crate::model::Equation;
use crate::model::measurements::power_of;
use crate::store::{RunFile, Spectra, Status, Stream};

pub struct Source {
    pub file: RunFile,
    pub path: PathBuf,
    /// Its place among the runs drawn, which decides its colour.
    pub index: usize,
    /// What tells it from the other runs drawn; empty if it is alone.
    pub name: Label,
    pub snapshot_times: Vec<f64>,
    /// Settled on opening, so that it stays the same through an animation.
    ending: Option<Label>,
    /// Each field's, once it has been read.
    spectra: Vec<OnceCell<Option<Spectra>>>,
    warnings: RefCell<HashSet<String>>,
}

impl Source {
    pub fn open_all(paths: &[PathBuf]) -> Result<Vec<Self>> {
        let open = |(index, path): (usize, &PathBuf)| {
            let file = RunFile::open(path)?;
            Ok(Self {
                path: path.clone(),
                index,
                name: Label::default(),
                snapshot_times: file.snapshot_times()?,
                ending: early_ending(&file)?,
                spectra: file
                    .measurements()
                    .spectra
                    .iter()
                    .map(|_| OnceCell::new())
                    .collect(),
                file,
                warnings: RefCell::default(),
            })
        };
        paths.iter().enumerate().map(open).collect()
    }

    pub fn equation(&self) -> &Equation {
        &self.file.config().problem.equation
    }

    pub fn file_name(&self) -> String {
        let name = self.path.file_name().unwrap_or_default();
        name.to_string_lossy().into_owned()
    }

    /// The time of its first row, which is after 0 for a branch.
    pub fn start(&self) -> f64 {
        let config = self.file.config();
        config.problem.time(config.schedule.first_step)
    }

    pub fn has_snapshots(&self) -> bool {
        !self.snapshot_times.is_empty()
    }

    pub fn has_spectra(&self) -> bool {
        self.file.rows(Stream::Spectra) > 0
    }

    pub fn spectra(&self, field: usize) -> Result<&Spectra> {
        let kept = &self.spectra[field];
        if kept.get().is_none() {
            let _ = kept.set(self.file.spectra(&power_of(self.equation(), field))?);
        }
        let spectra = kept.get().and_then(Option::as_ref);
        spectra.ok_or_else(|| self.file.damaged("its spectra are missing"))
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

fn early_ending(file: &RunFile) -> Result<Option<Label>> {
    let what = match file.status() {
        Status::Complete => return Ok(None),
        Status::Failed => "failed",
        Status::Running if file.is_live() => "is still going",
        Status::Running | Status::Interrupted => "stopped early",
    };
    Ok(Some(match file.series("t")?.last() {
        Some(&time) => Label::equation(&format!("{what}; the last row is at *t*"), time),
        None => Label::plain(format!("{what}, with no row written")),
    }))
}
