//! The judge of both back ends: the scheme as `docs/method.md` states it, in scalar code that
//! shares nothing with the product. It iterates plainly on φ′ − φ, so it needs Δt well below Δx.

use std::f64::consts::TAU;

#[derive(Debug, Clone)]
pub struct Setup {
    pub form: &'static str,
    /// The (λ, p) of each power term.
    pub powers: Vec<(f64, i32)>,
    /// The height and scale of the cosine term.
    pub cosine: Option<(f64, f64)>,
    pub hubble: f64,
    pub mass_squared: f64,
    pub sites: [usize; 3],
    pub lengths: [f64; 3],
    pub dt: f64,
    pub time_order: u32,
    pub space_order: u32,
}

impl Setup {
    pub fn paper(form: &'static str, p: i32) -> Self {
        Self {
            form,
            powers: vec![(1.0, p)],
            cosine: None,
            hubble: 0.0,
            mass_squared: 1.0,
            sites: [200, 1, 1],
            lengths: [1.0; 3],
            dt: 0.001,
            time_order: 2,
            space_order: 2,
        }
    }

    pub fn site_count(&self) -> usize {
        self.sites.iter().product()
    }

    /// The paper's φ and ψ.
    pub fn wave(&self) -> [Vec<f64>; 2] {
        let phases = || {
            (0..self.site_count())
                .map(|site| TAU * (site % self.sites[0]) as f64 / self.sites[0] as f64)
        };
        let k = TAU / self.lengths[0];
        [
            phases().map(|x| 4.0 * x.cos()).collect(),
            phases().map(|x| 4.0 * k * x.sin()).collect(),
        ]
    }

    /// The product's flags for `steps` steps of this problem.
    pub fn flags(&self, steps: u64) -> String {
        let Self {
            form,
            hubble,
            mass_squared,
            dt,
            time_order,
            space_order,
            ..
        } = self;
        let ([nx, ny, nz], [lx, ly, lz], (lambda, p)) = (self.sites, self.lengths, self.powers[0]);
        let mut flags = format!(
            "--form={form} --p={p} --lambda={lambda} --hubble={hubble} --mass-squared={mass_squared} \
             --grid={nx}x{ny}x{nz} --length={lx}x{ly}x{lz} --dt={dt} --t-end={} \
             --time-order={time_order} --space-order={space_order}",
            steps as f64 * dt
        );
        for (lambda, p) in &self.powers[1..] {
            flags += &format!(" --term={lambda}:{p}");
        }
        if let Some((height, scale)) = self.cosine {
            flags += &format!(" --cosine={height} --cosine-scale={scale}");
        }
        flags
    }
}

const RATES: [f64; 4] = [-3.0, 1.0, 3.0, 3.0];

pub struct PlainSolver {
    setup: Setup,
    /// For each axis that has a derivative: Δx, and each site's neighbours from −4 to 4.
    axes: Vec<(f64, Vec<[usize; 9]>)>,
    pub phi: Vec<f64>,
    pub psi: Vec<f64>,
    steps: u64,
    hamiltonian_correction: f64,
}

impl PlainSolver {
    pub fn new(setup: &Setup, [phi, psi]: [Vec<f64>; 2]) -> Self {
        let axis = |axis: usize| {
            let (count, stride) = (
                setup.sites[axis],
                setup.sites[..axis].iter().product::<usize>(),
            );
            let neighbours = |site: usize| {
                let index = site / stride % count;
                std::array::from_fn(|slot| {
                    site - index * stride + (index + 4 * count + slot - 4) % count * stride
                })
            };
            (
                setup.lengths[axis] / count as f64,
                (0..setup.site_count()).map(neighbours).collect(),
            )
        };
        let axes = (0..3)
            .filter(|&index| setup.sites[index] > 1)
            .map(axis)
            .collect();
        Self {
            setup: setup.clone(),
            axes,
            phi,
            psi,
            steps: 0,
            hamiltonian_correction: 0.0,
        }
    }

    pub fn advance(&mut self, steps: u64) {
        let jump = 1.0 / (2.0 - 2f64.cbrt());
        let nodes = if self.setup.time_order == 2 {
            vec![0.0, 1.0]
        } else {
            vec![0.0, jump, 1.0 - jump, 1.0]
        };
        for _ in 0..steps {
            for pair in nodes.windows(2) {
                let [t, new_t] =
                    [pair[0], pair[1]].map(|node| (self.steps as f64 + node) * self.setup.dt);
                let before = self.expansion_power(t);
                self.substep(t, new_t, (pair[1] - pair[0]) * self.setup.dt);
                self.hamiltonian_correction +=
                    (new_t - t) / 2.0 * (before + self.expansion_power(new_t));
            }
            self.steps += 1;
        }
    }

    fn substep(&mut self, t: f64, new_t: f64, dt: f64) {
        let Setup {
            hubble,
            mass_squared,
            ..
        } = self.setup;
        let [w_minus_3, w_1, w_3] = [-3.0, 1.0, 3.0]
            .map(|r| dt * ((r * hubble * new_t).exp() + (r * hubble * t).exp()) / 4.0);
        let size = self.phi.iter().fold(0.0, |size, phi| phi.abs().max(size));
        let mut increment: Vec<f64> = self.psi.iter().map(|psi| 2.0 * w_minus_3 * psi).collect();
        let (mut u, mut new_psi) = (self.phi.clone(), self.psi.clone());
        for _ in 0..500 {
            for site in 0..u.len() {
                u[site] = 2.0 * self.phi[site] + increment[site];
            }
            let mut change: f64 = 0.0;
            for site in 0..u.len() {
                let (phi, psi) = (self.phi[site], self.psi[site]);
                let force =
                    mass_squared * u[site] + 2.0 * self.nonlinear(phi + increment[site], phi);
                new_psi[site] = psi + w_1 * self.laplacian(&u, site) - w_3 * force;
                let next = w_minus_3 * (new_psi[site] + psi);
                change = change.max((next - increment[site]).abs());
                increment[site] = next;
            }
            if change <= 1e-15 * size {
                self.phi
                    .iter_mut()
                    .zip(increment)
                    .for_each(|(phi, increment)| *phi += increment);
                self.psi = new_psi;
                return;
            }
        }
        panic!("the plain iteration did not converge at t = {t}");
    }

    fn laplacian(&self, field: &[f64], site: usize) -> f64 {
        let along = |(dx, neighbours): &(f64, Vec<[usize; 9]>)| {
            let u = |offset: isize| field[neighbours[site][(4 + offset) as usize]];
            let second_difference = match (self.setup.form, self.setup.space_order) {
                ("2", 2) => u(1) - 2.0 * u(0) + u(-1),
                ("2", _) => (-u(2) + 16.0 * u(1) - 30.0 * u(0) + 16.0 * u(-1) - u(-2)) / 12.0,
                (_, 2) => (u(2) - 2.0 * u(0) + u(-2)) / 4.0,
                (_, _) => fourth_order_slope(|outer| fourth_order_slope(|inner| u(outer + inner))),
            };
            second_difference / (dx * dx)
        };
        self.axes.iter().map(along).sum()
    }

    /// λN(a, b), summed over the terms.
    fn nonlinear(&self, a: f64, b: f64) -> f64 {
        let power = |&(lambda, p): &(f64, i32)| {
            lambda
                * match self.setup.form {
                    "3" => (a + b).abs().powi(p - 1) * (a + b) / 4.0,
                    "3c" => (a + b).abs().powi(p - 1) * (a + b) / 2f64.powi(p),
                    _ if a == 0.0 && b == 0.0 => 0.0,
                    _ => {
                        let (mut series, mut b_power) = (1.0, 1.0);
                        for _ in 0..p {
                            b_power *= b.abs();
                            series = series * a.abs() + b_power;
                        }
                        (a + b) / (a.abs() + b.abs()) * series / f64::from(p + 1)
                    }
                }
        };
        let cosine = self.setup.cosine.map_or(0.0, |(height, scale)| {
            let half_gap = (a - b) / (2.0 * scale);
            let sinc = if half_gap == 0.0 {
                1.0
            } else {
                half_gap.sin() / half_gap
            };
            height / scale * ((a + b) / (2.0 * scale)).sin() * sinc
        });
        self.setup.powers.iter().map(power).sum::<f64>() + cosine
    }

    fn sum(&self, density: impl Fn(usize) -> f64) -> f64 {
        (0..self.phi.len()).map(density).sum::<f64>() * self.setup.lengths.iter().product::<f64>()
            / self.phi.len() as f64
    }

    /// Σ over the axes of the square of `difference`, which is given φ by offset and Δx.
    fn squares(&self, site: usize, difference: impl Fn(&dyn Fn(isize) -> f64, f64) -> f64) -> f64 {
        let along = |(dx, neighbours): &(f64, Vec<[usize; 9]>)| {
            difference(
                &|offset| self.phi[neighbours[site][(4 + offset) as usize]],
                *dx,
            )
            .powi(2)
        };
        self.axes.iter().map(along).sum()
    }

    /// The weighted K, G, M and V at time `t`, given G.
    fn parts(&self, t: f64, gradient: f64) -> [f64; 4] {
        let potential = |phi: f64| {
            let powers = self
                .setup
                .powers
                .iter()
                .map(|&(lambda, p)| lambda * phi.abs().powi(p + 1) / f64::from(p + 1));
            powers.sum::<f64>()
                + self
                    .setup
                    .cosine
                    .map_or(0.0, |(height, scale)| height * (1.0 - (phi / scale).cos()))
        };
        let parts = [
            self.sum(|site| self.psi[site].powi(2) / 2.0),
            gradient,
            self.sum(|site| self.setup.mass_squared * self.phi[site].powi(2) / 2.0),
            self.sum(|site| potential(self.phi[site])),
        ];
        std::array::from_fn(|index| (RATES[index] * self.setup.hubble * t).exp() * parts[index])
    }

    fn hamiltonian_parts(&self, t: f64) -> [f64; 4] {
        self.parts(
            t,
            self.sum(|site| self.squares(site, |phi, dx| (phi(1) - phi(-1)) / (2.0 * dx)) / 2.0),
        )
    }

    /// H Σ r e^{rHt} P
    fn expansion_power(&self, t: f64) -> f64 {
        if self.setup.hubble == 0.0 {
            return 0.0;
        }
        self.setup.hubble
            * self
                .hamiltonian_parts(t)
                .iter()
                .zip(RATES)
                .map(|(part, rate)| rate * part)
                .sum::<f64>()
    }

    /// The present value of each series, by name.
    pub fn series(&self) -> Vec<(&'static str, f64)> {
        let t = self.steps as f64 * self.setup.dt;
        let hamiltonian: f64 = self.hamiltonian_parts(t).iter().sum();
        // Summation by parts gives the gradient energy whose variation L is.
        let parts = self.parts(
            t,
            self.sum(|site| -self.phi[site] * self.laplacian(&self.phi, site) / 2.0),
        );
        let ripples = self.sum(|site| {
            self.squares(site, |phi, _| {
                (phi(2) - 4.0 * phi(1) + 6.0 * phi(0) - 4.0 * phi(-1) + phi(-2)) / 16.0
            })
        });
        let (squares, volume) = (self.sum(|site| self.phi[site].powi(2)), self.sum(|_| 1.0));
        vec![
            ("hamiltonian", hamiltonian),
            (
                "hamiltonian_modified",
                hamiltonian - self.hamiltonian_correction,
            ),
            ("energy", parts.iter().sum()),
            ("kinetic", parts[0]),
            ("gradient", parts[1]),
            ("mass", parts[2]),
            ("potential", parts[3]),
            ("roughness", (ripples / squares).sqrt()),
            ("phi_mean", self.sum(|site| self.phi[site]) / volume),
            ("phi_rms", (squares / volume).sqrt()),
            (
                "phi_min",
                self.phi.iter().copied().fold(f64::INFINITY, f64::min),
            ),
            (
                "phi_max",
                self.phi.iter().copied().fold(f64::NEG_INFINITY, f64::max),
            ),
        ]
    }
}

/// The fourth-order central difference, for unit spacing.
fn fourth_order_slope(u: impl Fn(isize) -> f64) -> f64 {
    (8.0 * (u(1) - u(-1)) - (u(2) - u(-2))) / 12.0
}
