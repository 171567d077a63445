//! The equation: what the state is made of, and its energy at a site.
//!
//! ```text
//! 𝓗 = Σ_fields ψ²/2a³  +  a Σ_fields Σ_axes Σⱼ cⱼ (φ₊ⱼ − φ)²/2Δx²  +  a³ V(φ)
//! ```
//!
//! Each part is a power of the scale factor times a function of a site and its neighbours. The explicit
//! stepper's forces, the work of the expansion, the density and a row's energies are all derived from it.

use super::potential::{Expression, HERE, Offset, along};
use super::terms::{Draft, Energy};
use super::waves::{COMPONENTS, WaveSource, Waves};
use super::{Pair, Part, Problem, Stencil, Variable};

pub const KINETIC: Part = Part::new("kinetic", -3);
pub const GRADIENT: Part = Part::new("gradient", 1);
pub const POTENTIAL: Part = Part::new("potential", 3);

impl Problem {
    /// The arrays of the state, each with its momentum. The fields come first, and any tensor modes last.
    pub fn pairs(&self) -> Vec<Pair> {
        let mut pairs = Vec::new();
        for field in 0..self.equation.field_count() {
            let names = Variable::BOTH.map(|kind| self.equation.component_name(kind.of(field)));
            pairs.push(Pair {
                names,
                ..Pair::on_sites("", KINETIC.of(field))
            });
        }
        #[cfg(test)]
        pairs.extend(super::toy::pairs(self));
        if let Some(waves) = self.waves {
            for axes in COMPONENTS {
                let [i, j] = axes.map(|axis| ["x", "y", "z"][axis]);
                pairs.push(Pair {
                    displacement: waves.displacement(axes),
                    ..Pair::on_sites(&format!("gw_{i}{j}"), KINETIC)
                });
            }
        }
        pairs
    }

    /// All of 𝓗 but the kinetic parts, which [`Self::pairs`] has.
    pub fn lattice_energy(&self, stencil: Stencil) -> Energy {
        let energy = Draft::new(self.equation.field_count());
        for field in 0..self.equation.field_count() {
            self.add_links(&energy, GRADIENT.of(field), field, stencil);
        }
        energy.add_graph(POTENTIAL, self.equation.potential.graph().into_owned());
        #[cfg(test)]
        super::toy::add_terms(self, &energy);
        energy.finish()
    }

    fn add_links(&self, energy: &Draft, part: Part, pair: usize, stencil: Stencil) {
        let phi = |offset| energy.at(pair, offset);
        for (axis, dx) in self.lattice.spacings().enumerate() {
            for (distance, c) in stencil.links() {
                let rise = phi(along(axis, distance)) - phi(HERE);
                energy.add(part, rise.squared() * (c / (2.0 * dx * dx)));
            }
        }
    }

    /// What moves the tensor modes u: a((∇u)²/2 − 2uS/M²). The fields do not feel it, and it is not
    /// counted in 𝓗.
    pub fn wave_energy(&self, waves: Waves) -> Energy {
        let energy = Draft::new(self.equation.field_count());
        let stress = |axes| self.stress(&energy, waves.source, axes);
        for (pair, [i, j]) in self.wave_pairs().zip(COMPONENTS) {
            self.add_links(&energy, GRADIENT, pair, self.stencil());
            let source = match i == j {
                true => stress([i, j]) - stress([2, 2]),
                false => stress([i, j]),
            };
            energy.add(GRADIENT, energy.at(pair, HERE) * source * -waves.coupling());
        }
        energy.finish()
    }

    /// Sᵢⱼ = Σ_fields ∂ᵢφ ∂ⱼφ
    fn stress<'a>(
        &self,
        energy: &'a Draft,
        kind: WaveSource,
        [i, j]: [usize; 2],
    ) -> Expression<'a> {
        let mut stress = energy.zero();
        for field in 0..self.equation.field_count() {
            // Along `axis`, on the link that starts at `from`.
            let slope = |axis: usize, from: Offset| {
                let mut to = from;
                to[axis] += 1;
                (energy.at(field, to) - energy.at(field, from)) / self.lattice.spacing(axis)
            };
            let on_the_plaquette =
                |axis, across| (slope(axis, HERE) + slope(axis, along(across, 1))) / 2.0;
            stress = stress
                + match kind {
                    WaveSource::Forward => slope(i, HERE) * slope(j, HERE),
                    WaveSource::Staggered if i == j => {
                        (slope(i, HERE).squared() + slope(i, along(i, -1)).squared()) / 2.0
                    }
                    WaveSource::Staggered => on_the_plaquette(i, j) * on_the_plaquette(j, i),
                };
        }
        stress
    }
}
