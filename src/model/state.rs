//! The state: a few pairs of an array φ and its momentum ψ. The first are the fields, with ψ = a³φ_t.

pub const MAX_FIELDS: usize = 8;
pub const MAX_PAIRS: usize = 16;

/// A named part of the energy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Part {
    /// That of its series.
    pub name: &'static str,
    /// It has the weight aʳ for this r.
    pub power: i32,
    /// The field whose share it is, if the part is also recorded field by field.
    pub field: Option<usize>,
}

impl Part {
    pub const fn new(name: &'static str, power: i32) -> Self {
        Self {
            name,
            power,
            field: None,
        }
    }

    pub const fn of(mut self, field: usize) -> Self {
        self.field = Some(field);
        self
    }
}

/// An array of the state, with its momentum.
#[derive(Debug, Clone, PartialEq)]
pub struct Pair {
    /// What files and messages call the two.
    pub names: [String; 2],
    /// The part that has its aʳψ²/2, so that φ_t = aʳψ.
    pub kinetic: Part,
    /// How many cells beyond its site it lives, along each axis.
    pub displacement: [f64; 3],
}

impl Pair {
    pub fn on_sites(name: &str, kinetic: Part) -> Self {
        Self {
            names: [name.to_owned(), format!("{name}_momentum")],
            kinetic,
            displacement: [0.0; 3],
        }
    }
}

/// One item for each field, in their order.
pub type PerField<T> = tinyvec::ArrayVec<[T; MAX_FIELDS]>;

/// One of the two arrays of a pair.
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

/// One array of the state. Its `field` counts all the [pairs](super::Problem::pairs).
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
