//! Notices data that do not join up across the periodic edges.
//!
//! On a sample of the lines through each face, the step across the edge is compared with the
//! steps on either side of it. For periodic data, smooth or rough, the edge is no special place.

use std::fmt;

use crate::communicator::Communicator;
use crate::model::Lattice;

/// The sites sampled on each side of an edge.
const REACH: usize = 8;

/// The lines sampled through each face, at most.
const LINES: usize = 1024;

/// A jump is this many times the largest step nearby. No single lattice mode exceeds 2.
const STEEPER: f64 = 3.0;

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
    axis: usize,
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

    /// Collective. Only the root gets any.
    pub fn jumps(mut self, comm: &Communicator) -> Vec<Jump> {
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
        let axes = self.lattice.active_axes();
        axes.filter_map(|axis| self.jump(axis)).collect()
    }

    fn jump(&self, axis: usize) -> Option<Jump> {
        // With fewer sites there are too few other steps to judge by.
        if self.lattice.sites[axis] < REACH {
            return None;
        }
        let value = |site: usize| self.values[self.sites.partition_point(|&other| other < site)];
        let (mut across, mut beside) = (0.0, 0.0);
        for line in lines(self.lattice, axis) {
            for (index, pair) in line.windows(2).enumerate() {
                let at_edge = index + 1 == line.len() / 2;
                let largest: &mut f64 = if at_edge { &mut across } else { &mut beside };
                *largest = largest.max((value(pair[1]) - value(pair[0])).abs());
            }
        }
        let range = self.extremes[0] + self.extremes[1];
        let rounding = 1e-12 * self.extremes[0].max(self.extremes[1]);
        (across > STEEPER * beside && across > NOTICEABLE * range + rounding)
            .then_some(Jump { axis, size: across })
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
        write!(
            formatter,
            "jumps by {:.2e} across the periodic edge from {axis} = L{axis} to {axis} = 0, which will send out waves. Make the data periodic, or centre them in a larger box",
            self.size
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::communicator::threads::on_ranks;
    use crate::formula::Formula;

    fn axes_that_jump(sites: [usize; 3], text: &str) -> Vec<usize> {
        let lattice = Lattice {
            sites,
            lengths: [1.0; 3],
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
                edges.jumps(&comm)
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
