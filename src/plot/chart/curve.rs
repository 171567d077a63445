//! Lines through data of any length.

use super::{Label, Pen};

#[derive(Debug, Clone)]
pub struct Curve {
    /// An empty label keeps the curve out of the legend.
    pub label: Label,
    pub pen: Pen,
    pub points: Vec<[f64; 2]>,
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

    /// Thins points whose x is on a linear axis from `start` to `end`.
    pub fn over(
        [start, end]: [f64; 2],
        points: impl IntoIterator<Item = [f64; 2]>,
    ) -> Vec<[f64; 2]> {
        let mut thinner = Self::new();
        for point in points {
            thinner.push((point[0] - start) / (end - start), point);
        }
        thinner.finish()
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

    #[test]
    fn short_data_are_kept_whole() {
        let points: Vec<_> = (0..1000).map(f64::from).map(|x| [x, x.sin()]).collect();
        assert_eq!(Thinner::over([0.0, 999.0], points.clone()), points);
    }

    #[test]
    fn long_data_keep_their_vibration_and_their_spike() {
        let value = |site| match site {
            777_777 => 5.0,
            _ => f64::from(site % 2),
        };
        let thinned = Thinner::over(
            [0.0, 1.2e6],
            (0..1_200_000).map(|site| [f64::from(site), value(site)]),
        );
        assert_eq!(thinned.len(), 2400);
        assert!(thinned.contains(&[777_777.0, 5.0]));
        assert!(thinned.chunks(2).all(|pair| pair[0][1] != pair[1][1]));
    }
}
