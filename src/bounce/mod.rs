//! The critical bubble of a false vacuum: the solution of φ″ + (D − 1)φ′/r = ∂V/∂φ that is regular at r = 0, ends in
//! that vacuum, and has the least action.

mod banded;
mod landscape;
mod profile;
mod search;

use self::landscape::Potential;
pub use self::search::Bounce;
use self::search::Failure;
use crate::config::Config;
use crate::model::potential::Graph;
use crate::text::rounded_to;
use crate::{Error, Result, initial};

/// A table has so many pieces, with which its spline is as accurate as the profile.
const PIECES: usize = 500;

impl Potential for Graph {
    fn value(&self, point: &[f64]) -> f64 {
        self.jet(point, 0).value
    }

    fn derivatives(&self, point: &[f64]) -> [Vec<f64>; 2] {
        let (fields, mut jets) = (Vec::from_iter(0..point.len()), Vec::new());
        let slopes = fields
            .iter()
            .map(|&field| self.jet_with(&mut jets, point, field).slope);
        [slopes.collect(), self.hessian(&mut jets, &fields, point)]
    }
}

/// That of the potential at t = 0, out of the false vacuum that the means of the initial fields roll to.
pub fn bounce(config: &Config, dimensions: u32) -> Result<Bounce> {
    if config.problem.equation.potential.depends_on_the_position() {
        return Err(Error::input(
            "a bounce needs a potential that is the same everywhere, and this one depends on the position",
        ));
    }
    let values = Vec::from_iter(initial::means(config)?.into_iter().step_by(2));
    let potential = config.problem.potential_at(0.0);
    let place = |point: &[f64]| {
        let named = config.problem.equation.field_names().into_iter().zip(point);
        Vec::from_iter(named.map(|(name, &value)| format!("{name} = {}", rounded_to(value, 6))))
            .join(", ")
    };
    search::find(&*potential.graph(), &values, dimensions).map_err(|failure| {
        Error::input(match failure {
            Failure::NoFalseVacuum => format!(
                "{} lies in no false vacuum: from there the fields roll to no minimum that has a mass. Give values in one with --value",
                place(&values)
            ),
            Failure::NothingLower(minimum) => format!(
                "the minimum at {} is no false vacuum, since nothing lower was found, so there is no bounce. Give values in a higher minimum with --value, or tilt the potential",
                place(&minimum)
            ),
            Failure::NoBounce(minimum) => format!(
                "no bounce was found out of the false vacuum at {} in {dimensions} dimensions. There is none where a bubble gains by shrinking to a point, as in phi^2/2 - phi^4/4 from four dimensions on; nor can one be found if the barrier is lost in the rounding of V. Try fewer dimensions, or change the potential",
                place(&minimum)
            ),
        })
    })
}

impl Bounce {
    pub fn centre(&self) -> &[f64] {
        self.profile.at(0)
    }

    /// Where the fields are half as far from the false vacuum as at the centre.
    pub fn radius(&self) -> f64 {
        self.profile.unit * self.profile.wall().1
    }

    /// The radius and the fields at some nodes, from the centre to the false vacuum.
    pub fn rows(&self) -> impl Iterator<Item = (f64, &[f64])> {
        let profile = &self.profile;
        let nodes = (0..=PIECES).map(|piece| piece * (profile.radii.len() - 1) / PIECES);
        nodes.map(|node| (profile.unit * profile.radii[node], profile.at(node)))
    }
}
