//! A problem, as the plain solver takes it and as the product's flags.

use std::f64::consts::TAU;

/// A potential of any fields, with its discrete gradient worked out by hand.
#[derive(Debug, Clone, Copy)]
pub struct Model {
    pub fields: &'static [&'static str],
    pub formula: &'static str,
    pub value: fn(&[f64]) -> f64,
    /// From the old and the new fields. Where they are equal it is the gradient.
    pub slopes: fn(&[f64], &[f64]) -> Vec<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Expansion {
    DeSitter,
    /// With its equation of state.
    PowerLaw(f64),
    /// With the reduced Planck mass.
    Friedmann(f64),
}

/// A formula, and the same in Rust.
type Both<F> = Option<(&'static str, F)>;

#[derive(Debug, Clone)]
pub struct Setup {
    /// On the model's potential, of t, a and H.
    pub factor: Both<fn(f64, f64, f64) -> f64>,
    pub xi: Vec<f64>,
    /// Of the position and t.
    pub damping: Both<fn([f64; 3], f64) -> f64>,
    pub absorb: Option<f64>,
    /// In place of the mass, the powers and the cosine.
    pub model: Option<Model>,
    pub form: &'static str,
    /// The (λ, p) of each power term.
    pub powers: Vec<(f64, i32)>,
    /// The height and scale of the cosine term.
    pub cosine: Option<(f64, f64)>,
    pub expansion: Expansion,
    /// Only `integrate` has it.
    pub linear_metric: bool,
    pub hubble: f64,
    pub clock: f64,
    pub mass_squared: f64,
    pub sites: [usize; 3],
    pub lengths: [f64; 3],
    pub pointwise: bool,
    pub explicit: bool,
    pub dt: f64,
    pub time_order: u32,
    pub space_order: u32,
}

impl Setup {
    pub fn paper(form: &'static str, p: i32) -> Self {
        Self {
            factor: None,
            xi: Vec::new(),
            damping: None,
            absorb: None,
            model: None,
            form,
            powers: vec![(1.0, p)],
            cosine: None,
            expansion: Expansion::DeSitter,
            linear_metric: false,
            hubble: 0.0,
            clock: 0.0,
            mass_squared: 1.0,
            sites: [200, 1, 1],
            lengths: [1.0; 3],
            pointwise: false,
            explicit: false,
            dt: 0.001,
            time_order: 2,
            space_order: 2,
        }
    }

    pub fn site_count(&self) -> usize {
        self.sites.iter().product()
    }

    pub fn fields(&self) -> &'static [&'static str] {
        self.model.map_or(&["phi"], |model| model.fields)
    }

    /// The paper's φ and ψ.
    pub fn wave(&self) -> [Vec<f64>; 2] {
        let phases = || {
            (0..self.site_count())
                .map(|site| TAU * (site % self.sites[0]) as f64 / self.sites[0] as f64)
        };
        let k = TAU / self.lengths[0];
        [
            phases().map(|x| 4.0 * x.cos()).collect(),
            phases().map(|x| 4.0 * k * x.sin()).collect(),
        ]
    }

    /// The product's flags for `steps` steps of this problem.
    pub fn flags(&self, steps: u64) -> String {
        let Self {
            form,
            hubble,
            mass_squared,
            dt,
            time_order,
            space_order,
            ..
        } = self;
        let ([nx, ny, nz], [lx, ly, lz], (lambda, p)) = (self.sites, self.lengths, self.powers[0]);
        let mut flags = format!(
            "--form={form} \
             --grid={nx}x{ny}x{nz} --length={lx}x{ly}x{lz} --dt={dt} --t-end={} \
             --time-order={time_order} --space-order={space_order}",
            steps as f64 * dt
        );
        flags += &match self.expansion {
            Expansion::DeSitter => format!(" --hubble={hubble}"),
            Expansion::PowerLaw(w) => {
                format!(" --expansion=power-law --equation-of-state={w} --hubble={hubble}")
            }
            Expansion::Friedmann(mass) => format!(" --expansion=friedmann --planck-mass={mass}"),
        };
        if matches!(self.expansion, Expansion::Friedmann(_)) {
            flags += [" --metric=homogeneous", " --metric=linear"][usize::from(self.linear_metric)];
        }
        if self.pointwise {
            flags += " --stepper=pointwise";
        }
        if self.explicit {
            flags += " --stepper=explicit";
        }
        if self.clock != 0.0 {
            flags += &format!(" --clock={}", self.clock);
        }
        for (name, xi) in self.fields().iter().zip(&self.xi) {
            flags += &format!(" --xi={name}={xi}");
        }
        flags.extend(self.damping.map(|(text, _)| format!(" --damping='{text}'")));
        flags.extend(self.absorb.map(|width| format!(" --absorb={width}")));
        if let Some(Model {
            fields, formula, ..
        }) = self.model
        {
            let formula = self
                .factor
                .map_or(formula.into(), |(text, _)| format!("({text})*({formula})"));
            return format!(
                "{flags} --fields={} --potential='{formula}'",
                fields.join(",")
            );
        }
        flags += &format!(" --p={p} --lambda={lambda} --mass-squared={mass_squared}");
        for (lambda, p) in &self.powers[1..] {
            flags += &format!(" --term={lambda}:{p}");
        }
        if let Some((height, scale)) = self.cosine {
            flags += &format!(" --cosine={height} --cosine-scale={scale}");
        }
        flags
    }
}
