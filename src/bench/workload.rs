//! The problems that are timed.

use std::f64::consts::TAU;

use rayon::prelude::*;

use crate::backend::Backend;
use crate::communicator::Communicator;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::model::{
    Background, Component, Cosine, Equation, Expansion, Form, Lattice, Metric, Order, Problem,
    Stepper, Terms, Variable, Waves,
};
use crate::{Result, formula};

#[derive(Debug, Clone, Copy)]
enum Data {
    /// The paper's wave.
    Smooth,
    /// That, with white noise of ±0.01 added to φ.
    Rough,
    /// A uniform inflaton, and faint noise in it and in a second field.
    Preheating,
}

#[derive(Debug, Clone, Copy)]
pub struct Workload {
    pub name: &'static str,
    pub sites: [usize; 3],
    data: Data,
    names: &'static [&'static str],
    length: f64,
    clock: f64,
    form: Form,
    p: u32,
    hubble: f64,
    expansion: Expansion,
    metric: Metric,
    /// The potential, in place of the built-in one.
    formula: Option<&'static str>,
    cosine: Option<Cosine>,
    stepper: Stepper,
    time_order: Order,
    space_order: Order,
    has_waves: bool,
    /// Δt/Δx
    courant: f64,
}

const SMOOTH: Workload = Workload {
    name: "smooth",
    sites: [128; 3],
    data: Data::Smooth,
    names: &[],
    length: 1.0,
    clock: 0.0,
    form: Form::Two,
    p: 3,
    hubble: 0.0,
    expansion: Expansion::DeSitter,
    metric: Metric::Homogeneous,
    formula: None,
    cosine: None,
    stepper: Stepper::Implicit,
    time_order: Order::Second,
    space_order: Order::Second,
    has_waves: false,
    courant: 0.2,
};
const ROUGH: Workload = Workload {
    name: "rough",
    data: Data::Rough,
    ..SMOOTH
};

const EXPLICIT: Workload = Workload {
    name: "rough-explicit",
    stepper: Stepper::Explicit,
    ..ROUGH
};

/// The fields, box and clock of `configs/preheating.toml`.
const PREHEATING: Workload = Workload {
    name: "preheating",
    data: Data::Preheating,
    names: &["phi", "chi"],
    length: 8.377_580_41,
    clock: 1.0,
    courant: 0.038,
    stepper: Stepper::Pointwise,
    expansion: Expansion::Friedmann {
        planck_mass: 0.427_462_96,
    },
    formula: Some("phi^4/4 + 100*phi^2*chi^2/2"),
    ..ROUGH
};

const COSINE: Option<Cosine> = Some(Cosine {
    height: 1.0,
    scale: 1.0,
});

/// The wave's density then gives H = 0.1.
const DRIVEN: Expansion = Expansion::Friedmann { planck_mass: 108.0 };

/// The most telling first, since a slow device does not get through them all.
pub const WORKLOADS: [Workload; 32] = [
    EXPLICIT,
    Workload {
        name: "explicit-expanding",
        hubble: 0.1,
        ..EXPLICIT
    },
    Workload {
        name: "preheating-explicit",
        stepper: Stepper::Explicit,
        ..PREHEATING
    },
    Workload {
        name: "explicit-waves",
        has_waves: true,
        ..EXPLICIT
    },
    SMOOTH,
    ROUGH,
    Workload {
        name: "paper",
        sites: [200, 1, 1],
        p: 6,
        ..SMOOTH
    },
    Workload {
        name: "rough-pointwise",
        stepper: Stepper::Pointwise,
        ..ROUGH
    },
    Workload {
        name: "explicit-order-4",
        time_order: Order::Fourth,
        ..EXPLICIT
    },
    Workload {
        name: "explicit-order-6",
        time_order: Order::Sixth,
        ..EXPLICIT
    },
    Workload {
        name: "preheating-metric",
        stepper: Stepper::Explicit,
        metric: Metric::Linear,
        ..PREHEATING
    },
    Workload {
        name: "explicit-formula",
        formula: Some("phi^2/2 + phi^4/4"),
        ..EXPLICIT
    },
    Workload {
        name: "explicit-space-4",
        space_order: Order::Fourth,
        ..EXPLICIT
    },
    Workload {
        name: "explicit-cosine",
        cosine: COSINE,
        ..EXPLICIT
    },
    Workload {
        name: "explicit-constant",
        formula: Some("(phi^2 - 1)^2/4"),
        hubble: 0.1,
        ..EXPLICIT
    },
    Workload {
        name: "explicit-changing",
        formula: Some("(phi^2 - 1)^2/(4*a^2)"),
        hubble: 0.1,
        ..EXPLICIT
    },
    Workload {
        name: "smooth-expanding",
        hubble: 0.1,
        ..SMOOTH
    },
    Workload {
        name: "rough-expanding",
        hubble: 0.1,
        ..ROUGH
    },
    Workload {
        name: "form-1",
        form: Form::One,
        ..ROUGH
    },
    Workload {
        name: "form-3",
        form: Form::Three,
        ..ROUGH
    },
    Workload {
        name: "p-6",
        p: 6,
        ..ROUGH
    },
    Workload {
        name: "rough-formula",
        formula: Some("phi^2/2 + phi^4/4"),
        ..ROUGH
    },
    Workload {
        name: "smooth-friedmann",
        expansion: DRIVEN,
        ..SMOOTH
    },
    Workload {
        name: "rough-friedmann",
        expansion: DRIVEN,
        ..ROUGH
    },
    Workload {
        name: "plane",
        sites: [1024, 1024, 1],
        ..ROUGH
    },
    Workload {
        name: "odd-size",
        sites: [97, 101, 103],
        ..ROUGH
    },
    Workload {
        name: "rough-long-step",
        courant: 0.5,
        ..ROUGH
    },
    Workload {
        name: "rough-space-4",
        space_order: Order::Fourth,
        ..ROUGH
    },
    Workload {
        name: "rough-cosine",
        cosine: COSINE,
        ..ROUGH
    },
    PREHEATING,
    Workload {
        name: "smooth-large",
        sites: [256; 3],
        ..SMOOTH
    },
    Workload {
        name: "rough-large",
        sites: [256; 3],
        ..ROUGH
    },
];

impl Workload {
    pub fn problem(&self) -> Problem {
        let terms = Terms {
            cosine: self.cosine,
            ..Terms::paper(self.p)
        };
        let mut equation = Equation::of_terms(self.form, terms);
        equation.names = self.names.iter().map(|&name| name.into()).collect();
        let background = Background::new(self.expansion, self.hubble, self.clock);
        if let Some(text) = self.formula {
            let scope = formula::Scope {
                fields: &equation.field_names(),
                ..Default::default()
            };
            let potential = formula::potential(text, scope, &background, &Lattice::POINT);
            equation.potential = potential.expect("the formula is ours");
        }
        Problem {
            lattice: Lattice {
                sites: self.sites,
                lengths: [self.length; 3],
                ..Lattice::POINT
            },
            equation,
            background,
            metric: self.metric,
            stepper: self.stepper,
            dt: self.courant * self.length / self.sites.into_iter().fold(1, usize::max) as f64,
            waves: self.has_waves.then_some(Waves::new(100.0)),
            time_order: self.time_order,
            space_order: self.space_order,
            tolerance: None,
            max_iterations: 1000,
        }
    }

    pub fn load(&self, comm: &Communicator, backend: &mut dyn Backend) -> Result<()> {
        let nx = self.sites[0];
        let wave: Vec<(f64, f64)> = (0..nx)
            .map(|index| (TAU * index as f64 / nx as f64).sin_cos())
            .collect();
        let value = |Component { field, kind }, site: usize| match (self.data, kind) {
            (Data::Preheating, _) => {
                let mean = [[1.0, -0.5], [0.0; 2]][field][kind as usize];
                mean + 1e-7 * white_noise(4 * site + kind.of(field).index())
            }
            (Data::Rough, Variable::Phi) => 4.0 * wave[site % nx].1 + 0.01 * white_noise(site),
            (Data::Smooth, Variable::Phi) => 4.0 * wave[site % nx].1,
            (_, Variable::Psi) => 4.0 * TAU * wave[site % nx].0,
        };
        let problem = self.problem();
        let slab = comm.slab(&problem.lattice).sites();
        for piece in pieces(slab.clone(), TRANSFER_SITES) {
            for component in problem.equation.components() {
                let values: Vec<f64> = piece
                    .clone()
                    .into_par_iter()
                    .map(|site| value(component, site))
                    .collect();
                backend.write(component, piece.start - slab.start, &values)?;
            }
        }
        Ok(())
    }
}

/// Uniform between −1 and 1.
fn white_noise(site: usize) -> f64 {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
    BuildHasherDefault::<DefaultHasher>::new().hash_one(site) as i64 as f64 / i64::MAX as f64
}
