//! Puts a bounce on the lattice.
//!
//! Every rank makes the same choices from the same few sites, and adds the bubbles in the same order. So the
//! ranks change no bit.

use rayon::prelude::*;

use crate::backend::Backend;
use crate::communicator::Communicator;
use crate::config::{Bubbles, Config};
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::potential::{Builder, HERE, Slopes, Source, Spline, Value};
use crate::model::site_program::{Combine, SiteProgram, Sources};
use crate::model::{Lattice, Variable};
use crate::text::rounded_to;
use crate::{Error, Result, bounce};

/// The fields have left the false vacuum where they are further from it than this share of a bubble's centre.
const DEPARTURE: f64 = 0.2;

/// The sites that a wall must span.
const SITES_OF_A_WALL: f64 = 2.0;

/// At half the box a bubble meets its own image, and must have fallen to this share of its centre.
const OVERLAP: f64 = 0.01;

/// A bubble ends where it has fallen to this share.
const NEGLIGIBLE: f64 = 1e-9;

/// The sites of a thread's task.
const TASK_SITES: usize = 4096;

/// The state that bubbles form in. Whatever takes it is collective.
pub struct Fields<'a> {
    pub backend: &'a mut dyn Backend,
    pub comm: &'a Communicator,
    pub lattice: &'a Lattice,
    pub scale_factor: f64,
}

/// Its lengths are physical.
pub struct Bubble {
    false_vacuum: Vec<f64>,
    /// From there to each field at a radius, and to the centre.
    profiles: Vec<Spline>,
    height: Vec<f64>,
    /// That height over the steepest slope.
    pub width: f64,
    /// Where it has fallen to [`OVERLAP`], and to [`NEGLIGIBLE`].
    extent: f64,
    reach: f64,
}

fn distance(one: &[f64], other: &[f64]) -> f64 {
    one.iter()
        .zip(other)
        .fold(0.0, |sum, (one, other)| sum.hypot(one - other))
}

impl Bubble {
    pub fn new(config: &Config, wanted: &Bubbles) -> Result<Self> {
        let found = bounce::bounce(config, wanted.dimensions)?;
        let (rows, vacuum) = (Vec::from_iter(found.rows()), &found.false_vacuum);
        let size = distance(found.centre(), vacuum);
        let slope = |two: &[(f64, &[f64])]| distance(two[0].1, two[1].1) / (two[1].0 - two[0].0);
        let radius_at = |share: f64| {
            let inside = rows
                .iter()
                .rposition(|row| distance(row.1, vacuum) > share * size);
            rows[inside.map_or(0, |last| last + 1).min(rows.len() - 1)].0
        };
        let profile = |field: usize| {
            let points = rows
                .iter()
                .map(|&(radius, values)| [radius, values[field] - vacuum[field]]);
            Spline::through(&Vec::from_iter(points), Slopes::Unlimited)
        };
        let profiles = (0..vacuum.len()).map(profile).collect::<Option<_>>();
        Ok(Self {
            profiles: profiles.ok_or_else(|| {
                Error::input("the bounce is beyond the range of f64. Change the units")
            })?,
            height: (found.centre().iter().zip(vacuum))
                .map(|(centre, vacuum)| centre - vacuum)
                .collect(),
            width: size / rows.windows(2).map(slope).fold(0.0, f64::max),
            extent: radius_at(OVERLAP),
            reach: radius_at(NEGLIGIBLE),
            false_vacuum: vacuum.clone(),
        })
    }

    /// Why the lattice cannot hold it at this scale factor.
    pub fn check(&self, config: &Config, scale_factor: f64) -> std::result::Result<(), String> {
        let lattice = &config.problem.lattice;
        let [width, extent] = [self.width, self.extent].map(|length| length / scale_factor);
        let Some(coarsest) = lattice.spacings().reduce(f64::max) else {
            return Err("a single site has no room for a bubble. Use a larger --grid".into());
        };
        let shortest =
            (lattice.active_axes().map(|axis| lattice.lengths[axis])).fold(f64::INFINITY, f64::min);
        let needed = lattice.radial.map_or(2.0 * extent, |_| extent);
        if shortest < needed {
            return Err(format!(
                "a bubble needs a --length of at least {}, and this one is {}",
                rounded_to(1.01 * needed, 3),
                rounded_to(shortest, 3)
            ));
        } else if SITES_OF_A_WALL * coarsest > width && !config.allows_unresolved {
            return Err(format!(
                "the lattice cannot resolve a bubble, whose wall is {} wide: dx is {}, and must be at most half of that. Use a finer --grid or a smaller --length",
                rounded_to(width, 3),
                rounded_to(coarsest, 3)
            ));
        }
        Ok(())
    }

    fn departure(&self) -> f64 {
        DEPARTURE
            * self
                .height
                .iter()
                .fold(0.0, |sum: f64, part| sum.hypot(*part))
    }

    /// Adds one to the `values` of a site at this `radius`. Fields that have already come part of the way to its
    /// centre get the rest of it, so that no overlap overshoots.
    fn add_at(&self, radius: f64, values: &mut [f64]) {
        if radius >= self.reach {
            return;
        }
        let (mut way, mut whole) = (0.0, 0.0);
        for ((value, vacuum), height) in values.iter().zip(&self.false_vacuum).zip(&self.height) {
            way += (value - vacuum) * height;
            whole += height * height;
        }
        let rest = (1.0 - way / whole).clamp(0.0, 1.0);
        for (value, profile) in values.iter_mut().zip(&self.profiles) {
            *value += rest * profile.derivatives(radius)[0];
        }
    }

    /// The first of `places`, up to `most`, that lie in the false vacuum once those before have their bubbles.
    pub fn choose(
        &self,
        fields: &mut Fields,
        places: &[[f64; 3]],
        most: usize,
    ) -> Result<Vec<[f64; 3]>> {
        let nearest = |&place| {
            fields
                .lattice
                .nearest_site(place)
                .expect("it lies in the box")
        };
        let sites = Vec::from_iter(places.iter().map(nearest));
        let mut values = fields.at(&sites, self.height.len())?;
        let is_false = |values: &[f64]| distance(values, &self.false_vacuum) < self.departure();
        let mut centres = Vec::new();
        for ((&place, site), values) in places
            .iter()
            .zip(sites)
            .zip(values.chunks_mut(self.height.len()))
        {
            if centres.len() == most || !is_false(values) {
                continue;
            }
            let position = fields.lattice.position(site);
            for &centre in &centres {
                self.add_at(
                    fields.scale_factor * separation(fields.lattice, position, centre),
                    values,
                );
            }
            centres.extend(is_false(values).then_some(place));
        }
        Ok(centres)
    }

    pub fn add(&self, fields: &mut Fields, centres: &[[f64; 3]]) -> Result<()> {
        let (lattice, scale_factor, count) =
            (fields.lattice, fields.scale_factor, self.height.len());
        let slab = fields.comm.slab(lattice).sites();
        let added = pieces(0..slab.len(), TRANSFER_SITES / count).try_for_each(|piece| {
            let (mut array, mut sites) = (vec![0.0; piece.len()], vec![0.0; piece.len() * count]);
            for field in 0..count {
                fields
                    .backend
                    .read(Variable::Phi.of(field), piece.start, &mut array)?;
                (sites[field..].iter_mut().step_by(count).zip(&array))
                    .for_each(|(to, from)| *to = *from);
            }
            let tasks = sites.par_chunks_mut(TASK_SITES * count).enumerate();
            tasks.for_each(|(task, values)| {
                let first = slab.start + piece.start + task * TASK_SITES;
                self.add_from(lattice, scale_factor, centres, first, values);
            });
            (0..count).try_for_each(|field| {
                (array.iter_mut().zip(sites[field..].iter().step_by(count)))
                    .for_each(|(to, from)| *to = *from);
                fields
                    .backend
                    .write(Variable::Phi.of(field), piece.start, &array)
            })
        });
        fields.comm.agree(added)
    }

    /// To the `values` of consecutive sites from `first` on.
    fn add_from(
        &self,
        lattice: &Lattice,
        scale_factor: f64,
        centres: &[[f64; 3]],
        first: usize,
        values: &mut [f64],
    ) {
        let mut near_the_row = Vec::new();
        for (site, values) in (first..).zip(values.chunks_mut(self.height.len())) {
            let radius = |position, centre| scale_factor * separation(lattice, position, centre);
            if site == first || site % lattice.sites[0] == 0 {
                let [_, y, z] = lattice.position(site);
                let is_near = |centre: &[f64; 3]| radius([centre[0], y, z], *centre) < self.reach;
                near_the_row = centres.iter().copied().filter(is_near).collect();
            }
            for &centre in &near_the_row {
                self.add_at(radius(lattice.position(site), centre), values);
            }
        }
    }

    pub fn finds_a_false_vacuum(&self, fields: &mut Fields) -> Result<bool> {
        let (mut b, mut sources): (Builder, Sources) = Default::default();
        let mut squares = Value::ZERO;
        for (field, vacuum) in self.false_vacuum.iter().enumerate() {
            let excess = b.add(
                sources.load(Source::field_at(field, HERE)),
                Value::constant(-vacuum),
            );
            let square = b.mul(excess, excess);
            squares = b.add(squares, square);
        }
        let work = SiteProgram {
            combines: vec![Combine::Min],
            ..sources.program(b, vec![squares])
        };
        let sites = 0..fields.comm.slab(fields.lattice).sites().len();
        let least = fields
            .comm
            .agree(fields.backend.evaluate(&work, &[], sites))?[0];
        Ok(fields.comm.any(least.sqrt() < self.departure()))
    }
}

/// The comoving distance to the nearest image of a `centre`.
fn separation(lattice: &Lattice, position: [f64; 3], centre: [f64; 3]) -> f64 {
    let along = |axis: usize| {
        let direct = (position[axis] - centre[axis]).abs();
        lattice
            .radial
            .map_or(direct.min(lattice.lengths[axis] - direct), |_| direct)
    };
    lattice
        .active_axes()
        .map(|axis| along(axis).powi(2))
        .sum::<f64>()
        .sqrt()
}

impl Fields<'_> {
    /// So many fields at each of some `sites` of the lattice, in turn.
    fn at(&mut self, sites: &[usize], count: usize) -> Result<Vec<f64>> {
        let (slab, mut found) = (
            self.comm.slab(self.lattice).sites(),
            vec![0.0; sites.len() * count],
        );
        let mut own =
            Vec::from_iter((0..sites.len()).filter(|&index| slab.contains(&sites[index])));
        own.sort_by_key(|&index| sites[index]);
        let mut groups = own
            .chunk_by(|&one, &other| sites[one] / TRANSFER_SITES == sites[other] / TRANSFER_SITES);
        let read = groups.try_for_each(|group| {
            let first = sites[group[0]];
            let mut values = vec![0.0; sites[group[group.len() - 1]] + 1 - first];
            (0..count).try_for_each(|field| {
                self.backend
                    .read(Variable::Phi.of(field), first - slab.start, &mut values)?;
                for &index in group {
                    found[index * count + field] = values[sites[index] - first];
                }
                Ok(())
            })
        });
        self.comm.agree(read)?;
        self.comm.sum(&mut found);
        Ok(found)
    }
}
