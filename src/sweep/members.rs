//! Which run of a sweep each file in its folder is.
//!
//! Files are told by the settings that they hold, because names change as the lists grow.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use super::Outcome;
use crate::config::parse::one_length;
use crate::config::{Base, Config, Key, Kind};
use crate::simulation::Summary;
use crate::store::{RunFile, Status};
use crate::{Error, Result};

/// These may change from one start to the next: no result depends on them.
const FREE_KEYS: [Key; 7] = [
    Key::AllowUnresolved,
    Key::Backend,
    Key::Adapter,
    Key::Threads,
    Key::CheckpointEvery,
    Key::MaxWallTime,
    Key::MaxIterations,
];

/// Where a command leaves one of these open, the runs in the folder decide it. Their defaults have not
/// always been the same, and a sweep must not mix them.
pub const OF_THE_FOLDER: [Key; 9] = [
    Key::Metric,
    Key::Dt,
    Key::Accuracy,
    Key::Stepper,
    Key::TimeOrder,
    Key::SeriesEvery,
    Key::SnapshotEvery,
    Key::GwSource,
    Key::Amplitude,
];

/// That of the paper's wave, which lay under the noise before format 4.
const FORMER_AMPLITUDE: f64 = 4.0;

const FORMER_SCHEME: [(Key, &str); 4] = [
    (Key::Metric, "homogeneous"),
    (Key::Dt, "0.001"),
    (Key::Stepper, "implicit"),
    (Key::TimeOrder, "2"),
];

/// A file that the folder holds.
pub struct Member {
    pub name: String,
    config: Config,
    result: Result<Summary>,
}

impl Member {
    /// `listed` stands in for the settings of a file that cannot be read.
    pub fn open(
        folder: &Path,
        name: &str,
        listed: impl FnOnce() -> Option<Config>,
    ) -> Option<Self> {
        let run = RunFile::open(&folder.join(name));
        Some(Self {
            name: name.to_owned(),
            config: run
                .as_ref()
                .ok()
                .map(|run| run.config().clone())
                .or_else(listed)?,
            result: run.and_then(|run| Summary::of_file(&run)),
        })
    }

    /// Gives `wanted` what this run had by default before format 4, where that is `unset`.
    pub fn lend_former_defaults(&self, wanted: &mut Config, unset: &[Key]) {
        let (own, before) = (&self.config, wanted.clone());
        let is_open =
            |key: Key| unset.contains(&key) && (key != Key::Dt || unset.contains(&Key::Accuracy));
        let mut scheme = FORMER_SCHEME.to_vec();
        scheme.retain(|&(key, former)| is_open(key) && own.value_text(key) == former);
        if let Ok(former) = wanted.with(&scheme) {
            *wanted = former;
        }
        if let (Some(own), Some(waves)) = (own.problem.waves, &mut wanted.problem.waves)
            && unset.contains(&Key::GwSource)
        {
            waves.source = own.source;
        }
        let former = Base::Wave {
            amplitude: FORMER_AMPLITUDE,
        };
        let is_noise_alone = wanted.initial.noise.is_some() && wanted.value_text(Key::Phi) == "0";
        if unset.contains(&Key::Amplitude) && is_noise_alone && own.initial.base == former {
            wanted.initial.base = former;
        }
        // One number was the length of every axis.
        let ([x, y, z], lattice) = (own.problem.lattice.lengths, &mut wanted.problem.lattice);
        let length = lattice.lengths[0];
        if x == y && y == z && x != 1.0 && lattice.lengths == one_length(length, lattice.sites) {
            lattice.lengths = [length; 3];
        }
        let keys = [
            Key::Dt,
            Key::Stepper,
            Key::TimeOrder,
            Key::Metric,
            Key::GwSource,
            Key::Amplitude,
            Key::Length,
        ]
        .into_iter();
        for key in keys.filter(|&key| wanted.value(key) != before.value(key)) {
            let note = format!(
                "{} = {} is kept from the runs in the folder",
                key.identifier(),
                wanted.value_text(key)
            );
            crate::notice::say_once(log::Level::Info, note);
        }
    }

    /// Makes `outcome` go on from this file, at its cadences.
    pub fn hand_over(self, outcome: &mut Outcome) {
        let (stored, wanted) = (&self.config.schedule, &mut outcome.config.schedule);
        if !stored.is_series_auto {
            wanted.series_every = stored.series_every;
            wanted.is_series_auto = false;
        }
        if !stored.is_snapshot_auto {
            wanted.snapshot_every = stored.snapshot_every;
            wanted.is_snapshot_auto = false;
        }
        let ends_later = wanted.end > stored.end;
        outcome.result = Some(self.result.map(|mut summary| {
            summary.output = outcome.path().to_owned();
            if ends_later && summary.status == Status::Complete && summary.stopped_by.is_none() {
                summary.status = Status::Interrupted;
                summary.message = Some("not yet taken to the later end".to_owned());
            }
            summary
        }));
    }
}

pub fn other_settings(folder: &Path, difference: &str) -> Error {
    Error::input(format!(
        "{} was made with other settings: {difference}. To extend it, keep every old value in the lists, and the same end or a later one. Otherwise choose another --output, or make every run anew with --force",
        folder.display()
    ))
}

/// The index in `outcomes` of each of `members`, or how one of them differs from all. A file may
/// keep its own value of a cadence that is `unset`.
pub fn places(
    members: &[Member],
    outcomes: &[Outcome],
    unset: &[Key],
) -> std::result::Result<Vec<usize>, String> {
    let settings = |config: &Config| -> Vec<(Key, String)> {
        let is_a_cadence = |key: &Key| [Key::SeriesEvery, Key::SnapshotEvery].contains(key);
        let has_own = |key: &Key| {
            is_a_cadence(key) && unset.contains(key) && config.value_text(*key) != "never"
        };
        let fixed = Key::ALL.iter().filter(|key| !FREE_KEYS.contains(key));
        let text = |key: &Key| match has_own(key) || *key == Key::TEnd {
            true => "auto".to_owned(),
            // Whether data may jump across a periodic edge changes no result.
            false if *key == Key::Boundary && !config.problem.lattice.has_walls() => {
                "periodic".to_owned()
            }
            // Files before format 4 do not hold these.
            false
                if config
                    .idle_numbers
                    .iter()
                    .any(|idle| idle.0 == *key && idle.1 == 0.0) =>
            {
                String::new()
            }
            // Either the folder or the file may have moved. Its checksum tells whether it is the same.
            false if key.kind() == Kind::Path => without_folders(&config.value_text(*key)),
            false => config.value_text(*key),
        };
        fixed.map(|key| (*key, text(key))).collect()
    };
    // No end is negative, so their bits are in their order.
    let end_of = |config: &Config| config.schedule.end.to_bits();
    let mut open: HashMap<Vec<String>, BTreeMap<u64, usize>> = HashMap::new();
    let values = |config| settings(config).into_iter().map(|pair| pair.1).collect();
    for (index, Outcome { config, .. }) in outcomes.iter().enumerate() {
        let ends = open.entry(values(config)).or_default();
        ends.insert(end_of(config), index);
    }

    // Files that end where they should come first; then the longest take the nearest later ends.
    let mut order: Vec<_> = (0..members.len()).collect();
    order.sort_by_cached_key(|&index| {
        let config = &members[index].config;
        let end = end_of(config);
        let ends = open.get(&values(config));
        let is_exact = ends.is_some_and(|ends| ends.contains_key(&end));
        std::cmp::Reverse((is_exact, end))
    });
    let mut places = vec![0; members.len()];
    for index in order {
        let Member { name, config, .. } = &members[index];
        let place = open.get_mut(&values(config)).and_then(|ends| {
            let end = *ends.range(end_of(config)..).next()?.0;
            ends.remove(&end)
        });
        places[index] = place.ok_or_else(|| {
            let own = settings(config);
            let differing = |wanted: &Outcome| -> Vec<Key> {
                let pairs = own.iter().zip(settings(&wanted.config));
                let unequal = pairs.filter(|(own, wanted)| *own != wanted);
                unequal.map(|(own, _)| own.0).collect()
            };
            let nearest = outcomes
                .iter()
                .min_by_key(|wanted| (differing(wanted).len(), wanted.file_name() != *name))
                .expect("a sweep has a run");
            let key = differing(nearest).first().copied().unwrap_or(Key::TEnd);
            difference(name, key, [config, &nearest.config])
        })?;
    }
    Ok(places)
}

/// The file's name in `FILE` or `FILE:/DATASET`, with that dataset.
pub fn without_folders(location: &str) -> String {
    let (file, dataset) = location.split_at(
        location
            .find(":/")
            .filter(|&at| at > 1)
            .unwrap_or(location.len()),
    );
    let name = Path::new(file).file_name().unwrap_or_default();
    format!("{}{dataset}", name.to_string_lossy())
}

fn difference(name: &str, key: Key, configs: [&Config; 2]) -> String {
    let [then, now] = configs.map(|config| match config.value_text(key) {
        value if value.is_empty() => "none".to_owned(),
        value => value,
    });
    if then == now {
        format!("{name} is a second copy of one of its runs")
    } else {
        format!("{name} has {} = {then}, not {now}", key.identifier())
    }
}
