//! The spectrum of gravitational waves as it would be today. `docs/gravitational-waves.md` has the formulas.

use std::f64::consts::{E, PI};

use crate::config::parse::{self, number, positive};
use crate::model::Expansion;
use crate::model::measurements::Spectrum;
use crate::spectrum::Bins;
use crate::store::{RunFile, Stream};
use crate::text::rounded;
use crate::{Error, Result};

/// The reduced one, in GeV.
const PLANCK_MASS: f64 = 2.435e18;

/// The frequency today of k = aH at 1 GeV, and Ωh² today for Ω = 1 then, with 100 degrees of freedom.
const HERTZ: f64 = 2.63e-8;
const RADIATION_TODAY: f64 = 1.65e-5;

/// How far from ⅓ the mean w of fields may be, for them to count as radiation.
const NEARLY_RADIATION: f64 = 0.2;

/// What happens between a run and today.
#[derive(Debug, Clone, Copy, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Gravitational waves today")]
pub struct History {
    /// One over the run's unit of time, in GeV
    #[arg(long, value_name = "GEV", value_parser = positive, allow_negative_numbers = true)]
    pub energy_unit: Option<f64>,
    /// The degrees of freedom of the radiation that follows [default: 100]
    #[arg(long, value_name = "G", value_parser = positive, allow_negative_numbers = true, requires = "energy_unit")]
    g_star: Option<f64>,
    /// The e-folds from the record until radiation dominates; needed unless it does already
    #[arg(long, value_name = "N", value_parser = e_folds, allow_negative_numbers = true, requires = "energy_unit")]
    reheat_efolds: Option<f64>,
    /// The equation of state during those [default: that of a power law other than radiation, or else 0]
    #[arg(long, value_name = "W", value_parser = equation_of_state, allow_hyphen_values = true, requires = "reheat_efolds")]
    reheat_w: Option<f64>,
}

fn e_folds(text: &str) -> parse::Parsed<f64> {
    let is_sound = |e_folds: &f64| (0.0..=100.0).contains(e_folds);
    (Some(number(text)?).filter(is_sound)).ok_or_else(|| "expected a number from 0 to 100".into())
}

fn equation_of_state(text: &str) -> parse::Parsed<f64> {
    let w = match text.trim() {
        "matter" => 0.0,
        "radiation" => 1.0 / 3.0,
        _ => number(text)?,
    };
    (Some(w).filter(|w| (-1.0..=1.0).contains(w)))
        .ok_or_else(|| "expected a number from -1 to 1, matter or radiation".into())
}

/// The density of the waves in a unit of ln k at a `row` of the spectra, alone or over the critical one.
/// Files of the first releases have only `gw_power` for that.
pub fn waves_per_log(run: &RunFile, row: usize, is_critical: bool) -> Result<Vec<f64>> {
    if let Some(name) = run
        .measurements()
        .spectrum_name(Spectrum::WaveOmegaCritical)
        .filter(|_| is_critical)
    {
        return run.array(Stream::Spectra, name, row);
    }
    let (problem, hubble) = (&run.config().problem, run.universe_of_spectrum(row)?[1]);
    let (width, waves) = (
        Bins::width(&problem.lattice),
        problem.waves.filter(|_| is_critical),
    );
    let shells = (run.array(Stream::Spectra, "gw_power", row)?.into_iter()).zip(run.shells()?.k);
    let relative = |share| waves.map_or(share, |waves| waves.over_critical(share, hubble));
    Ok(shells
        .map(|(share, k)| k / width * relative(share))
        .collect())
}

/// The w of the expansion at a `row` of the spectra, unless that is radiation's. Where the fields drive
/// it, that is their mean over the last e-fold, which a shorter run does not have.
fn other_than_radiation(run: &RunFile, row: usize) -> Result<Option<f64>> {
    let (w, slack) = match run.config().problem.background.expansion {
        Expansion::DeSitter => (-1.0, 0.0),
        Expansion::PowerLaw { w } => (w, 0.01),
        Expansion::Friedmann { .. } => {
            let [a, hubble] = run.universe_of_spectrum(row)?;
            let mut earlier = run
                .series("scale_factor")?
                .into_iter()
                .zip(run.series("hubble")?);
            let Some((early_a, early_hubble)) = earlier.rfind(|(early, _)| early * E <= a) else {
                return Ok(None);
            };
            let slowing = (early_hubble / hubble).ln() / (a / early_a).ln();
            (slowing / 1.5 - 1.0, NEARLY_RADIATION)
        }
    };
    Ok(((w - 1.0 / 3.0).abs() > slack).then_some(w))
}

impl History {
    /// The hertz of a comoving k of 1, and the factor from Ω to Ωh², for a `row` of the spectra.
    pub fn factors(&self, run: &RunFile, row: usize) -> Result<[f64; 2]> {
        let ([scale_factor, hubble], path) = (run.universe_of_spectrum(row)?, run.path().display());
        let unit = self.energy_unit.ok_or_else(|| {
            Error::input("today's spectrum needs --energy-unit, which is one over the run's unit of time in GeV")
        })?;
        if hubble <= 0.0 {
            return Err(Error::input(format!(
                "today's spectrum needs an expanding universe, and {path} has H = {} at that record. Use --kind gw, or a run with --hubble above 0",
                rounded(hubble)
            )));
        }
        let own_w = other_than_radiation(run, row)?;
        if let Some(w) = own_w.filter(|_| self.reheat_efolds.is_none()) {
            return Err(Error::input(format!(
                "{path} expands with w = {w:.2} at that record, and not as radiation, so today's spectrum depends on how long that goes on. Give the e-folds from the record until radiation dominates with --reheat-efolds, which may be 0"
            )));
        }
        let expansion = run.config().problem.background.expansion;
        let goes_on = own_w.filter(|_| matches!(expansion, Expansion::PowerLaw { .. }));
        let w = self.reheat_w.or(goes_on).unwrap_or(0.0);
        let g = self.g_star.unwrap_or(100.0);
        let temperature = (PLANCK_MASS * hubble * unit * (90.0 / g).sqrt() / PI).sqrt();
        let dilution = ((3.0 * w - 1.0) * self.reheat_efolds.unwrap_or(0.0)).exp();
        let hertz = HERTZ / (scale_factor * hubble) * temperature * (g / 100.0).powf(1.0 / 6.0);
        let factors = [
            hertz * dilution.powf(0.25),
            RADIATION_TODAY * (100.0 / g).cbrt() * dilution,
        ];
        match factors.iter().all(|factor| factor.is_normal()) {
            true => Ok(factors),
            false => Err(Error::input(format!(
                "--energy-unit {unit:e} with --g-star {g:e} takes the spectrum out of the range of numbers. Check their units"
            ))),
        }
    }
}
