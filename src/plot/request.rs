//! What the user asked to see.

use std::str::FromStr;

use super::subject::Subject;
use crate::analysis::today::History;
use crate::model::site_program::Combine;
use crate::text::rounded;
use crate::{Error, Result};

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Kind {
    /// A sheet of the kinds that suit the run
    Overview,
    /// The errors of the energy balance, and of the paper's Hamiltonian or Friedmann's constraint
    Errors,
    /// The energy and its parts
    Energy,
    /// Each field's kinetic and gradient energy, and the potential, as shares of the whole
    Shares,
    /// The scale factor, the Hubble rate and the fields' equation of state
    Expansion,
    /// Grid-scale vibration, with the threshold of its onset
    Roughness,
    /// The mean, rms, minimum and maximum of a field, or the rms of several
    Statistics,
    /// The standard deviation of each field about its mean
    Std,
    /// The field along a line
    Profile,
    /// The field along a line, against time
    Map,
    /// The field on a plane
    Slice,
    /// Where a 3D field has the value --level, shaded in its box
    Surface,
    /// A 3D field's greatest, least or mean value along an axis
    Projection,
    /// The power spectrum P(k) of a field
    Spectrum,
    /// The spectrum as variance per ln k, which is flat for a scale-free field
    Variance,
    /// The occupation number n(k) of a field
    Occupation,
    /// The variance per ln k of the density contrast
    Density,
    /// The energy density per ln k of the electric field, with --charged
    Electric,
    /// The same of the magnetic field
    Magnetic,
    /// The variance per ln k of the comoving curvature, with --metric linear or from delta-n
    Curvature,
    /// The exponent of each mode's growth, with --linear; for a sweep, as a chart over k and its parameter
    Growth,
    /// The distribution of each field and of the density
    Histogram,
    /// The spectrum of the gravitational waves, as their share of the critical density per ln k; where H = 0, as their density
    Gw,
    /// That spectrum redshifted to today, as Ω h² against hertz; it needs --energy-unit
    GwToday,
    /// Any series, by the names in --series; without those, the run's measures
    Series,
    /// For a sweep, the number --y of each run against the parameter --x
    Summary,
}

impl Kind {
    /// Whether it shows chosen moments rather than the whole run.
    pub fn takes_times(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Profile
                | Slice
                | Surface
                | Projection
                | Spectrum
                | Variance
                | Occupation
                | Density
                | Electric
                | Magnetic
                | Curvature
                | Growth
                | Histogram
                | Gw
                | GwToday
        )
    }

    /// Whether it draws series, for which another may be the time axis.
    pub fn shows_series(self) -> bool {
        !self.takes_times() && !matches!(self, Self::Map | Self::Summary)
    }

    pub fn shows_field(self) -> bool {
        self.has_colour_bar() || matches!(self, Self::Profile | Self::Surface)
    }

    pub fn has_colour_bar(self) -> bool {
        matches!(self, Self::Map | Self::Slice | Self::Projection)
    }

    /// Whether it shows what was measured of one field.
    pub fn measures_field(self) -> bool {
        use Kind::*;
        matches!(
            self,
            Statistics | Std | Spectrum | Variance | Occupation | Growth | Histogram
        )
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Reduce {
    Max,
    Min,
    Mean,
}

impl Reduce {
    /// With what a title calls it.
    pub fn combination(self) -> (Combine, &'static str) {
        match self {
            Self::Max => (Combine::Max, "Maximum"),
            Self::Min => (Combine::Min, "Minimum"),
            Self::Mean => (Combine::Sum, "Mean"),
        }
    }
}

pub fn parse_axis(name: &str) -> std::result::Result<usize, &'static str> {
    let is_named = |axis: &&str| axis.eq_ignore_ascii_case(name.trim());
    AXIS_NAMES
        .iter()
        .position(is_named)
        .ok_or("write x, y or z")
}

/// A coordinate held fixed, as in `z=0.5`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cut {
    pub axis: usize,
    pub position: f64,
}

impl FromStr for Cut {
    type Err = &'static str;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        let parse = || {
            let (name, position) = text.split_once('=')?;
            Some(Self {
                axis: parse_axis(name).ok()?,
                position: crate::config::parse::number(position).ok()?,
            })
        };
        parse().ok_or("write an axis and a coordinate, such as z=0.5")
    }
}

#[derive(Debug, Clone, Default)]
pub struct Request {
    /// Empty for the default.
    pub kinds: Vec<Kind>,
    /// The names asked for; empty for every field.
    pub fields: Vec<String>,
    pub series: Vec<String>,
    /// What lies along each axis, where that is not the default.
    pub x: Option<String>,
    pub y: Option<String>,
    /// The one of `fields` that is being drawn.
    pub subject: Subject,
    /// Empty for each kind's default.
    pub times: Vec<f64>,
    /// Whether a run that ends before a time shows its last record, as it must in an animation.
    pub holds_last: bool,
    /// Whether runs that differ only in their seeds are drawn as their mean.
    pub averages: bool,
    pub cuts: Vec<Cut>,
    /// The ends of the value axis or colour bar.
    pub range: Option<[f64; 2]>,
    pub title: Option<String>,
    pub dpi: u32,
    /// Whether the value axis or colour bar is to be logarithmic.
    pub logarithmic: bool,
    /// Of a surface, and of a projection; `None` for the default.
    pub level: Option<f64>,
    pub reduce: Option<Reduce>,
    pub along: Option<usize>,
    pub history: History,
}

impl Request {
    /// The records nearest the times asked for, or else `default` of them, ending with the last.
    pub fn records(&self, recorded: &[f64], default: usize, what: &str) -> Result<Vec<usize>> {
        if self.times.is_empty() {
            Ok(spread_records(recorded.len(), default))
        } else if self.holds_last {
            let nearest = |&time| nearest_record(recorded, time);
            Ok(self.times.iter().map(nearest).collect())
        } else {
            nearest_records(recorded, &self.times, what)
        }
    }
}

/// The record nearest each of `wanted`, without repeats. `what` names the records in a refusal.
pub fn nearest_records(recorded: &[f64], wanted: &[f64], what: &str) -> Result<Vec<usize>> {
    let (Some(&first), Some(&last)) = (recorded.first(), recorded.last()) else {
        return Ok(Vec::new());
    };
    let mut chosen = Vec::new();
    for &time in wanted {
        // A time copied from a label has six digits.
        if !(first * (1.0 - 1e-5)..=last * (1.0 + 1e-5)).contains(&time) {
            return Err(Error::input(format!(
                "--time {time} is outside the {what}, which go from t = {} to {}",
                rounded(first),
                rounded(last)
            )));
        }
        let record = nearest_record(recorded, time);
        if !chosen.contains(&record) {
            chosen.push(record);
        }
    }
    Ok(chosen)
}

/// `recorded` must be sorted and not empty.
fn nearest_record(recorded: &[f64], time: f64) -> usize {
    let after = recorded
        .partition_point(|&t| t < time)
        .min(recorded.len() - 1);
    let before = after.saturating_sub(1);
    if time - recorded[before] < recorded[after] - time {
        before
    } else {
        after
    }
}

/// At most `most` of `count` records, evenly spread and ending with the last.
fn spread_records(count: usize, most: usize) -> Vec<usize> {
    match count.min(most) {
        0 => Vec::new(),
        1 => vec![count - 1],
        taken => (0..taken)
            .map(|index| (index * (count - 1) + (taken - 1) / 2) / (taken - 1))
            .collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_are_chosen_by_time_or_evenly() {
        let chosen = |wanted: &[f64]| nearest_records(&[0.0, 1.0, 2.0, 2.2], wanted, "").ok();
        assert_eq!(chosen(&[2.15, 0.4, 0.6, 1.0]), Some(vec![3, 0, 1]));
        for outside in [-0.1, 2.3, f64::NAN] {
            assert_eq!(chosen(&[outside]), None);
        }
        assert_eq!(spread_records(101, 6), [0, 20, 40, 60, 80, 100]);
        assert_eq!(spread_records(3, 6), [0, 1, 2]);
        assert_eq!(spread_records(3, 1), [2]);
    }
}
