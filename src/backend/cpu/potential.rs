//! The potential's energy and its discrete gradient, for a vector of sites.

use pulp::Simd;

use super::lanes::Lanes;
use crate::model::{Cosine, Equation, Form, Power};

/// The equation's terms, with the constant factors worked out.
pub struct Terms {
    mass_squared: f64,
    powers: Vec<PowerTerm>,
    cosine: Option<Cosine>,
    form: Form,
}

struct PowerTerm {
    p: u32,
    energy: f64,
    force: f64,
}

impl Terms {
    pub fn new(equation: &Equation) -> Self {
        let form = equation.form;
        let power = |Power { lambda, p }| {
            let energy = lambda / f64::from(p + 1);
            let force = if form.conserves_energy() {
                2.0 * energy
            } else {
                lambda * form.power_excess(p)
            };
            PowerTerm { p, energy, force }
        };
        let powers = equation.active_powers().map(power).collect();
        Self {
            mass_squared: equation.mass_squared,
            powers,
            cosine: equation.cosine,
            form,
        }
    }

    pub fn is_cubic(&self) -> bool {
        matches!(self.powers[..], [PowerTerm { p: 3, .. }])
            && self.cosine.is_none()
            && self.form.conserves_energy()
    }
}

pub trait Potential {
    type Prepared<'a>: Copy;

    fn prepare(terms: &Terms, weight: f64, linear: f64) -> Self::Prepared<'_>;

    /// `sum` + linear·v + weight·(m² v + λ N(2v − φ, φ)) at the midpoint v.
    fn add_force<S: Simd>(
        terms: Self::Prepared<'_>,
        v: Lanes<S>,
        phi: Lanes<S>,
        sum: Lanes<S>,
    ) -> Lanes<S>;

    /// `sum` + V(φ), without the mass term.
    fn add_energy<S: Simd>(terms: Self::Prepared<'_>, phi: Lanes<S>, sum: Lanes<S>) -> Lanes<S>;
}

/// The default λφ⁴/4 in forms 1 and 2, free of loops and branches.
#[derive(Clone, Copy)]
pub struct Cubic {
    linear: f64,
    force: f64,
    energy: f64,
}

impl Potential for Cubic {
    type Prepared<'a> = Self;

    #[inline(always)]
    fn prepare(terms: &Terms, weight: f64, linear: f64) -> Self {
        let PowerTerm { force, energy, .. } = terms.powers[0];
        Self {
            linear: linear + weight * terms.mass_squared,
            force: 2.0 * weight * force,
            energy,
        }
    }

    #[inline(always)]
    fn add_force<S: Simd>(terms: Self, v: Lanes<S>, phi: Lanes<S>, sum: Lanes<S>) -> Lanes<S> {
        // (φ′² + φ²)/2
        let squares = (phi - v).mul_add(phi - v, v * v);
        squares
            .mul_add(v.constant(terms.force), v.constant(terms.linear))
            .mul_add(v, sum)
    }

    #[inline(always)]
    fn add_energy<S: Simd>(terms: Self, phi: Lanes<S>, sum: Lanes<S>) -> Lanes<S> {
        let square = phi * phi;
        (square * phi.constant(terms.energy)).mul_add(square, sum)
    }
}

/// Any sum of terms, in any form.
pub struct General;

impl Potential for General {
    type Prepared<'a> = (&'a Terms, f64, f64);

    #[inline(always)]
    fn prepare(terms: &Terms, weight: f64, linear: f64) -> (&Terms, f64, f64) {
        (terms, weight, linear)
    }

    #[inline(always)]
    fn add_force<S: Simd>(
        (terms, weight, linear): (&Terms, f64, f64),
        v: Lanes<S>,
        phi: Lanes<S>,
        sum: Lanes<S>,
    ) -> Lanes<S> {
        let mut per_field = v.constant(terms.mass_squared);
        for term in &terms.powers {
            let shape = if terms.form.conserves_energy() {
                power_quotient(term.p, v.mul_add(v.constant(-2.0), phi).abs(), phi.abs())
            } else {
                v.abs().powi(term.p - 1)
            };
            per_field = shape.mul_add(v.constant(term.force), per_field);
        }
        let mut force = per_field * v;
        if let Some(Cosine { height, scale }) = terms.cosine {
            let per_scale = v.constant(scale.recip());
            let shape = (v * per_scale).sin() * ((v - phi) * per_scale).sinc();
            force = shape.mul_add(v.constant(height / scale), force);
        }
        force.mul_add(v.constant(weight), v.mul_add(v.constant(linear), sum))
    }

    #[inline(always)]
    fn add_energy<S: Simd>(
        (terms, ..): (&Terms, f64, f64),
        phi: Lanes<S>,
        mut sum: Lanes<S>,
    ) -> Lanes<S> {
        for term in &terms.powers {
            sum = phi
                .abs()
                .powi(term.p + 1)
                .mul_add(phi.constant(term.energy), sum);
        }
        if let Some(Cosine { height, scale }) = terms.cosine {
            // 1 − cos x would cancel near the minimum.
            let sine = (phi * phi.constant(0.5 / scale)).sin();
            sum = (sine * sine).mul_add(phi.constant(2.0 * height), sum);
        }
        sum
    }
}

/// (a^{p+1} − b^{p+1})/(a² − b²) for a, b ≥ 0, as a sum of positive terms.
#[inline(always)]
fn power_quotient<S: Simd>(p: u32, a: Lanes<S>, b: Lanes<S>) -> Lanes<S> {
    let (a_square, b_square) = (a * a, b * b);
    let (mut series, mut b_power) = (a.constant(1.0), b_square);
    for _ in 0..(p - 1) / 2 {
        series = series.mul_add(a_square, b_power);
        b_power = b_power * b_square;
    }
    if p % 2 == 1 {
        series
    } else {
        series.mul_add(a, b_power / (a + b).max(a.constant(f64::MIN_POSITIVE)))
    }
}
