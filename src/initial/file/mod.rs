//! The files of `--initial`: saved arrays, or an earlier run.

mod array;
mod axes;
mod earlier;
mod end_point;
mod search;

use std::cell::RefCell;

use self::array::Placed;
use self::axes::AXIS_NAMES;
use self::earlier::Earlier;
use self::end_point::Ends;
use self::search::{Search, parts};
use crate::config::{Config, Files, Key, Location, Shape};
use crate::model::{Component, Equation, Variable};
use crate::notice::Notice;
use crate::store::arrays::{self, Opened};
use crate::text::rounded;
use crate::{Error, Result};

/// The names under which a field and its momentum are looked for.
type Names = [String; 2];

pub enum InitialFile {
    Saved(Saved),
    Earlier(Earlier),
}

pub struct Saved {
    /// Each field with its momentum. One that is absent is 0.
    pairs: Vec<[Option<RefCell<Placed>>; 2]>,
    shape: Shape,
    notices: Vec<Notice>,
    /// What the file has for a setting, which only a flag or a config can give.
    settings: Vec<(Key, String)>,
    /// The coordinates that are no lattice's.
    uneven: Option<String>,
    /// The constants that its arrays were worked out with.
    spent_constants: Vec<String>,
}

impl InitialFile {
    /// If the run's `grid` is known, that says whether the last point of an axis is a site.
    pub fn open(files: &Files, equation: &Equation, grid: Option<[usize; 3]>) -> Result<Self> {
        let names = |field| Variable::BOTH.map(|kind| equation.component_name(kind.of(field)));
        let wanted: Vec<Names> = (0..equation.field_count()).map(names).collect();
        let (path, chosen) = files.fields.split();
        match arrays::open(path)? {
            Opened::Arrays(archive) => {
                let search = Search::new(path, archive);
                Saved::find(search, chosen.as_deref(), files, &wanted, grid).map(Self::Saved)
            }
            // Its momenta carry the scale factor, and its last rows may be unwritten.
            Opened::Run(_) if chosen.is_some() || files.momenta.is_some() => {
                Err(whole_run(&files.fields))
            }
            Opened::Run(run) => Earlier::new(run, equation).map(Self::Earlier),
        }
    }

    pub fn shape(&self) -> Shape {
        match self {
            Self::Saved(saved) => saved.shape,
            Self::Earlier(earlier) => {
                let lattice = &earlier.run.config().problem.lattice;
                Shape {
                    sites: lattice.sites,
                    lengths: lattice.lengths.map(Some),
                }
            }
        }
    }

    pub fn spent_constants(&self) -> &[String] {
        match self {
            Self::Saved(saved) => &saved.spent_constants,
            Self::Earlier(_) => &[],
        }
    }

    /// Consecutive sites, x fastest, of a field or a momentum.
    pub fn read(&self, component: Component, first_site: usize, values: &mut [f64]) -> Result<()> {
        let array = match self {
            Self::Earlier(earlier) => return earlier.read(component, first_site, values),
            Self::Saved(saved) => &saved.pairs[component.field][component.kind as usize],
        };
        let Some(mut array) = array.as_ref().map(RefCell::borrow_mut) else {
            values.fill(0.0);
            return Ok(());
        };
        let read = array.read(first_site, values);
        read.map_err(|fault| Error::input(format!("{} {fault}", array.label)))
    }

    /// How it was taken for `config`. `given` tells the keys that the user set.
    pub fn notices(&self, config: &Config, given: &dyn Fn(Key) -> bool) -> Result<Vec<Notice>> {
        match self {
            Self::Saved(saved) => saved.notices(config, given),
            Self::Earlier(earlier) => earlier.notices(config, given),
        }
    }
}

fn whole_run(location: &Location) -> Error {
    Error::input(format!(
        "{} is a run, whose fields and momenta go together. Give --initial the file alone, without a dataset or --initial-momentum",
        location.split().0.display()
    ))
}

impl Saved {
    fn find(
        mut search: Search,
        chosen: Option<&str>,
        files: &Files,
        wanted: &[Names],
        grid: Option<[usize; 3]>,
    ) -> Result<Self> {
        let rests = files.momenta.as_ref().is_some_and(Location::is_at_rest);
        let mut notices = Vec::new();
        let names = wanted
            .iter()
            .map(|[field, _]| search.find(chosen, field, Key::Initial));
        let names = names.collect::<Result<Vec<_>>>()?;
        if names.len() > 1 && names[0] == names[1] {
            return Err(search.refuse(format!(
                "{} is one array, and the run has several fields. Name the file or their group",
                files.fields
            )));
        }
        let fields = names.iter().map(|name| search.take(name, &mut notices));
        let fields = fields.collect::<Result<Vec<_>>>()?;

        let elsewhere = files
            .momenta
            .as_ref()
            .filter(|momenta| !rests && momenta.split().0 != files.fields.split().0);
        let mut second = elsewhere
            .map(|momenta| match arrays::open(momenta.split().0)? {
                Opened::Arrays(archive) => Ok(Search::new(momenta.split().0, archive)),
                Opened::Run(_) => Err(whole_run(momenta)),
            })
            .transpose()?;
        if let Some(second) = &mut second {
            second.follow(&search);
        }
        let (mut pairs, mut last_found) = (Vec::new(), None);
        for ((field, name), [usual, momentum]) in fields.into_iter().zip(&names).zip(wanted) {
            let source = second.as_mut().unwrap_or(&mut search);
            let found = match (&files.momenta, parts(name)) {
                _ if rests => None,
                (Some(momenta), _) => Some(source.find(
                    momenta.split().1.as_deref(),
                    momentum,
                    Key::InitialMomentum,
                )?),
                // Beside an array of another name, it may belong to another field.
                (None, (group, own)) if own.eq_ignore_ascii_case(usual) => {
                    source.member(group, momentum, Key::InitialMomentum)?
                }
                (None, _) => None,
            };
            if let Some(momenta) = files
                .momenta
                .as_ref()
                .filter(|_| !rests && found == last_found)
            {
                return Err(source.refuse(format!(
        "{momenta} is one array, and the run has several fields. Name the file of their momenta, or the group"
    )));
            }
            last_found.clone_from(&found);
            pairs.push([
                Some(field),
                found
                    .map(|name| source.take(&name, &mut notices))
                    .transpose()?,
            ]);
        }

        let placed: Vec<_> = pairs.iter().flatten().flatten().collect();
        let first = placed[0];
        if let Some(other) = placed.iter().find(|other| !first.shares_lattice(other)) {
            return Err(search.refuse(format!(
                "{} and {} differ in shape or in their coordinates",
                first.label, other.label
            )));
        }
        let at_rest = !rests && pairs.iter().any(|[_, momentum]| momentum.is_none());
        for search in [Some(&search), second.as_ref()].into_iter().flatten() {
            notices.extend(search.unused_fields(first.sites, at_rest).transpose()?);
        }
        notices.extend(drop_repeated_ends(
            pairs.iter_mut().flatten().flatten().collect(),
            grid,
        ));
        let first = pairs[0][0].as_ref().expect("every field has an array");
        notices.extend(shifted_origin(first));
        let uneven = (0..3).find(|&axis| first.spans[axis].is_some_and(|span| !span.is_even));
        Ok(Self {
            shape: Shape {
                sites: first.sites,
                lengths: first
                    .spans
                    .map(|span| span.filter(|span| span.is_even).map(|span| span.length)),
            },
            uneven: uneven.map(|axis| {
                format!(
                    "the {} coordinates of {} are not evenly spaced, as a lattice's are",
                    AXIS_NAMES[axis], first.label
                )
            }),
            settings: search.unused_settings(),
            spent_constants: search.spent_constants(),
            pairs: pairs
                .into_iter()
                .map(|pair| pair.map(|array| array.map(RefCell::new)))
                .collect(),
            notices,
        })
    }

    fn notices(&self, config: &Config, given: &dyn Fn(Key) -> bool) -> Result<Vec<Notice>> {
        let mut notices = self.notices.clone();
        match &self.uneven {
            Some(uneven) if given(Key::Length) => {
                notices.push(Notice::note(format!("{uneven}. They are not used")))
            }
            Some(uneven) => {
                return Err(Error::input(format!(
                    "{uneven}. Interpolate the data onto even ones, or give --length to use the values as they are"
                )));
            }
            None => {}
        }
        let (lattice, lengths) = (&config.problem.lattice, self.shape.lengths);
        let known: Vec<_> = (0..3)
            .filter_map(|axis| {
                Some(format!(
                    "L{} = {}",
                    AXIS_NAMES[axis],
                    rounded(lengths[axis]?)
                ))
            })
            .collect();
        let known = known.join(", ");
        let unknown = lattice.active_axes().find(|&axis| lengths[axis].is_none());
        let is_overruled = |axis: usize| {
            lengths[axis].is_some_and(|length| (length / lattice.lengths[axis] - 1.0).abs() > 1e-6)
        };
        notices.extend(match unknown {
            _ if known.is_empty() => None,
            _ if given(Key::Length) => (0..3).any(is_overruled).then(|| {
                Notice::note(format!("--length takes the place of the file's coordinates, which give {known}"))
            }),
            Some(axis) => return Err(Error::input(format!(
                "the file's coordinates give {known}, but it has none for {}. Give the whole box with --length",
                AXIS_NAMES[axis]
            ))),
            None => Some(Notice::note(format!("the file's coordinates give the box, {known}. --length changes it"))),
        });
        let is_set = |key: Key| match key {
            Key::Length => given(key) || unknown.is_none(),
            Key::Hubble => given(key) || given(Key::Expansion),
            _ => given(key),
        };
        match self.settings.iter().find(|(key, _)| !is_set(*key)) {
            Some((key, what)) => Err(Error::input(format!(
                "{what} looks meant for the run, but a file sets no --{0}. Give --{0} its value",
                key.name()
            ))),
            None => Ok(notices),
        }
    }
}

/// Leaves out the last point of each axis along which it repeats the first, in all the `arrays`.
fn drop_repeated_ends(mut arrays: Vec<&mut Placed>, grid: Option<[usize; 3]>) -> Option<Notice> {
    let (sites, spans) = (arrays[0].sites, arrays[0].spans);
    let mut is_repeated = |axis: usize| {
        let Some(span) = spans[axis].filter(|span| span.is_even) else {
            return false;
        };
        if grid.is_some_and(|grid| grid[axis] == sites[axis]) {
            return false;
        }
        let ends = || {
            let verdicts = arrays.iter_mut().map(|array| array.ends(axis));
            verdicts
                .map(|ends| ends.unwrap_or(Ends::Different))
                .fold(Ends::Flat, Ord::max)
        };
        end_point::is_repeated(sites[axis], span.length, ends)
    };
    let repeated: Vec<usize> = (0..3).filter(|&axis| is_repeated(axis)).collect();
    for array in arrays {
        repeated.iter().for_each(|&axis| array.drop_end(axis));
    }
    let names: Vec<_> = repeated.iter().map(|&axis| AXIS_NAMES[axis]).collect();
    (!names.is_empty()).then(|| {
        Notice::note(format!(
            "the file's last point along {} repeats the first, and is left out. --grid {} keeps it",
            names.join(" and "),
            sites.map(|count| count.to_string()).join("x")
        ))
    })
}

fn shifted_origin(array: &Placed) -> Option<Notice> {
    let start = |axis: usize| {
        let start = array.spans[axis]
            .filter(|span| span.is_even && span.start != 0.0)?
            .start;
        Some(format!("{} = {}", AXIS_NAMES[axis], rounded(start)))
    };
    let starts: Vec<_> = (0..3).filter_map(start).collect();
    (!starts.is_empty()).then(|| {
        Notice::note(format!(
            "the run's coordinates start from 0 at the file's {}",
            starts.join(", ")
        ))
    })
}
