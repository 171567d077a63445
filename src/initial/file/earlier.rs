//! An earlier run's last state as data at t = 0, and what that leaves behind.

use crate::config::{Config, Key, Setting};
use crate::model::{Component, Equation, Variable};
use crate::notice::Notice;
use crate::store::{RunFile, Source, Stream};
use crate::text::rounded;
use crate::{Error, Result};

/// The settings outside the equation that change how a run goes on.
const OF_THE_SCHEME: [Key; 5] = [
    Key::Dt,
    Key::Accuracy,
    Key::Stepper,
    Key::TimeOrder,
    Key::SpaceOrder,
];

pub struct Earlier {
    pub run: Box<RunFile>,
    /// For each field of the new run, the one that it starts from.
    fields: Vec<usize>,
    source: Source,
    t: f64,
    scale_factor: f64,
    /// H, if the momenta are canonical ones.
    canonical_at: Option<f64>,
}

impl Earlier {
    pub fn new(run: Box<RunFile>, wanted: &Equation) -> Result<Self> {
        let fields = counterparts(&run, wanted)?;
        let mut times = run.snapshot_times()?;
        times.truncate(run.certain_rows(Stream::Fields));
        let newest = run
            .checkpoints()
            .into_iter()
            .next()
            .filter(|_| !run.is_live());
        let newest = newest.map_or(0.0, |saved| saved.checkpoint.t);
        let (source, t, expansion_state) = match times.last() {
            Some(&t)
                if t >= newest
                    && run.config().snapshots_are_whole()
                    && !run.config().schedule.has_rounded_snapshots =>
            {
                let last = times.len() - 1;
                (
                    Source::Snapshot(last as u64),
                    t,
                    run.expansion_state_of_snapshot(last)?,
                )
            }
            _ if run.is_live() => {
                return Err(Error::input(format!(
                    "{} has no whole snapshot, and its checkpoints change while it runs. Wait for it or stop it",
                    run.path().display()
                )));
            }
            _ => {
                let checkpoint = run.intact_checkpoint()?.checkpoint;
                (
                    checkpoint.fields,
                    checkpoint.t,
                    run.expansion_state_of_checkpoint(&checkpoint)?,
                )
            }
        };
        Ok(Self {
            run,
            fields,
            source,
            t,
            scale_factor: expansion_state.scale_factor.value(),
            canonical_at: expansion_state
                .canonical_hubble
                .map(|_| expansion_state.hubble.value()),
        })
    }

    pub fn read(
        &self,
        Component { field, kind }: Component,
        first_site: usize,
        values: &mut [f64],
    ) -> Result<()> {
        // ψ = a³ φ_t, and the new run starts from a = 1.
        let background = &self.run.config().problem.background;
        let scale = match kind {
            Variable::Phi => 1.0,
            Variable::Psi if background.friedmann().is_some() => self.scale_factor.powi(-3),
            Variable::Psi => background.scale_factor_to(-3, self.t),
        };
        let sites = first_site..first_site + values.len();
        let field = self.fields[field];
        let stored = self
            .run
            .read_state(self.source, kind.of(field), sites.clone())?;
        for (value, stored) in values.iter_mut().zip(stored) {
            *value = scale * stored;
        }
        if let (Variable::Psi, Some(hubble)) = (kind, self.canonical_at) {
            let drag = self.run.config().problem.momentum_shift(field) * hubble;
            let phi = self
                .run
                .read_state(self.source, Variable::Phi.of(field), sites)?;
            values
                .iter_mut()
                .zip(phi)
                .for_each(|(value, phi)| *value -= drag * phi);
        }
        Ok(())
    }

    /// What `config` takes from it and what it resets. `given` tells the keys that the user set.
    pub fn notices(&self, config: &Config, given: &dyn Fn(Key) -> bool) -> Result<Vec<Notice>> {
        let (path, earlier) = (self.run.path(), self.run.config());
        let quoted = path.to_string_lossy();
        let branch = format!(
            "`kgds-gpu branch {}`",
            shlex::try_quote(&quoted).unwrap_or_default()
        );
        let (name, t) = (path.display(), rounded(self.t));
        let mut notices = vec![Notice::note(format!(
            "--initial takes the fields of {name} at t = {t}, and starts the clock again from 0. {branch} goes on at the same time, with the same settings"
        ))];

        let held = earlier
            .problem
            .equation
            .field_names()
            .into_iter()
            .enumerate();
        let left: Vec<_> = held
            .filter_map(|(field, name)| (!self.fields.contains(&field)).then_some(name))
            .collect();
        if !left.is_empty() {
            notices.push(Notice::note(format!(
                "--initial leaves out {} of {name}. --fields names those to take",
                left.join(", ")
            )));
        }

        if earlier.problem.waves.is_some() && config.problem.waves.is_some() {
            notices.push(Notice::note(format!(
                "--initial starts the gravitational waves again from zero. {branch} goes on with those of {name}"
            )));
        }

        let scale_factor = self.scale_factor;
        let grown = earlier
            .problem
            .lattice
            .lengths
            .map(|length| length * scale_factor);
        let lattice = &config.problem.lattice;
        if scale_factor != 1.0 && !given(Key::Length) {
            let shown = if grown == [grown[0]; 3] {
                &grown[..1]
            } else {
                &grown
            };
            let shown: Vec<_> = shown.iter().map(|length| format!("{length:?}")).collect();
            return Err(Error::input(format!(
                "--initial would reset the scale factor of {name} from {} to 1, and so change every wavelength. {branch} goes on exactly. To start the clock again, give the box: --length {} is its size by then",
                rounded(scale_factor),
                shown.join("x")
            )));
        } else if !given(Key::Length) {
            notices.push(Notice::note(format!(
                "the box keeps the size of the earlier run, {}. --length changes it",
                lattice.lengths.map(rounded).join("x")
            )));
        }
        let (old, new) = (&earlier.problem.lattice, lattice);
        if (old.boundaries, old.radial) != (new.boundaries, new.radial)
            && !given(Key::Boundary)
            && !given(Key::Radial)
        {
            return Err(Error::input(format!(
                "{name} has walls or a radius, and --initial takes its fields alone. Give its --boundary or --radial again. {branch} keeps every setting"
            )));
        }
        notices.extend(differences(earlier, config, given, &branch)?);
        Ok(notices)
    }
}

/// Fields go by their names, unless both runs have just one.
fn counterparts(run: &RunFile, wanted: &Equation) -> Result<Vec<usize>> {
    let held = &run.config().problem.equation;
    let are_single = held.field_count() == 1 && wanted.field_count() == 1;
    let counterpart = |name| {
        (held.field_named(name).or(are_single.then_some(0))).ok_or_else(|| Error::input(format!(
            "{} has no field `{name}`, only {}. Give those with --fields, or save the arrays that you want in a file of their own",
            run.path().display(),
            held.field_names().join(",")
        )))
    };
    wanted.field_names().into_iter().map(counterpart).collect()
}

/// A note of the settings that differ. An equation that differs where no flag says so is refused.
fn differences(
    earlier: &Config,
    config: &Config,
    given: &dyn Fn(Key) -> bool,
    branch: &str,
) -> Result<Option<Notice>> {
    let of_the_equation = |key: Key| key.declaration().heading == Key::Form.declaration().heading;
    let mut differing = Setting::all([earlier, config]);
    differing.retain(|setting| {
        (of_the_equation(setting.key) || OF_THE_SCHEME.contains(&setting.key))
            && (earlier.is_notable(setting) || config.is_notable(setting))
            && earlier.value(setting) != config.value(setting)
    });
    let describe = |setting: &Setting| {
        let [was, now] = [earlier, config].map(|config| match config.rounded_text(setting) {
            text if text.is_empty() => "none".into(),
            text => text,
        });
        format!("{} = {now} (was {was})", setting.identifier())
    };
    let listed: Vec<_> = differing.iter().map(describe).collect();
    let text = format!(
        "settings that differ from the earlier run's: {}",
        listed.join(", ")
    );
    // A constant has no default to fall back to, and a box that starts again may stop expanding.
    let is_free = |key: Key| {
        [Key::Set, Key::Table].contains(&key) || key == Key::Hubble && given(Key::Length)
    };
    let mut keys = differing.iter().map(|setting| setting.key);
    match keys.find(|&key| of_the_equation(key) && !is_free(key) && !given(key)) {
        Some(key) => Err(Error::input(format!(
            "{text}. --initial takes the fields alone, so give --{} to say which equation is meant. {branch} keeps every setting",
            key.name()
        ))),
        None => Ok((!differing.is_empty()).then(|| Notice::note(text))),
    }
}
