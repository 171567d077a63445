//! Settings become a [`Config`] here, because the files that they name have a say in it.

use super::file::InitialFile;
use super::{means, source};
use crate::Result;
use crate::config::{Base, Config, Key, NoiseShape, Settings};
use crate::notice::Notice;
use crate::table::Spectrum;

impl Settings {
    /// Checks everything, and logs what the user should know about the result.
    pub(crate) fn resolve(&self) -> Result<Config> {
        let (config, notices) = self.resolve_silently()?;
        notices.iter().for_each(Notice::log);
        Ok(config)
    }

    /// As [`Self::resolve`], but returns the notices.
    pub(crate) fn resolve_silently(&self) -> Result<(Config, Vec<Notice>)> {
        let (config, mut notices, of_the_rest) = with_inputs(self)?;
        notices.extend(of_the_rest);
        Ok((config, notices))
    }
}

impl Config {
    /// Parses and checks a config as `--config` does. Paths are relative to the current folder.
    pub fn from_toml(text: &str) -> Result<Self> {
        let (config, notices, _) = with_inputs(&Settings::from_toml(text)?)?;
        notices.iter().for_each(Notice::log);
        Ok(config)
    }
}

/// The config, the notices about its input files, and those about its other settings.
/// Formulas and arrays are checked, and not yet evaluated on a lattice.
fn with_inputs(settings: &Settings) -> Result<(Config, Vec<Notice>, Vec<Notice>)> {
    let (equation, initial) = settings.initial()?;
    let file = match &initial.base {
        Base::File(files) => Some(InitialFile::open(files, &equation, settings.grid())?),
        _ => None,
    };
    let mut notices = Vec::new();
    if let Some(NoiseShape::Table(path)) = initial.noise.as_ref().map(|noise| &noise.shape) {
        let note = |note| Notice::note(format!("--noise-table {}: {note}", path.display()));
        notices.extend(Spectrum::read(path)?.notes.into_iter().map(note));
    }
    let shape = file.as_ref().map(InitialFile::shape);
    let (mut config, mut warnings) = settings.with_shape(shape)?;
    if config.is_metric_open && means::needs_a_linear_metric(&config) {
        (config, warnings) = settings
            .with_default(Key::Metric, "linear")?
            .with_shape(shape)?;
    }
    if config.is_linear {
        means::uniform_fields(&config)?;
        if settings.has(Key::Measure) || settings.is_on(Key::GravitationalWaves)? {
            notices.push(Notice::note(
                "--linear records no measures and no gravitational waves, which need the lattice"
                    .into(),
            ));
        }
    }
    if let Base::Formulas(texts) = &initial.base {
        let formulas = source::formulas(texts, &config)?;
        if !settings.has(Key::Grid) {
            let check = |formula| super::resolution::check(formula, &config.problem.lattice);
            formulas.iter().try_for_each(check)?;
        }
    }
    if let Some(NoiseShape::Spectrum(text)) = initial.noise.as_ref().map(|noise| &noise.shape) {
        super::noise::formula(text, &config)?;
    }
    let spent = file.as_ref().map_or(&[][..], InitialFile::spent_constants);
    let mut of_the_rest = settings.notices_of_names(spent)?;
    of_the_rest.extend(config.hidden_names().into_iter().map(Notice::note));
    of_the_rest.extend(warnings.into_iter().map(Notice::warning));
    if let Some(file) = file {
        let masses = [Key::Mass, Key::MassSquared];
        let given = |key| {
            let has_terms = Key::OF_THE_TERMS.iter().any(|&key| settings.has(key));
            settings.names(key)
                || Key::OF_THE_TERMS.contains(&key) && settings.has(Key::Potential)
                || key == Key::Potential && has_terms
                || key == Key::CosineScale && settings.names(Key::Cosine)
                || masses.contains(&key) && masses.iter().any(|&key| settings.has(key))
        };
        notices.extend(file.notices(&config, &given)?);
    }
    Ok((config, notices, of_the_rest))
}
