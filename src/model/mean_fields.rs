//! Uniform fields and their universe as ordinary differential equations, and the masses of small waves on them.
//!
//! The state is ln a, H, the cosmic time, and then each field with its velocity φ_t. A prescribed background
//! leaves the first three unused.

use std::borrow::Cow;

use super::background::lapse;
use super::coupling::Coupling;
use super::extrapolation::{Path, System};
use super::potential::{Graph, Input, Jet};
use super::vacuum::Curvature;
use super::{ExpansionState, PerField, Problem};

const OF_THE_UNIVERSE: usize = 3;

/// What dies away as a⁻³ may come to matter, as in ultra-slow roll. So a step takes at most so many e-folds.
const MOST_E_FOLDS: f64 = 0.1;

/// Means that swing for more steps than this are not followed to see whether they inflate at last.
const MOST_STEPS_AHEAD: u64 = 30_000;

pub struct MeanFields {
    problem: Problem,
    potential: Graph,
    coupled: Vec<(usize, f64)>,
    jets: Vec<Jet>,
}

/// All that follows from a state.
pub struct Means {
    pub values: PerField<f64>,
    pub velocities: PerField<f64>,
    pub scale_factor: f64,
    pub lapse: f64,
    pub curvature: Curvature,
    /// That of `--damping`.
    pub friction: f64,
    /// V, its slopes and its second derivatives along each field.
    pub potential: f64,
    pub slopes: PerField<f64>,
    pub stiffnesses: PerField<f64>,
}

impl Means {
    pub fn kinetic(&self) -> f64 {
        self.velocities.iter().map(|v| v * v / 2.0).sum()
    }

    pub fn density(&self) -> f64 {
        self.kinetic() + self.potential
    }

    /// ä > 0, which is R > 6H².
    pub fn inflate(&self) -> bool {
        let Curvature {
            hubble,
            ricci_scalar,
        } = self.curvature;
        hubble > 0.0 && ricci_scalar > 6.0 * hubble * hubble
    }
}

impl MeanFields {
    pub fn new(problem: &Problem) -> Self {
        Self {
            potential: problem.equation.potential.graph().into_owned(),
            coupled: problem.coupled_fields(),
            problem: problem.clone(),
            jets: Vec::new(),
        }
    }

    /// The length of a state.
    pub fn size(&self) -> usize {
        OF_THE_UNIVERSE + 2 * self.problem.equation.field_count()
    }

    /// The state of these `fields`, each followed by its velocity. Where they drive the expansion, H is
    /// that of the constraint, and `None` means that it has no solution.
    pub fn start(&mut self, scale_factor: f64, fields: &[f64]) -> Option<Vec<f64>> {
        let mut state = [&[scale_factor.ln(), 0.0, 0.0], fields].concat();
        if let Some(law) = self.problem.background.friedmann() {
            let means = self.means(0.0, &state);
            let coupling = Some(self.coupling(&means)).filter(|one| one.planck_squared > 0.0)?;
            let universe = coupling.constrain(law, means.density(), ExpansionState::default())?;
            state[1] = universe.hubble.value();
        }
        Some(state)
    }

    pub fn universe(&self, t: f64, state: &[f64]) -> ExpansionState {
        match self.problem.background.friedmann() {
            Some(_) => ExpansionState::new(state[0].exp(), state[1], state[2]),
            None => self.problem.background.expansion_state(t),
        }
    }

    pub fn e_folds(state: &[f64]) -> f64 {
        state[0]
    }

    fn potential_at<'a>(problem: &Problem, potential: &'a Graph, t: f64) -> Cow<'a, Graph> {
        match problem.equation.potential.changes_in_time() {
            true => Cow::Owned(potential.frozen(&problem.instant(t))),
            false => Cow::Borrowed(potential),
        }
    }

    fn friction(&self, t: f64) -> f64 {
        self.problem
            .equation
            .damping
            .as_ref()
            .map_or(0.0, |damping| {
                let instant = self.problem.instant(t);
                damping.graph.values(|input| match input {
                    Input::Time => t,
                    Input::ScaleFactor => instant.scale_factor,
                    _ => instant.hubble,
                })[damping.graph.last()]
            })
    }

    /// That of the momenta a³φ_t.
    fn coupling(&self, means: &Means) -> Coupling {
        let bare = (self.problem.background.friedmann()).map_or(0.0, |law| law.planck_mass.powi(2));
        let mut coupling = Coupling {
            flux: 0.0,
            inertia: bare,
            planck_squared: bare,
        };
        for &(field, xi) in &self.coupled {
            let phi = means.values[field];
            coupling.flux += xi * phi * means.velocities[field];
            coupling.inertia += xi * (6.0 * xi - 1.0) * phi * phi;
            coupling.planck_squared -= xi * phi * phi;
        }
        coupling
    }

    pub fn means(&mut self, t: f64, state: &[f64]) -> Means {
        let fields = state[OF_THE_UNIVERSE..self.size()].as_chunks::<2>().0;
        let [values, velocities] = [0, 1].map(|kind| {
            fields
                .iter()
                .map(|pair| pair[kind])
                .collect::<PerField<f64>>()
        });
        let graph = Self::potential_at(&self.problem, &self.potential, t);
        let along = |field| graph.jet_with(&mut self.jets, &values, field);
        let jets: PerField<Jet> = (0..values.len()).map(along).collect();
        let background = &self.problem.background;
        let (scale_factor, hubble) = match background.friedmann() {
            Some(_) => (state[0].exp(), state[1]),
            None => background.scale_factor_and_hubble(t),
        };
        let mut means = Means {
            values,
            velocities,
            scale_factor,
            lapse: lapse(scale_factor, background.clock),
            curvature: Curvature {
                hubble,
                ricci_scalar: 0.0,
            },
            friction: self.friction(t),
            potential: jets[0].value,
            slopes: jets.iter().map(|jet| jet.slope).collect(),
            stiffnesses: jets.iter().map(|jet| jet.curvature).collect(),
        };
        means.curvature.ricci_scalar = self.ricci_scalar(&means);
        means
    }

    fn ricci_scalar(&self, means: &Means) -> f64 {
        if self.problem.background.friedmann().is_none() {
            return 6.0
                * (2.0 - self.problem.background.slowing())
                * means.curvature.hubble.powi(2);
        }
        let mut trace = 4.0 * means.potential - 2.0 * means.kinetic();
        for &(field, xi) in &self.coupled {
            let virial = means.values[field] * means.slopes[field];
            trace += 6.0 * xi * (means.velocities[field].powi(2) - virial);
        }
        trace / self.coupling(means).inertia
    }

    /// H² less what Friedmann's constraint gives, and the sum of the magnitudes of the latter's parts.
    pub fn violation(&self, means: &Means) -> [f64; 2] {
        let (coupling, hubble) = (self.coupling(means), means.curvature.hubble);
        let parts = [
            means.kinetic(),
            means.potential,
            6.0 * hubble * coupling.flux,
        ]
        .map(|part| part / (3.0 * coupling.planck_squared));
        [
            hubble * hubble - parts.iter().sum::<f64>(),
            parts.iter().map(|part| part.abs()).sum(),
        ]
    }

    /// ξR, where the potential lacks it.
    pub fn coupling_mass_squared(&self, means: &Means, field: usize) -> f64 {
        let coupled = self.coupled.iter().find(|one| one.0 == field);
        coupled.map_or(0.0, |(_, xi)| xi * means.curvature.ricci_scalar)
    }

    /// The matrix of the squared masses of small waves, row after row, with that of [the metric](super::metric).
    pub fn masses(&mut self, t: f64, means: &Means) -> Vec<f64> {
        let fields: PerField<usize> = (0..means.values.len()).collect();
        let graph = Self::potential_at(&self.problem, &self.potential, t);
        let mut masses = graph.hessian(&mut self.jets, &fields, &means.values);
        // A field that rests on a cusp gets nothing from it, as on the lattice.
        (masses.iter_mut().filter(|mass| !mass.is_finite())).for_each(|mass| *mass = 0.0);
        for field in fields {
            masses[field * (fields.len() + 1)] += self.coupling_mass_squared(means, field);
        }
        let law = self.problem.background.friedmann();
        if let Some(law) =
            law.filter(|_| self.problem.has_a_linear_metric() && means.kinetic() > 0.0)
        {
            let drag =
                |i: usize| means.velocities[i] / (law.planck_mass.powi(2) * means.curvature.hubble);
            for (index, mass) in masses.iter_mut().enumerate() {
                let (i, j) = (index / fields.len(), index % fields.len());
                *mass += drag(i) * means.slopes[j]
                    + drag(j) * means.slopes[i]
                    + means.potential * drag(i) * drag(j);
            }
        }
        masses
    }

    /// Writes the rates of a state in the clock's time.
    pub fn rates_of(&self, means: &Means, rates: &mut [f64]) {
        let Curvature {
            hubble,
            ricci_scalar,
        } = means.curvature;
        // The last term makes an error of the constraint die away as fast as any density.
        let of_hubble = (self.problem.background.friedmann()).map_or(0.0, |_| {
            ricci_scalar / 6.0 - 2.0 * hubble * hubble - self.violation(means)[0]
        });
        let (universe, fields) = rates.split_at_mut(OF_THE_UNIVERSE);
        universe.copy_from_slice(&[hubble, of_hubble, 1.0].map(|rate| means.lapse * rate));
        for (field, rates) in (0..means.values.len()).zip(fields.as_chunks_mut().0) {
            let velocity = means.velocities[field];
            let pull = means.slopes[field]
                + self.coupling_mass_squared(means, field) * means.values[field];
            let drag = (3.0 * hubble + means.friction) * velocity;
            *rates = [means.lapse * velocity, -means.lapse * (drag + pull)];
        }
    }
}

impl System for MeanFields {
    fn rates(&mut self, t: f64, state: &[f64], rates: &mut [f64]) {
        let means = self.means(t, state);
        self.rates_of(&means, rates);
    }

    fn relative_error(&mut self, t: f64, state: &[f64], error: &[f64]) -> f64 {
        let means = self.means(t, state);
        let slowest = means.curvature.hubble.hypot((means.lapse * t).recip());
        let mut largest = error[0].abs().max(error[1].abs() / slowest);
        let errors = error[OF_THE_UNIVERSE..self.size()].as_chunks::<2>().0;
        for (field, [of_value, of_velocity]) in errors.iter().enumerate() {
            let stiffness = Some(means.stiffnesses[field].abs()).filter(|one| one.is_finite());
            let frequency = slowest.hypot(stiffness.unwrap_or(0.0).sqrt());
            let size = (frequency * means.values[field]).hypot(means.velocities[field]);
            largest = largest.max((frequency * of_value).hypot(*of_velocity) / size.max(1e-290));
        }
        largest
    }

    fn longest_step(&mut self, t: f64, state: &[f64]) -> f64 {
        let means = self.means(t, state);
        MOST_E_FOLDS / (means.lapse * means.curvature.hubble).abs()
    }
}

/// Whether uniform `fields`, each followed by its velocity, inflate for over an e-fold without a break in the
/// clock's `span`. They drive the expansion, from this `scale_factor` on.
pub fn would_inflate(problem: &Problem, scale_factor: f64, fields: &[f64], span: f64) -> bool {
    let mut system = MeanFields::new(problem);
    let Some(state) = system.start(scale_factor, fields) else {
        return false;
    };
    let mut began = MeanFields::e_folds(&state);
    let mut path = Path::new(system, 0.0, state, 1e-6);
    while path.t < span && path.steps < MOST_STEPS_AHEAD && path.step(span) {
        let e_folds = MeanFields::e_folds(&path.state);
        if !path.system.means(path.t, &path.state).inflate() {
            began = e_folds;
        } else if e_folds - began > 1.0 {
            return true;
        }
    }
    false
}
