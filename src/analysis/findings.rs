//! What the figures of a summary mean for the run that they come from.
//!
//! The paper's two measures were made for smooth data whose energy hardly changes. Elsewhere they
//! are large in sound runs too, so they are not shown to people as they stand.

use std::ops::Range;

use crate::Result;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::ledger::ONSET_ROUGHNESS;
use crate::model::measurements::series_of;
use crate::simulation::Summary;
use crate::store::{RunFile, Stream};

/// Once the energy's parts are this many times the first Hamiltonian, that is no yardstick.
const OUTGROWN: f64 = 10.0;
/// The share of the data's gradient energy that the Hamiltonian's central differences may miss.
const MISSED: f64 = 0.05;
/// Vibrations grow from rounding noise by many orders. Ripples that have grown by less than this
/// came with the data, and stand out when the rest of the field passes through 0 or decays.
const RIPPLE_GROWTH: f64 = 10.0;

/// The largest change of the paper's modified Hamiltonian.
#[derive(Debug, Clone, Copy)]
pub enum Drift {
    OfStart(f64),
    /// Relative to the largest sum of the magnitudes of the energy's parts, which comes second.
    OfLargest(f64, f64),
    /// It is not the energy that this scheme conserves, and the data show the difference.
    Inapplicable,
}

#[derive(Debug, Clone, Copy)]
pub enum Onset {
    None,
    At(f64),
    /// The roughness is above the threshold, and the data are the cause.
    RoughData,
}

#[derive(Debug, Clone, Copy)]
pub struct Findings {
    /// `None` for a run without energy.
    pub drift: Option<Drift>,
    pub onset: Onset,
    /// Whether the errors of the energy and the constraint measure the step, and not rounding.
    pub is_explicit: bool,
}

impl Findings {
    /// Reads the file that `summary` names. If that fails, the summary is taken at its word.
    pub fn of(summary: &Summary) -> Self {
        let read = RunFile::open(&summary.output).and_then(|run| Self::read(&run, summary));
        read.unwrap_or(Self {
            drift: summary.max_hamiltonian_error.map(Drift::OfStart),
            onset: summary.onset.map_or(Onset::None, Onset::At),
            is_explicit: false,
        })
    }

    pub fn read(run: &RunFile, summary: &Summary) -> Result<Self> {
        if run.config().is_linear {
            return Ok(Self {
                drift: None,
                onset: Onset::None,
                is_explicit: true,
            });
        }
        let rows = run.rows(Stream::Series);
        let problem = &run.config().problem;
        let fields = 0..problem.equation.field_count();
        let of_fields = |quantity, rows: Range<usize>| -> Result<Vec<_>> {
            let names = fields
                .clone()
                .map(|field| series_of(&problem.equation, field, quantity));
            names
                .map(|name| run.series_rows(&name, rows.clone()))
                .collect()
        };
        // A field that starts uniform shows the roughness of its momentum only in the second row.
        let opening = usize::from(
            rows > 1 && {
                let mut ranges = of_fields("min", 0..1)?
                    .into_iter()
                    .zip(of_fields("max", 0..1)?);
                ranges.any(|(min, max)| min == max)
                    || run.series_rows("roughness", 0..1)?[0] < 1e-14
            },
        );
        let (mut first_hamiltonian, mut largest, mut change) = (0.0, 0.0_f64, 0.0_f64);
        let (mut missed, mut first_ripples, mut onset) =
            (false, vec![0.0; fields.len()], Onset::None);
        for piece in pieces(0..rows, TRANSFER_SITES) {
            let read = |name| run.series_rows(name, piece.clone());
            let parts = ["kinetic", "gradient", "mass", "potential"].map(read);
            let parts = parts.into_iter().collect::<Result<Vec<_>>>()?;
            let (t, roughness) = (read("t")?, read("roughness")?);
            let rms = of_fields("rms", piece.clone())?;
            let (energy, hamiltonian) = (read("energy")?, read("hamiltonian")?);
            let modified = read("hamiltonian_modified")?;
            let scale_factors = run.universe("scale_factor", piece.clone())?;
            for (at, row) in piece.clone().enumerate() {
                let size: f64 = parts.iter().map(|part| part[at].abs()).sum();
                // The row does not say which field is the roughest, so each is taken to be.
                let ripples = rms.iter().map(|rms| roughness[at] * rms[at]);
                if row == 0 {
                    first_hamiltonian = modified[at];
                }
                if row == opening {
                    let is_rough = roughness[at] > ONSET_ROUGHNESS;
                    let first = |ripples| if is_rough { f64::INFINITY } else { ripples };
                    first_ripples = ripples.clone().map(first).collect();
                    let gap = (hamiltonian[at] - energy[at]).abs();
                    missed = gap > MISSED * parts[1][at] + 1e-12 * size;
                }
                largest = largest.max(size);
                change = change.max((modified[at] - first_hamiltonian).abs());
                if roughness[at] > ONSET_ROUGHNESS && !matches!(onset, Onset::At(_)) {
                    // In a contracting box every wave grows as 1/a.
                    let shrinkage = scale_factors[at].min(1.0);
                    let has_grown = (ripples.zip(&first_ripples))
                        .all(|(now, first)| now * shrinkage >= RIPPLE_GROWTH * first);
                    onset = if has_grown {
                        Onset::At(t[at])
                    } else {
                        Onset::RoughData
                    };
                }
            }
        }
        let drift = match summary.max_hamiltonian_error {
            _ if largest == 0.0 || !problem.background.is_the_papers() => None,
            _ if missed => Some(Drift::Inapplicable),
            Some(error) if largest <= OUTGROWN * f64::abs(first_hamiltonian) => {
                Some(Drift::OfStart(error))
            }
            _ => Some(Drift::OfLargest(change / largest, largest)),
        };
        Ok(Self {
            drift,
            onset,
            is_explicit: problem.is_explicit(),
        })
    }
}
