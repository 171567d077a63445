//! Gravitational waves with all nine components, and spectra by a Fourier sum over the sites.

use std::f64::consts::TAU;

use super::{Expansion, PlainSolver};

type Matrix = [[f64; 3]; 3];

pub struct Waves {
    planck_mass: f64,
    is_staggered: bool,
    /// For each of the nine components, the sites. The momenta are a³F u_t/M².
    u: Vec<Vec<f64>>,
    momenta: Vec<Vec<f64>>,
}

fn product(a: Matrix, b: Matrix) -> Matrix {
    std::array::from_fn(|i| std::array::from_fn(|j| (0..3).map(|k| a[i][k] * b[k][j]).sum()))
}

fn trace(a: Matrix) -> f64 {
    a[0][0] + a[1][1] + a[2][2]
}

impl PlainSolver {
    pub fn with_waves(mut self, planck_mass: f64, source: &str) -> Self {
        let zeros = vec![vec![0.0; self.setup.site_count()]; 9];
        self.waves = Some(Waves {
            planck_mass,
            is_staggered: source == "staggered",
            u: zeros.clone(),
            momenta: zeros,
        });
        self
    }

    pub(super) fn drift_waves(&mut self, weight: f64) {
        self.step_waves(weight / 2.0, 0.0);
    }

    /// Comes before the fields' step with these weights.
    pub(super) fn step_waves(&mut self, w_minus_3: f64, w_1: f64) {
        let Some(mut waves) = self.waves.take() else {
            return;
        };
        let sites = self.setup.site_count();
        let pairs = self.phi.iter().zip(&self.psi);
        let midpoints: Vec<f64> = pairs.map(|(phi, psi)| phi + w_minus_3 * psi).collect();
        for (index, (u, momenta)) in waves.u.iter_mut().zip(&mut waves.momenta).enumerate() {
            (0..sites).for_each(|site| u[site] += w_minus_3 * momenta[site]);
            for (site, momentum) in momenta.iter_mut().enumerate() {
                let stress = self.stress(&midpoints, index, site, waves.is_staggered);
                let source = 2.0 * stress / waves.planck_mass.powi(2);
                *momentum += 2.0 * w_1 * (self.laplacian(u, site) + source);
            }
            (0..sites).for_each(|site| u[site] += w_minus_3 * momenta[site]);
        }
        self.waves = Some(waves);
    }

    /// The component of Σ ∂ᵢφ ∂ⱼφ with this `index` among the nine.
    fn stress(&self, phi: &[f64], index: usize, site: usize, is_staggered: bool) -> f64 {
        let [i, j] = [index / 3, index % 3];
        let next = |axis: usize, site: usize| self.axes[axis].1[site][5];
        let slope =
            |axis: usize, site: usize| (phi[next(axis, site)] - phi[site]) / self.axes[axis].0;
        let of_field = |site: usize| match (is_staggered, i == j) {
            (false, _) => slope(i, site) * slope(j, site),
            (true, true) => {
                (slope(i, site).powi(2) + slope(i, self.axes[i].1[site][3]).powi(2)) / 2.0
            }
            (true, false) => {
                (slope(i, site) + slope(i, next(j, site)))
                    * (slope(j, site) + slope(j, next(i, site)))
                    / 4.0
            }
        };
        (site..phi.len())
            .step_by(self.setup.site_count())
            .map(of_field)
            .sum()
    }

    /// Every u, and then every momentum.
    pub(super) fn wave_state(&self) -> Vec<f64> {
        let arrays = self
            .waves
            .iter()
            .flat_map(|waves| waves.u.iter().chain(&waves.momenta));
        arrays.flatten().copied().collect()
    }

    pub(super) fn take_wave_state(&mut self, state: &[f64]) {
        let arrays =
            (self.waves.iter_mut()).flat_map(|waves| waves.u.iter_mut().chain(&mut waves.momenta));
        arrays
            .flatten()
            .zip(state)
            .for_each(|(value, new)| *value = *new);
    }

    /// In cosmic time, from (a³F u_t)_t = aFΔu + 2aS.
    pub(super) fn wave_rates(&self) -> Vec<f64> {
        let Some(waves) = &self.waves else {
            return Vec::new();
        };
        let (a, squared) = (self.scale_factor, waves.planck_mass.powi(2));
        let effective = self.effective_planck_squared(waves.planck_mass);
        let speed = |momentum: &f64| momentum * squared / effective / a.powi(3);
        let mut rates: Vec<f64> = waves.momenta.iter().flatten().map(speed).collect();
        for (index, u) in waves.u.iter().enumerate() {
            rates.extend((0..u.len()).map(|site| {
                let stress = self.stress(&self.phi, index, site, waves.is_staggered);
                a * (effective * self.laplacian(u, site) + 2.0 * stress) / squared
            }));
        }
        rates
    }

    /// The eigenvalue of −L, from what it does to the mode's cosine at the origin.
    fn lattice_k_squared(&self, angles: [f64; 3]) -> f64 {
        let phase = |site| {
            (0..3)
                .map(|axis| angles[axis] * self.indices(site)[axis] as f64)
                .sum::<f64>()
        };
        let cosine: Vec<f64> = (0..self.setup.site_count())
            .map(|site| phase(site).cos())
            .collect();
        Some(-self.laplacian(&cosine, 0))
            .filter(|&squared| squared > 1e-12)
            .unwrap_or(0.0)
    }

    /// Each mode's angles from one site to the next, and its |k|.
    fn modes(&self) -> impl Iterator<Item = ([f64; 3], f64)> {
        let (counts, lengths) = (self.setup.sites, self.setup.lengths);
        (0..self.setup.site_count()).map(move |mode| {
            let numbers = self.indices(mode);
            let signed = |axis: usize| match 2 * numbers[axis] > counts[axis] {
                true => numbers[axis] as f64 - counts[axis] as f64,
                false => numbers[axis] as f64,
            };
            let squared: f64 = (0..3)
                .map(|axis| (TAU * signed(axis) / lengths[axis]).powi(2))
                .sum();
            (
                [0, 1, 2].map(|axis| TAU * signed(axis) / counts[axis] as f64),
                squared.sqrt(),
            )
        })
    }

    fn indices(&self, site: usize) -> [usize; 3] {
        let [nx, ny, _] = self.setup.sites;
        [site % nx, site / nx % ny, site / (nx * ny)]
    }

    /// The real and the imaginary part of a mode, over the number of sites.
    fn coefficient(&self, values: &[f64], angles: [f64; 3]) -> [f64; 2] {
        let phase = |site| {
            (0..3)
                .map(|axis| angles[axis] * self.indices(site)[axis] as f64)
                .sum()
        };
        [f64::cos, f64::sin].map(|wave| {
            let terms = values
                .iter()
                .enumerate()
                .map(|(site, value)| value * wave(phase(site)));
            terms.sum::<f64>() / values.len() as f64
        })
    }

    fn shell_width(&self) -> f64 {
        let active = (0..3).filter(|&axis| self.setup.sites[axis] > 1);
        TAU / active
            .map(|axis| self.setup.lengths[axis])
            .fold(0.0, f64::max)
    }

    /// The sum of `share` over each shell that has modes.
    fn shells(&self, share: impl Fn([f64; 3], f64) -> f64) -> Vec<f64> {
        let mut shells = std::collections::BTreeMap::new();
        for (angles, k) in self.modes() {
            let shell = (k / self.shell_width() + 0.500_000_001) as usize;
            *shells.entry(shell).or_insert(0.0) += share(angles, k);
        }
        shells.into_values().collect()
    }

    fn shell_means(&self, share: impl Fn([f64; 3], f64) -> f64) -> Vec<f64> {
        let pairs = self.shells(share).into_iter().zip(self.shells(|_, _| 1.0));
        pairs.map(|(sum, count)| sum / count).collect()
    }

    fn squared_size(&self, values: &[f64], angles: [f64; 3]) -> f64 {
        let [real, imaginary] = self.coefficient(values, angles);
        real * real + imaginary * imaginary
    }

    fn wave_power(&self, waves: &Waves) -> Vec<f64> {
        self.shells(|angles, _| {
            let k = [0, 1, 2].map(|axis| match angles[axis].sin() {
                _ if waves.is_staggered => (angles[axis] / 2.0).sin() / self.axes[axis].0,
                sine if sine.abs() < 1e-9 => 0.0,
                sine => sine / self.axes[axis].0,
            });
            let squared: f64 = k.iter().map(|k| k * k).sum();
            if squared == 0.0 {
                return 0.0;
            }
            let projector: Matrix = std::array::from_fn(|i| {
                std::array::from_fn(|j| f64::from(i == j) - k[i] * k[j] / squared)
            });
            let mean_square = |components: &[Vec<f64>]| -> f64 {
                let mode = |i: usize, j: usize| {
                    let [real, imaginary] = self.coefficient(&components[3 * i + j], angles);
                    let is_moved = waves.is_staggered && i != j;
                    let turn = if is_moved {
                        (angles[i] + angles[j]) / 2.0
                    } else {
                        0.0
                    };
                    [
                        real * turn.cos() - imaginary * turn.sin(),
                        real * turn.sin() + imaginary * turn.cos(),
                    ]
                };
                let of_part = |part: usize| {
                    let tensor = std::array::from_fn(|i| std::array::from_fn(|j| mode(i, j)[part]));
                    let projected = product(projector, tensor);
                    trace(product(projected, projected)) - trace(projected).powi(2) / 2.0
                };
                of_part(0) + of_part(1)
            };
            let (a, effective) = (
                self.scale_factor,
                self.effective_planck_squared(waves.planck_mass),
            );
            let per_momentum = waves.planck_mass.powi(2) / effective / a.powi(3);
            let kinetic = per_momentum.powi(2) * mean_square(&waves.momenta);
            let gradient = match waves.is_staggered {
                true => self.lattice_k_squared(angles) / (a * a) * mean_square(&waves.u),
                false => kinetic,
            };
            effective / 8.0 * (kinetic + gradient)
        })
    }

    /// ρ at each site. The gradient's share is (L(φ²) − 2φLφ)/4.
    pub fn density(&self) -> Vec<f64> {
        let (a, sites) = (self.scale_factor, self.setup.site_count());
        let squares: Vec<f64> = self.phi.iter().map(|phi| phi * phi).collect();
        let of_field = |site: usize| {
            let gradient = self.laplacian(&squares, site)
                - 2.0 * self.phi[site] * self.laplacian(&self.phi, site);
            self.psi[site].powi(2) / 2.0 / a.powi(6) + gradient / 4.0 / (a * a)
        };
        let at = |site| {
            self.potential(&self.point(site, |site| self.phi[site]))
                + (site..self.phi.len())
                    .step_by(sites)
                    .map(of_field)
                    .sum::<f64>()
        };
        (0..sites).map(at).collect()
    }

    fn potential(&self, point: &[f64]) -> f64 {
        match self.setup.model {
            Some(model) => (model.value)(point),
            None => self.setup.mass_squared * point[0].powi(2) / 2.0 + self.terms(point[0]),
        }
    }

    /// ⟨∂²V/∂φ²⟩, by differences of the gradient that are good to ten digits.
    fn mean_curvature(&self, field: usize) -> f64 {
        let (sites, step) = (self.setup.site_count(), 1e-5);
        let own = field * sites..(field + 1) * sites;
        let slope = |site, shift: f64| {
            let moved = |at: usize| self.phi[at] + if own.contains(&at) { shift } else { 0.0 };
            self.slope(site, moved, moved)
        };
        let rises = own
            .clone()
            .map(|site| slope(site, step) - slope(site, -step));
        rises.sum::<f64>() / (2.0 * step * sites as f64)
    }

    fn occupation(&self, field: usize) -> Vec<f64> {
        let (a, sites) = (self.scale_factor, self.setup.site_count());
        let own = || field * sites..(field + 1) * sites;
        let chi: Vec<f64> = own().map(|site| a * self.phi[site]).collect();
        let momentum =
            |site: usize| a * a * (self.psi[site] / a.powi(3) + self.hubble() * self.phi[site]);
        let momenta: Vec<f64> = own().map(momentum).collect();
        let mass_squared =
            a * a * (self.mean_curvature(field) - self.ricci_scalar() / 6.0).max(0.0);
        let volume: f64 = self.setup.lengths.iter().product();
        self.shell_means(
            |angles, _| match (self.lattice_k_squared(angles) + mass_squared).sqrt() {
                0.0 => 0.0,
                omega => {
                    let [chi, momentum] =
                        [&chi, &momenta].map(|one| self.squared_size(one, angles));
                    volume / 2.0 * (momentum / omega + omega * chi)
                }
            },
        )
    }

    /// The present row of each spectrum but the fields' power, by name.
    pub fn spectra(&self) -> Vec<(String, Vec<f64>)> {
        let density = self.density();
        let mean = density.iter().sum::<f64>() / density.len() as f64;
        let contrast: Vec<f64> = density.iter().map(|value| value / mean - 1.0).collect();
        let mut spectra = vec![(
            "density_power".to_owned(),
            self.shells(|angles, _| self.squared_size(&contrast, angles)),
        )];
        for (field, name) in self.setup.fields().iter().enumerate() {
            spectra.push((format!("{name}_occupation"), self.occupation(field)));
        }
        if let Some(waves) = &self.waves {
            let power = self.wave_power(waves);
            let shells = power.iter().zip(self.shell_means(|_, k| k));
            let per_log: Vec<f64> = shells
                .map(|(share, k)| k / self.shell_width() * share)
                .collect();
            let over = |density: f64| per_log.iter().map(|share| share / density).collect();
            if matches!(self.setup.expansion, Expansion::Friedmann(_)) {
                spectra.push(("gw_omega".into(), over(mean)));
            }
            let critical =
                3.0 * self.effective_planck_squared(waves.planck_mass) * self.hubble().powi(2);
            if critical > 0.0 {
                spectra.push(("gw_omega_critical".into(), over(critical)));
            }
            spectra.push(("gw_power".into(), power));
        }
        spectra
    }
}
