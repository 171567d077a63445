//! Assembles a kernel from the files in `shaders/` and the constants that specialise it.

use std::collections::HashMap;
use std::f64::consts::PI;
use std::fmt::{Display, Write};

use super::variant::{Choices, Variant};
use crate::backend::Precision;
use crate::model::solve::{LEJA_NODES, MILD_STIFFNESS, TRUSTED_POTENTIAL_STIFFNESS};

macro_rules! files {
    ($($name:literal),*) => {
        &[$(include_str!(concat!("../../../shaders/", $name, ".wgsl"))),*]
    };
}

const BASE: &[&str] = files!("real/common", "layout", "form");
const SCHEME: &[&str] = files!("real/sinc", "lattice", "scheme");
const STEERING: &[&str] = files!("plan", "steer");
const ENERGY: &[&str] = files!("sums", "energy", "reduce");
const WALK: &[&str] = files!("grid/signals", "grid/walk");

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Entry {
    Resident,
    FirstSweep,
    Sweep,
    BareSweep,
    Finish,
    Measure,
    Gather,
    Control,
    Probe,
}

impl Entry {
    fn files(self) -> Vec<&'static str> {
        match self {
            Self::Resident => [SCHEME, STEERING, ENERGY, files!("resident")].concat(),
            Self::FirstSweep => [SCHEME, ENERGY, WALK, files!("grid/first_sweep")].concat(),
            Self::Sweep => [SCHEME, WALK, files!("grid/sweep")].concat(),
            Self::BareSweep => [SCHEME, WALK, files!("grid/bare_sweep")].concat(),
            Self::Finish => [SCHEME, WALK, files!("grid/finish")].concat(),
            Self::Measure => [SCHEME, ENERGY, WALK, files!("grid/measure")].concat(),
            Self::Gather => files!("sums", "grid/gather").to_vec(),
            Self::Control => [STEERING, files!("grid/signals", "grid/control")].concat(),
            Self::Probe => files!("real/sinc", "probe").to_vec(),
        }
    }
}

/// A kernel's text in the making.
pub struct Source {
    entry: Entry,
    precision: Precision,
    constants: String,
    /// The bounds of the loops marked `// unrolled`.
    loop_bounds: HashMap<&'static str, usize>,
}

impl Source {
    pub fn new(entry: Entry, variant: &Variant) -> Self {
        let source = Self {
            entry,
            precision: variant.precision,
            constants: String::new(),
            loop_bounds: HashMap::new(),
        };
        source
            .lattice(variant)
            .form(variant)
            .arithmetic()
            .steering()
    }

    fn constant(mut self, name: &str, value: impl Display) -> Self {
        writeln!(self.constants, "const {name} = {value};").expect("a string takes any text");
        self
    }

    pub fn count(self, name: &str, value: usize) -> Self {
        self.constant(name, format!("{value}u"))
    }

    /// A count whose loops are written out, since a driver may keep in memory the arrays that a
    /// loop indexes.
    pub fn loop_bound(mut self, name: &'static str, value: usize) -> Self {
        self.loop_bounds.insert(name, value);
        self.count(name, value)
    }

    fn counts(self, name: &str, values: impl Iterator<Item = usize>, length: usize) -> Self {
        let padded = values.chain(std::iter::repeat(1)).take(length);
        let items: Vec<_> = padded.map(|value| format!("{value}u")).collect();
        self.constant(name, format!("array({})", items.join(", ")))
    }

    fn lattice(self, variant: &Variant) -> Self {
        let counts = &variant.counts;
        let strides = (0..counts.len()).map(|axis| counts[..axis].iter().product());
        // With halos the slowest axis never wraps, and may be longer than a u32.
        let wrapping = counts.len() - usize::from(variant.halos);
        self.loop_bound("AXES", counts.len())
            .counts("COUNTS", counts[..wrapping].iter().copied(), 3)
            .counts("STRIDES", strides, 3)
            .constant("HALOS", variant.halos)
    }

    fn form(self, variant: &Variant) -> Self {
        let unused = Choices::default();
        let form = variant.form.as_ref().unwrap_or(&unused);
        let powers = form.powers.iter().map(|&p| p as usize);
        self.constant("MIXED", variant.form.is_none())
            .count("REACH", form.reach as usize)
            .constant("MIDPOINT", form.midpoint)
            .constant("EXPANDS", form.expands)
            .counts("POWERS", powers, variant.term_slots())
            .loop_bound("RADIUS", variant.radius)
            .loop_bound("TERMS", variant.terms)
            .count("TERM_SLOTS", variant.term_slots())
            .loop_bound("COSINES", usize::from(variant.cosine))
            .count("ENERGY_SUMS", variant.energy_sums())
            .loop_bound("SUMS", variant.sums())
    }

    fn arithmetic(self) -> Self {
        let precision = self.precision;
        let series = sinc_series(precision);
        let literals: Vec<_> = series.iter().rev().map(|&c| precision.literal(c)).collect();
        self.constant("LEAST_EXPONENT", precision.least_exponent())
            .loop_bound("SINC_TERMS", series.len())
            .constant("SINC_SERIES", format!("array({})", literals.join(", ")))
    }

    fn steering(self) -> Self {
        let bytes = LEJA_NODES.map(|node| (node * 255.0).round() as u8);
        let word = |index: usize| u32::from_le_bytes([0, 1, 2, 3].map(|at| bytes[4 * index + at]));
        let [a, b, c, d] = [0, 1, 2, 3].map(word);
        self.constant("LEJA_NODES", format!("vec4({a}u, {b}u, {c}u, {d}u)"))
            .constant("MILD_STIFFNESS", format!("{MILD_STIFFNESS:e}"))
            .constant(
                "TRUSTED_POTENTIAL_STIFFNESS",
                format!("{TRUSTED_POTENTIAL_STIFFNESS:e}"),
            )
            .loop_bound("POWER_BITS", 5)
    }

    pub fn text(&self) -> String {
        let real: &[&str] = match self.precision {
            Precision::F64 => files!("real/f64"),
            Precision::F32x2 => files!("real/f32x2"),
            Precision::F32 => files!("real/f32"),
        };
        let files = [real, &[&self.constants], BASE, &self.entry.files()].concat();
        let lines: Vec<_> = files.iter().flat_map(|file| file.lines()).collect();
        let mut text = String::new();
        unroll(&lines, &self.loop_bounds, &mut text);
        text
    }
}

/// The Taylor coefficients of sin(πx)/(πx) in x² that matter for |x| ≤ 1/2.
pub fn sinc_series(precision: Precision) -> Vec<f64> {
    let mut series = vec![1.0];
    loop {
        let k = series.len() as f64;
        let next = -series[series.len() - 1] * PI * PI / (2.0 * k * (2.0 * k + 1.0));
        if next.abs() * 0.25f64.powf(k) < precision.rounding_floor() / 64.0 {
            return series;
        }
        series.push(next);
    }
}

/// The counter and the bound of `for (var i = 0u; i < N; i++) { // unrolled`.
fn marked_loop(line: &str) -> Option<(&str, &str)> {
    let condition = line.strip_suffix("// unrolled")?.split("; ").nth(1)?;
    condition.split_once(" < ")
}

fn unroll(mut lines: &[&str], bounds: &HashMap<&str, usize>, text: &mut String) {
    while let [line, rest @ ..] = lines {
        lines = rest;
        let Some((counter, bound)) = marked_loop(line) else {
            text.extend([line, "\n"]);
            continue;
        };
        let closing = format!("{}}}", &line[..line.len() - line.trim_start().len()]);
        let length = rest.iter().position(|line| *line == closing);
        let length = length.expect("a loop closes at its own indentation");
        for turn in 0..bounds[bound] {
            *text += &format!("{{ const {counter} = {turn}u;\n");
            unroll(&rest[..length], bounds, text);
            *text += "}\n";
        }
        lines = &rest[length + 1..];
    }
}
