//! Lines through data of any length.

use super::{Label, Pen};

#[derive(Debug, Clone)]
pub struct Curve {
    /// An empty label keeps the curve out of the legend.
    pub label: Label,
    pub pen: Pen,
    pub line: Line,
}

#[derive(Debug, Clone, Default)]
pub struct Line {
    pub points: Vec<[f64; 2]>,
    /// The outline of a shaded area around it; empty for none.
    pub band: Vec<[f64; 2]>,
    /// Whether it is wanted for its numbers, and so is never thinned.
    pub has_every_point: bool,
    /// Of such a line: the standard deviation at each point, if it is a mean.
    pub spreads: Vec<f64>,
    /// The numbers that belong to all of it, such as its time, by name.
    pub facts: Vec<(String, f64)>,
}

impl Line {
    /// Keeps only the lowest and the highest point of a few stretches, and no band.
    pub(super) fn coarsen(&mut self) {
        const STRETCHES: usize = 60;
        let (mut thinner, count) = (Thinner::new(), self.points.len());
        for (index, &point) in self.points.iter().enumerate() {
            thinner.push((index * STRETCHES / count) as f64, point);
        }
        *self = thinner.finish().into();
    }
}

impl From<Vec<[f64; 2]>> for Line {
    fn from(points: Vec<[f64; 2]>) -> Self {
        Self {
            points,
            ..Self::default()
        }
    }
}

/// Thins a stream of points to the lowest and the highest in each narrow column. Unlike taking
/// every n-th point or a mean, this keeps every spike, and draws a fast vibration as a band.
pub struct Thinner {
    points: Vec<[f64; 2]>,
    column: usize,
    extremes: Option<[[f64; 2]; 2]>,
}

impl Thinner {
    /// About one a pixel across the widest panel at the default resolution.
    const COLUMNS: f64 = 1200.0;

    pub fn new() -> Self {
        Self {
            points: Vec::new(),
            column: 0,
            extremes: None,
        }
    }

    /// `across` is the point's place on the x axis, from 0 to 1, and must not decrease.
    pub fn push(&mut self, across: f64, point: [f64; 2]) {
        if !point[1].is_finite() {
            return;
        }
        let column = (across * Self::COLUMNS) as usize;
        if column != self.column {
            self.close_column();
            self.column = column;
        }
        let [lowest, highest] = self.extremes.get_or_insert([point; 2]);
        if point[1] < lowest[1] {
            *lowest = point;
        } else if point[1] >= highest[1] {
            *highest = point;
        }
    }

    fn close_column(&mut self) {
        if let Some(mut pair) = self.extremes.take() {
            pair.sort_by(|a, b| a[0].total_cmp(&b[0]));
            let distinct = 1 + usize::from(pair[0] != pair[1]);
            self.points.extend(&pair[..distinct]);
        }
    }

    pub fn finish(mut self) -> Vec<[f64; 2]> {
        self.close_column();
        self.points
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn over(end: f64, points: impl IntoIterator<Item = [f64; 2]>) -> Vec<[f64; 2]> {
        let mut thinner = Thinner::new();
        (points.into_iter()).for_each(|point| thinner.push(point[0] / end, point));
        thinner.finish()
    }

    #[test]
    fn short_data_are_kept_whole() {
        let points: Vec<_> = (0..1000).map(f64::from).map(|x| [x, x.sin()]).collect();
        assert_eq!(over(999.0, points.clone()), points);
    }

    #[test]
    fn long_data_keep_their_vibration_and_their_spike() {
        let value = |site| match site {
            777_777 => 5.0,
            _ => f64::from(site % 2),
        };
        let thinned = over(
            1.2e6,
            (0..1_200_000).map(|site| [f64::from(site), value(site)]),
        );
        assert_eq!(thinned.len(), 2400);
        assert!(thinned.contains(&[777_777.0, 5.0]));
        assert!(thinned.chunks(2).all(|pair| pair[0][1] != pair[1][1]));
    }
}
