//! Finds the arrays of a problem's state, which [the lattice energy](super::lattice_energy) declares.

use std::ops::Range;

use super::lattice_energy::{GRADIENT, KINETIC, POTENTIAL};
use super::waves::COMPONENTS;
use super::{Component, Part, Problem, Variable};

impl Problem {
    /// The whole state.
    pub fn components(&self) -> impl Iterator<Item = Component> + Clone + use<> {
        Component::all(self.pairs().len())
    }

    /// The pairs that are tensor modes. Those before them make up the energy.
    pub fn wave_pairs(&self) -> Range<usize> {
        let end = self.pairs().len();
        end - self.waves.map_or(0, |_| COMPONENTS.len())..end
    }

    /// Whether any of those that make up the energy lives between the sites. A site's density then has a share of
    /// its neighbours' momenta.
    pub fn has_arrays_on_links(&self) -> bool {
        (self.pairs()[..self.wave_pairs().start].iter()).any(|pair| pair.displacement != [0.0; 3])
    }

    /// How many pairs the stepper itself moves. A conserving one has the tensor modes moved apart.
    pub fn stepped_pairs(&self) -> usize {
        match self.is_explicit() {
            true => self.pairs().len(),
            false => self.equation.field_count(),
        }
    }

    /// Its place among [`COMPONENTS`], if it belongs to the tensor modes.
    pub fn wave_of(&self, component: Component) -> Option<usize> {
        component.field.checked_sub(self.wave_pairs().start)
    }

    /// The inverse of [`Self::wave_of`].
    pub fn wave_component(&self, wave: usize, kind: Variable) -> Component {
        kind.of(self.wave_pairs().start + wave)
    }

    /// The parts of its energy that not every problem has, as `Energies::further` lists them.
    pub fn further_parts(&self) -> Vec<Part> {
        let kinetic = self.pairs().into_iter().map(|pair| pair.kinetic);
        let terms = self.lattice_energy(self.stencil()).terms;
        let usual = [KINETIC, GRADIENT, POTENTIAL];
        let mut further: Vec<Part> = Vec::new();
        for part in kinetic.chain(terms.iter().map(|term| term.part)) {
            if !usual
                .iter()
                .chain(&further)
                .any(|known| known.name == part.name)
            {
                further.push(part);
            }
        }
        further
    }

    /// What files and messages call it.
    pub fn component_name(&self, Component { field, kind }: Component) -> String {
        self.pairs()[field].names[kind as usize].clone()
    }
}
