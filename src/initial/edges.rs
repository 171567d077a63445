//! Notices data that do not join up across the periodic edges, or are not 0 on a Dirichlet wall.
//!
//! It looks along a sample of the lines through each face. A formula must have the same value on both
//! faces, unless it is rough anyway. For a file, the step across the edge is compared with the steps on
//! either side of it: for periodic data, smooth or rough, the edge is no special place.

use std::fmt;

use crate::communicator::Communicator;
use crate::formula::Formula;
use crate::model::{Boundary, Lattice};

/// The sites sampled on each side of an edge.
const REACH: usize = 8;

/// The lines sampled through each face, at most.
const LINES: usize = 1024;

/// A jump is so many times the largest step on its quieter side, which no single lattice mode exceeds
/// by 2, and on its other side, where half of a narrow peak may lie.
const STEEPER: [f64; 2] = [3.0, 1.5];

/// A jump is also this share of the field's range, which forgives the tail of a Gaussian.
const NOTICEABLE: f64 = 1e-3;

pub struct Edges<'a> {
    lattice: &'a Lattice,
    /// Ascending, so each rank holds a stretch of them.
    sites: Vec<usize>,
    values: Vec<f64>,
    /// The largest of −φ and of φ.
    extremes: [f64; 2],
}

#[derive(Debug)]
pub struct Jump {
    pub axis: usize,
    pub is_at_a_wall: bool,
    size: f64,
}

impl<'a> Edges<'a> {
    pub fn new(lattice: &'a Lattice) -> Self {
        let lines = lattice.active_axes().flat_map(|axis| lines(lattice, axis));
        let mut sites: Vec<usize> = lines.flatten().collect();
        sites.sort_unstable();
        sites.dedup();
        Self {
            lattice,
            sites,
            values: Vec::new(),
            extremes: [f64::NEG_INFINITY; 2],
        }
    }

    /// Takes the next piece of this rank's slab.
    pub fn sample(&mut self, first_site: usize, values: &[f64]) {
        let from = self.sites.partition_point(|&site| site < first_site);
        let wanted = self.sites[from..].iter();
        self.values
            .extend(wanted.map_while(|site| values.get(site - first_site)));
        for &value in values {
            self.extremes = [self.extremes[0].max(-value), self.extremes[1].max(value)];
        }
    }

    /// Collective: the axes along which the data do not join up, of which only the root gets any. They
    /// come from a `formula`, or else from a file.
    pub fn jumps(mut self, formula: Option<&Formula>, comm: &Communicator) -> Vec<Jump> {
        comm.max(&mut self.extremes);
        let counts = comm.all_gather(&[self.values.len()]);
        if !comm.is_root() {
            comm.send(0, &self.values);
            return Vec::new();
        }
        for (rank, count) in counts.into_iter().enumerate().skip(1) {
            let held = self.values.len();
            self.values.resize(held + count, 0.0);
            comm.receive(rank, &mut self.values[held..]);
        }
        // With fewer sites there are too few other steps to judge by.
        let axes = (0..3).filter(|&axis| self.lattice.sites[axis] >= REACH);
        let jump = |axis: usize| match self.lattice.axis(axis).has_walls() {
            true => self.jump_at_a_wall(axis),
            false => self.jump(axis, formula),
        };
        axes.filter_map(jump).collect()
    }

    fn values_on(&self, line: &[usize]) -> Vec<f64> {
        let value = |site: &usize| self.values[self.sites.partition_point(|other| other < site)];
        line.iter().map(value).collect()
    }

    /// Data that vanish on a wall are about half a step from 0 at the site beside it.
    fn jump_at_a_wall(&self, axis: usize) -> Option<Jump> {
        let (mut size, mut step) = (0.0_f64, 0.0_f64);
        for line in lines(self.lattice, axis) {
            let (values, middle) = (self.values_on(&line), line.len() / 2);
            let beside = [[middle, middle + 1], [middle - 1, middle - 2]];
            for (end, [first, second]) in self.lattice.axis(axis).ends.into_iter().zip(beside) {
                if end == Boundary::Dirichlet {
                    size = size.max((1.5 * values[first] - 0.5 * values[second]).abs());
                    step = step.max((values[second] - values[first]).abs());
                }
            }
        }
        let largest = self.extremes[0].max(self.extremes[1]);
        (size > step && size > NOTICEABLE * largest).then_some(Jump {
            axis,
            size,
            is_at_a_wall: true,
        })
    }

    fn jump(&self, axis: usize, formula: Option<&Formula>) -> Option<Jump> {
        let (mut across, mut mismatch) = (0.0_f64, 0.0_f64);
        // The largest first and second differences before the edge, and after it.
        let (mut steps, mut bends) = ([0.0_f64; 2], [0.0_f64; 2]);
        for line in lines(self.lattice, axis) {
            let values = self.values_on(&line);
            let (before, after) = values.split_at(line.len() / 2);
            across = across.max((after[0] - before[before.len() - 1]).abs());
            for (side, values) in [before, after].into_iter().enumerate() {
                let step = |two: &[f64]| (two[1] - two[0]).abs();
                let bend = |three: &[f64]| (three[0] - 2.0 * three[1] + three[2]).abs();
                steps[side] = values.windows(2).map(step).fold(steps[side], f64::max);
                bends[side] = values.windows(3).map(bend).fold(bends[side], f64::max);
            }
            if let Some(formula) = formula {
                let beyond = formula.on_the_far_face(self.lattice, axis, line[line.len() / 2]);
                mismatch = mismatch.max((beyond - after[0]).abs());
            }
        }
        let [quiet, steep] = [steps[0].min(steps[1]), steps[0].max(steps[1])];
        let (size, stands_out) = match formula {
            Some(_) => (mismatch, mismatch > bends[0].min(bends[1])),
            None => (
                across,
                across > STEEPER[0] * quiet && across > STEEPER[1] * steep,
            ),
        };
        let range = self.extremes[0] + self.extremes[1];
        let rounding = 1e-12 * self.extremes[0].max(self.extremes[1]);
        (stands_out && size > NOTICEABLE * range + rounding).then_some(Jump {
            axis,
            size,
            is_at_a_wall: false,
        })
    }
}

/// The sites of each sampled line along `axis`, with the edge in the middle.
fn lines(lattice: &Lattice, axis: usize) -> impl Iterator<Item = Vec<usize>> {
    let count = lattice.sites[axis];
    let stride: usize = lattice.sites[..axis].iter().product();
    let face = lattice.site_count() / count;
    let reach = REACH.min(count.div_ceil(2));
    // Steps of the golden ratio spread over a face of any shape, and miss no row or column.
    let spread =
        |line: usize| ((line as f64 * 0.618_033_988_749_895).fract() * face as f64) as usize;
    let points: Vec<usize> = if face <= LINES {
        (0..face).collect()
    } else {
        (0..LINES).map(spread).collect()
    };
    points.into_iter().map(move |point| {
        let origin = point / stride * stride * count + point % stride;
        let indices = (count - reach..count).chain(0..reach);
        indices.map(|index| origin + index * stride).collect()
    })
}

impl fmt::Display for Jump {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let axis = ["x", "y", "z"][self.axis];
        if self.is_at_a_wall {
            return write!(
                formatter,
                "is {:.2e} on a dirichlet wall across {axis}, where it must be 0. That jump sends out waves which no grid resolves. Make the data vanish there, or use --boundary neumann",
                self.size
            );
        }
        write!(
            formatter,
            "jumps by {:.2e} across the periodic edge from {axis} = L{axis} to {axis} = 0, which would send out waves. The box runs from 0 to L{axis}, so centre the data at L{axis}/2 or make them periodic. --boundary periodic takes them as they are, and --boundary neumann gives the box walls",
            self.size
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::communicator::threads::on_ranks;
    use crate::formula::Formula;

    /// They are the same for the formula and for a file of its values.
    fn axes_that_jump(sites: [usize; 3], text: &str) -> Vec<usize> {
        let found = [false, true].map(|is_a_file| judged(sites, text, is_a_file));
        assert_eq!(found[0], found[1], "{text}");
        found[0].clone()
    }

    fn judged(sites: [usize; 3], text: &str, is_a_file: bool) -> Vec<usize> {
        let lattice = Lattice {
            sites,
            lengths: [1.0; 3],
            ..Lattice::POINT
        };
        let formula = Formula::parse("phi", text, Default::default()).unwrap();
        let found = |ranks| -> Vec<usize> {
            let jumps = on_ranks(ranks, |comm| {
                let (mut edges, slab) = (Edges::new(&lattice), comm.slab(&lattice));
                for piece in crate::model::lattice::pieces(slab.sites(), 1000) {
                    let mut values = vec![0.0; piece.len()];
                    formula.fill(&lattice, piece.start, &mut values);
                    edges.sample(piece.start, &values);
                }
                edges.jumps(Some(&formula).filter(|_| !is_a_file), &comm)
            });
            jumps.iter().flatten().map(|jump| jump.axis).collect()
        };
        assert_eq!(found(1), found(3));
        found(1)
    }

    #[test]
    fn jumps_are_found_on_their_own_axis() {
        let grid = [48, 40, 36];
        assert_eq!(axes_that_jump(grid, "x"), [0]);
        assert_eq!(axes_that_jump(grid, "100 + tanh((y - 0.5)/0.01)"), [1]);
        assert_eq!(axes_that_jump(grid, "sin(2*pi*x)*sin(5*z)"), [2]);
        assert_eq!(
            axes_that_jump(grid, "exp(-(x^2 + y^2 + z^2)/0.2^2)"),
            [0, 1, 2]
        );
        assert_eq!(axes_that_jump([200, 1, 1], "sin(7*x)"), [0]);
        assert_eq!(axes_that_jump([32, 1, 1], "exp(-(20*x)^2)"), [0]);
        assert_eq!(judged([32, 1, 1], "cos(20*x)", false), [0]);
        assert_eq!(axes_that_jump([1, 200, 1], "1e-20*(y < 0.5)"), [1]);
    }

    #[test]
    fn periodic_data_raise_no_alarm() {
        for text in [
            "3",
            "sin(2*pi*x)^2 + cos(2*pi*x)^2",
            "exp(-((x - 0.4)^2 + (y - 0.5)^2)/0.12^2)",
            "abs(x - 0.5)",
            "tanh(sin(2*pi*x)/0.05)*cos(2*pi*y)",
            "hypot(x - 0.5, y - 0.5) < 0.2",
            "mod(1e4*sin(1e3*x + 777*y), 1)",
        ] {
            assert!(axes_that_jump([50, 33, 1], text).is_empty(), "{text}");
        }
        for sites in 2..20 {
            for (waves, phase) in
                (0..sites).flat_map(|waves| (0..6).map(move |phase| (waves, phase)))
            {
                let text = format!("cos(2*pi*{waves}*x + {phase}/2)");
                assert!(
                    axes_that_jump([sites, 1, 1], &text).is_empty(),
                    "{sites}: {text}"
                );
            }
        }
    }
}
