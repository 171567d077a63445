//! A symmetric matrix whose entries lie near its diagonal, which need not be positive.

pub struct Banded {
    /// How far from the diagonal its entries reach.
    reach: usize,
    /// Each row's entries, from the diagonal leftward.
    entries: Vec<f64>,
}

/// The same as L·D·Lᵀ, with D on the diagonal.
pub struct Factors(Banded);

impl Banded {
    pub fn zeros(size: usize, reach: usize) -> Self {
        Self {
            reach,
            entries: vec![0.0; size * (reach + 1)],
        }
    }

    fn size(&self) -> usize {
        self.entries.len() / (self.reach + 1)
    }

    fn at(&self, row: usize, column: usize) -> f64 {
        self.entries[row * (self.reach + 1) + row - column]
    }

    /// The `column` is not after the `row`.
    pub fn entry(&mut self, row: usize, column: usize) -> &mut f64 {
        &mut self.entries[row * (self.reach + 1) + row - column]
    }

    /// Adds a whole square `block` on the diagonal, times a `weight`, and a `shift` to the block's own diagonal.
    pub fn add_block(&mut self, first: usize, block: &[f64], shift: f64, weight: f64) {
        let size = block.len().isqrt();
        for row in 0..size {
            for column in 0..=row {
                let entry = block[row * size + column] + shift * f64::from(row == column);
                *self.entry(first + row, first + column) += weight * entry;
            }
        }
    }

    pub fn factors(mut self) -> Factors {
        for row in 0..self.size() {
            let first = row.saturating_sub(self.reach);
            for column in first..=row {
                let earlier =
                    (first..column).map(|k| self.at(row, k) * self.at(k, k) * self.at(column, k));
                let rest = self.at(row, column) - earlier.sum::<f64>();
                *self.entry(row, column) = if column < row {
                    rest / self.at(column, column)
                } else {
                    rest
                };
            }
        }
        Factors(self)
    }
}

impl Factors {
    /// The number of eigenvalues that are not positive, by Sylvester's law.
    pub fn negative_modes(&self) -> usize {
        let pivots = (0..self.0.size()).map(|row| self.0.at(row, row));
        self.0.size() - pivots.filter(|&pivot| pivot > 0.0).count()
    }

    pub fn solve(&self, right: &[f64]) -> Vec<f64> {
        let (matrix, mut x) = (&self.0, right.to_vec());
        let before = |row: usize| row.saturating_sub(matrix.reach)..row;
        for row in 0..x.len() {
            x[row] -= before(row)
                .map(|column| matrix.at(row, column) * x[column])
                .sum::<f64>();
        }
        (x.iter_mut().enumerate()).for_each(|(row, x)| *x /= matrix.at(row, row));
        for row in (0..x.len()).rev() {
            before(row).for_each(|column| x[column] -= matrix.at(row, column) * x[row]);
        }
        x
    }
}
