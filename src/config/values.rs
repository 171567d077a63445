//! The value of each key in the resolved TOML. Each one parses back to the same bits.

use std::path::Path;

use toml::Value;

use super::initial::{Base, NoiseShape};
use super::parse::{self, ExpansionKind, NoiseKind, Word};
use super::{Config, Constant, Key, Stepping};
use crate::model::gauge::Charged;
use crate::model::potential::Written;
use crate::model::scheme::whole_steps;
use crate::model::{Boundary, Expansion, Potential, Power, Variable};
use crate::text;

/// `None` for a setting that is left open or does not apply. A table has its label for its rows.
pub fn of(config: &Config, key: Key) -> Option<Value> {
    if let Some((_, number)) = config.idle_numbers.iter().find(|idle| idle.0 == key) {
        return Some((*number).into());
    }
    let Config {
        problem,
        schedule,
        hardware,
        ..
    } = config;
    let (equation, base) = (&problem.equation, &config.initial.base);
    let (terms, is_named) = (
        equation.potential.written_terms(),
        !equation.names.is_empty(),
    );
    let (background, bubbles) = (&problem.background, config.initial.bubbles.as_ref());
    let (noise, lineage) = (config.initial.noise.as_ref(), config.lineage.as_ref());
    let formula = |kind: Variable, field| match base {
        Base::Formulas(formulas) => formulas[kind.of(field).index()].clone().map(Value::from),
        _ => None,
    };
    let formulas = |kind| {
        let pairs = (0..equation.gauge_pairs().end).filter(|_| is_named);
        let name = |pair| equation.component_name(Variable::Phi.of(pair));
        table(pairs.filter_map(|pair| Some((name(pair), formula(kind, pair)?))))
    };
    Some(match key {
        Key::Form => equation.form.word().into(),
        Key::Fields => is_named.then(|| equation.names.clone())?.into(),
        Key::Potential => match &equation.potential {
            Potential::Formula {
                written: Written::Text(text),
                ..
            } => text.clone().into(),
            _ => return None,
        },
        Key::Table => table(
            config
                .tables
                .iter()
                .map(|table| (table.name.clone(), table.label().into())),
        )?,
        Key::Xi => {
            let xi = |field: usize| equation.couplings.get(field).copied().unwrap_or(0.0);
            table(
                (config.fields_with_xi.iter())
                    .map(|&field| (equation.field_name(field).to_owned(), xi(field).into())),
            )?
        }
        Key::Damping => number_or_formula(equation.damping.as_ref()?.text.as_deref()?),
        Key::Charged => {
            let text = |one: &Charged| {
                let [re, im] = one.parts.map(|part| equation.field_name(part));
                format!("{re},{im}={}", one.charge)
            };
            Vec::from_iter(equation.gauge.as_ref()?.charged.iter().map(text)).into()
        }
        Key::GaugeCoupling => number_or_formula(&equation.gauge.as_ref()?.text),
        Key::Absorb => equation.damping.as_ref()?.width?.into(),
        Key::Set => table(config.constants.iter().map(constant))?,
        Key::P => whole(terms?.powers[0].p),
        Key::Hubble => (background.friedmann().is_none())
            .then(|| background.initial_hubble())?
            .into(),
        Key::Lambda => terms?.powers[0].lambda.into(),
        Key::MassSquared => terms?.mass_squared.into(),
        Key::Term => further_terms(&terms?.powers[1..])?,
        Key::Cosine => terms?.cosine?.height.into(),
        Key::CosineScale => terms?.cosine?.scale.into(),

        Key::PlanckMass => (background.friedmann().map(|law| law.planck_mass))
            .or(problem.waves.map(|waves| waves.planck_mass))?
            .into(),
        Key::Metric => background
            .friedmann()
            .map(|_| problem.metric.word())?
            .into(),
        Key::Linear => config.is_linear.into(),
        Key::GwSource => problem.waves?.source.word().into(),
        Key::GravitationalWaves => problem.waves.is_some().into(),
        Key::Expansion | Key::EquationOfState => match (key, background.expansion) {
            (Key::Expansion, Expansion::DeSitter) => ExpansionKind::DeSitter.word().into(),
            (Key::Expansion, Expansion::PowerLaw { .. }) => ExpansionKind::PowerLaw.word().into(),
            (Key::Expansion, Expansion::Friedmann { .. }) => ExpansionKind::Friedmann.word().into(),
            (Key::EquationOfState, Expansion::PowerLaw { w }) => w.into(),
            _ => return None,
        },
        Key::Clock => match background.clock {
            0.0 => "cosmic".into(),
            1.0 => "conformal".into(),
            power => power.into(),
        },

        Key::Grid => problem.lattice.sites.map(whole).to_vec().into(),
        Key::Length => problem.lattice.lengths.to_vec().into(),
        Key::Boundary => boundary(config.given_boundaries).into(),
        Key::Radial => whole(problem.lattice.radial?),
        Key::Dt => schedule.counts_steps.then_some(problem.dt)?.into(),
        Key::Accuracy => config.accuracy()?.into(),
        Key::AllowUnresolved => config.allows_unresolved.into(),
        Key::TEnd => time(config, schedule.end),

        Key::Amplitude | Key::Initial | Key::InitialMomentum => match (key, base) {
            (Key::Amplitude, Base::Wave { amplitude }) => (*amplitude).into(),
            (Key::Initial, Base::File(files)) => path(&files.fields.0),
            (Key::InitialMomentum, Base::File(files)) => path(&files.momenta.as_ref()?.0),
            _ => return None,
        },
        Key::Phi => formula(Variable::Phi, 0).filter(|_| !is_named)?,
        Key::Psi => formula(Variable::Psi, 0).filter(|_| !is_named)?,
        Key::Value => formulas(Variable::Phi)?,
        Key::Velocity => formulas(Variable::Psi)?,
        Key::Relax => config.initial.relax?.into(),
        Key::Noise | Key::NoiseIndex | Key::NoiseTable | Key::NoiseSpectrum | Key::Temperature => {
            match (key, &noise?.shape) {
                (Key::Noise, NoiseShape::Thermal { .. }) => NoiseKind::Thermal.word().into(),
                (Key::Noise, NoiseShape::Spectrum(_)) => NoiseKind::Spectrum.word().into(),
                (Key::Temperature, NoiseShape::Thermal { temperature }) => (*temperature).into(),
                (Key::NoiseSpectrum, NoiseShape::Spectrum(text)) => text.clone().into(),
                (Key::Noise, NoiseShape::Vacuum) => NoiseKind::Vacuum.word().into(),
                (Key::Noise, NoiseShape::PowerLaw { .. }) => NoiseKind::PowerLaw.word().into(),
                (Key::Noise, NoiseShape::Table(_)) => NoiseKind::Table.word().into(),
                (Key::NoiseIndex, NoiseShape::PowerLaw { index }) => (*index).into(),
                (Key::NoiseTable, NoiseShape::Table(file)) => path(file),
                _ => return None,
            }
        }
        Key::NoiseFields => {
            let noise = noise?;
            let is_usual = noise.fields.len() == equation.field_count()
                && noise.has_the_gauge_field
                    == (equation.gauge.is_some() && noise.shape.has_velocities());
            let names = noise.fields.iter().map(|&field| equation.field_name(field));
            let names = names.chain(noise.has_the_gauge_field.then_some("A"));
            (!is_usual).then(|| Vec::from_iter(names))?.into()
        }
        Key::NoiseAmplitude => noise?.amplitude.into(),
        Key::NoiseCutoff => noise?.cutoff?.into(),
        Key::Bubbles => whole(bubbles?.count),
        Key::NucleationRate => number_or_formula(bubbles?.rate.as_deref()?),
        Key::BounceDimensions => whole(bubbles?.dimensions),
        Key::Seed => {
            whole((noise.map(|noise| noise.seed)).or(bubbles.map(|bubbles| bubbles.seed))?)
        }

        Key::Stepper => problem.stepper.word().into(),
        Key::TimeOrder
            if matches!(
                config.stepping,
                Stepping::Automatic {
                    chooses_order: true,
                    ..
                }
            ) =>
        {
            return None;
        }
        Key::TimeOrder => whole(problem.time_order.word()),
        Key::SpaceOrder => whole(problem.space_order.word()),
        Key::Tolerance => problem.tolerance.map_or("auto".into(), Value::from),
        Key::MaxIterations => whole(problem.max_iterations),
        Key::Precision => hardware.precision.word().into(),

        Key::SeriesEvery if schedule.is_series_auto => "auto".into(),
        Key::SnapshotEvery if schedule.is_snapshot_auto => "auto".into(),
        Key::SeriesEvery => cadence(config, Some(schedule.series_every)),
        Key::SnapshotEvery => cadence(config, schedule.snapshot_every),
        Key::SnapshotStride => schedule
            .snapshot_every
            .map(|_| whole(schedule.snapshot_stride))?,
        Key::SnapshotPrecision if schedule.has_rounded_snapshots => "f32".into(),
        Key::SnapshotPrecision => schedule.snapshot_every.map(|_| "f64")?.into(),
        Key::SnapshotDensity => schedule.snapshot_density.into(),
        Key::SnapshotFields => schedule.snapshot_fields.clone()?.into(),
        Key::Measure => table(
            (config.measures.iter())
                .map(|measure| (measure.name.clone(), measure.text.clone().into())),
        )?,
        Key::StopWhen => config.stop_when.clone()?.into(),
        Key::SpectrumEvery => cadence(config, schedule.spectrum_cadence()),
        Key::CheckpointEvery => parse::span_text(schedule.checkpoint_every).into(),
        Key::MaxWallTime => parse::span_text(schedule.max_wall_time?).into(),

        Key::Backend => hardware.backend.word().into(),
        Key::Adapter => hardware.adapter.clone()?.into(),
        Key::Threads => whole(hardware.threads?),

        Key::Parent => lineage?.parent.as_str().into(),
        Key::ParentGrid => sites(lineage?.parent_sites).into(),
        Key::From => lineage.map(|_| time(config, schedule.start))?,
        Key::Origin => {
            let origin = lineage.map(|_| problem.background.origin())?;
            vec![
                whole(origin.step),
                origin.t.into(),
                origin.scale_factor.into(),
                origin.cosmic_time.into(),
            ]
            .into()
        }

        Key::Mass | Key::Output | Key::Force | Key::DryRun | Key::Json | Key::Quiet => return None,
    })
}

fn boundary(given: [Option<Boundary>; 3]) -> String {
    if given == [given[0]; 3] {
        return given[0].map_or("auto", Word::word).into();
    }
    let axes = ["x", "y", "z"].into_iter().zip(given);
    Vec::from_iter(axes.filter_map(|(axis, kind)| Some(format!("{axis}={}", kind?.word()))))
        .join(",")
}

fn number_or_formula(text: &str) -> Value {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    number.map_or(text.into(), Value::from)
}

/// TOML's integers end at 2^63, so a larger seed is written as a string.
fn whole(number: impl ToString) -> Value {
    let digits = number.to_string();
    digits.parse().map_or(digits.into(), Value::Integer)
}

fn table(members: impl Iterator<Item = (String, Value)>) -> Option<Value> {
    let table: toml::Table = members.collect();
    (!table.is_empty()).then(|| table.into())
}

fn constant(constant: &Constant) -> (String, Value) {
    let formula = constant.formula.clone();
    (
        constant.name.clone(),
        formula.map_or(constant.value.into(), Value::from),
    )
}

fn further_terms(powers: &[Power]) -> Option<Value> {
    let terms = powers
        .iter()
        .map(|Power { lambda, p }| format!("{lambda:?}:{p}").into());
    (!powers.is_empty()).then(|| Value::Array(terms.collect()))
}

/// As `--grid` takes them, without the trailing axes of one site.
pub fn sites(sites: [usize; 3]) -> String {
    let last = sites.iter().rposition(|&count| count > 1).unwrap_or(0);
    let sizes = sites[..=last].iter().map(usize::to_string);
    sizes.collect::<Vec<_>>().join("x")
}

/// `exact` without its rounding error, where that means the `same`.
fn tidy(exact: f64, same: impl Fn(f64) -> bool) -> Value {
    let tidy = text::rounded(exact).parse().ok();
    tidy.filter(|&tidy| same(tidy)).unwrap_or(exact).into()
}

fn time(config: &Config, mark: f64) -> Value {
    let is_same =
        |t| config.schedule.counts_steps && config.problem.step_at(t) == Some(mark as u64);
    tidy(config.time_at(mark), is_same)
}

fn cadence(config: &Config, marks: Option<f64>) -> Value {
    marks.map_or("never".into(), |marks| {
        let is_same = |time| {
            config.schedule.counts_steps
                && whole_steps(time, config.problem.dt) == Some(marks as u64)
        };
        tidy(config.duration(marks), is_same)
    })
}

fn path(path: &Path) -> Value {
    path.to_string_lossy().as_ref().into()
}
