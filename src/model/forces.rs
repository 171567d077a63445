//! The derivative of an energy by each array at one site.
//!
//! A term that reads a neighbour pulls on it. So a site feels each term once for every offset that the term
//! reads, as it is at the opposite neighbour. Terms whose pull comes to the stencil's Laplacian are recognised,
//! since every back end has that as one operation.

use std::ops::Range;

use super::potential::{Builder, HERE, Offset, Pulls, Source, Value, along, moved};
use super::site_program::Sources;
use super::terms::{Energy, Term};
use super::{Problem, Variable};

/// Coefficients that agree to this share differ only by the order of their roundings.
const ROUNDING: f64 = 1e-14;

/// An energy, sorted for the pairs that it moves.
pub struct Forces {
    pub pairs: Range<usize>,
    /// For each of them, the power of a of any terms that come to −φLφ/2.
    pub laplacians: Vec<Option<i32>>,
    pub other_terms: Vec<Term>,
}

/// The derivative of the terms of one power of a by one pair's array.
pub struct Slope {
    pub pair: usize,
    pub power: i32,
    pub value: Value,
}

impl Forces {
    pub fn new(problem: &Problem, energy: Energy, pairs: Range<usize>) -> Self {
        let mut other_terms = energy.terms;
        let mut laplacians = Vec::new();
        for pair in pairs.clone() {
            let is_a_link = |term: &Term| {
                let arrays = term.density.arrays();
                arrays.len() > 1 && arrays.iter().all(|&(own, _)| own == pair)
            };
            let first = other_terms.iter().find(|term| is_a_link(term));
            let part = first.map(|term| term.part);
            let is_taken = |term: &Term| Some(term.part) == part && is_a_link(term);
            let links = Vec::from_iter(other_terms.iter().filter(|term| is_taken(term)).cloned());
            let part = part.filter(|_| come_to_the_laplacian(problem, &links, pair));
            if part.is_some() {
                other_terms.retain(|term| !is_taken(term));
            }
            laplacians.push(part.map(|part| part.power));
        }
        Self {
            pairs,
            laplacians,
            other_terms,
        }
    }

    /// Those of the other terms.
    pub fn slopes(&self, b: &mut Builder, sources: &mut Sources) -> Vec<Slope> {
        slopes(b, sources, &self.other_terms, self.pairs.clone())
    }
}

/// The value of `term` at a neighbour, and its derivative by each pair and offset that it reads.
pub fn term_at(
    b: &mut Builder,
    sources: &mut Sources,
    term: &Term,
    neighbour: Offset,
) -> (Value, Pulls) {
    let mut load = |source| match source {
        Source::Own(own) if own.kind == Variable::Phi => {
            sources.load(Source::field_at(own.field, neighbour))
        }
        Source::Neighbour { field, offset } => {
            sources.load(Source::field_at(field, moved(offset, neighbour)))
        }
        // Only a term of one site may depend on a momentum, or on where that site is.
        _ => sources.load(source),
    };
    term.density.slopes(b, &mut load)
}

fn slopes(
    b: &mut Builder,
    sources: &mut Sources,
    terms: &[Term],
    pairs: Range<usize>,
) -> Vec<Slope> {
    let mut slopes: Vec<Slope> = Vec::new();
    for term in terms {
        let mut arrays = term.density.arrays();
        arrays.retain(|(pair, _)| pairs.contains(pair));
        let mut offsets = Vec::from_iter(arrays.iter().map(|&(_, offset)| offset));
        offsets.sort();
        offsets.dedup();
        for offset in offsets {
            let (_, pulls) = term_at(b, sources, term, offset.map(|distance| -distance));
            let on_this_site = pulls
                .into_iter()
                .filter(|(array, _)| array.1 == offset && arrays.contains(array));
            for ((pair, _), value) in on_this_site {
                let power = term.part.power;
                match (slopes.iter_mut()).find(|slope| slope.pair == pair && slope.power == power) {
                    Some(slope) => slope.value = b.add(slope.value, value),
                    None => slopes.push(Slope { pair, power, value }),
                }
            }
        }
    }
    slopes
}

/// Whether `links` are quadratic in the array of `pair`, with the derivative −Lφ.
fn come_to_the_laplacian(problem: &Problem, links: &[Term], pair: usize) -> bool {
    let mut b = Builder::default();
    let mut sources = Sources::default();
    let [Slope { value, .. }] = slopes(&mut b, &mut sources, links, pair..pair + 1)[..] else {
        return false;
    };
    let mut at = |offset| sources.load(Source::field_at(pair, offset));
    let mut laplacian = Value::ZERO;
    for (axis, dx) in problem.lattice.spacings().enumerate() {
        for (distance, c) in problem.stencil().links() {
            for neighbour in [along(axis, distance), along(axis, -distance)] {
                let rise = b.add(at(neighbour), -at(HERE));
                laplacian = b.add(laplacian, rise * (c / (dx * dx)));
            }
        }
    }
    let mut outputs = vec![-value, laplacian];
    outputs.extend(
        links
            .iter()
            .map(|term| term_at(&mut b, &mut sources, term, HERE).0),
    );

    let polynomials: Option<Vec<_>> = b.finish(outputs).polynomials().into_iter().collect();
    let Some([pull, laplacian, terms @ ..]) = polynomials.as_deref() else {
        return false;
    };
    let is_quadratic = (terms.iter()).all(|term| term.0.keys().all(|inputs| inputs.len() == 2));
    let mut coefficients = pull.0.values().zip(laplacian.0.values());
    is_quadratic
        && pull.0.keys().eq(laplacian.0.keys())
        && coefficients
            .all(|(found, expected)| (found - expected).abs() <= ROUNDING * expected.abs())
}
