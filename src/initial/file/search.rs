//! Finds the array for a wanted name in a file, and notices what is left over.

use std::path::{Path, PathBuf};

use super::array::Placed;
use super::axes::{self, AXIS_NAMES};
use crate::config::{Key, Location};
use crate::notice::Notice;
use crate::store::arrays::{Archive, Axis, Entry, SOLE, shape_text};
use crate::{Error, Result};

const MOST_LISTED: usize = 12;

/// What `np.save`, `np.savez` and xarray call an array that has no name.
const UNNAMED: [&str; 3] = [SOLE, "/arr_0", "/__xarray_dataarray_variable__"];

pub struct Search {
    path: PathBuf,
    archive: Box<dyn Archive>,
    entries: Vec<Entry>,
    used: Vec<String>,
    /// The first array taken, whose axes the others follow unless they name their own.
    model: Option<Vec<Axis>>,
}

/// The group and the last part of `name`.
pub fn parts(name: &str) -> (&str, &str) {
    name.rsplit_once('/').unwrap_or(("", name))
}

impl Search {
    pub fn new(path: &Path, archive: Box<dyn Archive>) -> Self {
        Self {
            path: path.to_owned(),
            entries: archive.entries(),
            archive,
            used: Vec::new(),
            model: None,
        }
    }

    fn label(&self, name: &str) -> String {
        Location::joined(&self.path, Some(name).filter(|&name| name != SOLE)).to_string()
    }

    /// `wanted` in `group`. One in other capitals is refused, since passing it over would quietly
    /// start a field at rest.
    pub fn member(&self, group: &str, wanted: &str, key: Key) -> Result<Option<String>> {
        let name = format!("{group}/{wanted}");
        if self.archive.has(&name) {
            Ok(Some(name))
        } else if (self.entries.iter()).any(|entry| entry.name.eq_ignore_ascii_case(&name)) {
            Err(self.absent(&name, key))
        } else {
            Ok(None)
        }
    }

    /// The array for `wanted` that `key` points to: `chosen` itself, or one in that group.
    pub fn find(&self, chosen: Option<&str>, wanted: &str, key: Key) -> Result<String> {
        if let Some(name) = chosen.filter(|name| self.archive.has(name)) {
            return Ok(name.to_owned());
        }
        let group = chosen.unwrap_or("");
        let is_sole =
            |name: &&str| chosen.is_none() && self.archive.has(name) && !self.archive.has("/arr_1");
        let is_group = group.is_empty()
            || (self.entries.iter()).any(|entry| entry.name.starts_with(&format!("{group}/")));
        let found = self
            .member(group, wanted, key)?
            .or(UNNAMED.into_iter().find(is_sole).map(str::to_owned));
        found.ok_or_else(|| {
            self.absent(
                &if is_group {
                    format!("{group}/{wanted}")
                } else {
                    group.into()
                },
                key,
            )
        })
    }

    fn absent(&self, name: &str, key: Key) -> Error {
        let wanted = parts(name).1.to_lowercase();
        let likeness = |entry: &&Entry| {
            let own = parts(&entry.name).1.to_lowercase();
            let size: f64 = entry
                .shape
                .iter()
                .flatten()
                .map(|&size| size as f64)
                .product();
            (
                own == wanted,
                is_momentum(&own) == (key != Key::Initial),
                size as u64,
            )
        };
        let is_large = |entry: &&Entry| entry.shape.as_ref().is_none_or(|shape| !shape.is_empty());
        let candidates = self
            .entries
            .iter()
            .rev()
            .filter(is_large)
            .filter(|entry| !self.used.contains(&entry.name));
        let hint = candidates
            .max_by_key(likeness)
            .map_or(String::new(), |entry| {
                format!(
                    ". Name the one to use, as in `{}`",
                    self.flag(key, &entry.name)
                )
            });
        self.refuse(format!(
            "{}: there is no dataset {name}{hint}",
            self.path.display()
        ))
    }

    /// The flag that names an array, with the file as it is reached from here.
    fn flag(&self, key: Key, name: &str) -> String {
        let here = std::env::current_dir().unwrap_or_default();
        let path = self.path.strip_prefix(here).unwrap_or(&self.path);
        let value = Location::joined(path, Some(name).filter(|&name| name != SOLE)).to_string();
        format!(
            "--{} {}",
            key.name(),
            shlex::try_quote(&value).unwrap_or_default()
        )
    }

    pub fn refuse(&self, fault: String) -> Error {
        let describe = |entry: &Entry| {
            let name = if entry.name == SOLE {
                "one array"
            } else {
                &entry.name
            };
            let shape = entry
                .shape
                .as_deref()
                .map_or("(unreadable)".into(), shape_text);
            format!("{} {shape}", name.escape_debug())
        };
        let contents = match listed(self.entries.iter().map(describe)) {
            contents if contents.is_empty() => "no datasets".into(),
            contents => contents,
        };
        Error::input(format!(
            "{fault}. Initial data are real numbers shaped (z, y, x), (y, x) or (x). The file holds {contents}"
        ))
    }

    /// A second file's arrays follow the axes of the first's.
    pub fn follow(&mut self, other: &Self) {
        let without_coordinates = |axis: &Axis| Axis {
            coordinates: None,
            ..axis.clone()
        };
        self.model = other
            .model
            .as_ref()
            .map(|axes| axes.iter().map(without_coordinates).collect());
    }

    pub fn take(&mut self, name: &str, notices: &mut Vec<Notice>) -> Result<Placed> {
        let label = self.label(name);
        let mut array =
            (self.archive.array(name)).map_err(|fault| self.refuse(format!("{label} {fault}")))?;
        let is_unnamed = array
            .axes
            .iter()
            .all(|axis| axes::named_role(axis).is_none());
        let sizes = |axes: &[Axis]| axes.iter().map(|axis| axis.size).collect::<Vec<_>>();
        match &self.model {
            Some(model) if is_unnamed && sizes(model) == array.shape() => {
                array.axes.clone_from(model)
            }
            // Dedalus keeps its output in this group, with the axes in this order.
            _ if is_unnamed && parts(name).0 == "/tasks" && array.axes.len() == 4 => {
                for (axis, name) in array.axes.iter_mut().zip(["t", "x", "y", "z"]) {
                    axis.name = Some(name.into());
                }
            }
            _ => {}
        }
        if !AXIS_NAMES.contains(&parts(name).1) {
            axes::adopt_coordinates(&mut array.axes, self.archive.as_ref(), parts(name).0);
        }
        self.used.push(name.to_owned());
        self.used.extend(
            array
                .axes
                .iter()
                .filter_map(|axis| axis.coordinates.clone()),
        );
        self.model.get_or_insert_with(|| array.axes.clone());
        Placed::new(label.clone(), array, self.archive.as_ref(), notices)
            .map_err(|fault| self.refuse(format!("{label} {fault}")))
    }

    fn left_over(&self) -> impl Iterator<Item = &Entry> {
        self.entries
            .iter()
            .filter(|entry| !self.used.contains(&entry.name))
    }

    /// Of the arrays that look like fields and were not taken. If a field is left `at_rest` unasked, one
    /// that is named like a momentum is refused.
    pub fn unused_fields(&self, sites: [usize; 3], at_rest: bool) -> Option<Result<Notice>> {
        let count: f64 = sites.iter().map(|&size| size as f64).product();
        let group = parts(self.used.first()?).0;
        let is_like_a_field = |entry: &&Entry| {
            let (own_group, name) = parts(&entry.name);
            let shape = entry.shape.as_deref().unwrap_or(&[]);
            let product = |shape: &[usize]| shape.iter().map(|&size| size as f64).product::<f64>();
            let fits = !shape.is_empty()
                && (product(shape) == count || shape.len() > 1 && product(&shape[1..]) == count);
            let is_coordinate = setting(name).is_some() || ["t", "time"].contains(&name);
            (own_group == group || at_rest) && is_momentum(name) && (name != "pi" || fits)
                || own_group == group && (fits || entry.shape.is_none()) && !is_coordinate
        };
        let unused: Vec<_> = self
            .left_over()
            .filter(is_like_a_field)
            .map(|entry| &entry.name)
            .collect();
        let momentum = unused.iter().find(|name| is_momentum(parts(name).1));
        let candidate = momentum.or(unused.first())?;
        let verb = if unused.len() == 1 { "is" } else { "are" };
        let names = listed(unused.iter().map(|name| name.escape_debug().to_string()));
        let text = format!("{}: {names} {verb} not used", self.path.display());
        let flag = self.flag(Key::InitialMomentum, candidate);
        Some(match (at_rest, momentum) {
            (true, Some(_)) => Err(Error::input(format!(
                "{text}, so the field would start at rest. Add `{flag}` for its time derivative, or `--initial-momentum 0` if it is to start at rest"
            ))),
            (true, None) => Ok(Notice::note(format!(
                "{text}, and the field starts at rest. To start with a time derivative, add `{flag}`"
            ))),
            (false, _) => Ok(Notice::note(text)),
        })
    }

    /// The small arrays and the attributes that are named like a setting of the run.
    pub fn unused_settings(&self) -> Vec<(Key, String)> {
        let field = self.used.first().map_or("", String::as_str);
        let is_beside = |entry: &&Entry| ["", parts(field).0].contains(&parts(&entry.name).0);
        let arrays = self
            .left_over()
            .filter(is_beside)
            .map(|entry| (parts(&entry.name).1.to_owned(), entry.name.clone()));
        let attributes = self
            .archive
            .attributes(field)
            .into_iter()
            .map(|name| (name.clone(), format!("the attribute {name}")));
        let named = |(name, shown): (String, String)| {
            Some((setting(&name)?, format!("{}: {shown}", self.path.display())))
        };
        arrays.chain(attributes).filter_map(named).collect()
    }

    /// The Python package marks each constant of a formula that it saves as an array.
    pub fn spent_constants(&self) -> Vec<String> {
        let names = self.archive.attributes("/");
        let marked = names
            .iter()
            .filter_map(|name| name.strip_prefix("kgds_uses_"));
        marked.map(str::to_owned).collect()
    }
}

fn setting(name: &str) -> Option<Key> {
    let is_coordinate = AXIS_NAMES.contains(&name.to_lowercase().as_str());
    let of_the_problem = [
        Key::Length,
        Key::Hubble,
        Key::Mass,
        Key::MassSquared,
        Key::Lambda,
    ];
    let key = Key::known_as(name).filter(|key| of_the_problem.contains(key));
    key.or(is_coordinate.then_some(Key::Length))
}

fn is_momentum(name: &str) -> bool {
    let name = name.to_lowercase();
    let squeezed = name.replace(['_', ' ', '-'], "");
    [
        "dot", "momentum", "momenta", "velocity", "prime", "deriv", "psi",
    ]
    .iter()
    .any(|part| name.contains(part))
        || name.ends_with("_t")
        || name.ends_with('\'')
        || squeezed.starts_with('d') && squeezed.ends_with("dt") && squeezed.len() > 2
        || ["pi", "dphi", "dtphi", "phit", "piphi", "vel", "v", "ut"].contains(&squeezed.as_str())
}

fn listed(items: impl Iterator<Item = String>) -> String {
    let mut items: Vec<_> = items.take(MOST_LISTED + 1).collect();
    if let Some(last) = items.get_mut(MOST_LISTED) {
        *last = "and more".into();
    }
    items.join(", ")
}
