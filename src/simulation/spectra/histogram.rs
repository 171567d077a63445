//! The distribution of a quantity over the sites.

use rayon::prelude::*;

use crate::communicator::Communicator;
use crate::model::measurements::HISTOGRAM_BINS;

pub const TASK_SITES: usize = 1 << 16;

/// Neighbouring sites go to separate tallies, so that none waits for the one before.
const LANES: usize = 4;

/// The greatest `term` of the values, which passes over NaN. Its lanes let the compiler use vectors.
fn greatest(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let (mut lanes, (whole, rest)) = ([f64::NEG_INFINITY; 8], values.as_chunks::<8>());
    for values in whole {
        for (lane, &value) in lanes.iter_mut().zip(values) {
            *lane = if term(value) > *lane {
                term(value)
            } else {
                *lane
            };
        }
    }
    (lanes
        .into_iter()
        .chain(rest.iter().map(|&value| term(value))))
    .fold(f64::NEG_INFINITY, f64::max)
}

/// The greatest of −x and of x, and whether any x is NaN.
fn extremes(values: &[f64]) -> ([f64; 2], bool) {
    let has_nan = values
        .iter()
        .fold(false, |found, value| found | value.is_nan());
    ([greatest(values, |x| -x), greatest(values, |x| x)], has_nan)
}

/// Collective: the largest magnitude in any rank's `slab`.
pub fn largest(slab: &[f64], comm: &Communicator) -> f64 {
    let parts = slab
        .par_chunks(TASK_SITES)
        .map(|part| greatest(part, f64::abs));
    let mut largest = [parts.reduce(|| 0.0, f64::max)];
    comm.max(&mut largest);
    largest[0]
}

/// Collective: the counts and the centres of equal bins from the least value to the greatest.
pub fn histogram(slab: &[f64], comm: &Communicator) -> [Vec<f64>; 2] {
    let parts: Vec<_> = slab.par_chunks(TASK_SITES).map(extremes).collect();
    if comm.any(parts.iter().any(|&(_, has_nan)| has_nan)) {
        return [0, 1].map(|_| vec![f64::NAN; HISTOGRAM_BINS]);
    }
    let of_parts = |side: usize| parts.iter().map(move |(extremes, _)| extremes[side]);
    let mut extremes = [0, 1].map(|side| of_parts(side).fold(f64::NEG_INFINITY, f64::max));
    comm.max(&mut extremes);
    let (least, range) = (-extremes[0], extremes[1] + extremes[0]);

    let bins = HISTOGRAM_BINS as f64;
    let count = |part: &[f64]| {
        let mut counts = [[0u32; LANES]; HISTOGRAM_BINS];
        for (index, value) in part.iter().enumerate() {
            // A uniform field gives NaN here, and so goes to bin 0.
            let bin = ((value - least) / range * bins) as i32 as usize;
            counts[bin.min(HISTOGRAM_BINS - 1)][index % LANES] += 1;
        }
        Vec::from(counts.map(|lanes| f64::from(lanes.iter().sum::<u32>())))
    };
    let add = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(a, b)| a + b).collect();
    let parts = slab.par_chunks(TASK_SITES).map(count);
    let mut counts = parts.reduce(|| vec![0.0; HISTOGRAM_BINS], add);
    comm.sum(&mut counts);
    let centre = |bin| least + (bin as f64 + 0.5) / bins * range;
    [counts, (0..HISTOGRAM_BINS).map(centre).collect()]
}
