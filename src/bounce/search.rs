//! Finds the bounce: first as a minimum, which descent cannot miss, and then by Newton's method.
//!
//! Above two dimensions, a profile with the potential energy U < 0 has a dilation of greatest action. The bounce makes
//! that least (Coleman, Glaser and Martin, Commun. Math. Phys. 58 (1978) 211; for a flow, Sato, arXiv:1907.02417).
//! In one or two it is followed down from just above two.

use std::f64::consts::PI;

use super::landscape::{FalseVacuum, Potential, moved};
use super::profile::{Aim, Profile, Setting};

const SEARCH_CELLS: usize = 400;
const FINE_CELLS: [usize; 2] = [8000, 16_000];
const JUST_ABOVE_TWO: f64 = 2.25;

/// Of several escapes, those with the least action along a straight path are followed.
const MOST_ESCAPES: usize = 4;

/// The share by which the action and the centre may differ on the two fine grids. The error is a third of that.
const AGREEMENT: f64 = 3e-5;

/// It keeps a family of bounces, as a symmetry makes, from leaving Newton's step without a direction.
const LEAST_DAMPING: f64 = 1e-11;

#[derive(Debug)]
pub enum Failure {
    NoFalseVacuum,
    /// With the minimum that has nothing below it.
    NothingLower(Vec<f64>),
    NoBounce(Vec<f64>),
}

pub struct Bounce {
    pub false_vacuum: Vec<f64>,
    pub action: f64,
    /// An estimate of its relative error.
    pub error: f64,
    pub profile: Profile,
}

/// Dilates `profile` to its greatest action, and gives the logarithm of that. It is NaN unless U < 0.
fn dilate(profile: &mut Profile, setting: &Setting<impl Potential>) -> f64 {
    let ([gradient, potential], d) = (profile.energies(setting), setting.dimensions);
    profile.unit *= ((2.0 - d) * gradient / (d * potential)).sqrt();
    (d - 2.0) * profile.unit.ln() + gradient.ln()
}

/// The best wall between the false vacuum and an `escape`, with what [`dilate`] gives.
fn first_guess(setting: &Setting<impl Potential>, escape: &[f64]) -> Option<(f64, Profile)> {
    let (vacuum, rise) = (
        &setting.vacuum.point,
        moved(escape, &setting.vacuum.point, -1.0),
    );
    // A thin wall reaches the escape, and a thick one may stop far short of it.
    let thin = (0..80).map(|thinning| (1.0, 2.0 * 0.75_f64.powi(thinning)));
    let thick = (1..60).map(|lowering| (0.8_f64.powi(lowering), 1.0));
    let guesses = thin.chain(thick).map(|(share, width)| {
        let mut profile =
            Profile::of_a_wall(vacuum, &moved(vacuum, &rise, share), width, SEARCH_CELLS);
        (dilate(&mut profile, setting), profile)
    });
    guesses
        .filter(|guess| guess.0.is_finite())
        .min_by(|a, b| a.0.total_cmp(&b.0))
}

fn descended(mut profile: Profile, setting: &Setting<impl Potential>) -> Option<Profile> {
    let (mut action, mut damping) = (dilate(&mut profile, setting), 1.0);
    for iteration in 0..1000 {
        if iteration % 10 == 0 {
            let mut regridded = profile.regridded(setting.vacuum, SEARCH_CELLS);
            let own = dilate(&mut regridded, setting);
            if own.is_finite() {
                (profile, action) = (regridded, own);
            }
        }
        let tried = profile.stepped(setting, damping, Aim::Descent);
        match tried.map(|(mut next, change)| (dilate(&mut next, setting), next, change)) {
            Some((_, _, change)) if change < 1e-4 && damping < 1e-4 => return Some(profile),
            // Rounding hides what a small step gains.
            Some((lower, next, change))
                if lower <= action || (change < 1e-4 && lower.is_finite()) =>
            {
                (profile, action) = (next, lower);
                damping = (damping / 4.0).max(LEAST_DAMPING);
            }
            _ => damping = (4.0 * damping).min(1e12),
        }
    }
    None
}

/// By Newton's method on so many `cells`, from a `profile` that is close.
fn polished(profile: &Profile, setting: &Setting<impl Potential>, cells: usize) -> Option<Profile> {
    let mut profile = profile.regridded(setting.vacuum, cells);
    for _ in 0..20 {
        let (next, change) = profile
            .stepped(setting, LEAST_DAMPING, Aim::Solution)
            .filter(|step| step.1 < 0.3)?;
        let dilation = (next.unit / profile.unit - 1.0).abs();
        profile = next;
        if change.max(dilation) < 1e-7 {
            return Some(profile);
        }
    }
    None
}

/// Takes the bounce of `setting` down to so many `dimensions`, and `setting` with it.
fn followed_down(
    mut profile: Profile,
    setting: &mut Setting<impl Potential>,
    dimensions: f64,
) -> Option<Profile> {
    let (mut reached, mut step) = (setting.dimensions, 0.125);
    for _ in 0..400 {
        if reached == dimensions {
            return Some(profile);
        }
        setting.dimensions = dimensions.max(reached - step);
        match polished(&profile, setting, 4 * SEARCH_CELLS) {
            Some(next) => (profile, reached, step) = (next, setting.dimensions, 1.5 * step),
            None => step /= 3.0,
        }
    }
    None
}

fn action(profile: &Profile, setting: &Setting<impl Potential>) -> f64 {
    let d = setting.dimensions;
    let solid_angle = 2.0 * PI.powf(d / 2.0) / libm::tgamma(d / 2.0);
    solid_angle * profile.unit.powf(d - 2.0) * profile.energies(setting).iter().sum::<f64>()
}

/// One that shrinks to a point comes to rest only by the error of its grid, so a finer one tells.
fn bounce_from(
    guess: Profile,
    mut setting: Setting<impl Potential>,
    dimensions: f64,
) -> Option<Bounce> {
    let mut profile = descended(guess, &setting)?;
    profile = polished(&profile, &setting, 4 * SEARCH_CELLS)?;
    profile = followed_down(profile, &mut setting, dimensions)?;
    let coarse = polished(&profile, &setting, FINE_CELLS[0])?;
    let fine = polished(&coarse, &setting, FINE_CELLS[1])?;
    let [rough, action] = [&coarse, &fine].map(|profile| action(profile, &setting));
    let difference = (rough / action - 1.0).abs();
    let shift = (coarse.height(0) / fine.height(0) - 1.0).abs();
    (difference.max(shift) <= AGREEMENT).then(|| Bounce {
        false_vacuum: setting.vacuum.point.clone(),
        action: action + (action - rough) / 3.0,
        error: difference / 3.0,
        profile: fine,
    })
}

/// That of least action, out of the false vacuum that `values` roll to.
pub fn find(
    potential: &impl Potential,
    values: &[f64],
    dimensions: u32,
) -> Result<Bounce, Failure> {
    let vacuum = &FalseVacuum::beneath(potential, values).ok_or(Failure::NoFalseVacuum)?;
    let escapes = vacuum.escapes(potential);
    if escapes.is_empty() {
        return Err(Failure::NothingLower(vacuum.point.clone()));
    }
    let setting = || Setting {
        potential,
        vacuum,
        dimensions: JUST_ABOVE_TWO.max(dimensions.into()),
    };
    let mut guesses = Vec::from_iter(
        escapes
            .iter()
            .filter_map(|escape| first_guess(&setting(), escape)),
    );
    // Of bounces that a symmetry relates, the first escape's is taken.
    guesses.sort_by_key(|guess| (100.0 * guess.0).round() as i64);
    let followed = guesses.into_iter().take(MOST_ESCAPES);
    let bounces =
        followed.filter_map(|(_, guess)| bounce_from(guess, setting(), dimensions.into()));
    let least = bounces.reduce(|best, other| {
        if other.action < (1.0 - 1e-6) * best.action {
            other
        } else {
            best
        }
    });
    least.ok_or_else(|| Failure::NoBounce(vacuum.point.clone()))
}
