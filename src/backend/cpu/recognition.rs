//! Finds in a stage's program what the compiled loop of `leapfrog.rs` can do. The machine runs the rest.

use super::leapfrog::{Leapfrog, LeapfrogSums, Pull};
use crate::model::Variable;
use crate::model::explicit::Update;
use crate::model::potential::{Op, Operand, Program, Source};
use crate::model::site_program::SiteProgram;

/// How far to look.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recognise {
    Nothing,
    Leapfrogs,
    AlsoQuartics,
}

/// Where a pair's new values come from.
#[derive(Debug, Clone, Copy)]
pub enum Route {
    Compiled(Leapfrog),
    /// These outputs of the rest.
    Interpreted {
        psi: usize,
        phi: Option<usize>,
    },
}

#[derive(Clone)]
pub struct Recognised {
    /// From a stage's row to the numbers that are the same at every site. They are the rest's parameters.
    pub numbers: Program,
    pub routes: Vec<Route>,
    pub rest: SiteProgram,
    /// The outputs of that which are terms, each with its sum.
    pub terms: Vec<(usize, usize)>,
}

struct Search<'a> {
    update: &'a Update,
    numbers: Program,
    program: Program,
    /// The terms that no compiled loop has taken yet.
    terms: Vec<(Operand, usize)>,
    rest: Vec<Operand>,
}

impl Recognised {
    pub fn new(update: &Update, recognise: Recognise) -> Self {
        let [numbers, program] = update.work.program.hoisted();
        let terms = program.outputs[update.first_term()..].iter().copied();
        let mut search = Search {
            update,
            numbers,
            terms: terms.zip(update.sum_of_term.iter().copied()).collect(),
            program,
            rest: Vec::new(),
        };
        let routes = (0..update.pairs.len()).map(|index| search.route(index, recognise));
        let routes = routes.collect();
        let terms = std::mem::take(&mut search.terms).into_iter();
        let terms = terms.map(|(term, sum)| (search.leave(term), sum)).collect();
        let rest = Program {
            outputs: search.rest,
            ..search.program
        };
        Self {
            numbers: search.numbers,
            routes,
            rest: SiteProgram::new(rest, &update.work.sources),
            terms,
        }
    }
}

impl Search<'_> {
    /// Makes it an output of the rest.
    fn leave(&mut self, operand: Operand) -> usize {
        self.rest.push(operand);
        self.rest.len() - 1
    }

    fn operands(&self, op: Op, result: Operand) -> Option<[Operand; 3]> {
        let Operand::Result(index) = result else {
            return None;
        };
        let instruction = self.program.instructions[index];
        (instruction.op == op).then_some(instruction.operands)
    }

    fn input(&self, source: Source) -> Option<usize> {
        self.update
            .work
            .sources
            .iter()
            .position(|known| *known == source)
    }

    fn loads(&self, operand: Operand, source: Source) -> bool {
        self.input(source).map(Operand::Input) == Some(operand)
    }

    /// Its place among the numbers, if it is the same at every site.
    fn number(&mut self, operand: Operand) -> Option<usize> {
        match operand {
            Operand::Parameter(index) => Some(index),
            Operand::Constant(_) => {
                self.numbers.outputs.push(operand);
                Some(self.numbers.outputs.len() - 1)
            }
            _ => None,
        }
    }

    /// Its coefficients, if it has only these `powers` of the pair's φ.
    fn polynomial(&self, operand: Operand, pair: usize, powers: [usize; 2]) -> Option<[f64; 2]> {
        let alone = Program {
            instructions: self.program.instructions.clone(),
            outputs: vec![operand],
        };
        let phi = self.input(Source::Own(Variable::Phi.of(pair)))?;
        alone
            .depth_first()
            .polynomials()
            .pop()??
            .in_powers(phi, powers)
    }

    fn route(&mut self, index: usize, recognise: Recognise) -> Route {
        let psi = self.program.outputs[index];
        let phi =
            (self.update.drifts).then(|| self.program.outputs[self.update.pairs.len() + index]);
        let pair = self.update.pairs.start + index;
        if recognise != Recognise::Nothing
            && let Some(leapfrog) = self.leapfrog(pair, psi, phi, recognise)
        {
            return Route::Compiled(leapfrog);
        }
        Route::Interpreted {
            psi: self.leave(psi),
            phi: phi.map(|phi| self.leave(phi)),
        }
    }

    /// Reads the program backward from the new `psi` and `phi`.
    fn leapfrog(
        &mut self,
        pair: usize,
        psi: Operand,
        phi: Option<Operand>,
        recognise: Recognise,
    ) -> Option<Leapfrog> {
        const ZERO: Operand = Operand::Constant(0);
        let [own_phi, own_psi] = Variable::BOTH.map(|kind| Source::Own(kind.of(pair)));
        let [last_kick, force, before] = self.operands(Op::MulAdd, psi)?;
        let (kicks, unkicked) = match self.operands(Op::MulAdd, before) {
            Some([first_kick, same, unkicked]) if same == force => {
                ([first_kick, last_kick], unkicked)
            }
            _ => ([last_kick, ZERO], before),
        };
        let [pull, weight, of_the_lattice] = self.operands(Op::MulAdd, force)?;
        let [laplacian, lattice_weight, _] = self.operands(Op::Mul, of_the_lattice)?;
        if !self.loads(unkicked, own_psi) || !self.loads(laplacian, Source::Laplacian(pair)) {
            return None;
        }
        let drift = match phi.map(|phi| self.operands(Op::MulAdd, phi)) {
            None => ZERO,
            Some(Some([drift, moved_by, moved]))
                if moved_by == psi && self.loads(moved, own_phi) =>
            {
                drift
            }
            Some(_) => return None,
        };
        let lattice_weight = self.number(lattice_weight)?;
        let weight = self.number(weight)?;
        let kicks = [self.number(kicks[0])?, self.number(kicks[1])?];
        let drift = self.number(drift)?;

        let cubic =
            (self.polynomial(pull, pair, [1, 3])).filter(|_| recognise == Recognise::AlsoQuartics);
        Some(Leapfrog {
            lattice_weight,
            weight,
            kicks,
            drift,
            sums: self.sums(pair, psi, of_the_lattice, cubic.is_some()),
            pull: cubic.map_or_else(|| Pull::Output(self.leave(pull)), Pull::Cubic),
        })
    }

    /// Takes the terms that the compiled loop has at hand.
    fn sums(
        &mut self,
        pair: usize,
        psi: Operand,
        of_the_lattice: Operand,
        is_cubic: bool,
    ) -> Option<LeapfrogSums> {
        let dilution_of = |term| {
            let [diluted, second, _] = self.operands(Op::Mul, term)?;
            let [first, dilution, _] = self.operands(Op::Mul, diluted)?;
            ([first, second] == [psi; 2]).then_some(dilution)
        };
        let is_the_virial = |term| {
            (self.operands(Op::Mul, term)).is_some_and(|[first, second, _]| {
                first == of_the_lattice && self.loads(second, Source::Own(Variable::Phi.of(pair)))
            })
        };
        let terms = || self.terms.iter().map(|&(term, _)| term).enumerate();
        let (kinetic, dilution) =
            terms().find_map(|(place, term)| Some((place, dilution_of(term)?)))?;
        let (virial, _) = terms().find(|&(_, term)| is_the_virial(term))?;
        let quartic = terms()
            .filter(|_| is_cubic)
            .find_map(|(place, term)| Some((place, self.polynomial(term, pair, [2, 4])?)));

        let sums = LeapfrogSums {
            dilution: self.number(dilution)?,
            kinetic: self.terms[kinetic].1,
            virial: self.terms[virial].1,
            quartic: quartic.map(|(place, coefficients)| (self.terms[place].1, coefficients)),
        };
        let mut taken = vec![kinetic, virial];
        taken.extend(quartic.map(|(place, _)| place));
        taken.sort();
        for place in taken.into_iter().rev() {
            self.terms.remove(place);
        }
        Some(sums)
    }
}
