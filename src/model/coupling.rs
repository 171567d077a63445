//! Fields whose coupling ξRφ²/2 acts back on the expansion that they drive.
//!
//! The state then holds the canonical momentum p = a³(φ_t + 6ξHφ), and in place of H the rate
//! u = −q/(6M²a²), which the kicks change as they would change H. A drift is one 2×2 matrix for each such
//! field. The matrices and the universe obey a small system, which Richardson's extrapolation of the
//! midpoint rule solves to rounding.

use super::background::Friedmann;
use super::driven_flow::{Flow, Kicked, given};
use super::explicit::{Stage, stage_column};
use super::potential::{Builder, Op, Value};
use super::{ExpansionState, Problem};

/// The midpoint rule is taken with 2, 4, … steps, so many times. That is of order 14.
const EXTRAPOLATIONS: usize = 7;

/// A stage's row has these sums of each coupled field: Σφ², Σφp/a³ and Σp²/a³.
pub const SUMS_OF_A_FIELD: usize = 3;

/// After all of those, it has each one's matrix for the drift before the stage, row after row, and then one
/// for any tensor modes.
pub const MATRIX: usize = 4;

/// The unknowns before the matrices: the rises of a/a₀, (a/a₀)²u, cosmic time and ∫(a₀/a)³dt. With
/// gravitational waves, ∫(a₀/a)³dt/F follows the matrices.
const OF_THE_UNIVERSE: usize = 4;

/// The means that relate H to u.
#[repr(C)]
#[derive(Debug, Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
pub struct Coupling {
    /// Σξ⟨φp⟩/a³
    pub flux: f64,
    /// μ = M² + Σξ(6ξ − 1)⟨φ²⟩
    pub inertia: f64,
    /// M² − Σξ⟨φ²⟩, the square of the effective Planck mass.
    pub planck_squared: f64,
}

impl Coupling {
    pub fn hubble(&self, law: Friedmann, canonical: f64) -> f64 {
        (self.flux + law.planck_mass.powi(2) * canonical) / self.inertia
    }

    /// `state` with the u that goes with its H, if these are the means of momenta a³φ_t.
    pub fn with_canonical_hubble(&self, law: Friedmann, state: ExpansionState) -> ExpansionState {
        let root = state.hubble.value() * self.planck_squared - self.flux;
        ExpansionState {
            canonical_hubble: Some((root / law.planck_mass.powi(2)).into()),
            ..state
        }
    }

    /// Solves the constraint, if these are the means of momenta a³φ_t and the fields have the mean
    /// `density`. `None` if it has no solution.
    pub fn constrain(
        &self,
        law: Friedmann,
        density: f64,
        state: ExpansionState,
    ) -> Option<ExpansionState> {
        let sign = state.canonical_hubble.unwrap_or(state.hubble).value();
        let root = (self.flux.powi(2) + self.planck_squared * density / 3.0)
            .sqrt()
            .copysign(sign);
        let hubble = match root * self.flux < 0.0 {
            true => density / 3.0 / (root - self.flux),
            false => (root + self.flux) / self.planck_squared,
        };
        (!root.is_nan()).then(|| ExpansionState {
            hubble: hubble.into(),
            canonical_hubble: Some((root / law.planck_mass.powi(2)).into()),
            ..state
        })
    }
}

impl Problem {
    /// The fields whose coupling acts back on the expansion, each with its ξ.
    pub fn coupled_fields(&self) -> Vec<(usize, f64)> {
        let all = self.equation.couplings.iter().copied().enumerate();
        all.filter(|&(_, xi)| xi != 0.0 && self.background.friedmann().is_some())
            .collect()
    }

    pub fn is_coupled(&self) -> bool {
        !self.coupled_fields().is_empty()
    }

    /// How many matrices a stage's row has.
    pub fn drift_matrices(&self) -> usize {
        self.coupled_fields().len() + usize::from(self.is_coupled() && self.waves.is_some())
    }

    /// Which of them drifts this field or tensor mode, if any does.
    pub fn drift_matrix_of(&self, field: usize) -> Option<usize> {
        let coupled = self.coupled_fields();
        match field < self.equation.field_count() {
            true => coupled.iter().position(|one| one.0 == field),
            false => self.is_coupled().then_some(coupled.len()),
        }
    }

    /// The state's momentum of `field` is a³(φ_t + this·Hφ).
    pub fn momentum_shift(&self, field: usize) -> f64 {
        let coupled = self.coupled_fields().into_iter().find(|one| one.0 == field);
        coupled.map_or(0.0, |(_, xi)| 6.0 * xi)
    }
}

/// For each evaluation of the rates: whether a midpoint rule goes on, its share of the drift, and the
/// weight of its result.
fn turns() -> Vec<[f64; 3]> {
    let counts = (1..=EXTRAPOLATIONS).map(|index| 2 * index);
    let rule = |count: usize| {
        let squared = |count: usize| (count * count) as f64;
        let others = counts.clone().filter(|&other| other != count);
        let weight: f64 = others
            .map(|other| squared(count) / (squared(count) - squared(other)))
            .product();
        (0..count).map(move |step| {
            let goes_on = f64::from(step > 0);
            [
                goes_on,
                (1.0 + goes_on) / count as f64,
                weight * f64::from(step + 1 == count),
            ]
        })
    };
    counts.clone().flat_map(rule).collect()
}

fn dot<const N: usize>(b: &mut Builder, left: [Value; N], right: [Value; N]) -> Value {
    left.into_iter()
        .zip(right)
        .fold(Value::ZERO, |sum, (left, right)| {
            let term = b.mul(left, right);
            b.add(sum, term)
        })
}

fn matrix(b: &mut Builder, rises: &[Value]) -> [[Value; 2]; 2] {
    [
        [b.add(Value::ONE, rises[0]), rises[1]],
        [rises[2], b.add(Value::ONE, rises[3])],
    ]
}

/// A drift as it begins. Momenta are in units of a₀³.
struct Drift {
    law: Friedmann,
    kicked: Kicked,
    /// Σ⟨p²⟩ over all fields.
    momenta: Value,
    /// ξ, with ⟨φ²⟩, ⟨φp⟩ and ⟨p²⟩.
    fields: Vec<(f64, [Value; 3])>,
    has_waves: bool,
}

impl Drift {
    /// The members of [`Coupling`] and Σ⟨p²⟩, once the unknowns have made these `rises`.
    fn means(&self, b: &mut Builder, rises: &[Value]) -> [Value; 4] {
        let squared = Value::constant(self.law.planck_mass.powi(2));
        let mut means = [Value::ZERO, squared, squared, self.momenta];
        for (&(xi, [x, y, p]), rises) in self
            .fields
            .iter()
            .zip(rises[OF_THE_UNIVERSE..].chunks(MATRIX))
        {
            let rows = matrix(b, rises);
            let [upper, lower] = rows.map(|row| [dot(b, row, [x, y]), dot(b, row, [y, p])]);
            let [x, y, new_p] = [(upper, rows[0]), (upper, rows[1]), (lower, rows[1])]
                .map(|(left, right)| dot(b, left, right));
            let terms = [
                y * xi,
                x * (xi * (6.0 * xi - 1.0)),
                x * -xi,
                b.add(new_p, -p),
            ];
            means = std::array::from_fn(|index| b.add(means[index], terms[index]));
        }
        means
    }

    /// The rates of the unknowns in cosmic time, and the lapse.
    fn rates(&self, b: &mut Builder, rises: &[Value]) -> (Vec<Value>, Value) {
        let ([flux, inertia, effective_planck_squared, momenta], clock) =
            (self.means(b, rises), self.law.clock);
        let (growth, planck_squared) = (b.add(Value::ONE, rises[0]), self.law.planck_mass.powi(2));
        let ([lapse, volume, dilution], area) = (self.law.powers(b, growth), b.mul(growth, growth));
        let start = b.apply(Op::Add, self.kicked.hubble);
        let canonical = b.add(start, rises[1]);
        let pushed = dot(b, [flux, canonical * planck_squared], [Value::ONE, growth]);
        let resisted = b.mul(inertia, volume);
        let hubble = b.apply(Op::Div, [pushed, resisted]);
        let thinned = b.mul(momenta, dilution);
        let work = dot(
            b,
            [
                hubble * (-3.0 * (1.0 - clock)),
                hubble * -6.0,
                Value::constant((3.0 - clock) / 2.0),
            ],
            [pushed, flux, thinned],
        );
        let shrink = b.mul(area, dilution);
        let mut rates = vec![
            b.mul(growth, hubble),
            b.mul(work, shrink) * (-1.0 / (6.0 * planck_squared)),
            Value::ONE,
            dilution,
        ];
        let squared = b.mul(hubble, hubble);
        let spring = b.mul(squared, volume);
        for (&(xi, _), rises) in self
            .fields
            .iter()
            .zip(rises[OF_THE_UNIVERSE..].chunks(MATRIX))
        {
            let [upper, lower] = matrix(b, rises);
            for row in [
                [hubble * (-6.0 * xi), dilution],
                [spring * (-6.0 * xi * (6.0 * xi - 1.0)), hubble * (6.0 * xi)],
            ] {
                rates.extend([0, 1].map(|column| dot(b, row, [upper[column], lower[column]])));
            }
        }
        if self.has_waves {
            rates.push(b.apply(Op::Div, [dilution, effective_planck_squared]));
        }
        (rates, b.mul(lapse, self.kicked.lapse))
    }
}

impl Friedmann {
    pub(super) fn coupled_flow(
        self,
        problem: &Problem,
        mut builder: Builder,
        kicked: Kicked,
    ) -> Flow {
        let (b, coupled) = (&mut builder, problem.coupled_fields());
        let per_site = (problem.lattice.site_count() as f64).recip();
        let of_field = |(index, &(_, xi)): (usize, &(usize, f64))| {
            let [x, y, p] = given(Stage::COLUMNS + SUMS_OF_A_FIELD * index);
            (
                xi,
                [x, y, b.mul(p, kicked.dilution)].map(|sum| sum * per_site),
            )
        };
        let fields = coupled.iter().enumerate().map(of_field).collect();
        let ([kinetic], [span]) = (given(stage_column!(sums)), given(stage_column!(span)));
        let drift = Drift {
            law: self,
            kicked,
            momenta: b.mul(kinetic, kicked.dilution) * per_site,
            fields,
            has_waves: problem.waves.is_some(),
        };

        // The registers hold the midpoint rule's last two results, and the extrapolation so far.
        let (unknowns, columns) = (
            OF_THE_UNIVERSE + MATRIX * coupled.len() + usize::from(drift.has_waves),
            problem.stage_columns(),
        );
        let [goes_on, share, weight] = given(columns + 3 * unknowns);
        let register = |set: usize, index: usize| given::<1>(columns + set * unknowns + index)[0];
        let [earlier, latest] = [0, 1].map(|set| -> Vec<_> {
            (0..unknowns)
                .map(|index| b.mul(register(set, index), goes_on))
                .collect()
        });
        let ((rates, lapse), span) = (drift.rates(b, &latest), b.mul(span, share));
        let span = b.mul(span, lapse);
        let next: Vec<_> = (0..unknowns)
            .map(|index| dot(b, [earlier[index], rates[index]], [Value::ONE, span]))
            .collect();
        let rises: Vec<_> = (0..unknowns)
            .map(|index| dot(b, [register(2, index), next[index]], [Value::ONE, weight]))
            .collect();

        let [growth, doubled] = [1.0, 2.0].map(|one| b.add(Value::constant(one), rises[0]));
        let (rate, area, widening) = (
            b.apply(Op::Add, kicked.hubble),
            b.mul(growth, growth),
            b.mul(rises[0], doubled),
        );
        let change = dot(b, [rises[1], rate], [Value::ONE, -widening]);
        let changes = [b.mul(kicked.a, rises[0]), b.apply(Op::Div, [change, area])];
        let lead = b.mul(rises[3], kicked.dilution);
        let mut outputs = self.weights(b, kicked, changes, lead, [rises[2], Value::ZERO]);
        let before = drift.means(b, &vec![Value::ZERO; unknowns]);
        outputs.extend(&before[..3]);
        for rises in rises[OF_THE_UNIVERSE..].chunks_exact(MATRIX) {
            let [upper, lower] = matrix(b, rises);
            outputs.extend([
                upper[0],
                b.mul(upper[1], kicked.dilution),
                b.mul(lower[0], kicked.volume),
                lower[1],
            ]);
        }
        if drift.has_waves {
            let after = drift.means(b, &rises)[2];
            // Without a drift it is exactly 1, however a device rounds the two.
            let [whole_span] = given(stage_column!(span));
            let moves = b.apply(Op::Abs, [whole_span]);
            let growth = b.apply(Op::Div, [after, before[2]]);
            let growth = b.apply(Op::Select, [moves, growth, Value::ONE]);
            let lead = b.mul(rises[unknowns - 1], kicked.dilution);
            outputs.extend([growth, b.mul(lead, after), Value::ZERO, Value::ONE]);
        }
        let outputs = [outputs, latest, next, rises].concat();
        Flow {
            program: builder.finish(outputs),
            columns,
            registers: 3 * unknowns,
            turns: turns(),
        }
    }
}
