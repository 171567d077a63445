//! One thread's march of a wavefront through part of the slab.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Mutex;

use super::array::Array;
use super::band::Patch;
use super::grid::{Findings, Grid};
use super::layout::MAX_DEPTH;
use super::maxima;
use super::plane::{Output, Stack};
use super::step::{Finish, Guess, Sweep};
use crate::model::solve::Relaxation;
use crate::model::{PerField, Substep};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Up = 1,
    Down = -1,
}

/// Some rows of some planes of the next state. A march recomputes the iterates around its own
/// sites rather than wait for other threads. Two can share a tile, and meet wherever they do.
pub struct Tile<'a> {
    grid: &'a Grid,
    substep: &'a Substep,
    /// Of every sweep but the last, which finishes the step.
    weights: &'a [Relaxation],
    rows: Range<isize>,
    unclaimed_planes: Mutex<Range<isize>>,
}

/// The planes of iterates that a march is working on.
struct Pipeline<'a> {
    direction: isize,
    /// The latest planes of each iterate.
    windows: Vec<VecDeque<Output<'a>>>,
    free: Vec<Output<'a>>,
    found: Findings,
}

impl<'a> Tile<'a> {
    pub fn new(
        grid: &'a Grid,
        substep: &'a Substep,
        weights: &'a [Relaxation],
        rows: Range<isize>,
        planes: Range<isize>,
    ) -> Self {
        Self {
            grid,
            substep,
            weights,
            rows,
            unclaimed_planes: Mutex::new(planes),
        }
    }

    fn radius(&self) -> isize {
        self.grid.problem.stencil().radius() as isize
    }

    /// How far the finished plane lags behind the first guess.
    fn depth(&self) -> isize {
        (self.weights.len() as isize + 1) * self.radius()
    }

    fn claim(&self, direction: Direction, unless_fewer_than: isize) -> Option<isize> {
        let mut planes = self.unclaimed_planes.lock().unwrap();
        match direction {
            Direction::Up => planes.next(),
            Direction::Down if planes.end - planes.start < unless_fewer_than => None,
            Direction::Down => planes.next_back(),
        }
    }

    /// Finishes planes from one end until none is left. Every tile needs a march upward.
    pub fn march(&self, direction: Direction, scratch: &mut Array) -> Findings {
        let (depth, layout) = (self.depth(), &self.grid.layout);
        let found = Findings::new(self.weights, layout.fields);
        // Filling the pipeline costs as much as `depth` planes.
        let Some(first) = self.claim(direction, depth + 2) else {
            return found;
        };
        let first_row = match layout.blocks {
            1 => 0,
            _ => self.rows.start - MAX_DEPTH as isize,
        };
        let mut pipeline = Pipeline {
            direction: direction as isize,
            windows: vec![VecDeque::new(); self.weights.len() + 1],
            free: scratch
                .outputs(first_row)
                .take(2 * depth as usize + 2)
                .collect(),
            found,
        };
        for lead in -depth..=depth {
            self.feed(first + lead * direction as isize, &mut pipeline);
        }
        while let Some(plane) = self.claim(direction, 1) {
            self.feed(plane + depth * direction as isize, &mut pipeline);
        }
        if direction == Direction::Down {
            pipeline.found.sums.reverse();
        }
        pipeline.found
    }

    /// The tile's rows, with `margin` more on each side unless they wrap round by themselves.
    fn patch(&self, plane: isize, margin: isize) -> Patch<'_> {
        let layout = &self.grid.layout;
        let margin = if layout.blocks == 1 { 0 } else { margin };
        Patch {
            layout,
            plane,
            rows: self.rows.start - margin..self.rows.end + margin,
            columns: 0..layout.columns,
        }
    }

    /// Guesses the plane at the `front`, and moves on every sweep that then has its input.
    fn feed(&self, front: isize, pipeline: &mut Pipeline) {
        let (grid, substep, radius, depth) = (self.grid, self.substep, self.radius(), self.depth());
        let Pipeline {
            direction,
            windows,
            free,
            found,
        } = pipeline;
        // Sweeps leave memory idle, so each fetches a plane that will soon be wanted.
        let (next, last) = (front + *direction, front - depth * *direction);
        let upcoming = [
            grid.spare[0].plane(last),
            grid.psi.plane(next),
            grid.phi.plane(next),
        ];

        let mut fresh = free
            .pop()
            .expect("the last sweep frees a plane for each that enters");
        let guess = Guess {
            drift: substep.drift,
            state: grid.state(front),
            output: fresh,
        };
        grid.kernels.run(&guess, &self.patch(front, depth));

        let has_momentum = self.weights.last().is_some_and(|last| last.momentum != 0.0);
        let mut earlier = None;
        for (sweep, window) in windows.iter_mut().enumerate() {
            window.push_back(fresh);
            if window.len() as isize <= 2 * radius {
                break;
            }
            let lag = (sweep as isize + 1) * radius;
            let plane = front - lag * *direction;
            let iterate = Stack::new(radius as usize, |distance| {
                window[(radius + distance * *direction) as usize].plane()
            });
            // The oldest plane is read for the last time, so the output takes its place in cache.
            fresh = window.pop_front().expect("the window is full");
            if has_momentum {
                // It is then the next sweep that needs it, as the iterate before at its own plane.
                let output = earlier.replace(fresh).or_else(|| free.pop());
                fresh = output.expect("there is a plane to spare");
            }
            let residuals = if let Some(&relaxation) = self.weights.get(sweep) {
                let state = grid.state(plane);
                let prefetch = upcoming.get(self.weights.len() - 1 - sweep);
                let sweep = Sweep {
                    substep,
                    relaxation,
                    state,
                    iterate,
                    output: fresh,
                    prefetch: prefetch.copied().unwrap_or(state.phi),
                };
                grid.kernels.run(&sweep, &self.patch(plane, depth - lag))
            } else {
                free.push(fresh);
                self.finish(plane, iterate, found)
            };
            maxima::include(&mut found.residuals[sweep * residuals.len()..], &residuals);
        }
        free.extend(earlier);
    }

    /// Returns the residuals.
    fn finish(&self, plane: isize, iterate: Stack, found: &mut Findings) -> PerField<f64> {
        let (grid, substep, patch) = (self.grid, self.substep, self.patch(plane, 0));
        if grid.sums_while_solving() {
            (found.sums).push(grid.sum_patch(plane, &patch, substep.passage.scale_factor));
        }
        // SAFETY: the plane was claimed and the patch has no margin, so no other march writes these
        // rows of the spare arrays, which none reads.
        let [new_phi, new_psi] = [0, 1].map(|index| unsafe { grid.spare[index].output(plane) });
        let finish = Finish {
            substep,
            state: grid.state(plane),
            iterate,
            new_phi,
            new_psi,
            streaming: grid.is_uncached(),
        };
        let (residuals, norms) = grid.kernels.run(&finish, &patch);
        maxima::include(&mut found.norms, &norms);
        residuals
    }
}
