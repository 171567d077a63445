//! The potential that the built-in flags describe.

use super::function::Function;
use super::graph::{Affine, Graph};
use crate::model::Form;

/// The potential term λ|φ|^{p+1}/(p+1), with p from 2 to 32.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Power {
    pub lambda: f64,
    pub p: u32,
}

/// The potential term `height`·(1 − cos(φ/`scale`)), with a positive `scale`.
///
/// Every form uses its discrete gradient, (height/scale)·sin(v/scale)·sinc((v − φ)/scale)
/// at the midpoint v = (φ′ + φ)/2.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Cosine {
    pub height: f64,
    pub scale: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Terms {
    pub mass_squared: f64,
    /// Never empty: the first is the term that `--lambda` and `--p` give.
    pub powers: Vec<Power>,
    pub cosine: Option<Cosine>,
}

impl Terms {
    /// The paper's potential, with m = λ = 1.
    pub fn paper(p: u32) -> Self {
        Self {
            mass_squared: 1.0,
            powers: vec![Power { lambda: 1.0, p }],
            cosine: None,
        }
    }

    /// The power terms that contribute. A term with λ = 0 must not be evaluated: 0·∞ is NaN.
    pub fn active_powers(&self) -> impl DoubleEndedIterator<Item = Power> + '_ {
        self.powers
            .iter()
            .copied()
            .filter(|term| term.lambda != 0.0)
    }

    /// These terms with another mass.
    pub(super) fn graph(&self, mass_squared: f64) -> Graph {
        let mut graph = Graph::new(1);
        let (phi, mut total) = (Affine::node(0), Affine::constant(0.0));
        if let Some(Cosine { height, scale }) = self.cosine {
            let versine = graph.apply(Function::Versine, phi.clone().times(scale.recip()));
            total = total.plus(versine.times(height));
        }
        // The force sums them from the last to the first.
        let mass = Power {
            lambda: mass_squared,
            p: 1,
        };
        for Power { lambda, p } in self.active_powers().rev().chain([mass]) {
            let power = graph.magnitude(phi.clone(), p + 1);
            total = total.plus(power.times(lambda / f64::from(p + 1)));
        }
        graph.ending_in(total)
    }

    /// m² + V″(φ)
    pub(super) fn curvature(&self, phi: f64) -> f64 {
        let powers = self
            .active_powers()
            .map(|term| term.lambda * f64::from(term.p) * phi.abs().powi(term.p as i32 - 1));
        let cosine = self
            .cosine
            .map(|term| term.height / (term.scale * term.scale) * (phi / term.scale).cos());
        self.mass_squared + powers.chain(cosine).sum::<f64>()
    }

    /// Bounds on the stiffening and the softening part of m² + V″(φ) for |φ| ≤ `reach`.
    pub fn curvature_bounds(&self, form: Form, reach: f64) -> (f64, f64) {
        let swing = self
            .cosine
            .map_or(0.0, |term| (term.height / (term.scale * term.scale)).abs());
        let powers = self.active_powers().map(|Power { lambda, p }| {
            lambda * form.power_excess(p) * f64::from(p) * reach.powi(p as i32 - 1)
        });
        powers
            .chain([self.mass_squared])
            .fold((swing, swing), |(stiff, soft), curvature| {
                (stiff + curvature.max(0.0), soft - curvature.min(0.0))
            })
    }

    pub fn has_no_lower_bound(&self) -> bool {
        let highest = self.active_powers().max_by_key(|term| term.p);
        highest.is_some_and(|term| term.lambda < 0.0)
    }
}
