//! The equation: what the state is made of, and its energy at a site.
//!
//! ```text
//! 𝓗 = Σ_fields ψ²/2a³  +  a Σ_fields Σ_axes Σⱼ cⱼ (φ₊ⱼ − φ)²/2Δx²  +  a³ V(φ)
//! ```
//!
//! A [gauge field](super::gauge) adds E²/2a + B²/2a, and turns a charged neighbour by exp(−iQeΔxA).
//!
//! Each part is a power of the scale factor times a function of a site and its neighbours. The explicit
//! stepper's forces, the work of the expansion, the density and a row's energies are all derived from it.

use super::gauge::{Charged, ELECTRIC, MAGNETIC};
use super::potential::{Expression, Function, HERE, Offset, along, moved};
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
        pairs.extend(self.equation.gauge.iter().flat_map(|gauge| gauge.pairs()));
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
        if let Some(gauge) = &self.equation.gauge {
            for (axis, _) in gauge.plaquettes() {
                let square = self.curl(&energy, axis, HERE).squared();
                energy.add(MAGNETIC, energy.gained(square, gauge, -2.0) / 2.0);
            }
        }
        #[cfg(test)]
        super::toy::add_terms(self, &energy);
        energy.finish()
    }

    fn add_links(&self, energy: &Draft, part: Part, pair: usize, stencil: Stencil) {
        let stencil = self
            .charged_with(pair)
            .map_or(stencil, |_| Stencil::Compact);
        for (axis, dx) in self.lattice.spacings().enumerate() {
            for (distance, c) in stencil.links() {
                let rise =
                    self.beside(energy, pair, HERE, (axis, distance)) - energy.at(pair, HERE);
                energy.add(part, rise.squared() * (c / (2.0 * dx * dx)));
            }
        }
    }

    fn charged_with(&self, pair: usize) -> Option<Charged> {
        self.equation.gauge.as_ref()?.charged_with(pair)
    }

    /// The array of a `pair` at a `distance` along an axis, as the site at `from` sees it. A charged one is seen
    /// across one link.
    pub(super) fn beside<'a>(
        &self,
        energy: &'a Draft,
        pair: usize,
        from: Offset,
        (axis, distance): (usize, isize),
    ) -> Expression<'a> {
        let there = moved(from, along(axis, distance));
        let Some((gauge, Charged { parts, charge })) =
            self.equation.gauge.as_ref().zip(self.charged_with(pair))
        else {
            return energy.at(pair, there);
        };
        let link = energy.at(self.equation.gauge_pairs().start + axis, from.min(there));
        let angle =
            link * (f64::from(charge) * gauge.unit() * self.lattice.spacing(gauge.axes[axis]));
        let (cosine, sine) = (
            angle.apply(Function::Cos),
            angle.apply(Function::Sin) * distance as f64,
        );
        let [re, im] = parts.map(|part| energy.at(part, there));
        match pair == parts[0] {
            true => cosine * re + sine * im,
            false => cosine * im - sine * re,
        }
    }

    /// That of the state's A along an `axis`, on the plaquette that starts at `from`.
    pub(super) fn curl<'a>(&self, energy: &'a Draft, axis: usize, from: Offset) -> Expression<'a> {
        let gauge = self.equation.gauge.as_ref().expect("only it has one");
        let plaquette = gauge.plaquettes().into_iter().find(|own| own.0 == axis);
        let (_, [i, j]) = plaquette.expect("the lattice has links round that axis");
        let slope = |of: usize, by: usize| {
            let link = |offset| energy.at(self.equation.gauge_pairs().start + of, offset);
            (link(moved(from, along(by, 1))) - link(from)) / self.lattice.spacing(gauge.axes[by])
        };
        slope(j, i) - slope(i, j)
    }

    /// What moves the tensor modes u: a((∇u)²/2 − 2uS/M²). The fields do not feel it, and it is not
    /// counted in 𝓗.
    pub fn wave_energy(&self, waves: Waves) -> Energy {
        let energy = Draft::new(self.equation.field_count());
        for pair in self.wave_pairs() {
            self.add_links(&energy, GRADIENT, pair, self.stencil());
        }
        self.add_source(&energy, GRADIENT, waves, |axes| {
            self.stress(&energy, waves.source, axes)
        });
        if let Some(gauge) = &self.equation.gauge {
            let stress = |axes| {
                energy.gained(
                    self.magnetic_product(&energy, waves.source, axes),
                    gauge,
                    -2.0,
                ) * -1.0
            };
            self.add_source(&energy, MAGNETIC, waves, stress);
        }
        energy.finish()
    }

    /// The rest of that: the stress −EᵢEⱼ/a², which changes during a kick. A stage has only a site's own links of E.
    pub fn electric_source(&self, waves: Waves) -> Option<Energy> {
        let (gauge, energy) = (
            self.equation.gauge.as_ref()?,
            Draft::new(self.equation.field_count()),
        );
        let electric = |axis: usize| energy.momentum(self.equation.gauge_pairs().start + axis);
        let stress =
            |[i, j]: [usize; 2]| energy.gained(electric(i) * electric(j), gauge, 2.0) * -1.0;
        self.add_source(&energy, ELECTRIC, waves, stress);
        Some(energy.finish())
    }

    fn add_source<'a>(
        &self,
        energy: &'a Draft,
        part: Part,
        waves: Waves,
        stress: impl Fn([usize; 2]) -> Expression<'a>,
    ) {
        for (pair, [i, j]) in self.wave_pairs().zip(COMPONENTS) {
            let source = match i == j {
                true => stress([i, j]) - stress([2, 2]),
                false => stress([i, j]),
            };
            energy.add(part, energy.at(pair, HERE) * source * -waves.coupling());
        }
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
            // Along `axis`, on the link that leaves the site at `from` in a `direction`.
            let slope = |axis: usize, from: Offset, direction: isize| {
                let rise =
                    self.beside(energy, field, from, (axis, direction)) - energy.at(field, from);
                rise / (direction as f64 * self.lattice.spacing(axis))
            };
            let on_the_plaquette =
                |axis, across| (slope(axis, HERE, 1) + slope(axis, along(across, 1), 1)) / 2.0;
            let at_a_corner = |[p, q]: [isize; 2]| {
                let corner = moved(along(i, p), along(j, q));
                slope(i, corner, 1 - 2 * p) * slope(j, corner, 1 - 2 * q)
            };
            stress = stress
                + match kind {
                    WaveSource::Forward => slope(i, HERE, 1) * slope(j, HERE, 1),
                    WaveSource::Staggered if i == j => {
                        (slope(i, HERE, 1).squared() + slope(i, HERE, -1).squared()) / 2.0
                    }
                    // Only differences that are seen from one site have a gauge-invariant product.
                    WaveSource::Staggered if self.charged_with(field).is_some() => {
                        mean_of_four(at_a_corner)
                    }
                    WaveSource::Staggered => on_the_plaquette(i, j) * on_the_plaquette(j, i),
                };
        }
        stress
    }

    /// BᵢBⱼ of the state's A.
    fn magnetic_product<'a>(
        &self,
        energy: &'a Draft,
        kind: WaveSource,
        [i, j]: [usize; 2],
    ) -> Expression<'a> {
        let curl = |axis: usize, [first, second]: [Offset; 2]| {
            self.curl(energy, axis, moved(first, second))
        };
        let on_the_plaquette =
            |axis: usize| mean_of_four(|[p, q]| curl(axis, [along(axis, p), along(3 - i - j, -q)]));
        match kind {
            WaveSource::Forward => curl(i, [HERE; 2]) * curl(j, [HERE; 2]),
            WaveSource::Staggered if i == j => mean_of_four(|[p, q]| {
                curl(i, [along((i + 1) % 3, -p), along((i + 2) % 3, -q)]).squared()
            }),
            WaveSource::Staggered => on_the_plaquette(i) * on_the_plaquette(j),
        }
    }
}

/// Over the corners of a square.
fn mean_of_four<'a>(at: impl Fn([isize; 2]) -> Expression<'a>) -> Expression<'a> {
    ((at([0, 0]) + at([0, 1])) + (at([1, 0]) + at([1, 1]))) / 4.0
}
