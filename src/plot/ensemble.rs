//! Runs that differ only in their seeds, drawn as one mean with its spread.

use std::collections::HashMap;

use super::Source;
use super::chart::{Extent, Label, Line, Thinner};
use super::naming;
use crate::Result;
use crate::config::{Config, Key, Setting};

/// What may differ between the runs of an ensemble.
const IMMATERIAL: [Key; 7] = [
    Key::Seed,
    Key::Parent,
    Key::CheckpointEvery,
    Key::MaxIterations,
    Key::Backend,
    Key::Adapter,
    Key::Threads,
];

/// The most points of a line that cannot be thinned by columns, as it turns back.
const MOST_POINTS: usize = 20_000;

/// Equal for runs that differ at most in their seeds and in `apart_from`.
fn likeness(config: &Config, apart_from: Option<&Setting>) -> String {
    let mut material = Setting::all([config]);
    material.retain(|one| !IMMATERIAL.contains(&one.key) && Some(one) != apart_from);
    // Other settings, such as the cadences, may follow the parameter.
    material.retain(|one| apart_from.is_none() || naming::can_name(one.key));
    let values = material.iter().map(|one| (one, config.value(one)));
    format!("{:?}", values.collect::<Vec<_>>())
}

/// The sets of `ensembles` that differ in `parameter` alone.
pub fn along(ensembles: &[Source], parameter: &Setting) -> Vec<Vec<Source>> {
    let (mut lines, mut places) = (Vec::new(), HashMap::new());
    for ensemble in ensembles {
        let config = ensemble.file.config();
        // Seeds that are not averaged each have a line.
        let has_own_line = ensembles.iter().all(|other| other.other_seeds.is_empty());
        let seed =
            (has_own_line && parameter.key != Key::Seed).then(|| config.value_text(Key::Seed));
        let index =
            *(places.entry((likeness(config, Some(parameter)), seed))).or_insert(lines.len());
        lines.resize(lines.len().max(index + 1), Vec::new());
        lines[index].push(ensemble.clone());
    }
    lines
}

/// One source for each set of `runs` that differ in their seeds alone.
pub fn by_seed(runs: &[Source]) -> Vec<Source> {
    let (mut ensembles, mut places, mut repeats) =
        (Vec::<Source>::new(), HashMap::new(), HashMap::new());
    for run in runs {
        let config = run.file.config();
        let likeness = likeness(config, None);
        // A seed that comes again belongs to another ensemble.
        let repeat = repeats
            .entry((likeness.clone(), config.value_text(Key::Seed)))
            .or_insert(0);
        *repeat += 1;
        let index = *places.entry((likeness, *repeat)).or_insert(ensembles.len());
        match ensembles.get_mut(index) {
            Some(ensemble) => ensemble.other_seeds.push(run.clone()),
            None => {
                ensembles.push(run.clone());
                ensembles[index].index = index;
            }
        }
    }
    if ensembles.len() < runs.len() {
        naming::name_by_settings(&mut ensembles);
    }
    ensembles
}

/// Says so if the runs of any mean end at different times.
pub fn remark_on_ends(ensembles: &[Source]) -> Result<Option<Label>> {
    let mut uneven = Extent::EMPTY;
    for ensemble in ensembles.iter().filter(|one| !one.other_seeds.is_empty()) {
        let mut ends = Extent::EMPTY;
        for run in ensemble.runs() {
            ends.add(run.file.series("t")?.pop().unwrap_or(f64::NAN));
        }
        if ends.high - ends.low > 1e-9 * ends.high.abs() {
            uneven = uneven.union(ends);
        }
    }
    let ending = (uneven.low < uneven.high).then(|| {
        let [first, last] = [uneven.low, uneven.high].map(|end| ensembles[0].at_time(end));
        (Label::plain("The runs end at different times, from ").then(first))
            .then(Label::plain(" to ").then(last))
            .then(Label::plain("; a mean ends with its shortest run"))
    });
    Ok(ending)
}

/// Says what the lines are, if any is a mean.
pub fn remark(ensembles: &[Source]) -> Option<Label> {
    let sizes = || ensembles.iter().map(|ensemble| ensemble.runs().count());
    let count = match (sizes().min()?, sizes().max()?) {
        (_, 1) => return None,
        (fewest, most) if fewest == most => most.to_string(),
        (fewest, most) => format!("{fewest} to {most}"),
    };
    Some(Label::plain(format!(
        "Means over {count} seeds, with one standard deviation shaded"
    )))
}

/// At each point: the mean over an ensemble's runs, and their spread.
pub struct Spread {
    pub means: Vec<f64>,
    /// The sample's standard deviation and its least value. Empty for a single run.
    scatter: Vec<[f64; 2]>,
    keeps_every_point: bool,
}

impl Spread {
    /// It has the points that every run of `ensemble` has, and holds one run's at a time.
    pub fn of(ensemble: &Source, read: impl Fn(&Source) -> Result<Vec<f64>>) -> Result<Self> {
        Self::among(&Vec::from_iter(ensemble.runs()), read)
    }

    /// The same for some of its `runs`. With none, it has one point that is NaN.
    pub fn among(runs: &[&Source], read: impl Fn(&Source) -> Result<Vec<f64>>) -> Result<Self> {
        let (mut means, others) = match runs.split_first() {
            Some((first, others)) => (read(first)?, others),
            None => (vec![f64::NAN], runs),
        };
        let firsts = means.iter().filter(|_| !others.is_empty());
        let mut scatter: Vec<_> = firsts.map(|&first| [0.0, first]).collect();
        for (run, before) in others.iter().zip(1..) {
            let (values, before) = (read(run)?, f64::from(before));
            means.truncate(values.len());
            // Welford's recurrence, on the root of the sum so that no square leaves the range.
            for ((mean, [root, least]), value) in means.iter_mut().zip(&mut scatter).zip(values) {
                *root = f64::hypot(*root, (value - *mean) * (before / (before + 1.0)).sqrt());
                *mean += (value - *mean) / (before + 1.0);
                *least = value.min(*least);
            }
        }
        for [root, _] in &mut scatter {
            *root /= (others.len() as f64).sqrt();
        }
        let keeps_every_point = runs.iter().any(|run| run.keeps_every_point);
        Ok(Self {
            means,
            scatter,
            keeps_every_point,
        })
    }

    /// Those of single `points`, one after another.
    pub fn joined(points: Vec<Self>) -> Self {
        let means: Vec<_> = points.iter().map(|point| point.means[0]).collect();
        let scatter = |point: &Self| {
            point
                .scatter
                .first()
                .copied()
                .unwrap_or([0.0, point.means[0]])
        };
        let has_scatter = points.iter().any(|point| !point.scatter.is_empty());
        let scatter = points.iter().filter(|_| has_scatter).map(scatter).collect();
        let keeps_every_point = points.iter().any(|point| point.keeps_every_point);
        Self {
            means,
            scatter,
            keeps_every_point,
        }
    }

    /// Its line over `xs`, whose places `across` the axis go from 0 to 1. Where a `logarithmic` axis
    /// has no room for the band's lower edge, that is the least value.
    pub fn line(&self, xs: &[f64], across: impl Fn(f64) -> f64, logarithmic: bool) -> Line {
        self.drawn(xs, logarithmic, |ys| {
            let mut thinner = Thinner::new();
            (xs.iter().zip(ys)).for_each(|(&x, y)| thinner.push(across(x), [x, y]));
            thinner.finish()
        })
    }

    /// The same for `xs` in any order.
    pub fn whole_line(&self, xs: &[f64], logarithmic: bool) -> Line {
        self.drawn(xs, logarithmic, |ys| {
            let points = (xs.iter().zip(ys)).step_by(xs.len() / MOST_POINTS + 1);
            let points = points.map(|(&x, y)| [x, y]);
            points.filter(|[x, y]| (x + y).is_finite()).collect()
        })
    }

    fn drawn(
        &self,
        xs: &[f64],
        logarithmic: bool,
        thinned: impl Fn(&mut dyn Iterator<Item = f64>) -> Vec<[f64; 2]>,
    ) -> Line {
        if self.keeps_every_point {
            let points: Vec<_> = xs.iter().zip(&self.means).map(|(&x, &y)| [x, y]).collect();
            let spreads = self
                .scatter
                .iter()
                .take(points.len())
                .map(|[deviation, _]| *deviation)
                .collect();
            return Line {
                points,
                spreads,
                has_every_point: true,
                ..Line::default()
            };
        }
        let both = || self.means.iter().zip(&self.scatter);
        let mut band = thinned(&mut both().map(|(mean, [deviation, _])| mean + deviation));
        let lower = thinned(
            &mut both().map(|(mean, &[deviation, least])| match logarithmic {
                true => (mean - deviation).max(least),
                false => mean - deviation,
            }),
        );
        band.extend(lower.into_iter().rev());
        Line {
            points: thinned(&mut self.means.iter().copied()),
            band,
            ..Line::default()
        }
    }
}
