//! Whether walls or strings have become thinner than the lattice, and so stick to it.
//!
//! Such a defect lies between two sites, neither of which feels the barrier that it crosses.

use super::Problem;
use super::changing::of_an_instant;
use super::potential::{Builder, HERE, Op, Source, Value};
use super::site_program::{Combine, SiteProgram, Sources};
use super::terms::Draft;

impl Problem {
    /// The sum over the links of what V at the mean of their ends exceeds V at both by, from an `Instant`.
    pub fn hidden_barriers(&self) -> SiteProgram {
        let (mut b, mut sources): (Builder, Sources) = Default::default();
        let graph = self.equation.potential.graph();
        let potential = |b: &mut Builder, sources: &mut Sources, fields: &[Value]| {
            let mut load = |source| match source {
                Source::Own(own) => fields[own.field],
                _ => sources.load(source),
            };
            graph.slopes(b, &mut load).0
        };
        let here = Vec::from_iter(
            (0..self.equation.field_count())
                .map(|field| sources.load(Source::field_at(field, HERE))),
        );
        let (own, mut sum) = (potential(&mut b, &mut sources, &here), Value::ZERO);
        for axis in 0..self.lattice.active_axes().count() {
            let draft = Draft::new(here.len());
            let beside = |field| self.beside(&draft, field, HERE, (axis, 1)).alone();
            let there = Vec::from_iter(
                (0..here.len()).map(|field| beside(field).value_in(&mut b, &mut sources)),
            );
            let middle = here
                .iter()
                .zip(&there)
                .map(|(&one, &other)| b.add(one, other) * 0.5);
            let middle: Vec<_> = middle.collect();
            let [barrier, other] =
                [&middle, &there].map(|fields| potential(&mut b, &mut sources, fields));
            let higher = b.apply(Op::Max, [own, other]);
            let excess = b.add(barrier, -higher);
            let hidden = b.apply(Op::Max, [excess, Value::ZERO]);
            sum = b.add(sum, hidden);
        }
        let weight = sources.weight(&self.lattice);
        let sum = b.mul(sum, weight);
        of_an_instant(sources.program(b, vec![sum]), Combine::Sum)
    }
}
