//! Turns the device's bare sums, in the order of `shaders/sums.wgsl`, into energies.

use super::coefficients::weight_exponent;
use super::layout::Heading;
use super::number::{product, times_two_to};
use super::variant::{Variant, terms};
use crate::model::{Energies, FieldMeasurement, Measurement, Power, Problem};
use crate::team::Team;

pub struct Record {
    pub heading: Heading,
    sums: Vec<f64>,
    /// The maximum and the negated minimum.
    extremes: [f64; 2],
}

/// Collective: the records in `bytes`, totalled over the ranks.
pub fn decode(bytes: &[u8], variant: &Variant, team: &Team) -> Vec<Record> {
    let records = bytes.chunks_exact(variant.record_bytes());
    let added = variant.sums() - 2;
    let (mut sums, mut extremes) = (Vec::new(), Vec::new());
    for record in records.clone() {
        let mut values = (variant.precision).decode_all(&record[size_of::<Heading>()..]);
        sums.extend(values.by_ref().take(added));
        extremes.extend(values);
    }
    if !bytes.is_empty() {
        team.sum(&mut sums);
        team.max(&mut extremes);
    }
    let record = |(index, bytes): (usize, &[u8])| Record {
        heading: bytemuck::pod_read_unaligned(&bytes[..size_of::<Heading>()]),
        sums: sums[index * added..][..added].to_vec(),
        extremes: [extremes[2 * index], extremes[2 * index + 1]],
    };
    records.enumerate().map(record).collect()
}

/// The coefficients that the device leaves out of its sums.
pub struct Weights {
    sites: f64,
    cell_volume: f64,
    gradient_exponent: i32,
    mass_squared: f64,
    /// For each sum of the potential: its coefficient, and its degree in φ.
    potential: Vec<(f64, i32)>,
}

impl Weights {
    pub fn new(problem: &Problem) -> Self {
        let equation = &problem.equation;
        let cosine = (super::variant::built_in(equation).cosine)
            .map(|term| (term.height / term.scale.powi(2) / 2.0, 2));
        let powers = terms(equation)
            .into_iter()
            .map(|Power { lambda, p }| (lambda / f64::from(p + 1), p as i32 + 1));
        Self {
            sites: problem.lattice.site_count() as f64,
            cell_volume: problem.lattice.cell_volume(),
            gradient_exponent: weight_exponent(problem),
            mass_squared: equation.potential.mass_squared(),
            potential: cosine.into_iter().chain(powers).collect(),
        }
    }

    /// `expansion` is e^{Ht}.
    pub fn energies(&self, record: &Record, expansion: f64) -> Energies {
        let Heading {
            phi_unit, psi_unit, ..
        } = record.heading;
        let (sums, volume) = (&record.sums, expansion.powi(3));
        let part = |sum, coefficient, weight, exponent| {
            product(&[sum, coefficient, weight, self.cell_volume], exponent)
        };
        let gradient = |sum| part(sum, 0.5, expansion, 2 * phi_unit + self.gradient_exponent);
        let potential = sums[4..].iter().zip(&self.potential);
        Energies {
            kinetic: part(sums[0], 0.5, volume.recip(), 2 * psi_unit),
            gradient: gradient(sums[1]),
            central_gradient: gradient(sums[2]),
            mass: part(sums[3], self.mass_squared / 2.0, volume, 2 * phi_unit),
            potential: potential.fold(0.0, |total, (&sum, &(coefficient, degree))| {
                total + part(sum, coefficient, volume, degree * phi_unit)
            }),
        }
    }

    pub fn measurement(&self, record: &Record, expansion: f64) -> Measurement {
        let unit = record.heading.phi_unit;
        let rms = |squares: f64| times_two_to((squares / self.sites).sqrt(), unit);
        let diagnostics = &record.sums[4 + self.potential.len()..];
        let [max, negated_min] = record.extremes.map(|value| times_two_to(value, unit));
        let energies = self.energies(record, expansion);
        let field = FieldMeasurement {
            kinetic: energies.kinetic,
            gradient: energies.gradient,
            ripple_rms: rms(diagnostics[0] / 256.0),
            mean: times_two_to(diagnostics[1] / self.sites, unit),
            rms: rms(record.sums[3]),
            min: 0.0 - negated_min,
            max,
        };
        let fields = [field].into_iter().collect();
        Measurement { energies, fields }
    }
}
