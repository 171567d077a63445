//! Moves fields between the ranks' slabs and the root's file, one piece at a time.
//!
//! A rank that meets an error keeps exchanging pieces, so that no other waits for it, and all
//! agree on the error at the end.

use std::ops::Range;

use crate::Result;
use crate::communicator::Communicator;
use crate::model::Lattice;
use crate::model::lattice::{TRANSFER_SITES, pieces};

const ROOT: usize = 0;

/// A piece of a field, and the rank that holds it.
struct Piece {
    owner: usize,
    /// In the whole lattice.
    sites: Range<usize>,
    first_in_slab: usize,
}

/// The pieces of a field that this rank takes part in moving, in the order of the sites.
fn pieces_for(lattice: &Lattice, comm: &Communicator) -> impl Iterator<Item = Piece> {
    let owners = if comm.is_root() {
        0..comm.size()
    } else {
        comm.rank()..comm.rank() + 1
    };
    owners.flat_map(move |owner| {
        let slab = lattice.slab(owner, comm.size()).sites();
        pieces(slab.clone(), TRANSFER_SITES).map(move |sites| Piece {
            owner,
            first_in_slab: sites.start - slab.start,
            sites,
        })
    })
}

/// Whether a site is among every `stride`-th along each axis.
fn is_kept(lattice: &Lattice, stride: usize, site: usize) -> bool {
    lattice
        .indices(site)
        .iter()
        .all(|index| index.is_multiple_of(stride))
}

/// Collective: hands `take` on the root every `stride`-th site along each axis of the array that each
/// rank can `read` its slab of, with the index of each piece's first among the sites kept.
pub fn gather(
    lattice: &Lattice,
    stride: usize,
    comm: &Communicator,
    mut read: impl FnMut(usize, &mut [f64]) -> Result<()>,
    mut take: impl FnMut(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    let (mut outcome, mut values, mut taken) = (Ok(()), Vec::new(), 0);
    for piece in pieces_for(lattice, comm) {
        let Piece {
            owner,
            mut sites,
            first_in_slab,
        } = piece;
        if owner == comm.rank() {
            values.resize(sites.len(), 0.0);
            outcome = outcome.and_then(|()| read(first_in_slab, &mut values));
            if stride > 1 {
                values.retain(|_| {
                    sites
                        .next()
                        .is_some_and(|site| is_kept(lattice, stride, site))
                });
            }
        } else {
            let mut count = [0_usize];
            comm.receive(owner, &mut count);
            values.resize(count[0], 0.0);
            comm.receive(owner, &mut values);
        }
        if comm.is_root() {
            outcome = outcome.and_then(|()| take(taken, &values));
            taken += values.len();
        } else {
            comm.send(ROOT, &[values.len()]);
            comm.send(ROOT, &values);
        }
    }
    comm.agree(outcome)
}

/// Collective: hands `write` this rank's slab of the field that the root can `read`, with the
/// index of each piece's first site in the slab.
pub fn scatter(
    lattice: &Lattice,
    comm: &Communicator,
    read: Option<impl Fn(Range<usize>) -> Result<Vec<f64>>>,
    mut write: impl FnMut(usize, &[f64]) -> Result<()>,
) -> Result<()> {
    let mut outcome = Ok(());
    for piece in pieces_for(lattice, comm) {
        let mut values = vec![0.0; piece.sites.len()];
        match &read {
            Some(read) => {
                outcome = outcome.and_then(|()| read(piece.sites).map(|read| values = read))
            }
            None => comm.receive(ROOT, &mut values),
        }
        if piece.owner == comm.rank() {
            outcome = outcome.and_then(|()| write(piece.first_in_slab, &values));
        } else {
            comm.send(piece.owner, &values);
        }
    }
    comm.agree(outcome)
}
