//! Which run of a sweep each file in its folder is.
//!
//! Files are told by the settings that they hold, because names change as the lists grow.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use super::Outcome;
use crate::config::{Config, Key};
use crate::simulation::Summary;
use crate::store::{RunFile, Status};
use crate::{Error, Result};

/// These may change from one start to the next: no result depends on them.
const FREE_KEYS: [Key; 6] = [
    Key::Backend,
    Key::Adapter,
    Key::Threads,
    Key::CheckpointEvery,
    Key::MaxWallTime,
    Key::MaxIterations,
];

/// The cadences whose defaults follow the end of a run.
pub const CADENCES: [Key; 2] = [Key::SeriesEvery, Key::SnapshotEvery];

/// A file that the folder holds.
pub struct Member {
    pub name: String,
    config: Config,
    result: Result<Summary>,
}

impl Member {
    /// `listed` stands in for the settings of a file that cannot be read.
    pub fn open(folder: &Path, name: &str, listed: Option<Config>) -> Option<Self> {
        let run = RunFile::open(&folder.join(name));
        Some(Self {
            name: name.to_owned(),
            config: run
                .as_ref()
                .ok()
                .map(|run| run.config().clone())
                .or(listed)?,
            result: run.and_then(|run| Summary::of_file(&run)),
        })
    }

    /// Makes `outcome` go on from this file. Also says whether it then keeps a cadence that a new
    /// run would not have.
    pub fn hand_over(self, outcome: &mut Outcome) -> bool {
        let (stored, wanted) = (&self.config.schedule, &mut outcome.config.schedule);
        let kept = (stored.series_every, stored.snapshot_every);
        let differs = kept != (wanted.series_every, wanted.snapshot_every);
        (wanted.series_every, wanted.snapshot_every) = kept;
        let ends_later = wanted.steps > stored.steps;
        outcome.result = Some(self.result.map(|mut summary| {
            summary.output = outcome.path().to_owned();
            if ends_later && summary.status == Status::Complete && summary.stopped_by.is_none() {
                summary.status = Status::Interrupted;
                summary.message = Some("not yet taken to the later end".to_owned());
            }
            summary
        }));
        differs
    }
}

pub fn other_settings(folder: &Path, difference: &str) -> Error {
    Error::input(format!(
        "{} was made with other settings: {difference}. To extend it, keep every old value in the lists, and the same end or a later one. Otherwise choose another --output, or make every run anew with --force",
        folder.display()
    ))
}

/// The index in `outcomes` of each of `members`, or how one of them differs from all. `unset` are
/// the [`CADENCES`] that were left to their defaults, so that a file may keep its own.
pub fn places(
    members: &[Member],
    outcomes: &[Outcome],
    unset: &[Key],
) -> std::result::Result<Vec<usize>, String> {
    let settings = |config: &Config| -> Vec<(Key, String)> {
        let has_own = |key: &Key| unset.contains(key) && config.value_text(*key) != "never";
        let fixed = Key::ALL.iter().filter(|key| !FREE_KEYS.contains(key));
        let text = |key: &Key| match has_own(key) || *key == Key::TEnd {
            true => "auto".to_owned(),
            false => config.value_text(*key),
        };
        fixed.map(|key| (*key, text(key))).collect()
    };
    let mut open: HashMap<Vec<String>, BTreeMap<u64, usize>> = HashMap::new();
    let values = |config| settings(config).into_iter().map(|pair| pair.1).collect();
    for (index, Outcome { config, .. }) in outcomes.iter().enumerate() {
        let ends = open.entry(values(config)).or_default();
        ends.insert(config.schedule.steps, index);
    }

    // Files that end where they should come first; then the longest take the nearest later ends.
    let mut order: Vec<_> = (0..members.len()).collect();
    order.sort_by_cached_key(|&index| {
        let config = &members[index].config;
        let steps = config.schedule.steps;
        let ends = open.get(&values(config));
        let is_exact = ends.is_some_and(|ends| ends.contains_key(&steps));
        std::cmp::Reverse((is_exact, steps))
    });
    let mut places = vec![0; members.len()];
    for index in order {
        let Member { name, config, .. } = &members[index];
        let place = open.get_mut(&values(config)).and_then(|ends| {
            let end = *ends.range(config.schedule.steps..).next()?.0;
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
