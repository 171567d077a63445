//! An earlier run's last state as data at t = 0, and what that leaves behind.

use crate::config::{Config, Key};
use crate::model::Field;
use crate::notice::Notice;
use crate::store::{RunFile, Source, Stream};
use crate::text::rounded;
use crate::{Error, Result};

/// The settings outside the equation that change how a run goes on.
const OF_THE_SCHEME: [Key; 3] = [Key::Dt, Key::TimeOrder, Key::SpaceOrder];

/// A length that was typed with five digits still continues the box.
const LENGTH_SLACK: f64 = 1e-4;

pub struct Earlier {
    pub run: Box<RunFile>,
    source: Source,
    t: f64,
}

impl Earlier {
    pub fn new(run: Box<RunFile>) -> Result<Self> {
        let (problem, mut times) = (&run.config().problem, run.snapshot_times()?);
        times.truncate(run.certain_rows(Stream::Fields));
        let (source, t) = match times.last() {
            Some(&t) if run.snapshot_lattice().sites == problem.lattice.sites => {
                (Source::Snapshot(times.len() as u64 - 1), t)
            }
            _ if run.is_live() => {
                return Err(Error::input(format!(
                    "{} has no whole snapshot, and its checkpoints change while it runs. Wait for it or stop it",
                    run.path().display()
                )));
            }
            _ => {
                let checkpoint = run.intact_checkpoint()?.checkpoint;
                (checkpoint.fields, problem.time(checkpoint.step))
            }
        };
        Ok(Self { run, source, t })
    }

    pub fn read(&self, field: Field, first_site: usize, values: &mut [f64]) -> Result<()> {
        // ψ = a³ φ_t, and the new run starts from a = 1.
        let scale = match field {
            Field::Phi => 1.0,
            Field::Psi => (self.run.config().problem.background).scale_factor_to(-3, self.t),
        };
        let sites = first_site..first_site + values.len();
        let stored = self.run.read_state(self.source, field, sites)?;
        for (value, stored) in values.iter_mut().zip(stored) {
            *value = scale * stored;
        }
        Ok(())
    }

    /// What `config` takes from it and what it resets. `given` tells the keys that the user set.
    pub fn notices(&self, config: &Config, given: &dyn Fn(Key) -> bool) -> Vec<Notice> {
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

        let checkpoints = self.run.checkpoints();
        let newest = checkpoints
            .first()
            .map(|saved| earlier.problem.time(saved.checkpoint.step));
        if let Some(newest) = newest.filter(|&newest| newest > self.t + earlier.problem.dt / 2.0) {
            notices.push(Notice::warning(format!(
                "--initial takes the last snapshot of {name}, at t = {t}, but its checkpoint is newer, at t = {}. {branch} starts from that",
                rounded(newest)
            )));
        }

        let scale_factor = earlier.problem.background.scale_factor(self.t);
        let grown = earlier
            .problem
            .lattice
            .lengths
            .map(|length| length * scale_factor);
        let lattice = &config.problem.lattice;
        let is_off = |axis: usize| (lattice.lengths[axis] / grown[axis] - 1.0).abs() > LENGTH_SLACK;
        if scale_factor != 1.0 && lattice.active_axes().any(is_off) {
            let shown = if grown == [grown[0]; 3] {
                &grown[..1]
            } else {
                &grown
            };
            let shown: Vec<_> = shown.iter().map(|length| format!("{length:?}")).collect();
            notices.push(Notice::warning(format!(
                "--initial resets the scale factor from {} at t = {t} to 1, so in a box of {} every wavelength changes. --length {} would continue {name}, and {branch} does so exactly",
                rounded(scale_factor),
                lattice.lengths.map(rounded).join("x"),
                shown.join("x")
            )));
        } else if !given(Key::Length) {
            notices.push(Notice::note(format!(
                "the box keeps the size of the earlier run, {}. --length changes it",
                lattice.lengths.map(rounded).join("x")
            )));
        }
        notices.extend(differences(earlier, config, given, &branch));
        notices
    }
}

/// A warning if the equation differs where the user did not say so.
fn differences(
    earlier: &Config,
    config: &Config,
    given: &dyn Fn(Key) -> bool,
    branch: &str,
) -> Option<Notice> {
    let of_the_equation = |key: Key| key.declaration().heading == Key::Form.declaration().heading;
    let matters = |&key: &Key| of_the_equation(key) || OF_THE_SCHEME.contains(&key);
    let keys = Key::ALL.iter().copied().filter(matters);
    let differing: Vec<_> = keys
        .filter(|&key| earlier.value(key) != config.value(key))
        .collect();
    let describe = |&key: &Key| {
        let [was, now] = [earlier, config].map(|config| match config.rounded_text(key) {
            text if text.is_empty() => "none".into(),
            text => text,
        });
        format!("{} = {now} (was {was})", key.identifier())
    };
    let listed: Vec<_> = differing.iter().map(describe).collect();
    let text = format!(
        "settings that differ from the earlier run's: {}",
        listed.join(", ")
    );
    if differing
        .iter()
        .any(|&key| of_the_equation(key) && !given(key))
    {
        Some(Notice::warning(format!(
            "{text}. --initial gives a setting that is left out its default; {branch} keeps it"
        )))
    } else {
        (!differing.is_empty()).then(|| Notice::note(text))
    }
}
