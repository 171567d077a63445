//! The linear metric, linear theory and δN, against equations that are solved here.

mod delta_n;
mod linear;
mod metric;

/// V = φ²/2 with M = 1, on its attractor.
pub const CHAOTIC: &str = "--lambda 0 --expansion friedmann --psi '-sqrt(2/3)'";

/// Its fluctuations leave the horizon within three e-folds, or t = 0.5.
pub const TWO_FIELDS: &str = "--fields u,w --potential 'u^2/2 + 4*w^2/2 + u^2*w^2/200' --expansion friedmann \
    --value u=12 --value w=5 --velocity u=-0.6 --velocity w=-1 --noise vacuum --noise-amplitude 1e-4 --length 0.6";

/// So many steps of the classical Runge–Kutta method.
fn integrated(
    mut state: Vec<f64>,
    span: f64,
    steps: u32,
    rates: impl Fn(&[f64]) -> Vec<f64>,
) -> Vec<f64> {
    let step = span / f64::from(steps);
    for _ in 0..steps {
        let (start, mut slopes) = (state.clone(), vec![0.0; state.len()]);
        for (lead, weight) in [(0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            let trial = start
                .iter()
                .zip(&slopes)
                .map(|(y, slope)| y + lead * step * slope);
            slopes = rates(&Vec::from_iter(trial));
            (state.iter_mut().zip(&slopes))
                .for_each(|(y, slope)| *y += step * weight / 6.0 * slope);
        }
    }
    state
}
