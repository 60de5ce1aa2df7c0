//! The epoch loop: move, sample, observe, plan.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::{Frame, Step, Tier};

use super::engine::Engine;
use super::recording::Recording;
use super::{EpochEnd, Orders, Shared, TieringError};
use crate::config::TrackerChoice;
use crate::tracker::{Damon, Sampler};

/// How long a round waits for frames that stay untouched, as a share of the epoch. The first round
/// begins that long before the epoch ends, so that the plan has fresh grades.
const PATIENCE_SHARE: f64 = 0.1;
/// Further rounds, which a change calls for, may begin until the epoch is overdue by this share.
const OVERTIME_SHARE: f64 = 0.15;
const LONGEST_PATIENCE: Duration = Duration::from_millis(100);
/// When many frames wake at once, the epoch ends there, and its rounds wait this many times less.
const HURRY: u32 = 4;

/// The state that only the loop's thread uses.
pub(super) struct Runner {
    damon: Option<Damon>,
    sampler: Option<Sampler>,
    recording: Recording,
    /// The orders that the present epoch began under.
    orders: Orders,
    plan: VecDeque<Step>,
    /// The earliest time for the next move, by the rate limit.
    next_move: Instant,
}

impl Runner {
    pub(super) fn new(engine: &mut Engine) -> Result<Self, TieringError> {
        let config = &engine.config;
        let damon = match config.tracker {
            TrackerChoice::Damon => {
                let started = Damon::start(engine.ram.space(), config.epoch());
                Some(started.map_err(|error| TieringError::Damon(error.to_string()))?)
            }
            _ => None,
        };
        let mut runner = Self {
            damon,
            sampler: None,
            recording: Recording::start(config.record.as_deref(), engine.ram.placement().frames())?,
            orders: Orders::default(),
            plan: VecDeque::new(),
            next_move: Instant::now(),
        };
        runner.start_trackers(engine);
        Ok(runner)
    }

    fn start_trackers(&mut self, engine: &mut Engine) {
        let (space, epoch) = (Arc::clone(engine.ram.space()), engine.config.epoch());
        let running = self.damon.take().filter(|damon| damon.suits(epoch));
        engine.assign_trackers(|| {
            self.damon = Some(running.map_or_else(|| Damon::start(&space, epoch), Ok)?);
            Ok(())
        });
    }

    /// Runs epochs until it is told to finish. The error is fatal.
    pub(super) fn run(mut self, shared: &Shared) -> Result<(), String> {
        let mut began = None;
        loop {
            let orders = *shared.orders.lock();
            if orders.finished {
                return Ok(());
            }
            let old = std::mem::replace(&mut self.orders, orders);
            if old.settings != orders.settings {
                self.plan.clear();
                self.start_trackers(&mut shared.engine.lock());
            }
            if orders.begun && !orders.paused {
                self.epoch(shared, *began.get_or_insert_with(Instant::now))?;
            } else {
                // A smaller quota is met even now.
                let until = Instant::now() + Duration::from_secs(1);
                self.plan.clear();
                self.move_and_wait(shared, until)?;
            }
        }
    }

    /// Runs one epoch, unless new orders cut it short.
    fn epoch(&mut self, shared: &Shared, began: Instant) -> Result<(), String> {
        let start = Instant::now();
        let interval = self.prepare_sampler(&shared.engine.lock());
        let patience = match self.sampler {
            Some(_) => interval.mul_f64(PATIENCE_SHARE).min(LONGEST_PATIENCE),
            None => Duration::ZERO,
        };
        let due = start + interval - patience;
        let (end, patience) = loop {
            let glance = self.next_glance(shared, patience).filter(|&at| at < due);
            if !self.move_and_wait(shared, glance.unwrap_or(due))? {
                return Ok(());
            } else if glance.is_none() {
                break (start + interval, patience);
            } else if self.glance(shared, start) {
                break (Instant::now(), patience / HURRY);
            }
        };
        shared.engine.lock().ram.trim();
        let overdue = end + interval.mul_f64(OVERTIME_SHARE);
        while self.sample(shared, start, patience) && Instant::now() < overdue {}
        if self.wait(shared, end) {
            self.observe_and_plan(shared, began, start);
        }
        Ok(())
    }

    /// When to look for frames that have woken. Only a policy that reads grades can act on them.
    fn next_glance(&self, shared: &Shared, pause: Duration) -> Option<Instant> {
        let at = self.sampler.as_ref()?.next_glance(pause)?;
        shared.engine.lock().policy.needs().grades.then_some(at)
    }

    /// Says whether so many frames have woken that the epoch that began at `start` should end now.
    fn glance(&mut self, shared: &Shared, start: Instant) -> bool {
        let Engine { ram, watch, .. } = &mut *shared.engine.lock();
        let sampler = self.sampler.as_mut();
        sampler.is_some_and(|sampler| sampler.glance(ram, watch, start.elapsed()))
    }

    /// Starts or stops grading, as it is wanted, and returns the length of the epoch.
    fn prepare_sampler(&mut self, engine: &Engine) -> Duration {
        let by_unmap = engine.config.tracker != TrackerChoice::Damon && engine.watch.is_on();
        if !(by_unmap && (engine.policy.needs().grades || engine.demand.is_wanted())) {
            self.sampler = None;
        } else if self.sampler.is_none() {
            let space = Arc::clone(engine.ram.space());
            let sampler = Sampler::new(&space, engine.config.tracking_budget);
            self.sampler = sampler
                .inspect_err(|error| log::warn!("cannot grade frames: {error}"))
                .ok();
        }
        engine.config.epoch()
    }

    /// Takes the plan's steps, after any that meet the quota, and then waits, until `until`. Says
    /// whether the epoch goes on.
    fn move_and_wait(&mut self, shared: &Shared, until: Instant) -> Result<bool, String> {
        while self.wait(shared, self.next_move.min(until)) {
            let now = Instant::now();
            if now >= until {
                return Ok(true);
            }
            if now >= self.next_move && !self.take_next(shared)? && !self.wait(shared, until) {
                break;
            }
        }
        Ok(false)
    }

    /// Takes the next steps, and says whether there were any.
    fn take_next(&mut self, shared: &Shared) -> Result<bool, String> {
        let mut engine = shared.engine.lock();
        let gap = Duration::from_secs(1) / engine.config.move_rate;
        let planned = || self.plan.pop_front().map(|step| vec![step]);
        let Some(steps) = engine.relief().or_else(planned) else {
            engine.ram.trim();
            return Ok(false);
        };
        drop(engine);
        self.next_move = Instant::now();
        for step in steps {
            self.next_move += gap * take(shared, step)?.max(1);
        }
        Ok(true)
    }

    /// Sleeps until `until` or a change of quota. Says whether the epoch goes on.
    fn wait(&mut self, shared: &Shared, until: Instant) -> bool {
        let mut orders = shared.orders.lock();
        shared
            .new_orders
            .wait_while_until(&mut orders, |orders| *orders == self.orders, until);
        self.orders.quotas = orders.quotas;
        self.orders.goes_on_under(&orders)
    }

    /// Runs one graded round in the epoch that began at `start`, if one is worth its cost now.
    fn sample(&mut self, shared: &Shared, start: Instant, patience: Duration) -> bool {
        let Some(sampler) = &mut self.sampler else {
            return false;
        };
        let batch = {
            let Engine { ram, watch, .. } = &mut *shared.engine.lock();
            sampler.choose(ram, watch, start.elapsed())
        };
        if batch.is_empty() {
            return false;
        }
        let mut armed = None;
        (shared.hooks.hold_vcpus)(&mut || {
            let Engine { ram, watch, .. } = &mut *shared.engine.lock();
            armed = Some(Sampler::arm(&batch, ram, watch));
        });
        let round = armed.and_then(|armed| sampler.follow(armed, patience));
        // A guest that has been paused touches nothing, which says nothing about its frames.
        let goes_on = self.orders.goes_on_under(&shared.orders.lock());
        round
            .filter(|_| goes_on)
            .map(|round| sampler.learn(&round))
            .is_some()
    }

    fn observe_and_plan(&mut self, shared: &Shared, began: Instant, start: Instant) {
        let by_damon = self.harvest_damon(shared);
        let mut guard = shared.engine.lock();
        let engine = &mut *guard;
        let mut seen = engine
            .watch
            .harvest(&engine.ram, &by_damon, start.elapsed());
        if let Some(sampler) = &mut self.sampler {
            sampler.grade(&mut seen);
        }
        engine.demand.set(seen.grades());
        // Without a tracker every frame would look idle, and a plan would be guesswork.
        if engine.watch.is_on() {
            self.plan = engine.policy.plan(&seen, engine.ram.placement()).into();
        }
        engine.counters.epochs += 1;

        let (placement, counters) = (engine.ram.placement().clone(), engine.counters());
        let heats: Vec<f32> = (0..placement.frames())
            .map(|i| engine.policy.heat(Frame::at(i)))
            .collect();
        drop(guard);
        self.recording.add(&seen);
        let end = EpochEnd {
            elapsed: began.elapsed(),
            placement: &placement,
            seen: &seen,
            counters,
            heat: &|frame| heats.get(frame.index()).copied().unwrap_or(0.0),
            shared,
        };
        shared
            .observers
            .lock()
            .iter_mut()
            .for_each(|observer| observer(&end));
    }

    /// What DAMON saw. If it has been stopped from outside, `unmap` takes over.
    fn harvest_damon(&mut self, shared: &Shared) -> Vec<Frame> {
        let harvest = self.damon.as_mut().map_or(Ok(Vec::new()), Damon::harvest);
        harvest.unwrap_or_else(|error| {
            log::warn!("the unmap tracker takes over, because DAMON failed: {error}");
            self.damon = None;
            shared.engine.lock().assign_trackers(|| Err(error));
            Vec::new()
        })
    }
}

/// Takes one step, pausing the guest for it if frames cannot be parked.
fn take(shared: &Shared, step: Step) -> Result<u32, String> {
    let mut engine = shared.engine.lock();
    if engine.ram.space().can_park() || !engine.ram.placement().permits(step) {
        return engine.take(step);
    }
    let placement = engine.ram.placement();
    let first_target = match step {
        Step::Move { to, .. } => Some(to),
        Step::Exchange { up, .. } => placement
            .tier_of(up)
            .filter(|&slow: &Tier| placement.free(slow) > 0),
    };
    // A failure here comes again in the move, which reports it.
    let _ = first_target.map(|tier| engine.ram.warm_up(tier));
    drop(engine);
    let mut moved = Ok(0);
    (shared.hooks.freeze)(&mut || moved = shared.engine.lock().take(step));
    moved
}
