//! From the range of some data to an axis with round ticks.

use super::Label;
use crate::text::rounded;

/// The range of the finite values seen so far.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Extent {
    pub low: f64,
    pub high: f64,
    least_positive: f64,
}

impl Extent {
    pub const EMPTY: Self = Self {
        low: f64::INFINITY,
        high: f64::NEG_INFINITY,
        least_positive: f64::INFINITY,
    };

    pub fn add(&mut self, value: f64) {
        if value.is_finite() {
            self.low = self.low.min(value);
            self.high = self.high.max(value);
            if value > 0.0 {
                self.least_positive = self.least_positive.min(value);
            }
        }
    }

    /// A logarithmic axis then goes no lower.
    pub fn ignore_below(&mut self, floor: f64) {
        self.least_positive = self.least_positive.max(floor);
    }

    pub fn union(self, other: Self) -> Self {
        let ends = |extent: Self| [extent.low, extent.high, extent.least_positive];
        ends(self).into_iter().chain(ends(other)).collect()
    }
}

impl FromIterator<f64> for Extent {
    fn from_iter<I: IntoIterator<Item = f64>>(values: I) -> Self {
        let mut extent = Self::EMPTY;
        values.into_iter().for_each(|value| extent.add(value));
        extent
    }
}

#[derive(Debug, Clone)]
pub struct Axis {
    pub label: Label,
    pub logarithmic: bool,
    /// What the axis must cover, unless it has limits.
    pub extent: Extent,
    pub limits: Option<[f64; 2]>,
    /// For those who read its numbers.
    pub units: &'static str,
}

impl Axis {
    pub fn linear(label: &str) -> Self {
        Self {
            label: Label::math(label),
            logarithmic: false,
            extent: Extent::EMPTY,
            limits: None,
            units: "code units",
        }
    }

    pub fn logarithmic(label: &str) -> Self {
        Self {
            logarithmic: true,
            ..Self::linear(label)
        }
    }

    /// Logarithmic if the values of this `extent` are positive and range widely.
    pub fn suiting(label: Label, extent: Extent) -> Self {
        const LINEAR_RANGE: f64 = 300.0;
        Self {
            label,
            logarithmic: extent.low > 0.0 && extent.high > LINEAR_RANGE * extent.low,
            ..Self::linear("")
        }
    }

    pub fn without_units(self) -> Self {
        Self { units: "1", ..self }
    }

    /// With room for a dot at each end of `extent`.
    pub fn with_margin(self, Extent { low, high, .. }: Extent) -> Self {
        let (ratio, gap) = ((high / low).powf(0.04), (high - low) * 0.04);
        match self.logarithmic {
            true => self.covering([low / ratio, high * ratio]),
            false => self.covering([low - gap, high + gap]),
        }
    }

    pub fn covering(mut self, values: [f64; 2]) -> Self {
        self.extent = self.extent.union(values.into_iter().collect());
        self
    }

    /// `margin` is the share of the data's range that is left free at each end.
    pub(super) fn scale(&self, margin: f64) -> Scale {
        let logarithmic = self.logarithmic;
        let (ends, margin) = match self.limits {
            Some(limits) => (limits, 0.0),
            None if logarithmic => ([self.extent.least_positive, self.extent.high], margin),
            None => ([self.extent.low, self.extent.high], margin),
        };
        let [low, high] = if logarithmic {
            decades(ends, self.limits.is_some())
        } else {
            widened(ends)
        };
        let spare = margin * (high - low);
        Scale {
            low: low - spare,
            high: high + spare,
            logarithmic,
        }
    }
}

/// Ends that can be told apart. A constant with rounding noise on it is drawn as a constant.
fn widened(ends: [f64; 2]) -> [f64; 2] {
    let [low, high] = ends.map(|end| end.clamp(-1e307, 1e307));
    let size = low.abs().max(high.abs());
    if low > high || size < 1e-300 {
        [-1.0, 1.0]
    } else if high - low < (1e-11 * size).max(1e-303) {
        [low - 0.1 * size, high + 0.1 * size]
    } else {
        [low, high]
    }
}

/// The logarithms of the ends, at least a decade apart unless they are `exact`.
fn decades([low, high]: [f64; 2], exact: bool) -> [f64; 2] {
    if !(low > 0.0 && low <= high) {
        return [-17.0, 0.0];
    }
    let [low, high] = [low.log10(), high.log10()];
    let least = if exact { 1e-6 } else { 1.0 };
    let lacking = (least - (high - low)).max(0.0);
    [low - lacking / 2.0, high + lacking / 2.0]
}

/// A settled axis. The ends of a logarithmic one are exponents.
#[derive(Debug, Clone, Copy)]
pub struct Scale {
    low: f64,
    high: f64,
    logarithmic: bool,
}

pub struct Tick {
    /// From 0 at the low end to 1 at the high end.
    pub place: f64,
    /// Minor ticks have none.
    pub label: Option<Label>,
}

impl Scale {
    /// Where `value` lies, from 0 to 1. Zero lies on the low end of a logarithmic scale.
    pub fn place(&self, value: f64) -> f64 {
        let position = match self.logarithmic {
            true if value > 0.0 => value.log10(),
            true => self.low,
            false => value,
        };
        (position - self.low) / (self.high - self.low)
    }

    /// The values at its ends.
    pub fn ends(&self) -> [f64; 2] {
        [self.low, self.high].map(|end| {
            if self.logarithmic {
                10f64.powf(end)
            } else {
                end
            }
        })
    }

    /// Ticks with at most `most` intervals between labels, or more if that leaves a lone label.
    pub fn ticks(&self, most: f64) -> Vec<Tick> {
        let ticks = self.spaced_ticks(most);
        match ticks.iter().filter(|tick| tick.label.is_some()).count() {
            0 | 1 => self.spaced_ticks(most.max(5.0)),
            _ => ticks,
        }
    }

    fn spaced_ticks(&self, most: f64) -> Vec<Tick> {
        let mut ticks = match self.logarithmic {
            true if self.high - self.low > 0.99 => self.decade_ticks(most),
            true => self.even_ticks([self.low, self.high].map(|end| 10f64.powf(end)), most),
            false => self.even_ticks([self.low, self.high], most),
        };
        ticks.retain(|tick| (-1e-9..=1.0 + 1e-9).contains(&tick.place));
        ticks
    }

    fn even_ticks(&self, [low, high]: [f64; 2], most: f64) -> Vec<Tick> {
        let (digit, exponent) = round_step((high - low) / most.max(2.5));
        let step = f64::from(digit) * 10f64.powf(f64::from(exponent));
        if !step.is_normal() {
            return Vec::new();
        }
        let parts = if digit == 2 { 4 } else { 5 };
        let is_plain = exponent >= -4 && low.abs().max(high.abs()) < 1e5;
        let [first, last] = [low, high].map(|end| (end / step * parts as f64).round() as i64);
        let tick = |index: i64| {
            let value = index as f64 / parts as f64 * step;
            let print = || match index {
                _ if is_plain => format!("{value:.*}", (-exponent).max(0) as usize),
                0 => "0".to_owned(),
                _ => format!("{:e}", format!("{value:.13e}").parse().unwrap_or(value)),
            };
            Tick {
                place: self.place(value),
                label: (index % parts == 0).then(|| Label::number(&print())),
            }
        };
        (first..=last).map(tick).collect()
    }

    fn decade_ticks(&self, most: f64) -> Vec<Tick> {
        let span = self.high - self.low;
        let stride = [1, 2, 3, 4, 5, 10, 20, 50, 100]
            .into_iter()
            .find(|&stride| span / f64::from(stride) <= most)
            .unwrap_or(200);
        let digits = if stride == 1 { 1..=9 } else { 1..=1 };
        // So short an axis may hold only one power of ten.
        let is_short = span < 2.0;
        let is_plain = self.low > -4.3 && self.high < 5.0;
        let mut ticks = Vec::new();
        for exponent in self.low.floor() as i32..=self.high.ceil() as i32 {
            for digit in digits.clone() {
                let label = match digit {
                    1 | 2 | 5 if is_short => {
                        let printed = format!("{digit}e{exponent}");
                        let plain = printed.parse().ok().filter(|_| is_plain);
                        Some(plain.map_or(printed, rounded))
                    }
                    1 if exponent % stride == 0 => Some(format!("1e{exponent}")),
                    _ if stride > 10 => continue,
                    _ => None,
                };
                ticks.push(Tick {
                    place: (f64::from(exponent) + f64::from(digit).log10() - self.low) / span,
                    label: label.map(|printed| Label::number(&printed)),
                });
            }
        }
        ticks
    }
}

/// The least of 1, 2 and 5 times a power of ten that reaches `least`, as digit and exponent.
fn round_step(least: f64) -> (i32, i32) {
    let exponent = least.log10().floor().clamp(-400.0, 400.0);
    let leading = least / 10f64.powf(exponent);
    [1, 2, 5]
        .into_iter()
        .find(|&digit| leading <= f64::from(digit) + 1e-9)
        .map_or((1, exponent as i32 + 1), |digit| (digit, exponent as i32))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labelled(axis: &Axis, most: f64) -> Vec<(f64, Label)> {
        let ticks = axis.scale(0.0).ticks(most).into_iter();
        ticks
            .filter_map(|tick| Some(((tick.place * 1e6).round() / 1e6, tick.label?)))
            .collect()
    }

    #[test]
    fn ticks_are_round_and_in_their_places() {
        let ticks = |list: &[(f64, &str)]| -> Vec<_> {
            list.iter()
                .map(|&(place, text)| (place, Label::number(text)))
                .collect()
        };
        assert_eq!(
            labelled(&Axis::linear("").covering([-0.75, 1.25]), 6.0),
            ticks(&[
                (0.125, "-0.5"),
                (0.375, "0.0"),
                (0.625, "0.5"),
                (0.875, "1.0")
            ])
        );
        assert_eq!(
            labelled(&Axis::logarithmic("").covering([1e-3, 0.1]), 6.0),
            ticks(&[(0.0, "1e-3"), (0.5, "1e-2"), (1.0, "1e-1")])
        );
        // One axis keeps to one notation.
        assert_eq!(
            labelled(&Axis::logarithmic("").covering([2e-5, 2e-4]), 6.0),
            ticks(&[
                (0.0, "2e-5"),
                (0.39794, "5e-5"),
                (0.69897, "1e-4"),
                (1.0, "2e-4")
            ])
        );
    }

    #[test]
    fn any_data_get_a_few_distinct_labels() {
        let mut random = fastrand::Rng::with_seed(6);
        let mut cases = vec![[0.0; 2], [4.0; 2], [f64::NAN; 2], [f64::MIN, f64::MAX]];
        cases.extend((0..2000).map(|_| {
            let low = (random.f64() - 0.3) * 10f64.powi(random.i32(-300..290));
            [
                low,
                low + low.abs() * 10f64.powf(34.0 * random.f64() - 17.0),
            ]
        }));
        for ends in cases {
            for axis in [Axis::linear(""), Axis::logarithmic("")] {
                let labels = labelled(&axis.covering(ends), random.u8(2..7).into());
                assert!((2..=8).contains(&labels.len()), "{ends:?}: {labels:?}");
                let is_distinct = labels.windows(2).all(|pair| pair[0].1 != pair[1].1);
                assert!(is_distinct, "{ends:?}: {labels:?}");
            }
        }
    }
}
