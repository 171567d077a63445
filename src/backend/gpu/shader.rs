//! Assembles a kernel from the files in `shaders/` and the constants that specialise it.

use std::f64::consts::{FRAC_1_PI, LN_2};
use std::fmt::{Display, Write};

use super::formula::{Declared, Translation, series};
use super::layout::{self, BINS, FIXED_SUMS, MOST_ROUND_SWEEPS, UNDEFINED_RANK, Wide, phase};
use super::preprocessor::{Definitions, Preprocessor};
use super::variant::{Choices, Variant};
use crate::backend::Precision;
use crate::model::friedmann::{FASTEST_COLLAPSE, MAX_ITERATIONS};
use crate::model::solve::{
    BELIEVED_STIFFNESS, ESCALATION, HOPED_STIFFNESS, MAX_ESCALATIONS, MILD_STIFFNESS,
    SURVEYED_MARGIN, TRUSTED_POTENTIAL_STIFFNESS,
};
use crate::model::{Boundary, waves};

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
    FixedPointSum,
    Gather,
    GatherFixedSums,
    Control,
    Copy,
    Probe,
    FormulaProbe,
    Observe,
    Stage,
    StageDrift,
    StageTotals,
    Joint,
}

impl Entry {
    fn evaluates_potential(self) -> bool {
        use Entry::*;
        matches!(
            self,
            Resident | Step | FirstResidual | Residual | Measure | Survey | FixedPointSum
        )
    }

    /// The shader that has its `work`.
    fn module(self) -> &'static str {
        match self {
            Self::Resident => "resident::run",
            Self::Step => "grid::step",
            Self::FirstResidual | Self::Residual => "grid::residual",
            Self::Sweep => "grid::sweep",
            Self::Update => "grid::update",
            Self::WaveDrift | Self::WaveCatchUp => "waves::drift",
            Self::WaveKick => "waves::kick",
            Self::Measure => "grid::measure",
            Self::Survey => "grid::survey",
            Self::FixedPointSum => "grid::fixed_sum",
            Self::Gather => "grid::gather",
            Self::GatherFixedSums => "grid::gather_fixed_sums",
            Self::Control => "grid::control",
            Self::Copy => "copy",
            Self::Probe => "probe",
            Self::FormulaProbe => "formula::probe",
            Self::Observe => "observe",
            Self::Stage => "explicit::stage",
            Self::StageDrift => "explicit::drift",
            Self::StageTotals => "explicit::totals",
            Self::Joint => "grid::joint",
        }
    }
}

/// A kernel's text in the making.
pub struct Source {
    precision: Precision,
    pub entry: Entry,
    constants: String,
    definitions: Definitions,
    formula: Translation,
}

impl Source {
    pub fn new(entry: Entry, variant: &Variant) -> Self {
        let source = Self {
            precision: variant.precision,
            entry,
            constants: String::new(),
            definitions: Definitions::new(),
            formula: Translation::default(),
        };
        let source = source
            .lattice(variant)
            .form(variant)
            .arithmetic(variant)
            .steering()
            .expansion(variant)
            .waves(variant)
            .flag("FIRST", entry == Entry::FirstResidual)
            .flag("CATCHES_UP", entry == Entry::WaveCatchUp);
        let ends_substeps = matches!(entry, Entry::Resident | Entry::Step | Entry::Update);
        let damping = variant.damping.as_ref().filter(|_| ends_substeps);
        let mut source = (source.flag("DAMPED", damping.is_some()))
            .flag("CHANGING", variant.coefficients() > 0)
            .count("COEFFICIENTS", variant.coefficients())
            .count("POTENTIAL_COEFFICIENTS", variant.potential_coefficients());
        if let (Entry::WaveKick, Some(kick)) = (entry, &variant.wave_kick) {
            return source.with_program(kick);
        } else if let Some((damping, _)) = damping {
            source = source.with_program(damping);
        }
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

    pub fn with_formula(mut self, formula: Translation) -> Self {
        self.formula.add(formula);
        self
    }

    pub fn with_program(self, program: &Declared) -> Self {
        (self.with_formula(Translation::of_declared(program)))
            .loop_bound("OUTPUTS", program.outputs())
    }

    /// What the kernel's last bindings hold: the instructions of a formula that it interprets, and splines.
    pub fn data(&self) -> Vec<Vec<u8>> {
        let splines = self
            .formula
            .spline_numbers()
            .map(|value| Wide::constant(self.precision, value));
        let (instructions, splines) = (&self.formula.instructions, splines.collect::<Vec<_>>());
        let both: [&[u8]; 2] = [
            bytemuck::cast_slice(instructions),
            bytemuck::cast_slice(&splines),
        ];
        both.into_iter()
            .filter(|bytes| !bytes.is_empty())
            .map(Vec::from)
            .collect()
    }

    pub fn constant(mut self, name: &str, value: impl Display) -> Self {
        writeln!(self.constants, "const {name} = {value};").expect("a string takes any text");
        self
    }

    pub fn count(self, name: &str, value: usize) -> Self {
        self.constant(name, format!("{value}u"))
    }

    /// A count that `@unroll` may take.
    pub fn loop_bound(mut self, name: &'static str, value: usize) -> Self {
        self.definitions.insert(name, value);
        self.count(name, value)
    }

    pub fn flag(mut self, name: &'static str, value: bool) -> Self {
        self.definitions.insert(name, value.into());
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
        let ends = |end: usize, test: fn(Boundary) -> bool| {
            let found = variant
                .ends
                .iter()
                .map(move |ends| usize::from(test(ends[end])));
            found.chain(std::iter::repeat(0))
        };
        let (is_a_wall, is_odd) = (
            |end| end != Boundary::Periodic,
            |end| end == Boundary::Dirichlet,
        );
        let angles = variant
            .radial
            .map_or(0, |dimensions| dimensions as usize - 1);
        self.loop_bound("AXES", counts.len())
            .flag(
                "HAS_WALLS",
                variant.ends.iter().any(|ends| is_a_wall(ends[0])),
            )
            .counts("WALLS", ends(0, is_a_wall), 3)
            .counts("NEAR_WALL_IS_ODD", ends(0, is_odd), 3)
            .counts("FAR_WALL_IS_ODD", ends(1, is_odd), 3)
            .flag("RADIAL", variant.radial.is_some())
            .loop_bound("ANGLES", angles)
            .counts("COUNTS", counts[..wrapping].iter().copied(), 3)
            .counts("STRIDES", strides, 3)
            .constant("HALOS", variant.halos)
            .count(
                "LAYERS",
                counts.last().map_or(1, |&count| count as u32 as usize),
            )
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
            .flag(
                "POSITIONAL",
                (variant.formula.as_ref()).is_some_and(|formula| formula.is_positional),
            )
            .loop_bound("CONSTANT_SLOTS", variant.constant_slots())
            .loop_bound("FIELDS", variant.fields)
            .loop_bound("STEPPED_PAIRS", variant.stepped_pairs)
            .flag("POINTWISE", variant.pointwise)
            .flag("IMPLICIT", !variant.pointwise)
            .count("QUADRATIC_SUMS", variant.quadratic_sums())
            .count("ENERGY_SUMS", variant.energy_sums())
            .loop_bound("SUMS", variant.sums())
    }

    fn arithmetic(self, variant: &Variant) -> Self {
        let precision = self.precision;
        self.constant("LEAST_EXPONENT", precision.least_exponent())
            .count("UNDEFINED_RANK", UNDEFINED_RANK as usize)
            .flag("F64", precision == Precision::F64)
            .flag("F32", precision == Precision::F32)
            .flag("PLAIN", precision == Precision::F64 || variant.is_bounded)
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
        let source = match self.entry {
            Entry::Stage | Entry::StageDrift | Entry::StageTotals | Entry::GatherFixedSums => self,
            _ => self.loop_bound("FIXED_SUMS", FIXED_SUMS),
        };
        source
            .flag("DRIVEN", variant.driven)
            .flag("OTHER_CLOCK", variant.other_clock)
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
        let phases = phase::ALL.iter();
        let source = phases.fold(self, |source, &(name, value)| {
            source.count(name, value as usize)
        });
        (numbers.into_iter().fold(source, define))
            .count("MOST_ROUND_SWEEPS", MOST_ROUND_SWEEPS)
            .count("MAX_ESCALATIONS", MAX_ESCALATIONS as usize)
            .loop_bound("POWER_BITS", 5)
    }

    pub fn text(&self) -> String {
        let mut kernel = Preprocessor::new(&self.definitions);
        kernel.import("entry");
        kernel.add(&self.constants);
        kernel.add(&layout::declarations());
        kernel.import(self.entry.module());
        kernel.add(&self.formula.text);
        let next_binding = |kernel: &Preprocessor| kernel.text.matches("@binding").count();
        if !self.formula.instructions.is_empty() {
            let (binding, registers) = (next_binding(&kernel), self.formula.registers);
            kernel.add(&format!(
                "const CODE_BINDING = {binding}u;\nconst REGISTERS = {registers}u;"
            ));
            kernel.import("formula::interpreter");
        }
        if !self.formula.splines.is_empty() {
            kernel.add(&format!(
                "const SPLINE_BINDING = {}u;",
                next_binding(&kernel)
            ));
            kernel.add(&self.formula.spline_functions());
            kernel.import("formula::splines");
        }
        kernel.text
    }
}
