//! The functions of one argument that a potential may use, each with all that is known of it.
//!
//! A new function needs a value and a slope as programs, and its derivatives at a point.

use super::program::{Builder, Op, Value};
use super::spline::Spline;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Function {
    Reciprocal,
    Sqrt,
    /// With an exponent that is not whole.
    Power(f64),
    Abs,
    Floor,
    Exp,
    Expm1,
    Log,
    Log1p,
    Sin,
    Cos,
    /// 1 − cos x
    Versine,
    Sinh,
    Cosh,
    /// cosh x − 1
    Coshm1,
    Tanh,
    Atan,
    Table(Spline),
}

/// An argument or a result at both ends of a step.
#[derive(Clone, Copy)]
pub struct Ends {
    pub old: Value,
    pub new: Value,
    /// (new + old)/2
    pub mean: Value,
    /// (new − old)/2
    pub half_rise: Value,
}

/// Stands in for the logarithm of 0, which would make a quotient 0/0.
const LEAST_LOGARITHM: f64 = -1e30;

/// From here on an arctangent is π/2 to rounding.
const RIGHT_ANGLE_TANGENT: f64 = 1e18;

impl Function {
    pub fn value(self, b: &mut Builder, x: Value) -> Value {
        match self {
            Self::Reciprocal => b.apply(Op::Div, [Value::ONE, x]),
            Self::Sqrt => b.apply(Op::Sqrt, [x]),
            Self::Power(exponent) => {
                let logarithm = b.apply(Op::Log, [x]);
                b.apply(Op::Exp, [logarithm * exponent])
            }
            Self::Abs => b.apply(Op::Abs, [x]),
            Self::Floor => b.apply(Op::Floor, [x]),
            Self::Exp => b.apply(Op::Exp, [x]),
            Self::Expm1 => b.times_own(x, Op::Exprel),
            Self::Log => b.apply(Op::Log, [x]),
            Self::Log1p => b.times_own(x, Op::Logrel),
            Self::Sin => b.apply(Op::Sin, [x]),
            Self::Cos => b.apply(Op::Cos, [x]),
            Self::Versine => {
                let sine = Self::Sin.value(b, x * 0.5);
                b.mul(sine, sine) * 2.0
            }
            Self::Sinh => {
                let ratio = sinhc(b, x);
                b.mul(x, ratio)
            }
            Self::Cosh => {
                let excess = Self::Coshm1.value(b, x);
                b.add(Value::ONE, excess)
            }
            Self::Coshm1 => {
                let sinh = Self::Sinh.value(b, x * 0.5);
                b.mul(sinh, sinh) * 2.0
            }
            Self::Tanh => {
                let (decay, damped_cosh) = damped(b, x);
                let damped_sinh = b.mul(x, decay);
                b.apply(Op::Div, [damped_sinh, damped_cosh])
            }
            Self::Atan => {
                let x = b.apply(Op::Min, [x, Value::constant(RIGHT_ANGLE_TANGENT)]);
                let x = b.apply(Op::Max, [x, Value::constant(-RIGHT_ANGLE_TANGENT)]);
                let ratio = atanc(b, x);
                b.mul(x, ratio)
            }
            Self::Table(spline) => spline.value(b, x),
        }
    }

    /// (f(x₁) − f(x₀))/(x₁ − x₀) for the argument `x` and the result `f`, without that division.
    /// It is NaN where the step leaves the domain.
    pub fn slope(self, b: &mut Builder, x: Ends, f: Ends) -> Value {
        let [low, high] = [Op::Min, Op::Max].map(|op| b.apply(op, [x.old, x.new]));
        let half_width = b.apply(Op::Abs, [x.half_rise]);
        let (first, second) = match self {
            Self::Reciprocal => {
                // Ends of opposite sign have the pole between them.
                let product = b.mul(f.old, f.new);
                return -b.apply(Op::NotNegative, [product]);
            }
            Self::Sqrt => return b.apply(Op::Ratio, [Value::constant(0.5), f.mean]),
            Self::Power(exponent) => {
                let share = b.apply(Op::Ratio, [low, high]);
                let logarithm = b.apply(Op::Log, [share]);
                let logarithm = b.apply(Op::Max, [logarithm, Value::constant(LEAST_LOGARITHM)]);
                let rises = [exponent, 1.0].map(|power| b.apply(Op::Exprel, [logarithm * power]));
                let at_high = self.value(b, high);
                (
                    b.apply(Op::Ratio, [at_high, high]) * exponent,
                    b.apply(Op::Div, rises),
                )
            }
            Self::Abs => return b.apply(Op::Ratio, [x.mean, f.mean]),
            // A jump exerts no force, and no conserving step takes one.
            Self::Floor => return Value::ZERO,
            Self::Exp | Self::Expm1 => (
                b.apply(Op::Exp, [high]),
                b.apply(Op::Exprel, [half_width * -2.0]),
            ),
            Self::Log | Self::Log1p => {
                let base = b.add(Value::constant(f64::from(self == Self::Log1p)), low);
                let growth = b.apply(Op::Div, [half_width * 2.0, base]);
                let relative = b.apply(Op::Logrel, [growth]);
                return b.apply(Op::Div, [relative, base]);
            }
            Self::Sin => (b.apply(Op::Cos, [x.mean]), b.apply(Op::Sinc, [x.half_rise])),
            Self::Cos => return -Self::Versine.slope(b, x, f),
            Self::Versine => (b.apply(Op::Sin, [x.mean]), b.apply(Op::Sinc, [x.half_rise])),
            Self::Sinh => (Self::Cosh.value(b, x.mean), sinhc(b, x.half_rise)),
            Self::Cosh | Self::Coshm1 => (Self::Sinh.value(b, x.mean), sinhc(b, x.half_rise)),
            Self::Tanh => {
                // sinhc(x₁ − x₀)/(cosh x₀ cosh x₁), with the growing exponentials cancelled.
                let [old, new] = [x.old, x.new].map(|end| damped(b, end).1);
                let cosines = b.mul(old, new);
                let nearest_to_zero = b.apply(Op::Max, [low, -high]);
                let nearest_to_zero = b.apply(Op::Max, [nearest_to_zero, Value::ZERO]);
                let decay = b.apply(Op::Exp, [nearest_to_zero * -2.0]);
                (
                    b.apply(Op::Div, [decay, cosines]),
                    b.apply(Op::Exprel, [half_width * -4.0]),
                )
            }
            Self::Atan => {
                // The angle between (1, x₀) and (1, x₁) is 2 atan(cross/(length + dot)).
                let (cross, dot) = (
                    half_width * 2.0,
                    b.apply(Op::MulAdd, [x.old, x.new, Value::ONE]),
                );
                let (squared, size) = (b.mul(cross, cross), b.apply(Op::Abs, [dot]));
                let length = b.apply(Op::MulAdd, [dot, dot, squared]);
                let length = b.apply(Op::Sqrt, [length]);
                let acute = b.add(length, size);
                let obtuse = b.apply(Op::Div, [squared, acute]);
                let divisor = b.apply(Op::Select, [dot, acute, obtuse]);
                let inverse = b.apply(Op::Div, [Value::ONE, divisor]);
                let tangent = b.mul(cross, inverse);
                (atanc(b, tangent), inverse * 2.0)
            }
            Self::Table(spline) => return spline.slope(b, x.old, x.new),
        };
        b.mul(first, second)
    }

    /// The [`Self::slope`] between ends that coincide, which for some takes fewer operations.
    pub fn tangent(self, b: &mut Builder, x: Ends, f: Ends) -> Value {
        match self {
            Self::Power(exponent) => b.apply(Op::Ratio, [f.old, x.old]) * exponent,
            Self::Exp | Self::Expm1 => b.apply(Op::Exp, [x.old]),
            Self::Log | Self::Log1p => {
                let base = b.add(Value::constant(f64::from(self == Self::Log1p)), x.old);
                let base = b.apply(Op::NotNegative, [base]);
                b.apply(Op::Div, [Value::ONE, base])
            }
            Self::Atan => {
                let divisor = b.apply(Op::MulAdd, [x.old, x.old, Value::ONE]);
                b.apply(Op::Div, [Value::ONE, divisor])
            }
            Self::Table(spline) => spline.tangent(b, x.old),
            _ => self.slope(b, x, f),
        }
    }

    /// f, f′ and f″ at `x`.
    pub fn derivatives(self, x: f64) -> [f64; 3] {
        match self {
            Self::Reciprocal => [x.recip(), -x.powi(-2), 2.0 * x.powi(-3)],
            Self::Sqrt => [x.sqrt(), 0.5 / x.sqrt(), -0.25 / (x * x.sqrt())],
            Self::Power(s) => [
                x.powf(s),
                s * x.powf(s - 1.0),
                s * (s - 1.0) * x.powf(s - 2.0),
            ],
            // At 0 those of one side, so that a power of it keeps its own curvature.
            Self::Abs => [x.abs(), x.signum(), 0.0],
            Self::Floor => [x.floor(), 0.0, 0.0],
            Self::Exp => [x.exp(); 3],
            Self::Expm1 => [x.exp_m1(), x.exp(), x.exp()],
            Self::Log => [x.ln(), x.recip(), -x.powi(-2)],
            Self::Log1p => [x.ln_1p(), (1.0 + x).recip(), -(1.0 + x).powi(-2)],
            Self::Sin => [x.sin(), x.cos(), -x.sin()],
            Self::Cos => [x.cos(), -x.sin(), -x.cos()],
            Self::Versine => [2.0 * (x / 2.0).sin().powi(2), x.sin(), x.cos()],
            Self::Sinh => [x.sinh(), x.cosh(), x.sinh()],
            Self::Cosh => [x.cosh(), x.sinh(), x.cosh()],
            Self::Coshm1 => [2.0 * (x / 2.0).sinh().powi(2), x.sinh(), x.cosh()],
            Self::Tanh => {
                let slope = x.cosh().powi(-2);
                [x.tanh(), slope, -2.0 * x.tanh() * slope]
            }
            Self::Atan => {
                let slope = (1.0 + x * x).recip();
                [x.atan(), slope, -2.0 * x * slope * slope]
            }
            Self::Table(spline) => spline.derivatives(x),
        }
    }

    /// What is wrong, if an argument that goes from `old` to `new` leaves the domain.
    pub fn breach(self, old: f64, new: f64) -> Option<&'static str> {
        Some(match self {
            Self::Reciprocal if new == 0.0 || (old < 0.0) != (new < 0.0) => "a division by zero",
            Self::Sqrt if new < 0.0 => "the sqrt of a negative number",
            Self::Power(_) if new < 0.0 => {
                "a power of a negative number that is not whole (abs(...)^s has a value there)"
            }
            Self::Power(s) if new == 0.0 && s < 0.0 => "a negative power of zero",
            Self::Log if new == 0.0 => "the log of zero (log(... + 1e-30) has a value there)",
            Self::Log if new < 0.0 => "the log of a negative number",
            Self::Log1p if new <= -1.0 => "the log of a number that is not positive",
            Self::Table(spline) if !new.is_nan() && spline.piece_of(new).is_nan() => {
                "a value beyond the ends of a --table"
            }
            _ => return None,
        })
    }
}

/// atan(x)/x. Halving the angle three times leaves a tangent below 0.2, for a series of 12 terms.
fn atanc(b: &mut Builder, mut x: Value) -> Value {
    let mut ratio = Value::ONE;
    for _ in 0..3 {
        let secant = b.apply(Op::MulAdd, [x, x, Value::ONE]);
        let secant = b.apply(Op::Sqrt, [secant]);
        let divisor = b.add(Value::ONE, secant);
        let shrink = b.apply(Op::Div, [Value::ONE, divisor]);
        (x, ratio) = (b.mul(x, shrink), b.mul(ratio, shrink) * 2.0);
    }
    let square = -b.mul(x, x);
    let series = (0..12).rev().fold(Value::ZERO, |sum, k| {
        b.apply(
            Op::MulAdd,
            [sum, square, Value::constant(1.0 / f64::from(2 * k + 1))],
        )
    });
    b.mul(ratio, series)
}

/// sinh(x)/x
fn sinhc(b: &mut Builder, x: Value) -> Value {
    let size = b.apply(Op::Abs, [x]);
    let (growth, decay) = (b.apply(Op::Exp, [size]), damped(b, x).0);
    b.mul(growth, decay)
}

/// sinh(x)/x and cosh x, each times e^{−|x|}.
fn damped(b: &mut Builder, x: Value) -> (Value, Value) {
    let size = b.apply(Op::Abs, [x]);
    let decay = b.apply(Op::Exprel, [size * -2.0]);
    let damped_sinh = b.mul(size, decay);
    (decay, b.add(Value::ONE, -damped_sinh))
}
