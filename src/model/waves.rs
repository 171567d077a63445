//! Gravitational waves: tensor modes u, with momenta π = a³u_t, that the fields drive and never feel.
//!
//! ```text
//! u½ = u + w(−3)π      π′ = π + 2w(1)(L u½ + 2S/M²)      u′ = u½ + w(−3)π′
//! ```
//!
//! The source S is Σ ∂ᵢm ∂ⱼm over the fields, with differences of m = φ + w(−3)ψ. Only the
//! transverse traceless part is ever looked at, so u_zz times the identity is left out of u.
//!
//! Where a [coupling](super::coupling) acts back on the expansion, F = M² − Σξ⟨φ²⟩ takes the place of M².
//! The state then holds u and π times F/M², which leaves the kick as it is.

use super::potential::{Builder, Offset, Source, Value, along};
use super::{Component, Problem, Variable};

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

impl Problem {
    /// The whole state. The tensor modes count as further fields, after the real ones.
    pub fn components(&self) -> impl Iterator<Item = Component> + Clone + use<> {
        let waves = self.waves.map_or(0, |_| COMPONENTS.len());
        Component::all(self.equation.field_count() + waves)
    }

    /// 2S/M² for each of [`COMPONENTS`], if there are waves.
    pub(super) fn wave_sources(
        &self,
        b: &mut Builder,
        mut load: impl FnMut(Source) -> Value,
    ) -> Vec<Value> {
        let Some(waves) = self.waves else {
            return Vec::new();
        };
        let mut stress = [[Value::ZERO; 3]; 3];
        for field in 0..self.equation.field_count() {
            let mut rise = |b: &mut Builder, from: Offset, axis: usize| {
                let mut to = from;
                to[axis] += 1;
                let [from, to] = [from, to].map(|offset| load(Source::field_at(field, offset)));
                b.add(to, -from)
            };
            let own = [0, 1, 2].map(|axis| rise(b, [0; 3], axis));
            for [i, j] in COMPONENTS.into_iter().chain([[2, 2]]) {
                let product = match waves.source {
                    WaveSource::Forward => b.mul(own[i], own[j]),
                    WaveSource::Staggered if i == j => {
                        let links = [own[i], rise(b, along(i, -1), i)].map(|one| b.mul(one, one));
                        b.add(links[0], links[1]) * 0.5
                    }
                    WaveSource::Staggered => {
                        let [first, second] = [[i, j], [j, i]].map(|[axis, across]| {
                            let opposite = rise(b, along(across, 1), axis);
                            b.add(own[axis], opposite)
                        });
                        b.mul(first, second) * 0.25
                    }
                };
                stress[i][j] = b.add(stress[i][j], product);
            }
        }
        let weighted = |[i, j]: [usize; 2]| {
            stress[i][j] * (waves.coupling() / self.lattice.spacing(i) / self.lattice.spacing(j))
        };
        let source = |[i, j]: [usize; 2]| match i == j {
            true => b.add(weighted([i, j]), -weighted([2, 2])),
            false => weighted([i, j]),
        };
        COMPONENTS.map(source).to_vec()
    }

    /// Its place among [`COMPONENTS`], if it belongs to the tensor modes.
    pub fn wave_of(&self, component: Component) -> Option<usize> {
        component.field.checked_sub(self.equation.field_count())
    }

    /// The inverse of [`Self::wave_of`].
    pub fn wave_component(&self, wave: usize, kind: Variable) -> Component {
        kind.of(self.equation.field_count() + wave)
    }

    /// What files and messages call it.
    pub fn component_name(&self, component: Component) -> String {
        let Some(wave) = self.wave_of(component) else {
            return self.equation.component_name(component);
        };
        let [first, second] = COMPONENTS[wave].map(|axis| ["x", "y", "z"][axis]);
        match component.kind {
            Variable::Phi => format!("gw_{first}{second}"),
            Variable::Psi => format!("gw_{first}{second}_momentum"),
        }
    }
}

/// What a component on these axes adds to the + and × amplitudes of a wave along `k`, or nothing if
/// `k` is 0. Half the sum of their squares is Tr(PUPU) − Tr(PU)²/2, with no cancellation.
#[inline]
pub fn polarisations(k: [f64; 3], [i, j]: [usize; 2]) -> [f64; 2] {
    let across = (k[0] * k[0] + k[1] * k[1]).sqrt();
    let length = (across * across + k[2] * k[2]).sqrt();
    if length == 0.0 {
        return [0.0; 2];
    }
    let [cos, sin] = match across {
        0.0 => [1.0, 0.0],
        _ => [k[0] / across, k[1] / across],
    };
    let rise = k[2] / length;
    let (e, f) = (
        [-sin, cos, 0.0],
        [-rise * cos, -rise * sin, across / length],
    );
    let copies = if i == j { 1.0 } else { 2.0 };
    [e[i] * e[j] - f[i] * f[j], e[i] * f[j] + f[i] * e[j]].map(|share| copies * share)
}
