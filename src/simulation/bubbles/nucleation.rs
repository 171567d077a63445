//! When and where bubbles may form, as a Poisson process.
//!
//! Time is cut into short *ticks*. The places of each follow from the seed and its number alone, and are tried
//! at its middle. So they are the same for any lattice, step, kill or branch.

use std::ops::Range;

use super::{Bubble, STREAM, place_in};
use crate::config::Config;
use crate::formula::Formula;
use crate::initial::uniforms;
use crate::model::Problem;
use crate::text::rounded;
use crate::{Error, Result};

/// Those in the time that light takes to cross a wall.
const TICKS_OF_A_WALL: f64 = 32.0;

/// A time this share of a tick before its middle counts as that.
const SLACK: f64 = 1e-7;

/// A bubble covers more sites than this, so further places in one tick could find no room.
const SITES_FOR_A_PLACE: usize = 4;

/// The times of a run at which the rate is checked.
const TRIED_TIMES: u32 = 1024;

pub struct Nucleation {
    pub bubble: Bubble,
    problem: Problem,
    rate: Formula,
    seed: u64,
    /// In the clock's time.
    tick: f64,
    /// Ticks that are known to have no places.
    empty: Range<u64>,
}

impl Nucleation {
    pub fn new(config: &Config) -> Result<Option<Self>> {
        let Some((wanted, rate)) = config
            .initial
            .bubbles
            .as_ref()
            .zip(config.nucleation_rate()?)
        else {
            return Ok(None);
        };
        let (bubble, problem) = (Bubble::new(config, wanted)?, config.problem.clone());
        let nucleation = Self {
            tick: bubble.width / TICKS_OF_A_WALL,
            seed: wanted.seed,
            empty: 0..0,
            bubble,
            problem,
            rate,
        };
        let (first, last) = (config.problem.start().t, config.end_time());
        for share in 0..=TRIED_TIMES {
            let t = first + (last - first) * f64::from(share) / f64::from(TRIED_TIMES);
            let rate = nucleation.rate_at(t);
            if rate.is_nan() || rate < 0.0 {
                return Err(Error::input(format!(
                    "--nucleation-rate is {} at t = {}, and a rate is a number that is not negative. Mend the formula, or end the run sooner",
                    if rate.is_nan() {
                        "undefined"
                    } else {
                        "negative"
                    },
                    rounded(t)
                )));
            }
        }
        Ok(Some(nucleation))
    }

    /// For the whole box, in the clock's time.
    fn rate_at(&self, t: f64) -> f64 {
        let now = self.problem.instant(t);
        let volume = now.scale_factor.powi(3) * self.problem.lattice.volume();
        self.rate.at(&[t, now.scale_factor, now.hubble]) * volume * now.lapse
    }

    fn middle(&self, tick: u64) -> f64 {
        (tick as f64 + 0.5) * self.tick
    }

    /// How many have had their middle by the time `t`.
    fn ticks_by(&self, t: f64) -> u64 {
        (t / self.tick + 0.5 + SLACK) as u64
    }

    fn places_of(&self, tick: u64) -> impl Iterator<Item = [f64; 3]> {
        // Gauss's rule of two points.
        let [before, after] = [-1.0, 1.0]
            .map(|side| self.rate_at(self.middle(tick) + side * self.tick / 12f64.sqrt()));
        let mut expected = f64::midpoint(before, after) * self.tick;
        let lattice = &self.problem.lattice;
        (0..lattice.site_count().div_ceil(SITES_FOR_A_PLACE)).map_while(move |index| {
            let random = uniforms(self.seed, STREAM + 1, [tick as i64, index as i64, 0]);
            expected += random[3].ln();
            (expected > 0.0).then(|| place_in(lattice, random))
        })
    }

    /// Those that have come due at the time `t`, after a step of `dt`. An automatic step ends on each, and gives 0.
    pub fn places(&self, t: f64, dt: f64) -> Vec<[f64; 3]> {
        let first = self.ticks_by(t - dt.max(4.0 * SLACK * self.tick));
        (first..self.ticks_by(t))
            .flat_map(|tick| self.places_of(tick))
            .collect()
    }

    /// The first time after `t` at which some come due, if that is by the time `end`.
    pub fn next(&mut self, t: f64, end: f64) -> Option<f64> {
        let first = self.ticks_by(t);
        if !self.empty.contains(&first) {
            self.empty = first..first;
        }
        while self.middle(self.empty.end) <= end {
            if self.places_of(self.empty.end).next().is_some() {
                return Some(self.middle(self.empty.end));
            }
            self.empty.end += 1;
        }
        None
    }
}
