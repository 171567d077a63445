//! Turns the device's bare sums, in the order of `shaders/sums.wgsl`, into energies.

use super::coefficients::weight_exponent;
use super::layout::{ExpansionRecord, Heading, UNDEFINED_RANK};
use super::number::{NO_EXPONENT, product, times_two_to};
use super::variant::{DIAGNOSTIC_SUMS, Variant, cosine, terms};
use crate::communicator::Communicator;
use crate::model::{Energies, FieldMeasurement, Measurement, PerField, Power, Problem};

pub struct Record {
    pub heading: Heading,
    pub expansion_record: Option<ExpansionRecord>,
    /// Those of each field's φ and ψ.
    units: PerField<[i32; 2]>,
    sums: Vec<f64>,
    /// The fields' maxima, and then their negated minima.
    extremes: Vec<f64>,
}

/// Collective: the records in `bytes`, totalled over the ranks.
pub fn decode(bytes: &[u8], variant: &Variant, comm: &Communicator) -> Vec<Record> {
    let records = bytes.chunks_exact(variant.record_bytes());
    let (compared, heading_bytes) = (2 * variant.fields, variant.heading_bytes());
    let (added, sums_at) = (
        variant.sums() - compared,
        heading_bytes + variant.expansion_record_bytes(),
    );
    let (mut sums, mut extremes) = (Vec::new(), Vec::new());
    for record in records.clone() {
        let mut values = (variant.precision).decode_all(&record[sums_at..]);
        let potential = sums.len() + variant.quadratic_sums() * variant.fields;
        sums.extend(values.by_ref().take(added));
        extremes.extend(values.take(compared));
        // Each rank has its own unit for a formula's sum.
        if variant.formula.is_some() {
            sums[potential] = match sums[potential + 1] as u32 {
                UNDEFINED_RANK => f64::NAN,
                rank => times_two_to(sums[potential], rank as i32 + NO_EXPONENT),
            };
        }
    }
    if !bytes.is_empty() {
        comm.sum(&mut sums);
        comm.max(&mut extremes);
    }
    let record = |(index, bytes): (usize, &[u8])| {
        let (heading, units) = bytes[..heading_bytes].split_at(size_of::<Heading>());
        let units = units.chunks(size_of::<[i32; 2]>());
        Record {
            heading: bytemuck::pod_read_unaligned(heading),
            expansion_record: bytemuck::try_pod_read_unaligned(&bytes[heading_bytes..sums_at]).ok(),
            units: units.map(bytemuck::pod_read_unaligned).collect(),
            sums: sums[index * added..][..added].to_vec(),
            extremes: extremes[index * compared..][..compared].to_vec(),
        }
    };
    records.enumerate().map(record).collect()
}

/// The coefficients that the device leaves out of its sums.
pub struct Weights {
    pub problem: Problem,
    quadratic_sums: usize,
    sites: f64,
    cell_volume: f64,
    gradient_exponent: i32,
    mass_squared: f64,
    /// For each sum of the potential: its coefficient, and its degree in φ.
    potential: Vec<(f64, i32)>,
}

impl Weights {
    pub fn new(problem: &Problem, variant: &Variant) -> Self {
        let equation = &problem.equation;
        let formula = equation.potential.terms().is_none().then_some((1.0, 0));
        let cosine = cosine(equation).map(|term| (term.height / term.scale.powi(2) / 2.0, 2));
        let powers = terms(equation)
            .into_iter()
            .map(|Power { lambda, p }| (lambda / f64::from(p + 1), p as i32 + 1));
        Self {
            problem: problem.clone(),
            quadratic_sums: variant.quadratic_sums(),
            sites: problem.lattice.site_count() as f64,
            cell_volume: problem.lattice.cell_volume(),
            gradient_exponent: weight_exponent(problem),
            mass_squared: equation.potential.mass_squared(),
            potential: formula.into_iter().chain(cosine).chain(powers).collect(),
        }
    }

    fn part(&self, sum: f64, coefficient: f64, weight: f64, exponent: i32) -> f64 {
        product(&[sum, coefficient, weight, self.cell_volume], exponent)
    }

    /// The kinetic, both gradient and the mass energies of one field, and its a⁻³G(ψ) or 0.
    fn quadratic(&self, record: &Record, field: usize, expansion: f64) -> [f64; 5] {
        let ([phi_unit, psi_unit], volume) = (record.units[field], expansion.powi(3));
        let sum = |index: usize| record.sums[index * record.units.len() + field];
        let gradient = |sum| self.part(sum, 0.5, expansion, 2 * phi_unit + self.gradient_exponent);
        [
            self.part(sum(0), 0.5, volume.recip(), 2 * psi_unit),
            gradient(sum(1)),
            gradient(sum(2)),
            self.part(sum(3), self.mass_squared / 2.0, volume, 2 * phi_unit),
            match self.problem.is_pointwise() {
                true => self.part(
                    sum(4),
                    0.5,
                    volume.recip(),
                    2 * psi_unit + self.gradient_exponent,
                ),
                false => 0.0,
            },
        ]
    }

    /// `expansion` is the scale factor.
    pub fn energies(&self, record: &Record, expansion: f64) -> Energies {
        let (fields, phi_unit) = (record.units.len(), record.units[0][0]);
        let shares = (0..fields).map(|field| self.quadratic(record, field, expansion));
        let totals = shares.reduce(|a, b| std::array::from_fn(|at| a[at] + b[at]));
        let [kinetic, gradient, central_gradient, mass, momentum_gradient] =
            totals.unwrap_or_default();
        let potential = (record.sums[self.quadratic_sums * fields..].iter()).zip(&self.potential);
        Energies {
            kinetic,
            gradient,
            central_gradient,
            mass,
            step_correction: self.problem.step_correction(expansion, momentum_gradient),
            potential: potential.fold(0.0, |total, (&sum, &(coefficient, degree))| {
                total + self.part(sum, coefficient, expansion.powi(3), degree * phi_unit)
            }),
            ..Energies::default()
        }
    }

    pub fn measurement(&self, record: &Record, expansion: f64) -> Measurement {
        let fields = record.units.len();
        let diagnostics = &record.sums[record.sums.len() - (DIAGNOSTIC_SUMS - 2) * fields..];
        let of_field = |field: usize| {
            let in_unit = |value: f64| times_two_to(value, record.units[field][0]);
            let rms = |squares: f64| in_unit((squares / self.sites).sqrt());
            let [kinetic, gradient, ..] = self.quadratic(record, field, expansion);
            let mut measured = FieldMeasurement {
                kinetic,
                gradient,
                ripple_rms: rms(diagnostics[field] / 256.0),
                mean: in_unit(diagnostics[fields + field] / self.sites),
                rms: rms(record.sums[3 * fields + field]),
                min: 0.0 - in_unit(record.extremes[fields + field]),
                max: in_unit(record.extremes[field]),
                std: 0.0,
            };
            // Only a field of one sign has the spread of its magnitude.
            let has_one_sign = measured.min > 0.0 || measured.max < 0.0;
            let [shortfall, squared] = [2, 3].map(|sum| diagnostics[sum * fields + field]);
            measured
                .find_std(has_one_sign.then(|| [in_unit(shortfall / self.sites), rms(squared)]));
            measured
        };
        Measurement {
            energies: self.energies(record, expansion),
            fields: (0..fields).map(of_field).collect(),
            ..Measurement::default()
        }
    }
}
