//! What the user has named for a formula.

use super::fault::{Fault, fault};
use super::grammar::Name;
use crate::model::potential::Spline;

/// What a formula may refer to, beside the lattice.
#[derive(Debug, Clone, Copy, Default)]
pub struct Scope<'a> {
    pub constants: &'a [(String, f64)],
    /// These have no value yet in initial data.
    pub fields: &'a [&'a str],
    pub tables: &'a [(String, Spline)],
    /// Whether x is also called r.
    pub is_radial: bool,
}

impl Scope<'_> {
    /// The table that is called with so many arguments, if `name` is one.
    pub(super) fn table(&self, name: Name, arity: usize) -> Result<Option<Spline>, Fault> {
        match self.tables.iter().find(|table| table.0 == name.text) {
            Some(_) if arity != 1 => Err(fault(
                name,
                &format!("is a table, and takes one argument, as in {}(x)", name.text),
            )),
            found => Ok(found.map(|table| table.1)),
        }
    }
}
