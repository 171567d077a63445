//! Gravitational waves with all nine components, and spectra by a Fourier sum over the sites.

use std::f64::consts::TAU;

use super::PlainSolver;

type Matrix = [[f64; 3]; 3];

pub struct Waves {
    planck_mass: f64,
    /// For each of the nine components, the sites.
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
    pub fn with_waves(mut self, planck_mass: f64) -> Self {
        let zeros = vec![vec![0.0; self.setup.site_count()]; 9];
        self.waves = Some(Waves {
            planck_mass,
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
        let midpoint = |site: usize| self.phi[site] + w_minus_3 * self.psi[site];
        let slope = |axis: usize, site: usize| {
            let (dx, neighbours) = &self.axes[axis];
            (midpoint(neighbours[site][5]) - midpoint(site)) / dx
        };
        for (index, (u, momenta)) in waves.u.iter_mut().zip(&mut waves.momenta).enumerate() {
            (0..sites).for_each(|site| u[site] += w_minus_3 * momenta[site]);
            for (site, momentum) in momenta.iter_mut().enumerate() {
                let in_each_field = (site..self.phi.len()).step_by(sites);
                let stress: f64 = in_each_field
                    .map(|site| slope(index / 3, site) * slope(index % 3, site))
                    .sum();
                let source = 2.0 * stress / waves.planck_mass.powi(2);
                *momentum += 2.0 * w_1 * (self.laplacian(u, site) + source);
            }
            (0..sites).for_each(|site| u[site] += w_minus_3 * momenta[site]);
        }
        self.waves = Some(waves);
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
            let modes: Vec<_> = (waves.momenta.iter())
                .map(|one| self.coefficient(one, angles))
                .collect();
            let of_part = |part: usize| {
                let speed = std::array::from_fn(|i| {
                    std::array::from_fn(|j| modes[3 * i + j][part] / self.scale_factor.powi(3))
                });
                let projected = product(projector, speed);
                trace(product(projected, projected)) - trace(projected).powi(2) / 2.0
            };
            waves.planck_mass.powi(2) / 4.0 * (of_part(0) + of_part(1))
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
        let mass_squared = a * a * self.mean_curvature(field).max(0.0);
        let volume: f64 = self.setup.lengths.iter().product();
        self.shell_means(|angles, k| match (k * k + mass_squared).sqrt() {
            0.0 => 0.0,
            omega => {
                let [chi, momentum] = [&chi, &momenta].map(|one| self.squared_size(one, angles));
                volume / 2.0 * (momentum / omega + omega * chi)
            }
        })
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
            let omega = shells.map(|(share, k)| k / self.shell_width() * share / mean);
            spectra.push(("gw_omega".into(), omega.collect()));
            spectra.push(("gw_power".into(), power));
        }
        spectra
    }
}
