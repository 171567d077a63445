//! The ground state of one mode of a free field, in a universe that may be inflating.

use super::Background;

/// A universe inflates if ε = −Ḣ/H² is below this.
const SLOWEST_INFLATION: f64 = 0.9;

/// A mode is adiabatic while it turns by this many radians in an e-fold of conformal time. The next
/// term of its series is then below 1e-7.
const ADIABATIC: f64 = 60.0;

/// The radians of a step along a mode.
const STEP: f64 = 0.02;

/// H and the Ricci scalar R.
#[derive(Debug, Clone, Copy, Default)]
pub struct Curvature {
    pub hubble: f64,
    pub ricci_scalar: f64,
}

impl Curvature {
    /// That of a prescribed `background` at its origin. One that the fields drive counts as flat.
    pub fn at_the_start(background: &Background) -> Self {
        if background.friedmann().is_some() {
            return Self::default();
        }
        let hubble = background.initial_hubble();
        Self {
            hubble,
            ricci_scalar: 6.0 * (2.0 - background.slowing()) * hubble * hubble,
        }
    }

    /// What a field of this M² adds to (k/a)² in the frequency of aφ. An unstable mode has no ground
    /// state, so it counts as a massless one.
    pub fn conformal_mass_squared(self, mass_squared: f64) -> f64 {
        (mass_squared - self.ricci_scalar / 6.0).max(0.0)
    }
}

/// A pure Gaussian state of χ = aφ, with ⟨χ²⟩ = 1/2Ω and ⟨χχ′⟩ = γ⟨χ²⟩.
#[derive(Debug, Clone, Copy)]
pub struct Oscillator {
    /// Ω
    pub frequency: f64,
    /// γ
    pub growth: f64,
}

/// The modes of a field with one M², at a = 1.
pub struct Vacuum {
    conformal_mass_squared: f64,
    inflating: Option<BunchDavies>,
}

impl Vacuum {
    /// For oscillators with ω² = k² + max(M² − R/6, 0), whatever the expansion.
    pub fn adiabatic(mass_squared: f64, curvature: Curvature) -> Self {
        Self {
            conformal_mass_squared: curvature.conformal_mass_squared(mass_squared),
            inflating: None,
        }
    }

    /// For wave numbers from `least_k` up.
    pub fn new(mass_squared: f64, curvature: Curvature, least_k: f64) -> Self {
        let hubble = curvature.hubble;
        let slowing = 2.0 - curvature.ricci_scalar / 6.0 / hubble / hubble;
        let inflates = hubble > 0.0 && slowing < SLOWEST_INFLATION;
        let mode = || {
            let horizon = (1.0 - slowing) * hubble;
            let mass_term = (mass_squared - curvature.ricci_scalar / 6.0) / horizon / horizon;
            BunchDavies::new(horizon, mass_term, least_k / horizon)
        };
        let inflating = (inflates && mass_squared > -hubble * hubble).then(mode);
        Self {
            inflating: inflating.filter(|mode| mode.mass_term.is_finite()),
            ..Self::adiabatic(mass_squared, curvature)
        }
    }

    /// `None` for a mode with ω = 0.
    pub fn mode(&self, k_squared: f64) -> Option<Oscillator> {
        if let Some(inflating) = self.inflating.as_ref().filter(|_| k_squared > 0.0) {
            return Some(inflating.mode(k_squared.sqrt()));
        }
        let frequency = (k_squared + self.conformal_mass_squared).sqrt();
        (frequency > 0.0).then_some(Oscillator {
            frequency,
            growth: 0.0,
        })
    }
}

/// The solution of χ″ + (1 + μ²/x²)χ = 0 in x = −kτ that starts as e^{ix}.
///
/// Its modulus ρ obeys ρ″ + (1 + μ²/x²)ρ = 1/ρ³, which does not oscillate inside the horizon. That is
/// integrated once for ln ρ against ln x, and serves every k.
struct BunchDavies {
    /// −1/τ = (1 − ε)H
    horizon: f64,
    /// μ²
    mass_term: f64,
    /// With x falling, from where the mode stops being adiabatic.
    path: Vec<Modulus>,
}

#[derive(Clone, Copy)]
struct Modulus {
    log_x: f64,
    /// ln ρ, and its first two derivatives by ln x.
    value: f64,
    slope: f64,
    bend: f64,
}

impl BunchDavies {
    fn new(horizon: f64, mass_term: f64, least_x: f64) -> Self {
        let mut mode = Self {
            horizon,
            mass_term,
            path: Vec::new(),
        };
        if mass_term < ADIABATIC * ADIABATIC {
            let [value, slope] = mode.adiabatic(ADIABATIC);
            let mut last = mode.modulus(ADIABATIC.ln(), [value, slope]);
            mode.path.push(last);
            while last.log_x >= least_x.ln() {
                last = mode.stepped(last);
                mode.path.push(last);
            }
        }
        mode
    }

    /// ln ρ and its slope, to second order in the adiabatic series.
    fn adiabatic(&self, x: f64) -> [f64; 2] {
        let turning = x * x + self.mass_term;
        let share = self.mass_term / turning;
        let correction = share * (6.0 - 5.0 * share) / 16.0 / turning;
        let change = share * (1.0 - share) * (24.0 - 30.0 * share) / 16.0 / turning;
        [
            (x * x / turning).ln() / 4.0 + correction,
            share / 2.0 - change,
        ]
    }

    fn modulus(&self, log_x: f64, [value, slope]: [f64; 2]) -> Modulus {
        let repulsion = (2.0 * log_x - 4.0 * value).exp();
        Modulus {
            log_x,
            value,
            slope,
            bend: slope - slope * slope - (2.0 * log_x).exp() - self.mass_term + repulsion,
        }
    }

    /// By Runge and Kutta's classical rule.
    fn stepped(&self, from: Modulus) -> Modulus {
        let rate = 1.0 + from.log_x.exp() + self.mass_term.abs().sqrt() + from.slope.abs();
        let step = -STEP / rate;
        let moved = |share: f64, [slope, bend]: [f64; 2]| {
            let span = share * step;
            self.modulus(
                from.log_x + span,
                [from.value + span * slope, from.slope + span * bend],
            )
        };
        let second = moved(0.5, [from.slope, from.bend]);
        let third = moved(0.5, [second.slope, second.bend]);
        let fourth = moved(1.0, [third.slope, third.bend]);
        let slope = from.slope + 2.0 * (second.slope + third.slope) + fourth.slope;
        let bend = from.bend + 2.0 * (second.bend + third.bend) + fourth.bend;
        moved(1.0, [slope / 6.0, bend / 6.0])
    }

    fn mode(&self, k: f64) -> Oscillator {
        let x = k / self.horizon;
        let log_x = x.ln();
        let [value, slope] = match self.path.partition_point(|point| point.log_x > log_x) {
            0 => self.adiabatic(x),
            after => {
                let after = after.min(self.path.len() - 1);
                let (first, second) = (self.path[after - 1], self.path[after]);
                let width = second.log_x - first.log_x;
                let share = (log_x - first.log_x) / width;
                let cubic = |ends: [f64; 2], slopes: [f64; 2]| {
                    let rise = ends[1] - ends[0];
                    let [left, right] = slopes.map(|slope| slope * width - rise);
                    ends[0]
                        + share * (rise + (1.0 - share) * ((1.0 - share) * left - share * right))
                };
                [
                    cubic([first.value, second.value], [first.slope, second.slope]),
                    cubic([first.slope, second.slope], [first.bend, second.bend]),
                ]
            }
        };
        Oscillator {
            frequency: k * (-2.0 * value).exp(),
            growth: -self.horizon * slope,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DE_SITTER: Curvature = Curvature {
        hubble: 1.0,
        ricci_scalar: 12.0,
    };

    #[test]
    fn de_sitter_space_has_the_power_of_hankel_functions() {
        #[rustfmt::skip]
        let known = [
            (0.0, 0.4, 7.25), (1.0, 0.5, 2.136354), (2.0, 0.01, 1.0), (4.0, 0.5, 0.372839),
            (4.0, 2.0, 0.837286), (0.0, 1e-3, 1.0 + 1e6), (0.0, 100.0, 1.0001),
        ];
        for (mass_squared, k, expected) in known {
            let mode = Vacuum::new(mass_squared, DE_SITTER, k).mode(k * k).unwrap();
            let power = k / mode.frequency;
            assert!((power / expected - 1.0).abs() < 2e-6, "{k}: {power}");
        }
    }

    #[test]
    fn a_massless_mode_has_its_exact_velocity_on_both_sides_of_the_series() {
        let vacuum = Vacuum::new(0.0, DE_SITTER, 0.01);
        for k in [0.01, 1.0, 59.0, 61.0] {
            let growth = vacuum.mode(k * k).unwrap().growth;
            assert!((growth - 1.0 / (1.0 + k * k)).abs() < 1e-6, "{k}");
        }
    }

    #[test]
    fn the_series_of_a_heavy_field_joins_the_integral() {
        let [integrated, series] = [-1e-6, 1e-6].map(|offset| {
            let vacuum = Vacuum::new(ADIABATIC * ADIABATIC + 2.0 + offset, DE_SITTER, 1.0);
            vacuum.mode(400.0).unwrap()
        });
        assert!((integrated.frequency / series.frequency - 1.0).abs() < 1e-6);
        assert!((integrated.growth - series.growth).abs() < 1e-5);
    }
}
