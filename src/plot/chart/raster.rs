//! A plane of values of any size, reduced to what a picture can show.

use std::ops::Range;

use super::Extent;

/// Each cell keeps the lowest and the highest value that fell in it. Row 0 is the bottom one.
#[derive(Debug, Clone)]
pub struct Raster {
    /// Columns and rows.
    size: [usize; 2],
    cells: Vec<[f64; 2]>,
    /// The one direction along which a cell may hold several values.
    merged: usize,
}

/// A raster in the making, from the values of a plane row by row.
pub struct Filling {
    samples: [usize; 2],
    count: usize,
    line: Raster,
    raster: Raster,
}

impl Filling {
    pub fn push(&mut self, value: f64) {
        let ([width, height], column) = (self.samples, self.count % self.samples[0]);
        self.line.add([self.line.cell_of(column, width), 0], value);
        if column + 1 == width {
            let row = self.raster.cell_of(self.count / width, height);
            let line = std::mem::replace(&mut self.line, Raster::line(width));
            self.raster.add_line(&line, row..row + 1);
        }
        self.count += 1;
    }

    pub fn finish(self) -> Raster {
        self.raster
    }
}

impl Raster {
    pub fn filling(samples @ [width, height]: [usize; 2]) -> Filling {
        Filling {
            samples,
            count: 0,
            line: Self::line(width),
            raster: Self::for_lines(width, height),
        }
    }

    pub(super) fn take_magnitudes(&mut self) {
        for cell in self.cells.iter_mut().filter(|[low, high]| low <= high) {
            let [low, high] = cell.map(f64::abs);
            *cell = [low.min(high), low.max(high)];
        }
    }

    /// The most cells along either direction.
    pub const MOST: usize = 800;

    /// One row for so many `samples`, which get a cell each if they are few enough.
    pub fn line(samples: usize) -> Self {
        Self::new([samples.min(Self::MOST), 1], 0)
    }

    /// For [`Self::add_line`].
    pub fn for_lines(samples: usize, rows: usize) -> Self {
        Self::new([samples, rows].map(|count| count.min(Self::MOST)), 1)
    }

    fn new(size: [usize; 2], merged: usize) -> Self {
        Self {
            size,
            cells: vec![[f64::INFINITY, f64::NEG_INFINITY]; size[0] * size[1]],
            merged,
        }
    }

    pub fn size(&self) -> [usize; 2] {
        self.size
    }

    /// The column or row under the centre of sample `index` of `count`, along the merged direction.
    pub fn cell_of(&self, index: usize, count: usize) -> usize {
        ((index as f64 + 0.5) / count as f64 * self.size[self.merged] as f64) as usize
    }

    pub fn add(&mut self, [column, row]: [usize; 2], value: f64) {
        if value.is_finite() {
            let [lowest, highest] = &mut self.cells[row * self.size[0] + column];
            *lowest = lowest.min(value);
            *highest = highest.max(value);
        }
    }

    /// Adds `line` to each of `rows`.
    pub fn add_line(&mut self, line: &Self, rows: Range<usize>) {
        for column in 0..self.size[0] {
            let value = line.shown([column, 0]);
            rows.clone().for_each(|row| self.add([column, row], value));
        }
    }

    pub(super) fn extent(&self) -> Extent {
        self.cells.iter().flatten().copied().collect()
    }

    /// The same plane in at most `most` columns and rows.
    pub(super) fn reduced(&self, [columns, rows]: [usize; 2]) -> Self {
        self.reduced_along(0, columns).reduced_along(1, rows)
    }

    fn reduced_along(&self, direction: usize, most: usize) -> Self {
        let (mut size, count) = (self.size, self.size[direction]);
        size[direction] = count.min(most.max(2));
        let mut reduced = Self::new(size, direction);
        for index in 0..self.cells.len() {
            let mut place = [index % self.size[0], index / self.size[0]];
            let value = self.shown(place);
            place[direction] = reduced.cell_of(place[direction], count);
            reduced.add(place, value);
        }
        reduced
    }

    /// The value that a cell shows; not finite if it has none.
    ///
    /// On a slope that is its middle. Elsewhere cells go in pairs, the higher showing the pair's
    /// highest value and the lower its lowest. So a vibration finer than the cells becomes
    /// stripes, where a mean would erase it and every n-th sample would alias it.
    pub(super) fn shown(&self, place: [usize; 2]) -> f64 {
        let cell = |index: usize| {
            let mut place = place;
            place[self.merged] = index;
            self.cells[place[1] * self.size[0] + place[0]]
        };
        let (index, last) = (place[self.merged], self.size[self.merged] - 1);
        let (own, other) = (cell(index), cell((index ^ 1).min(last)));
        let [own_middle, other_middle] = [own, other].map(|[low, high]| low / 2.0 + high / 2.0);
        let around = (index & !1).saturating_sub(1)..((index | 1) + 1).min(last);
        let rises = |[from, to]: [usize; 2]| {
            around
                .clone()
                .all(|at| cell(at + from)[1] <= cell(at + to)[0])
        };
        if rises([0, 1]) || rises([1, 0]) {
            own_middle
        } else if own_middle > other_middle || (own_middle == other_middle && index % 2 == 1) {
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
        let mut raster = Raster::new(along(Raster::MOST, 1), direction);
        for index in 0..4000 {
            raster.add(along(raster.cell_of(index, 4000), 0), value(index));
        }
        let reduced = raster.reduced([100, 100]);
        (0..100).map(|cell| reduced.shown(along(cell, 0))).collect()
    }

    #[test]
    fn merging_keeps_vibrations_spikes_and_slopes() {
        for direction in 0..2 {
            let stripes = shown(direction, |index| (index % 2) as f64);
            assert_eq!(stripes, [0.0, 1.0].repeat(50));
            let spike = shown(direction, |index| f64::from(index == 1234));
            assert_eq!((spike[30], spike.iter().sum()), (1.0, 1.0));
            let slope = shown(direction, |index| index as f64);
            assert!(slope.windows(2).all(|pair| pair[1] - pair[0] == 40.0));
        }
    }

    #[test]
    fn a_moving_kink_has_no_stripes_at_any_size() {
        let mut raster = Raster::for_lines(1000, Raster::MOST);
        for snapshot in 0..50 {
            let mut line = Raster::line(1000);
            for site in 0..1000 {
                let value = ((site as f64 - 200.0 - 11.0 * snapshot as f64) / 14.0).tanh();
                line.add([line.cell_of(site, 1000), 0], value);
            }
            raster.add_line(&line, 16 * snapshot..16 * (snapshot + 1));
        }
        for size @ [columns, rows] in [[487, 337], [260, 180], [800, 675]] {
            let reduced = raster.reduced(size);
            let row = |row| {
                (0..columns)
                    .map(|column| reduced.shown([column, row]))
                    .collect::<Vec<_>>()
            };
            assert!((0..rows).map(row).all(|values| values.is_sorted()));
        }
    }
}
