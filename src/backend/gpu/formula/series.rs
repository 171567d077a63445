//! The Taylor coefficients that matter at each precision, and the other constants of the shaders'
//! elementary functions.

use std::f64::consts::{LN_2, PI, SQRT_2};

use crate::backend::Precision;

/// Each with what its nearest f64 leaves of it.
pub const LONG_PI: [f64; 2] = [PI, 1.224_646_799_147_353_2e-16];
pub const LONG_LN_2: [f64; 2] = [LN_2, 2.319_046_813_846_299_6e-17];

/// From 1 on, for a variable of at most `reach`. `next` gets the coefficient before it and k.
fn series(precision: Precision, reach: f64, next: fn(f64, f64) -> f64) -> Vec<f64> {
    let mut series = vec![1.0];
    loop {
        let k = series.len() as f64;
        let coefficient = next(series[series.len() - 1], k);
        if coefficient.abs() * reach.powf(k) < precision.rounding_floor() / 64.0 {
            return series;
        }
        series.push(coefficient);
    }
}

/// sin(πx)/(πx) in x², for |x| ≤ 1/2.
pub fn sinc(precision: Precision) -> Vec<f64> {
    series(precision, 0.25, |last, k| {
        -last * PI * PI / (2.0 * k * (2.0 * k + 1.0))
    })
}

/// (eˣ − 1)/x in x, for |x| ≤ ln 2/2.
pub fn exprel(precision: Precision) -> Vec<f64> {
    series(precision, LN_2 / 2.0, |last, k| last / (k + 1.0))
}

/// atanh(x)/x in x², for |x| ≤ 3 − 2√2.
pub fn atanh(precision: Precision) -> Vec<f64> {
    let reach = (3.0 - 2.0 * SQRT_2).powi(2);
    series(precision, reach, |_, k| 1.0 / (2.0 * k + 1.0))
}

/// Two short parts, whose products with a count of periods are exact, and the rest.
pub fn parts([value, remainder]: [f64; 2], precision: Precision) -> [f64; 3] {
    let dropped = 53 - if precision == Precision::F64 { 26 } else { 12 };
    let leading = |value: f64| f64::from_bits(value.to_bits() >> dropped << dropped);
    let (first, second) = (leading(value), leading(value - leading(value)));
    [first, second, (value - first - second) + remainder]
}
