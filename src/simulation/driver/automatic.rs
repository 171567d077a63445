//! Steps that follow the run, one stretch of equal ones at a time.
//!
//! Nothing of a stretch is recorded before it has been accepted, and the run pauses only between two. So
//! a kill changes no decision.

use std::time::Instant;

use super::Driver;
use crate::Result;
use crate::model::{Measurement, Moment, Stiffness, Timing};
use crate::simulation::stepping::Pace;
use crate::simulation::tally::Tally;
use crate::store::Stream;

/// The error of the energy may change by this share of the accuracy in a stretch, and by the second number at most.
const ENERGY_JUMP: [f64; 2] = [0.25, 0.005];

/// A jump that outlasts so many shorter steps is not theirs, as when the fields start from nothing.
const TRIES_AT_AN_ENERGY_JUMP: u32 = 6;

/// A step this far below the allowed one crosses a jump in time, and may find any stiffness behind it.
const OVER_A_JUMP: f64 = 1e-3;

/// A stop is found to this share of the accuracy, relative to a step.
const SHARPNESS: f64 = 0.1;

/// What became of a stretch.
enum Verdict {
    Sound(Stiffness),
    /// The test of `--stop-when` holds after so many of its steps.
    Stops(u64),
    /// The equation has come to change faster than any trial has seen.
    Stiffened,
    LostEnergy(Stiffness),
    BrokeDown,
}

impl Driver<'_> {
    pub(super) fn take_stretch(&mut self) -> Result<()> {
        let started = Instant::now();
        let mut measured = self.measurement()?;
        let mut stiffness = self.stiffness(&measured)?;
        let mut pace = (self.watch.tally.pace).unwrap_or(Pace::new(self.watch.problem.start()));
        if self.is_time_to_look(&pace) {
            self.look_for_pinning(&measured, &stiffness)?;
            pace.looked = self.watch.now();
        }
        if self.nucleate()? {
            measured = self.measurement()?;
            stiffness = self.stiffness(&measured)?;
            self.pilot
                .hold(&mut self.watch.motion(self.backend.as_mut()))?;
            // No trial has seen this state.
            pace.known_rate = 0.0;
            pace.energy_error = (self
                .watch
                .tally
                .passing_row(&self.watch.problem, &measured)?)
            .energy_error;
        }
        self.pilot.steer(
            &mut self.watch.motion(self.backend.as_mut()),
            &measured,
            &stiffness,
            &mut pace,
        )?;
        self.watch.tally.pace = Some(pace);

        let (now, before, first_longest, mut jumps) =
            (self.watch.now(), self.watch.tally, pace.longest, 0);
        let in_range = self.last_step_in_range(u64::MAX)? - now.step;
        pace.most_steps = pace.most_steps.min(in_range);
        let next_record = self.watch.config.schedule.next_record(now.t);
        let end = self
            .next_nucleation(now.t, next_record)
            .unwrap_or(next_record);
        loop {
            if self.pilot.is_too_short(now, pace.longest) {
                return Err(self.pilot.dead_end(
                    &self.watch.motion(self.backend.as_mut()),
                    &measured,
                    &stiffness,
                ));
            }
            let timing = self.pilot.plan(&self.watch.problem, now, end, &pace);
            let steps = last_of(timing).step - now.step;
            let verdict = self.attempt(timing, &pace, true)?;
            let shortened = match verdict {
                Verdict::Sound(stiffness) => break self.accept(timing, pace, Some(stiffness))?,
                Verdict::LostEnergy(stiffness) if jumps == TRIES_AT_AN_ENERGY_JUMP => {
                    pace.longest = first_longest / 2.0;
                    break self.accept(timing, pace, Some(stiffness))?;
                }
                Verdict::Stops(steps) => {
                    self.go_back(before)?;
                    break self.find_the_stop(timing, steps, pace)?;
                }
                Verdict::Stiffened => steps == 1,
                Verdict::LostEnergy(_) | Verdict::BrokeDown => true,
            };
            jumps += u32::from(steps == 1 && matches!(verdict, Verdict::LostEnergy(_)));
            if shortened {
                pace.longest = timing.dt * if steps == 1 { 0.5 } else { 0.75 };
            }
            pace.most_steps = steps.div_ceil(4);
            self.go_back(before)?;
        }
        self.watch.stepping += started.elapsed();

        if self.watch.tally.is_stopped
            || Stream::Series.is_due(&self.watch.config.schedule, self.watch.now())
        {
            let measured = self.measurement()?;
            let row = self.watch.row(&measured)?;
            self.record_row(&row)?;
        }
        self.record(true)
    }

    fn is_time_to_look(&self, pace: &Pace) -> bool {
        let (now, schedule) = (self.watch.now(), &self.watch.config.schedule);
        now.step >= pace.looked.step + 8
            && now.t - pace.looked.t >= (schedule.end - schedule.start) / 100.0
    }

    /// Takes the steps of `timing`, with the test of any stop after each if it `tests`.
    fn attempt(&mut self, timing: Timing, pace: &Pace, tests: bool) -> Result<Verdict> {
        match self.follow(timing, pace, tests && self.measures.has_a_stop()) {
            Err(error) if error.time().is_some() => {
                self.pilot.breakdown = Some(error);
                Ok(Verdict::BrokeDown)
            }
            verdict => verdict,
        }
    }

    fn follow(&mut self, timing: Timing, pace: &Pace, tests: bool) -> Result<Verdict> {
        let (first, last) = (self.watch.tally.step, last_of(timing).step);
        let mut ledger = self.watch.tally.ledger;
        self.watch
            .motion(self.backend.as_mut())
            .switch_to(timing, &mut ledger)?;
        self.measures.retime(timing);
        let mut stops = false;
        while self.watch.tally.step < last && !stops {
            let next = if tests {
                self.watch.tally.step + 1
            } else {
                last
            };
            let measures = next == last || self.measures.stop_needs_a_row();
            let (sweeps, measured) =
                (self.watch.motion(self.backend.as_mut())).advance(next, measures, &mut ledger)?;
            let tally = &mut self.watch.tally;
            (tally.step, tally.sweeps, tally.ledger) = (next, tally.sweeps + sweeps, ledger);
            self.watch.latest = measured.map(|measured| (next, measured));
            stops = tests && self.stop_holds()?;
        }

        // A stop counts only if the steps that led to it were sound.
        let measured = self.measurement()?;
        let row = self
            .watch
            .tally
            .passing_row(&self.watch.problem, &measured)?;
        let (stiffness, problem) = (self.stiffness(&measured)?, &self.watch.problem);
        let accuracy = self.watch.config.accuracy().unwrap_or(0.0);
        let rounding = 100.0 * self.watch.tally.rounding * ((last - first) as f64).sqrt();
        let jump = (ENERGY_JUMP[0] * accuracy).min(ENERGY_JUMP[1]) + rounding;
        Ok(if timing.dt > stiffness.limit(problem, timing.order).0 {
            Verdict::BrokeDown
        } else if self.pilot.has_stiffened_unseen(problem, &stiffness, pace)
            && timing.dt > OVER_A_JUMP * pace.longest
        {
            Verdict::Stiffened
        } else if stops {
            Verdict::Stops(self.watch.tally.step - first)
        } else if problem.is_explicit() && (row.energy_error - pace.energy_error).abs() > jump {
            Verdict::LostEnergy(stiffness)
        } else {
            Verdict::Sound(stiffness)
        })
    }

    /// Makes the stretch that was just taken part of the run.
    fn accept(
        &mut self,
        timing: Timing,
        mut pace: Pace,
        stiffness: Option<Stiffness>,
    ) -> Result<()> {
        let measured: Measurement = self.measurement()?;
        let (problem, tally) = (&self.watch.problem, &mut self.watch.tally);
        pace.energy_error = tally.passing_row(problem, &measured)?.energy_error;
        if problem.background.friedmann().is_none() {
            tally.ledger.close(problem, tally.step, &measured);
        }
        pace.dt = timing.dt;
        pace.count(tally.step);
        pace.most_steps = pace.most_steps.saturating_mul(2);
        tally.pace = Some(pace);
        self.known_stiffness = stiffness.map(|stiffness| (tally.step, stiffness));
        self.pilot.note_taken(timing);
        self.pilot.breakdown = None;
        self.watch.motion(self.backend.as_mut()).rest();
        self.measures.retime(self.watch.problem.timing());
        Ok(())
    }

    /// To the end of the last stretch that was accepted, which had this `tally`.
    fn go_back(&mut self, tally: Tally) -> Result<()> {
        self.pilot
            .go_back(&mut self.watch.motion(self.backend.as_mut()))?;
        self.measures.retime(self.watch.problem.timing());
        (self.watch.tally, self.watch.latest) = (tally, None);
        Ok(())
    }

    /// The test first holds after so many `steps` of `timing`. This shortens the last of them by halving.
    fn find_the_stop(&mut self, timing: Timing, steps: u64, mut pace: Pace) -> Result<()> {
        if steps > 1 {
            let clear = Timing::new(timing.dt, timing.order, self.watch.now(), steps - 1);
            self.attempt(clear, &pace, false)?;
            self.accept(clear, pace, None)?;
            self.pilot
                .hold(&mut self.watch.motion(self.backend.as_mut()))?;
            pace = self.watch.tally.pace.unwrap_or(pace);
        }
        let (now, before) = (self.watch.now(), self.watch.tally);
        let accuracy = self.watch.config.accuracy().unwrap_or(0.0);
        let (mut clear, mut holding) = (0.0, timing.dt);
        while holding - clear > (SHARPNESS * accuracy * timing.dt).max(1e-12 * (now.t + timing.dt))
        {
            let middle = f64::midpoint(clear, holding);
            let verdict = self.attempt(Timing::new(middle, timing.order, now, 1), &pace, false)?;
            let holds = !matches!(verdict, Verdict::BrokeDown) && self.stop_holds()?;
            *(if holds { &mut holding } else { &mut clear }) = middle;
            self.go_back(before)?;
        }
        let last = match last_of(timing) {
            end if holding == timing.dt && end.step == now.step + 1 => {
                Timing::between(holding, timing.order, now, end)
            }
            _ => Timing::new(holding, timing.order, now, 1),
        };
        self.attempt(last, &pace, false)?;
        self.accept(last, pace, None)?;
        self.watch.tally.is_stopped = true;
        Ok(())
    }
}

fn last_of(timing: Timing) -> Moment {
    timing
        .stretch
        .expect("an automatic step has a stretch")
        .last
}
