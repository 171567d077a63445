//! Progress: a bar on a terminal, and a line now and then in a log.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::report::{clock, describe_set_up, rate};
use super::streams::{BARS, event, is_muted};
use super::{events, note, stop_flag};
use crate::cli::Context;
use crate::simulation::{Heartbeat, Monitor, SetUp};

/// Lines in a log come ever more seldom, between these spans, so a run of days stays readable.
const LINE_GAPS: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(600)];
const BAR_STEPS: u64 = 1000;

/// Shows how much of some work is done and how long the rest will take.
pub struct Gauge {
    /// `None` where stderr is not a terminal.
    bar: Option<ProgressBar>,
    started: Instant,
    /// When the work last began from `done_at_start`.
    latest_start: Instant,
    done_at_start: f64,
    next_line: Mutex<Duration>,
}

impl Gauge {
    /// `done` is the fraction that was done before.
    pub fn start(done: f64) -> Self {
        let bar = (!BARS.is_hidden() && !is_muted()).then(|| {
            let style = ProgressStyle::with_template("{bar:16} {wide_msg}");
            BARS.add(ProgressBar::new(BAR_STEPS).with_style(style.expect("the template is valid")))
        });
        Self {
            bar,
            started: Instant::now(),
            latest_start: Instant::now(),
            done_at_start: done,
            next_line: Mutex::new(LINE_GAPS[0]),
        }
    }

    fn start_again(&mut self) {
        self.latest_start = Instant::now();
    }

    pub fn show(&self, done: f64, details: &str) {
        let elapsed = self.started.elapsed();
        let left = match self.latest_start.elapsed().as_secs_f64() * (1.0 - done)
            / (done - self.done_at_start)
        {
            seconds if seconds.is_finite() && seconds >= 0.0 => clock(seconds.round()),
            _ => "?".to_owned(),
        };
        let line = format!("{:3.0}%  {left} left  {details}", (100.0 * done).floor());
        if events::are_wanted() {
            event("progress", &line, Some(done));
        } else if let Some(bar) = &self.bar {
            bar.set_position((done * BAR_STEPS as f64) as u64);
            bar.set_message(line);
        } else if let Ok(mut next_line) = self.next_line.lock()
            && elapsed >= *next_line
        {
            *next_line = elapsed + (elapsed / 4).clamp(LINE_GAPS[0], LINE_GAPS[1]);
            note(&format!("{line}\n"));
        }
    }
}

impl Drop for Gauge {
    fn drop(&mut self) {
        self.bar.iter().for_each(ProgressBar::finish_and_clear);
    }
}

/// Prints a run's set-up and progress, and stops it on SIGINT or SIGTERM.
pub struct Progress {
    quiet: bool,
    stop: &'static AtomicBool,
    gauge: Option<Gauge>,
    /// With the steps of the flow under way.
    relaxation: Option<(Gauge, u64)>,
}

impl Progress {
    pub fn new(context: &Context) -> Self {
        Self {
            quiet: context.quiet || !context.comm.is_root(),
            relaxation: None,
            stop: stop_flag(),
            gauge: None,
        }
    }
}

impl Monitor for Progress {
    fn relaxing(&mut self, step: u64, steps: u64) -> bool {
        if !self.quiet {
            let (gauge, known) =
                (self.relaxation).get_or_insert_with(|| (Gauge::start(0.0), steps));
            if std::mem::replace(known, steps) != steps {
                gauge.start_again();
            }
            let details = format!("relaxing the initial fields in {steps} steps");
            gauge.show(step as f64 / steps as f64, &details);
        }
        !self.stop_wanted()
    }

    fn set_up(&mut self, set_up: &SetUp) {
        self.relaxation = None;
        log::debug!("resolved config:\n{}", set_up.config.to_toml().trim_end());
        if !self.quiet {
            note(&describe_set_up(set_up));
            self.gauge = Some(Gauge::start(
                set_up.config.schedule.share_done(set_up.first),
            ));
        }
    }

    fn progress(&mut self, heartbeat: &Heartbeat) {
        if let Some(gauge) = &self.gauge {
            let mut details = format!("t = {}", crate::text::rounded(heartbeat.t));
            if !heartbeat.max_energy_error.is_nan() {
                details += &format!(
                    "  {}/s  energy error {:.1e}",
                    rate(heartbeat.site_steps_per_second),
                    heartbeat.max_energy_error
                );
            }
            if let Some(error) = heartbeat.max_friedmann_error {
                details += &format!("  Friedmann error {error:.1e}");
            }
            gauge.show(heartbeat.share_done, &details);
        }
    }

    fn stop_wanted(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
