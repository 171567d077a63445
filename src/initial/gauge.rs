//! The longitudinal part of a vector on the links: Gauss's law for the first E, and none in the gauge field's noise.

use super::noise::RandomField;
use super::source::Source;
use crate::backend::Backend;
use crate::communicator::Communicator;
use crate::model::gauge::Charged;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::sum::OrderlessSum;
use crate::model::{Component, Lattice, Problem, Stencil, Variable};
use crate::spectrum::{Modes, Symbol, transform};
use crate::text::rounded_to;
use crate::{Config, Result};

/// A second solve takes away what the transforms' rounding has left of the first.
const SOLVES: usize = 2;

/// A mean charge below this share of its terms is their rounding. Beside noise it is the second share.
const NEUTRAL: [f64; 2] = [1e-9, 0.1];

/// This rank's slab of the component along each axis that has links.
type Vector = Vec<Vec<f64>>;

/// Collective: adds to `sum` the `factor` times the slope of `slab` along an `axis`, on the link ahead of each site
/// or, with a `direction` of −1, on that behind it.
fn add_slope(
    sum: &mut [f64],
    factor: f64,
    slab: &[f64],
    (axis, direction): (usize, isize),
    lattice: &Lattice,
    comm: &Communicator,
) {
    let stride: usize = lattice.sites[..axis].iter().product();
    let is_cut = axis == lattice.cut_axis();
    let period = if is_cut {
        slab.len()
    } else {
        stride * lattice.sites[axis]
    };
    let weight = factor * direction as f64 / lattice.spacing(axis);
    let mut beyond = vec![0.0; stride];
    for (sum, line) in sum.chunks_mut(period).zip(slab.chunks(period)) {
        let wrapped = if direction > 0 {
            &line[..stride]
        } else {
            &line[period - stride..]
        };
        match is_cut {
            true => comm.shift(-direction, wrapped, &mut beyond),
            false => beyond.copy_from_slice(wrapped),
        }
        let [first, second] = match direction > 0 {
            true => [&line[stride..], &beyond],
            false => [&beyond, &line[..period - stride]],
        };
        for ((sum, here), there) in sum.iter_mut().zip(line).zip(first.iter().chain(second)) {
            *sum += weight * (there - here);
        }
    }
}

/// Collective: changes only the longitudinal part of `vector`, so that its divergence is any `charge` less its mean.
fn set_divergence(
    vector: &mut Vector,
    charge: Option<&[f64]>,
    lattice: &Lattice,
    comm: &Communicator,
) {
    let (symbol, sites) = (
        Symbol::new(lattice, Stencil::Compact),
        comm.slab(lattice).sites(),
    );
    for _ in 0..SOLVES {
        let mut lacking = charge.map_or(vec![0.0; sites.len()], Vec::from);
        for (slab, axis) in vector.iter().zip(lattice.active_axes()) {
            add_slope(&mut lacking, -1.0, slab, (axis, -1), lattice, comm);
        }
        transform(lattice, comm, &mut lacking);
        for (value, mode) in lacking.iter_mut().zip(Modes::new(lattice, sites.start)) {
            let k_squared = symbol.of(mode.numbers.map(|number| number.unsigned_abs() as usize));
            *value *= if k_squared > 0.0 {
                (k_squared * lattice.site_count() as f64).recip()
            } else {
                0.0
            };
        }
        transform(lattice, comm, &mut lacking);
        for (slab, axis) in vector.iter_mut().zip(lattice.active_axes()) {
            add_slope(slab, -1.0, &lacking, (axis, 1), lattice, comm);
        }
    }
}

/// Collective. It is the same to the bit for any ranks.
fn mean(sum: OrderlessSum, lattice: &Lattice, comm: &Communicator) -> f64 {
    OrderlessSum::total(comm.all_gather(&[sum])).unwrap_or(f64::NAN) / lattice.site_count() as f64
}

/// Collective: the transverse noise of A or of E, whose mass comes from the charged fields of the `background`.
pub(super) fn noise(
    problem: &Problem,
    random: &mut RandomField,
    background: &Source,
    kind: Variable,
    comm: &Communicator,
) -> Result<Vector> {
    let gauge = problem.equation.gauge.as_ref().expect("it has noise");
    let mut squares = vec![OrderlessSum::default(); problem.equation.field_count()];
    background.stream_fields(comm, |fields| {
        for (sum, values) in squares.iter_mut().zip(fields) {
            values.iter().for_each(|value| sum.add(value * value));
        }
    })?;
    let squares = Vec::from_iter(
        squares
            .into_iter()
            .map(|sum| mean(sum, &problem.lattice, comm)),
    );
    let mass_squared = gauge.mass_squared(&problem.instant(0.0), |field| squares[field]);
    let drawn = |pair| random.of_a_vector(kind.of(pair), mass_squared, comm);
    let mut vector = problem.equation.gauge_pairs().map(drawn).collect();
    set_divergence(&mut vector, None, &problem.lattice, comm);
    Ok(vector)
}

/// Collective: gives the E that was written the longitudinal part of Gauss's law, and both it and A the units of
/// the state.
pub fn obey_gauss(config: &Config, backend: &mut dyn Backend, comm: &Communicator) -> Result<()> {
    let (problem, lattice) = (&config.problem, &config.problem.lattice);
    let Some(gauge) = &problem.equation.gauge else {
        return Ok(());
    };
    let (sites, instant) = (comm.slab(lattice).sites().len(), problem.instant(0.0));
    let read = |backend: &mut dyn Backend, component: Component| {
        let mut slab = vec![0.0; sites];
        comm.agree(backend.read(component, 0, &mut slab))
            .map(|()| slab)
    };
    let (mut charge, mut sizes) = (vec![0.0; sites], OrderlessSum::default());
    for &Charged {
        parts: [re, im],
        charge: number,
    } in &gauge.charged
    {
        for (field, other, sign) in [(re, im, 1.0), (im, re, -1.0)] {
            let (values, momenta) = (
                read(backend, Variable::Phi.of(field))?,
                read(backend, Variable::Psi.of(other))?,
            );
            let factor = sign * f64::from(number) * gauge.coupling_at(&instant);
            for ((charge, value), momentum) in charge.iter_mut().zip(values).zip(momenta) {
                *charge += factor * value * momentum;
                sizes.add((factor * value * momentum).abs());
            }
        }
    }
    let mut total = OrderlessSum::default();
    total.add_all(&charge);
    let [net, size] = [total, sizes].map(|sum| mean(sum, lattice, comm));
    if net.abs() > NEUTRAL[usize::from(config.initial.noise.is_some())] * size && comm.is_root() {
        let note = format!(
            "the initial fields have a net charge density of {}, which a periodic box cannot hold. A uniform background neutralises it",
            rounded_to(net, 3)
        );
        crate::notice::say_once(log::Level::Info, note);
    }

    let pairs = problem.equation.gauge_pairs();
    let gain = gauge.gain(&instant);
    for (kind, factor) in [(Variable::Phi, gain), (Variable::Psi, gain.recip())] {
        let mut vector = pairs
            .clone()
            .map(|pair| read(backend, kind.of(pair)))
            .collect::<Result<_>>()?;
        if kind == Variable::Psi {
            set_divergence(&mut vector, Some(&charge), lattice, comm);
        }
        for (pair, mut slab) in pairs.clone().zip(vector) {
            slab.iter_mut().for_each(|value| *value *= factor);
            let write = |piece: std::ops::Range<usize>| {
                backend.write(kind.of(pair), piece.start, &slab[piece])
            };
            comm.agree(pieces(0..sites, TRANSFER_SITES).try_for_each(write))?;
        }
    }
    Ok(())
}
