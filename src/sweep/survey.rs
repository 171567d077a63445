//! What the folder of a sweep holds already.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::fs;
use std::io::{self, BufRead};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::Outcome;
use super::members::{self, Member, other_settings, without_folders};
use crate::config::{Config, Key};
use crate::store::{self, Status};
use crate::{Error, Result, paths, text};

pub const SUMMARY: &str = "summary.csv";

/// A JSON object of every run's file name and config.
pub const MANIFEST: &str = ".sweep.json";
pub type Manifest = BTreeMap<String, String>;

/// A JSON object of the CRC-32 of every file that the runs start from.
pub const INPUTS: &str = ".sweep-inputs.json";
pub type Inputs = BTreeMap<String, u32>;

/// Begins the name of a file that is on its way to another.
pub const IN_TRANSIT: &str = "renaming-";

/// What must be done to a folder before its runs go on.
#[derive(Default)]
pub struct Survey {
    /// The old and the new name of each file that the lists now call otherwise.
    pub renamed: Vec<[String; 2]>,
    pub inputs: Inputs,
}

/// Refuses a folder that holds a run which is none of `outcomes`, and fills in those that are.
/// `unset` are the settings that the runs in it may decide.
pub fn survey(folder: &Path, outcomes: &mut [Outcome], unset: &[Key]) -> Result<Survey> {
    if folder.exists() && !folder.is_dir() {
        return Err(Error::input(format!(
            "{} is a file, and a sweep writes a folder. Choose another --output",
            folder.display()
        )));
    }
    for Outcome { config, .. } in outcomes.iter() {
        config.refuse_overwriting(config.input_files())?;
    }
    let mut survey = Survey {
        inputs: checksums(folder, outcomes),
        ..Survey::default()
    };
    let members = match outcomes.iter().any(|outcome| outcome.config.force) {
        true => Vec::new(),
        false => members_of(folder, outcomes)?,
    };
    if let Some(member) = members
        .first()
        .filter(|_| members::places(&members, outcomes, unset).is_err())
    {
        (outcomes.iter_mut())
            .for_each(|outcome| member.lend_former_defaults(&mut outcome.config, unset));
    }
    let places = members::places(&members, outcomes, unset)
        .map_err(|difference| other_settings(folder, &difference))?;
    if !members.is_empty() {
        check_inputs(folder, &survey.inputs)?;
    }
    let mut held = 0.0;
    for (member, place) in members.into_iter().zip(places) {
        let (name, outcome) = (member.name.clone(), &mut outcomes[place]);
        member.hand_over(outcome);
        if outcome.status() != Some(Status::Complete) {
            held += fs::metadata(folder.join(&name)).map_or(0.0, |file| file.len() as f64);
        }
        if name != outcome.file_name() {
            survey.renamed.push([name, outcome.file_name()]);
        }
    }
    check_disk(folder, outcomes, held)?;
    Ok(survey)
}

fn read_json<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_str(&fs::read_to_string(path).ok()?).ok()
}

/// The files that an earlier start listed, and any that are in the way of this one.
fn members_of(folder: &Path, outcomes: &[Outcome]) -> Result<Vec<Member>> {
    let manifest: Option<Manifest> = read_json(&folder.join(MANIFEST));
    // Copying a folder may leave the hidden file behind; the table then lists the runs.
    let mut names: BTreeSet<_> = match &manifest {
        Some(manifest) => manifest.keys().cloned().collect(),
        None => tabled_names(&folder.join(SUMMARY)).unwrap_or_default(),
    };
    names.extend(outcomes.iter().map(Outcome::file_name));
    let open = |name: &String, prefix| {
        let held = format!("{prefix}{name}");
        let is_inside = Path::new(&held).file_name() == Some(held.as_ref());
        (is_inside && folder.join(&held).exists()).then_some(())?;
        let listed = || {
            let text = manifest.as_ref().and_then(|manifest| manifest.get(name));
            let wanted = outcomes.iter().find(|run| run.file_name() == *name);
            let stored = text.and_then(|text| Config::from_stored_in(text, folder).ok());
            stored.or_else(|| Some(wanted?.config.clone()))
        };
        Member::open(folder, &held, listed)
    };
    let members: Vec<_> = (names.iter())
        .flat_map(|name| ["", IN_TRANSIT].map(|prefix| open(name, prefix)))
        .flatten()
        .collect();
    if manifest.is_none() && members.is_empty() && folder.join(SUMMARY).exists() {
        return Err(other_settings(folder, "it holds another summary.csv"));
    }
    Ok(members)
}

/// Whether a file is the table that a sweep keeps of its runs.
pub fn is_a_summary(path: &Path) -> bool {
    path.ends_with(SUMMARY) && tabled_names(path).is_some()
}

fn tabled_names(summary: &Path) -> Option<BTreeSet<String>> {
    let mut table = csv::Reader::from_path(summary).ok()?;
    let column = table
        .headers()
        .ok()?
        .iter()
        .position(|name| name == "file")?;
    let name = |row: csv::StringRecord| Some(row.get(column)?.to_owned());
    Some(table.records().flatten().filter_map(name).collect())
}

/// A file that cannot be read is left for its runs to report.
fn checksums(folder: &Path, outcomes: &[Outcome]) -> Inputs {
    let checksum = |path: &PathBuf| {
        // Reading a pipe would leave nothing for the runs.
        let file = path.is_file().then(|| fs::File::open(path))?.ok()?;
        let (mut file, mut hasher) = (io::BufReader::new(file), crc32fast::Hasher::new());
        while let piece @ [_, ..] = file.fill_buf().ok()? {
            let length = piece.len();
            hasher.update(piece);
            file.consume(length);
        }
        Some((
            paths::stored(path, folder).display().to_string(),
            hasher.finalize(),
        ))
    };
    let paths = outcomes.iter().flat_map(|run| run.config.input_files());
    let paths: HashSet<_> = paths.collect();
    paths.iter().filter_map(checksum).collect()
}

fn check_inputs(folder: &Path, now: &Inputs) -> Result<()> {
    let then: Inputs = read_json(&folder.join(INPUTS)).unwrap_or_default();
    let has_changed = |(path, sum): &(&String, &u32)| {
        let is_alike = |other: &(&String, &u32)| without_folders(other.0) == without_folders(path);
        let sums: Vec<_> = now.iter().filter(is_alike).map(|other| other.1).collect();
        !sums.is_empty() && !sums.contains(sum)
    };
    match then
        .iter()
        .find(has_changed)
        .map(|(path, _)| without_folders(path))
    {
        Some(path) => Err(Error::input(format!(
            "{path} has changed since the runs in {} were started from it. Put the old file back, choose another --output, or make every run anew with --force",
            folder.display()
        ))),
        None => Ok(()),
    }
}

/// Each run checks its own share again when it begins, but by then others may have taken hours.
/// The runs that go on have `held` bytes already.
fn check_disk(folder: &Path, outcomes: &[Outcome], held: f64) -> Result<()> {
    let grows = |run: &&Outcome| match run.status() {
        Some(status) => status != Status::Complete,
        None => !run.path().exists(),
    };
    let needed = outcomes
        .iter()
        .filter(grows)
        .map(|run| store::bytes_needed(&run.config))
        .sum::<f64>()
        - held;
    let folder = std::path::absolute(folder).unwrap_or_default();
    match folder
        .ancestors()
        .find_map(|folder| fs4::statvfs(folder).ok())
    {
        Some(disk) if disk.total_space() > 0 && needed > disk.available_space() as f64 => {
            Err(Error::input(format!(
                "the runs need {} of disk space, and {} is free. Use shorter lists, a smaller --grid or a longer --snapshot-every",
                text::bytes(needed),
                text::bytes(disk.available_space() as f64)
            )))
        }
        _ => Ok(()),
    }
}
