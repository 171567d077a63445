//! Gravitational waves: tensor modes u, with momenta π = a³u_t, that the fields drive and never feel.
//!
//! [The lattice energy](super::lattice_energy) has their equation. Only the transverse traceless part is
//! ever looked at, so u_zz times the identity is left out of u.

/// The two axes of each component that is kept. The first two stand for u_xx − u_zz and u_yy − u_zz.
pub const COMPONENTS: [[usize; 2]; 5] = [[0, 0], [1, 1], [0, 1], [0, 2], [1, 2]];

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Waves {
    pub planck_mass: f64,
    pub source: WaveSource,
}

/// The differences that make up the source.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum WaveSource {
    /// Each from the site to the next, although their products then lie at different places.
    Forward,
    /// Each centred on where its component lives: the site for Sᵢᵢ, and the plaquette's centre for Sᵢⱼ.
    Staggered,
}

impl Waves {
    pub fn new(planck_mass: f64) -> Self {
        let source = WaveSource::Staggered;
        Self {
            planck_mass,
            source,
        }
    }

    /// How many cells beyond its site a component on these axes lives, along each axis.
    pub fn displacement(self, [i, j]: [usize; 2]) -> [f64; 3] {
        let is_moved = |axis| self.source == WaveSource::Staggered && (axis == i) != (axis == j);
        [0, 1, 2].map(|axis| if is_moved(axis) { 0.5 } else { 0.0 })
    }

    /// The wave number that the projection takes, times Δx, for a phase that turns by `angle` a site.
    pub fn wave_number(self, angle: f64) -> f64 {
        match self.source {
            WaveSource::Forward if angle == std::f64::consts::PI => 0.0,
            WaveSource::Forward => angle.sin(),
            WaveSource::Staggered => 2.0 * (angle / 2.0).sin(),
        }
    }

    /// 2/M²
    pub fn coupling(self) -> f64 {
        2.0 / self.planck_mass.powi(2)
    }

    /// `density` over the critical one, 3M²H². It is 0 where there is none.
    pub fn over_critical(self, density: f64, hubble: f64) -> f64 {
        match self.planck_mass * hubble {
            0.0 => 0.0,
            root => density / root / root / 3.0,
        }
    }
}

/// Two vectors across a wave's `k` and across each other, on which its + and × amplitudes are taken. Half
/// the sum of their squares is Tr(PUPU) − Tr(PU)²/2, with no cancellation.
pub struct Polarisations {
    /// Their squared lengths are `across` and `across`·`k_squared`, which spares a root for each component.
    level: [f64; 3],
    rising: [f64; 3],
    across: f64,
    k_squared: f64,
}

impl Polarisations {
    #[inline(always)]
    pub fn new([x, y, z]: [f64; 3]) -> Self {
        let across = x * x + y * y;
        // Along z, any level direction will do.
        let x = if across == 0.0 { 1.0 } else { x };
        Self {
            level: [-y, x, 0.0],
            rising: [-z * x, -z * y, across],
            across: x * x + y * y,
            k_squared: across + z * z,
        }
    }

    /// What a component on these axes adds to the two amplitudes, before they are normalised.
    #[inline(always)]
    pub fn shares(&self, [i, j]: [usize; 2]) -> [f64; 2] {
        let (e, f) = (self.level, self.rising);
        let copies = if i == j { 1.0 } else { 2.0 };
        [
            copies * (self.k_squared * e[i] * e[j] - f[i] * f[j]),
            copies * (e[i] * f[j] + f[i] * e[j]),
        ]
    }

    /// Half the sum of the amplitudes' squares, which is 0 where k is.
    #[inline(always)]
    pub fn power(&self, [plus, cross]: [f64; 2]) -> f64 {
        let scale = (self.across * self.k_squared).recip();
        let power = ((plus * scale).powi(2) + self.k_squared * (cross * scale).powi(2)) / 2.0;
        if self.k_squared == 0.0 { 0.0 } else { power }
    }
}
