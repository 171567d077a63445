//! The state: for each of a few real fields, its value φ and its momentum ψ = a³φ_t.

pub const MAX_FIELDS: usize = 8;

/// One item for each field, in their order.
pub type PerField<T> = tinyvec::ArrayVec<[T; MAX_FIELDS]>;

/// One of the two arrays that a field has.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Variable {
    Phi,
    Psi,
}

impl Variable {
    pub const BOTH: [Self; 2] = [Self::Phi, Self::Psi];

    pub fn name(self) -> &'static str {
        match self {
            Self::Phi => "phi",
            Self::Psi => "psi",
        }
    }

    pub const fn of(self, field: usize) -> Component {
        Component { field, kind: self }
    }
}

/// One array of the state. Gravitational waves add [further fields](super::Problem::components).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Component {
    pub field: usize,
    pub kind: Variable,
}

impl Component {
    /// Those of so many fields, in the order in which files hold them.
    pub fn all(fields: usize) -> impl Iterator<Item = Self> + Clone {
        (0..fields).flat_map(|field| Variable::BOTH.map(|kind| kind.of(field)))
    }

    /// Its place in [`Self::all`].
    pub fn index(self) -> usize {
        2 * self.field + self.kind as usize
    }
}
