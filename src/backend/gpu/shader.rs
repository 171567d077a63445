//! Assembles a kernel from the files in `shaders/` and the constants that specialise it.

use std::collections::HashMap;
use std::f64::consts::{FRAC_1_PI, LN_2};
use std::fmt::{Display, Write};

use super::formula::{Translation, series};
use super::layout::{BINS, MOST_ROUND_SWEEPS, TALLIES, UNDEFINED_RANK};
use super::variant::{Choices, Variant};
use crate::backend::Precision;
use crate::model::friedmann::{FASTEST_COLLAPSE, MAX_ITERATIONS};
use crate::model::solve::{
    BELIEVED_STIFFNESS, ESCALATION, HOPED_STIFFNESS, MAX_ESCALATIONS, MILD_STIFFNESS,
    SURVEYED_MARGIN, TRUSTED_POTENTIAL_STIFFNESS,
};
use crate::model::waves;

macro_rules! files {
    ($($name:literal),*) => {
        vec![$(include_str!(concat!("../../../shaders/", $name, ".wgsl"))),*]
    };
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Entry {
    Resident,
    Step,
    FirstResidual,
    Residual,
    Sweep,
    Update,
    WaveDrift,
    WaveCatchUp,
    WaveKick,
    Measure,
    Survey,
    Tally,
    Gather,
    GatherTallies,
    Control,
    Probe,
    FormulaProbe,
    Observe,
}

impl Entry {
    fn evaluates_potential(self) -> bool {
        use Entry::*;
        matches!(
            self,
            Resident | Step | FirstResidual | Residual | Measure | Survey | Tally
        )
    }

    fn files(self, variant: &Variant) -> Vec<&'static str> {
        let operations = match variant.precision {
            Precision::F64 => files!("real/sinc", "formula/plain", "formula/operations"),
            _ => files!("real/sinc", "formula/ranged", "formula/operations"),
        };
        let (mut force, slope, mut judging, mut planning) = match variant.formula {
            Some(_) => (
                [operations.clone(), files!("formula/force")].concat(),
                files!("formula/slope"),
                files!("formula/steer"),
                files!("formula/plan"),
            ),
            None => (
                files!("real/sinc", "terms/force"),
                files!("terms/slope"),
                files!("terms/steer"),
                files!("terms/plan", "terms/slope"),
            ),
        };
        force.extend(files!("sums", "energy"));
        judging.extend(files!("size", "steer", "weights"));
        planning.extend(files!("plan"));
        if variant.driven {
            force.extend(files!("friedmann/tally"));
            planning.extend(files!("friedmann/tally", "friedmann/cosmos"));
        }
        if variant.waves {
            planning.extend(files!("waves/plan"));
        }
        if variant.other_clock {
            planning.extend(operations.clone());
        }
        let correction = [slope.clone(), files!("implicit/correction")].concat();
        let (step, resident, verdict);
        if variant.pointwise {
            judging.extend(files!("pointwise/steer"));
            step = files!("laplacian", "weights", "pointwise/site");
            (resident, verdict) = (files!("resident/pointwise"), Vec::new());
        } else {
            judging.extend(files!("implicit/steer"));
            step = [slope, files!("laplacian", "implicit/residual")].concat();
            resident = files!("implicit/correction", "resident/implicit");
            verdict = files!("grid/verdict");
        }
        let walk = files!("lattice", "scheme", "grid/signals", "grid/walk");
        let summing = [
            walk.clone(),
            force.clone(),
            files!("reduce", "grid/partials"),
        ]
        .concat();
        let sweeping = files!("grid/turn", "grid/verdict", "grid/corrections");
        let sweeping = [walk.clone(), correction, judging.clone(), sweeping].concat();
        let parts = match self {
            Self::Resident => {
                let own = files!("lattice", "scheme", "reduce", "resident/run");
                vec![force, step, judging, planning, resident, own]
            }
            Self::Step => vec![summing, step, files!("grid/step")],
            Self::FirstResidual | Self::Residual => {
                vec![summing, step, judging, files!("grid/turn", "grid/residual")]
            }
            Self::Sweep => vec![sweeping, files!("grid/sweep")],
            Self::Update => vec![sweeping, files!("grid/update")],
            Self::WaveDrift | Self::WaveCatchUp => {
                vec![walk, files!("waves/arrays", "waves/drift")]
            }
            Self::WaveKick => vec![walk, files!("laplacian", "waves/arrays", "waves/kick")],
            Self::Measure => vec![summing, files!("grid/measure")],
            Self::Survey => vec![walk, force, files!("grid/survey")],
            Self::Tally => vec![walk, force, files!("grid/tally")],
            Self::GatherTallies => {
                vec![files!(
                    "friedmann/tally",
                    "grid/signals",
                    "grid/gather_tallies"
                )]
            }
            Self::Gather => vec![files!("sums", "grid/signals", "grid/gather")],
            Self::Control => {
                let own = files!("grid/signals", "grid/control");
                vec![judging, planning, verdict, own]
            }
            Self::Probe => vec![files!("real/sinc", "probe")],
            Self::FormulaProbe => vec![operations, files!("formula/probe")],
            Self::Observe => vec![operations, files!("lattice", "observe")],
        };
        let form = match self {
            Self::Observe => Vec::new(),
            Self::Gather | Self::GatherTallies | Self::Probe | Self::FormulaProbe => Vec::new(),
            _ => files!("form"),
        };
        [form, parts.concat()].concat()
    }
}

/// A kernel's text in the making.
pub struct Source {
    precision: Precision,
    files: Vec<&'static str>,
    constants: String,
    /// How often each block marked `// unrolled` or `// otherwise omitted` is written, and each
    /// line marked `// only if`.
    copies: HashMap<&'static str, usize>,
    formula: Translation,
}

impl Source {
    pub fn new(entry: Entry, variant: &Variant) -> Self {
        let source = Self {
            precision: variant.precision,
            files: entry.files(variant),
            constants: String::new(),
            copies: HashMap::new(),
            formula: Translation::default(),
        };
        let source = source
            .lattice(variant)
            .form(variant)
            .arithmetic()
            .steering()
            .expansion(variant)
            .waves(variant)
            .flag("FIRST", entry == Entry::FirstResidual)
            .flag("CATCHES_UP", entry == Entry::WaveCatchUp);
        match variant
            .formula
            .as_ref()
            .filter(|_| entry.evaluates_potential())
        {
            Some(formula) => {
                let surveys = matches!(entry, Entry::Resident | Entry::Survey);
                let translation = Translation::new(formula, variant.fields, surveys);
                source.with_formula(translation).flag("SURVEYS", surveys)
            }
            None => source,
        }
    }

    pub fn with_formula(self, formula: Translation) -> Self {
        let registers = formula.registers;
        (Self { formula, ..self }).count("REGISTERS", registers)
    }

    /// What the kernel's last binding holds, if it interprets a formula.
    pub fn instructions(&self) -> &[[u32; 4]] {
        &self.formula.instructions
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
        self.copies.insert(name, value);
        self.count(name, value)
    }

    pub fn flag(mut self, name: &'static str, value: bool) -> Self {
        self.copies.insert(name, value.into());
        self.constant(name, value)
    }

    fn reals(self, name: &str, values: &[f64]) -> Self {
        let literals: Vec<_> = values.iter().map(|&c| self.precision.literal(c)).collect();
        self.constant(name, format!("array({})", literals.join(", ")))
    }

    /// In the order of Horner's rule.
    fn series(self, [name, length]: [&'static str; 2], mut coefficients: Vec<f64>) -> Self {
        coefficients.reverse();
        (self.reals(name, &coefficients)).loop_bound(length, coefficients.len())
    }

    pub fn counts(self, name: &str, values: impl Iterator<Item = usize>, length: usize) -> Self {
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
            .constant("MANY_SITES", variant.sites() >= 1 << 15)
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
            .flag("COSINE", variant.cosine)
            .flag("FORMULA", variant.formula.is_some())
            .loop_bound("CONSTANT_SLOTS", variant.constant_slots())
            .loop_bound("FIELDS", variant.fields)
            .flag("POINTWISE", variant.pointwise)
            .flag("IMPLICIT", !variant.pointwise)
            .count("QUADRATIC_SUMS", variant.quadratic_sums())
            .count("ENERGY_SUMS", variant.energy_sums())
            .loop_bound("SUMS", variant.sums())
    }

    fn arithmetic(self) -> Self {
        let precision = self.precision;
        self.constant("LEAST_EXPONENT", precision.least_exponent())
            .count("UNDEFINED_RANK", UNDEFINED_RANK as usize)
            .flag("PAIRS", precision == Precision::F32x2)
            .constant("DIGITS", precision.digits())
            .constant("INVERSE_PI", precision.literal(FRAC_1_PI))
            .constant("LN_2", precision.literal(LN_2))
            .reals("PI_PARTS", &series::parts(series::LONG_PI, precision))
            .reals("LN_2_PARTS", &series::parts(series::LONG_LN_2, precision))
            .series(["EXPREL_SERIES", "EXPREL_TERMS"], series::exprel(precision))
            .series(["ATANH_SERIES", "ATANH_TERMS"], series::atanh(precision))
            .series(["SINC_SERIES", "SINC_TERMS"], series::sinc(precision))
    }

    fn expansion(self, variant: &Variant) -> Self {
        let precision = self.precision;
        self.flag("DRIVEN", variant.driven)
            .flag("OTHER_CLOCK", variant.other_clock)
            .loop_bound("TALLIES", TALLIES)
            .loop_bound("BINS", BINS)
            .loop_bound(
                "F32_PIECES",
                precision.digits().div_ceil(f32::MANTISSA_DIGITS) as usize,
            )
            .count("MAX_HALF_ITERATIONS", MAX_ITERATIONS as usize)
    }

    fn waves(self, variant: &Variant) -> Self {
        self.flag("HAS_WAVES", variant.waves)
            .flag("LIMITED_STEP", variant.waves || variant.pointwise)
            .loop_bound("WAVE_COMPONENTS", waves::COMPONENTS.len())
            .count("WAVE_PASSES", variant.wave_passes() as usize)
    }

    fn steering(self) -> Self {
        let numbers = [
            ("MILD_STIFFNESS", MILD_STIFFNESS),
            ("TRUSTED_POTENTIAL_STIFFNESS", TRUSTED_POTENTIAL_STIFFNESS),
            ("HOPED_STIFFNESS", HOPED_STIFFNESS),
            ("BELIEVED_STIFFNESS", BELIEVED_STIFFNESS),
            ("ESCALATION", ESCALATION),
            ("SURVEYED_MARGIN", SURVEYED_MARGIN),
            ("FASTEST_COLLAPSE", FASTEST_COLLAPSE),
            ("ROUNDING_FLOOR", self.precision.rounding_floor()),
        ];
        let define = |source: Self, (name, value)| source.constant(name, format!("{value:e}"));
        (numbers.into_iter().fold(self, define))
            .count("MOST_ROUND_SWEEPS", MOST_ROUND_SWEEPS)
            .count("MAX_ESCALATIONS", MAX_ESCALATIONS as usize)
            .loop_bound("POWER_BITS", 5)
    }

    pub fn text(&self) -> String {
        let mut files: Vec<&str> = match self.precision {
            Precision::F64 => files!("real/f64"),
            Precision::F32x2 => files!("real/f32x2"),
            Precision::F32 => files!("real/f32"),
        };
        files.push(&self.constants);
        files.extend(files!("entry", "real/common", "layout"));
        for file in &self.files {
            if !files.contains(file) {
                files.push(file);
            }
        }
        files.push(&self.formula.text);
        let bindings = files.iter().map(|file| file.matches("@binding").count());
        let next_binding = format!("const CODE_BINDING = {}u;", bindings.sum::<usize>());
        if !self.instructions().is_empty() {
            files.push(&next_binding);
            files.extend(files!("formula/interpreter"));
        }
        let lines: Vec<_> = files.iter().flat_map(|file| file.lines()).collect();
        let mut text = String::new();
        unroll(&lines, &self.copies, &mut text);
        text
    }
}

/// The counter and the bound of `for (var i = 0u; i < N; i++) { // unrolled`, or the flag of
/// `if F { // otherwise omitted`.
fn marked_block(line: &str) -> Option<(Option<&str>, &str)> {
    if let Some(condition) = line.strip_suffix(" { // otherwise omitted") {
        return Some((None, condition.trim_start().strip_prefix("if ")?));
    }
    let condition = line.strip_suffix("// unrolled")?.split("; ").nth(1)?;
    let (counter, bound) = condition.split_once(" < ")?;
    Some((Some(counter), bound))
}

/// A loop whose bound is not among `copies` stays a loop.
fn unroll(mut lines: &[&str], copies: &HashMap<&str, usize>, text: &mut String) {
    while let [line, rest @ ..] = lines {
        lines = rest;
        if (line.rsplit_once("// only if ")).is_some_and(|(_, flag)| copies[flag] == 0) {
            continue;
        }
        let block = marked_block(line).filter(|(_, bound)| copies.contains_key(bound));
        let Some((counter, bound)) = block else {
            text.extend([line, "\n"]);
            continue;
        };
        let closing = format!("{}}}", &line[..line.len() - line.trim_start().len()]);
        let length = rest.iter().position(|line| *line == closing);
        let length = length.expect("a block closes at its own indentation");
        for turn in 0..copies[bound] {
            *text += "{\n";
            text.extend(counter.map(|counter| format!("const {counter} = {turn}u;\n")));
            unroll(&rest[..length], copies, text);
            *text += "}\n";
        }
        lines = &rest[length + 1..];
    }
}
