//! What a back end runs at each site: a program, what it loads, and what becomes of its outputs.

use super::potential::{Builder, Id, Offset, Operand, Program, Source, Value};
use super::radial::Shell;
use super::{Lattice, Sum};

/// How the values at the sites become one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Combine {
    Sum,
    Min,
    Max,
}

impl Combine {
    pub fn identity(self) -> f64 {
        match self {
            Self::Sum => 0.0,
            Self::Min => f64::INFINITY,
            Self::Max => f64::NEG_INFINITY,
        }
    }

    /// NaN if either is.
    pub fn of(self, a: f64, b: f64) -> f64 {
        match self {
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Sum => a + b,
            Self::Min => a.min(b),
            Self::Max => a.max(b),
        }
    }

    /// The totals of `parts`, which hold a value for each of `combines` in turn. Without any, `parts`.
    pub fn totals(combines: &[Self], parts: Vec<f64>) -> Vec<f64> {
        let total = |(output, &combine): (usize, &Self)| {
            let parts = parts.iter().copied().skip(output).step_by(combines.len());
            match combine {
                Self::Sum => Sum::of(parts),
                _ => parts.fold(combine.identity(), |a, b| combine.of(a, b)),
            }
        };
        match combines {
            [] => parts,
            _ => combines.iter().enumerate().map(total).collect(),
        }
    }
}

/// What a back end runs at each site.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct SiteProgram {
    pub program: Program,
    /// What each `Operand::Input` loads.
    pub sources: Vec<Source>,
    /// The node that each `Operand::Parameter` is, if it comes from a graph of observables.
    pub parameters: Vec<Id>,
    /// One for each output if they are reduced over the sites, and none if they are kept.
    pub combines: Vec<Combine>,
    /// A cheaper program with the same parameters. Where its output is positive, those of this one are 0
    /// and are summed, so a back end may pass over the site.
    pub shortcut: Option<Box<Self>>,
}

impl SiteProgram {
    /// With only those instructions and `sources` that the outputs need.
    pub fn new(program: Program, sources: &[Source]) -> Self {
        let mut program = program.depth_first();
        let mut used = Sources::default();
        let operands = program
            .instructions
            .iter_mut()
            .flat_map(|one| &mut one.operands);
        for operand in operands.chain(&mut program.outputs) {
            if let Operand::Input(index) = operand {
                *index = used.place(sources[*index]);
            }
        }
        Self {
            program,
            sources: used.loaded,
            parameters: Vec::new(),
            combines: Vec::new(),
            shortcut: None,
        }
    }

    /// The offsets of the neighbours that it loads.
    pub fn neighbours(&self) -> impl Iterator<Item = Offset> + '_ {
        self.sources.iter().filter_map(|source| match *source {
            Source::Neighbour { offset, .. } | Source::Momentum { offset, .. } => Some(offset),
            _ => None,
        })
    }
}

/// What a [`SiteProgram`] in the making loads.
#[derive(Default)]
pub struct Sources {
    loaded: Vec<Source>,
    /// Values that take the place of some for now.
    pub stand_ins: Vec<(Source, Value)>,
}

impl Sources {
    pub fn load(&mut self, source: Source) -> Value {
        match self.stand_ins.iter().find(|known| known.0 == source) {
            Some(&(_, value)) => value,
            None => Operand::Input(self.place(source)).into(),
        }
    }

    /// What a site counts for in a sum.
    pub fn weight(&mut self, lattice: &Lattice) -> Value {
        (lattice.radial).map_or(Value::ONE, |_| self.load(Source::Shell(Shell::Weight)))
    }

    fn place(&mut self, source: Source) -> usize {
        let known = self.loaded.iter().position(|other| *other == source);
        self.loaded.extend(known.is_none().then_some(source));
        known.unwrap_or(self.loaded.len() - 1)
    }

    pub fn program(self, builder: Builder, outputs: Vec<Value>) -> SiteProgram {
        SiteProgram::new(builder.finish(outputs), &self.loaded)
    }
}
