//! Panels of the power spectrum of a field.

use std::f64::consts::{PI, TAU};

use super::chart::{Axis, Label, Panel, Thinner};
use super::moments::Moments;
use super::{Kind, Request, Source};
use crate::Result;
use crate::model::Lattice;

/// How many of a lone run's spectra are drawn unless times are given.
const DEFAULT_TIMES: usize = 6;

/// P(k) for [`Kind::Spectrum`], or else the variance in a unit of ln k.
pub fn spectrum(kind: Kind, sources: &[&Source], request: &Request) -> Result<Panel> {
    let default = if sources.len() == 1 { DEFAULT_TIMES } else { 1 };
    let mut moments = Moments::default();
    for source in sources {
        let spectra = source.spectra(request.subject.of(source)?.field)?;
        let lattice = &source.file.config().problem.lattice;
        let what = format!("spectra of {}", source.path.display());
        let k = &spectra.k;
        for row in request.records(&spectra.t, default, &what)? {
            let mut thinner = Thinner::new();
            // Shell 0 is the mean, which a logarithmic axis has no place for.
            for shell in 1..k.len() {
                let per_mode = spectra.power[row][shell] / spectra.counts[shell] as f64;
                let weight = match kind {
                    Kind::Spectrum => lattice.lengths.iter().product(),
                    _ => modes_per_log(lattice, k[shell]),
                };
                let across = (k[shell] / k[1]).ln() / (k[k.len() - 1] / k[1]).ln();
                thinner.push(across, [k[shell], weight * per_mode]);
            }
            moments.add(source, spectra.t[row], Label::default(), thinner.finish());
        }
    }
    let (title, quantity) = match kind {
        Kind::Spectrum => ("Power spectrum", "*P*(*k*)"),
        _ => ("Variance per ln *k*", "Δ^{2}(*k*)"),
    };
    let [across, values] = ["comoving *k*", quantity].map(Axis::logarithmic);
    Ok(moments.draw_on(Panel::new(request.subject.titled(title), across, values)))
}

/// The modes in a unit of ln k, were they continuous. A shell's own count is too ragged to use.
fn modes_per_log(lattice: &Lattice, k: f64) -> f64 {
    let unit_sphere = [0.0, 2.0, TAU, 4.0 * PI][lattice.active_axes().count()];
    let wave_numbers = lattice
        .active_axes()
        .map(|axis| k * lattice.lengths[axis] / TAU);
    unit_sphere * wave_numbers.product::<f64>()
}
