//! A plane of values of any size, reduced to what a picture can show.

use std::ops::Range;

use super::Extent;

/// Each cell keeps the lowest and the highest value that fell in it. Row 0 is the bottom one.
#[derive(Debug, Clone)]
pub struct Raster {
    /// Columns and rows.
    size: [usize; 2],
    cells: Vec<[f64; 2]>,
    /// Whether a cell may hold several values along each direction.
    merged: [bool; 2],
}

impl Raster {
    /// The most cells along either direction.
    pub const MOST: usize = 800;

    /// For a grid of `samples`, which get a cell each if they are few enough.
    pub fn for_grid(samples: [usize; 2]) -> Self {
        Self::new(samples.map(|count| count.min(Self::MOST)), samples)
    }

    pub fn new(size: [usize; 2], samples: [usize; 2]) -> Self {
        Self {
            size,
            cells: vec![[f64::INFINITY, f64::NEG_INFINITY]; size[0] * size[1]],
            merged: [0, 1].map(|direction| samples[direction] > size[direction]),
        }
    }

    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// The column (`direction` 0) or row (1) under the centre of sample `index` of `count`.
    pub fn cell_of(&self, direction: usize, index: usize, count: usize) -> usize {
        ((index as f64 + 0.5) / count as f64 * self.size[direction] as f64) as usize
    }

    pub fn add(&mut self, column: usize, row: usize, value: f64) {
        if value.is_finite() {
            let [lowest, highest] = &mut self.cells[row * self.size[0] + column];
            *lowest = lowest.min(value);
            *highest = highest.max(value);
        }
    }

    /// Adds the one row of `line` to each of `rows`.
    pub fn add_line(&mut self, line: &Self, rows: Range<usize>) {
        for row in rows {
            for (column, extremes) in line.cells.iter().enumerate() {
                for &value in extremes {
                    self.add(column, row, value);
                }
            }
        }
    }

    pub(super) fn extent(&self) -> Extent {
        self.cells.iter().flatten().copied().collect()
    }

    /// The same plane in at most `most` columns and rows.
    pub(super) fn reduced(&self, most: [usize; 2]) -> Self {
        let size = [0, 1].map(|direction| self.size[direction].min(most[direction].max(2)));
        let mut reduced = Self::new(size, self.size);
        for direction in 0..2 {
            reduced.merged[direction] |= self.merged[direction];
        }
        for (index, extremes) in self.cells.iter().enumerate() {
            let column = reduced.cell_of(0, index % self.size[0], self.size[0]);
            let row = reduced.cell_of(1, index / self.size[0], self.size[1]);
            for &value in extremes {
                reduced.add(column, row, value);
            }
        }
        reduced
    }

    /// The value that a cell shows; not finite if it has none.
    ///
    /// Merged cells go in pairs, the higher showing the pair's highest value and the lower its
    /// lowest. A smooth field stays smooth, while a vibration finer than the cells becomes
    /// stripes, where a mean would erase it and every n-th sample would alias it.
    pub(super) fn shown(&self, column: usize, row: usize) -> f64 {
        let cell = |[column, row]: [usize; 2]| self.cells[row * self.size[0] + column];
        let mut place = [column, row];
        let own = cell(place);
        let Some(direction) = self.merged.iter().position(|&merged| merged) else {
            return own[0];
        };
        let is_second = place[direction] % 2 == 1;
        place[direction] = (place[direction] ^ 1).min(self.size[direction] - 1);
        let other = cell(place);
        let [own_middle, other_middle] = [own, other].map(|[low, high]| low / 2.0 + high / 2.0);
        if own_middle > other_middle || (own_middle == other_middle && is_second) {
            own[1].max(other[1])
        } else {
            own[0].min(other[0])
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What 100 cells show of 4000 samples along `direction`.
    fn shown(direction: usize, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let along = |long, short| [[long, short], [short, long]][direction];
        let mut raster = Raster::for_grid(along(4000, 1));
        for index in 0..4000 {
            let [column, row] = along(raster.cell_of(direction, index, 4000), 0);
            raster.add(column, row, value(index));
        }
        let reduced = raster.reduced([100, 100]);
        (0..100)
            .map(|cell| along(cell, 0))
            .map(|[column, row]| reduced.shown(column, row))
            .collect()
    }

    #[test]
    fn merging_keeps_vibrations_spikes_and_slopes() {
        for direction in 0..2 {
            let stripes = shown(direction, |index| (index % 2) as f64);
            assert_eq!(stripes, [0.0, 1.0].repeat(50));
            let spike = shown(direction, |index| f64::from(index == 1234));
            assert_eq!((spike[30], spike.iter().sum()), (1.0, 1.0));
            assert!(shown(direction, |index| index as f64).is_sorted());
        }
    }
}
