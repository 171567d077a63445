//! Summation whose error does not grow with the number of terms.

use serde::{Deserialize, Serialize};

/// Neumaier's compensated sum.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Sum {
    rounded: f64,
    lost: f64,
}

impl From<f64> for Sum {
    fn from(rounded: f64) -> Self {
        Self::from_parts([rounded, 0.0])
    }
}

impl Sum {
    /// The rounded sum, and what rounding has lost.
    pub fn parts(self) -> [f64; 2] {
        [self.rounded, self.lost]
    }

    pub fn from_parts([rounded, lost]: [f64; 2]) -> Self {
        Self { rounded, lost }
    }

    pub fn add(&mut self, term: f64) {
        let (large, small) = if self.rounded.abs() >= term.abs() {
            (self.rounded, term)
        } else {
            (term, self.rounded)
        };
        self.rounded = large + small;
        self.lost += (large - self.rounded) + small;
    }

    pub fn value(self) -> f64 {
        self.rounded + self.lost
    }

    pub fn of(terms: impl IntoIterator<Item = f64>) -> f64 {
        let mut sum = Self::default();
        terms.into_iter().for_each(|term| sum.add(term));
        sum.value()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn small_terms_survive_large_ones() {
        assert_eq!(super::Sum::of([1.0, 1e100, 1.0, -1e100]), 2.0);
    }
}
