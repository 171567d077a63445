//! The files of `--initial`: saved arrays, or an earlier run.

mod array;
mod axes;
mod earlier;
mod search;

use std::cell::RefCell;

use self::array::Placed;
use self::axes::AXIS_NAMES;
use self::earlier::Earlier;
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
    pub fn open(files: &Files, equation: &Equation) -> Result<Self> {
        let names = |field| Variable::BOTH.map(|kind| equation.component_name(kind.of(field)));
        let wanted: Vec<Names> = (0..equation.field_count()).map(names).collect();
        let (path, chosen) = files.fields.split();
        match arrays::open(path)? {
            Opened::Arrays(archive) => {
                let search = Search::new(path, archive);
                Saved::find(search, chosen.as_deref(), files, &wanted).map(Self::Saved)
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
            Self::Earlier(earlier) => Ok(earlier.notices(config, given)),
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
    ) -> Result<Self> {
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
            .filter(|momenta| momenta.split().0 != files.fields.split().0);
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
            if let Some(momenta) = files.momenta.as_ref().filter(|_| found == last_found) {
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
        let at_rest = pairs.iter().any(|[_, momentum]| momentum.is_none());
        notices.extend(
            [Some(&search), second.as_ref()]
                .into_iter()
                .flatten()
                .filter_map(|search| search.unused_fields(first.sites, at_rest)),
        );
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
                notices.push(Notice::warning(format!("{uneven}. They are not used")))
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
            Some(axis) => Some(Notice::warning(format!(
                "the file's coordinates give {known}, but it has none for {}, whose length stays 1. --length sets the box",
                AXIS_NAMES[axis]
            ))),
            None => Some(Notice::note(format!("the file's coordinates give the box, {known}. --length changes it"))),
        });
        let mut is_set: Vec<_> = unknown
            .is_none()
            .then_some(Key::Length)
            .into_iter()
            .collect();
        for (key, what) in &self.settings {
            if !given(*key) && !is_set.contains(key) {
                notices.push(Notice::warning(format!(
                    "{what} is not used, so --{0} has its default. Give --{0} to set it",
                    key.name()
                )));
                is_set.push(*key);
            }
        }
        Ok(notices)
    }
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
