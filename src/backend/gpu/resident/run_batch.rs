//! Merges the batches of runs that go on at the same time into one dispatch.
//!
//! A thread of its own takes requests. It lingers briefly for the members that have not
//! asked yet and then goes without them, so no run ever depends on another.

use std::collections::HashMap;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::super::context::{Context, Kernel};
use super::super::engine::Pace;
use super::super::variant::Variant;
use super::WorkgroupLayout;
use super::launch::{Done, Job, launch};
use crate::{Error, Result};

/// About a workgroup for each multiprocessor of a card. Each member also holds a file open.
pub const MOST_MEMBERS: usize = 64;

const LINGER: Duration = Duration::from_millis(10);

/// Even the slowest device does this many passes of a small lattice well within its watchdog's time.
const LEAST_PASSES: u32 = 256;

type Request = (Job, Sender<Result<Done>>);

/// The batches of runs of one device, each under the mixed variant that all its members fit.
pub struct RunBatches {
    context: Arc<Context>,
    run_batches: Mutex<HashMap<Variant, Weak<RunBatch>>>,
}

impl RunBatches {
    pub fn new(context: Arc<Context>) -> Self {
        Self {
            context,
            run_batches: Mutex::default(),
        }
    }

    pub fn join(&self, variant: Variant, workgroup: WorkgroupLayout) -> Result<Member> {
        let mut run_batches = self.run_batches.lock().unwrap();
        let known = run_batches.entry(variant.mixed()).or_default();
        let run_batch = match known.upgrade() {
            Some(run_batch) => run_batch,
            None => Arc::new(RunBatch::new(
                self.context.clone(),
                variant.clone(),
                workgroup,
            )?),
        };
        *known = Arc::downgrade(&run_batch);

        let mut roster = run_batch.roster.lock().unwrap();
        roster.members += 1;
        if roster.variant != variant {
            roster.variant = variant.mixed();
        }
        drop(roster);
        Ok(Member { run_batch })
    }
}

struct Roster {
    members: usize,
    /// Specialised for as long as all the members have been alike.
    variant: Variant,
    pace: Pace,
}

struct RunBatch {
    roster: Arc<Mutex<Roster>>,
    feeder: Option<(Sender<Request>, JoinHandle<()>)>,
}

impl RunBatch {
    fn new(context: Arc<Context>, variant: Variant, workgroup: WorkgroupLayout) -> Result<Self> {
        let roster = Arc::new(Mutex::new(Roster {
            members: 0,
            variant,
            pace: Pace::new(LEAST_PASSES),
        }));
        let (sender, requests) = channel();
        let feeder = Feeder {
            context,
            workgroup,
            roster: roster.clone(),
            requests,
            compiled: None,
        };
        let thread = std::thread::Builder::new()
            .spawn(|| feeder.serve())
            .map_err(|error| Error::failed(format!("cannot start a thread: {error}")))?;
        Ok(Self {
            roster,
            feeder: Some((sender, thread)),
        })
    }
}

impl Drop for RunBatch {
    /// A driver must not still be at work when the process ends.
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.feeder.take() {
            drop(sender);
            thread.join().ok();
        }
    }
}

pub struct Member {
    run_batch: Arc<RunBatch>,
}

impl Member {
    pub fn passes(&self) -> u32 {
        self.run_batch.roster.lock().unwrap().pace.passes()
    }

    /// If the feeder has ended, so has the channel that this returns.
    pub fn request(&self, job: Job) -> Receiver<Result<Done>> {
        let (reply, answer) = channel();
        if let Some((sender, _)) = &self.run_batch.feeder {
            sender.send((job, reply)).ok();
        }
        answer
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        self.run_batch.roster.lock().unwrap().members -= 1;
    }
}

struct Feeder {
    context: Arc<Context>,
    workgroup: WorkgroupLayout,
    roster: Arc<Mutex<Roster>>,
    requests: Receiver<Request>,
    compiled: Option<(Variant, Kernel)>,
}

impl Feeder {
    fn serve(mut self) {
        while let Ok(first) = self.requests.recv() {
            let (jobs, replies): (Vec<_>, Vec<_>) = self.gather(first).into_iter().unzip();
            let answers: Vec<_> = match self.launch(&jobs) {
                Ok(done) => done.into_iter().map(Ok).collect(),
                Err(error) => jobs.iter().map(|_| Err(error.clone())).collect(),
            };
            for (reply, answer) in replies.into_iter().zip(answers) {
                // A member that has failed meanwhile is no longer listening.
                reply.send(answer).ok();
            }
        }
    }

    fn gather(&self, first: Request) -> Vec<Request> {
        let deadline = Instant::now() + LINGER;
        let most =
            MOST_MEMBERS.min(self.context.limits.max_compute_workgroups_per_dimension as usize);
        let mut requests = vec![first];
        while requests.len() < self.roster.lock().unwrap().members.min(most) {
            let left = deadline.saturating_duration_since(Instant::now());
            let Ok(request) = self.requests.recv_timeout(left) else {
                break;
            };
            requests.push(request);
        }
        requests
    }

    fn launch(&mut self, jobs: &[Job]) -> Result<Vec<Done>> {
        let roster = self.roster.lock().unwrap();
        let (variant, timely) = (roster.variant.clone(), roster.pace.passes());
        drop(roster);
        let kernel = match self.compiled.take() {
            Some((compiled, kernel)) if compiled == variant => kernel,
            _ => self.context.kernel(&self.workgroup.source(&variant))?,
        };

        let start = Instant::now();
        let done = launch(&self.context, &kernel, &variant, jobs, timely)?;
        let passes = done.iter().map(|done| done.report.state.passes).max();
        let (passes, taken) = (passes.unwrap_or(0), start.elapsed());
        log::debug!(
            "{} runs in one dispatch: {passes} passes in {taken:.1?}",
            jobs.len()
        );
        self.roster.lock().unwrap().pace.learn(passes, taken);
        self.compiled = Some((variant, kernel));
        Ok(done)
    }
}
