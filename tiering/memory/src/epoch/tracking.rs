//! Keeps the right tracker running, and makes each epoch's observation.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::grading::Load;
use tiering::{Frame, Observation};

use super::Shared;
use super::engine::Engine;
use crate::TieringError;
use crate::ram::Ram;
use crate::tracker::{Guest, Method, Sampler, Scanner, Tracker, Unmap, VcpuClocks, assign, report};

/// The load covers about this long.
const LOAD_MEMORY: Duration = Duration::from_secs(1);

/// `unmap` always works, so it serves unless a better one has been started.
struct Trackers {
    unmap: Unmap,
    other: Option<Box<dyn Tracker>>,
}

impl Trackers {
    fn serving(&mut self) -> &mut dyn Tracker {
        match &mut self.other {
            Some(other) => other.as_mut(),
            None => &mut self.unmap,
        }
    }
}

pub(super) struct Tracking {
    clocks: Arc<VcpuClocks>,
    trackers: Trackers,
    sampler: Option<Sampler>,
    load: Load,
    /// When this epoch began, on the wall and on the vCPUs' clocks.
    began: (Instant, Duration),
}

impl Tracking {
    pub(super) fn new(engine: &mut Engine, clocks: Arc<VcpuClocks>) -> Result<Self, TieringError> {
        let mut tracking = Self {
            trackers: Trackers {
                unmap: Unmap::new(engine.ram.space(), &clocks)?,
                other: None,
            },
            clocks,
            sampler: None,
            load: Load::default(),
            began: (Instant::now(), Duration::ZERO),
        };
        let refusal = tracking.start(engine, None);
        match refusal.zip(engine.config.tracker.descriptor()) {
            Some((reason, asked_for)) => Err((asked_for.refusal)(reason)),
            None => Ok(tracking),
        }
    }

    /// Starts observing afresh, and says why a tracker that was tried cannot be had. With a
    /// `failure`, none is tried again.
    pub(super) fn start(
        &mut self,
        engine: &mut Engine,
        failure: Option<io::Error>,
    ) -> Option<String> {
        let (config, space, method) = (&engine.config, engine.ram.space(), wanted(engine));
        let mut refusal = None;
        self.trackers.other = None;
        let assignments = assign(config.tracker, method, &engine.ram, |tracker| {
            let started =
                failure.map_or_else(|| (tracker.start)(space, method, config.epoch()), Err);
            let started = started.inspect_err(|error| refusal = Some(error.to_string()))?;
            self.trackers.other = Some(started);
            Ok(())
        });
        let (frames, budget) = (space.range().frames(), config.tracking_budget);
        let sampler = || Sampler::new(frames, budget, method.window, config.epoch());
        self.sampler = method.has_rounds.then(sampler);
        if let Some(sampler) = &mut self.sampler {
            sampler.assume(engine.restore.grades());
        }
        engine.scanner.configure(&engine.ram, method, assignments);
        refusal
    }

    /// Begins an epoch, and gives its end.
    pub(super) fn begin_epoch(&mut self, engine: &mut Engine) -> Instant {
        if wanted(engine) != engine.scanner.method() {
            self.start(engine, None);
        }
        self.began = (Instant::now(), self.clocks.total());
        self.load.vcpus = self.clocks.count();
        if let Some(sampler) = &mut self.sampler {
            sampler.begin_epoch(self.began.0, self.load);
        }
        self.began.0 + engine.config.epoch()
    }

    pub(super) fn interrupt(&mut self) {
        self.sampler.iter_mut().for_each(Sampler::interrupt);
    }

    /// Whether nothing else should be done on this thread until the next step.
    pub(super) fn is_urgent(&self) -> bool {
        self.sampler.as_ref().is_some_and(Sampler::is_urgent)
    }

    /// When the next step is due.
    pub(super) fn due(&mut self) -> Option<Instant> {
        self.sampler.as_mut().map(Sampler::due)
    }

    pub(super) fn step(&mut self, shared: &Shared) {
        let Some(sampler) = &mut self.sampler else {
            return;
        };
        let stepped = sampler.step(self.trackers.serving(), shared);
        stepped.unwrap_or_else(|error| self.recover(shared, error));
    }

    /// If another tracker fails, as when DAMON is stopped from outside, `unmap` takes over.
    fn recover(&mut self, shared: &Shared, error: io::Error) {
        let engine = &mut *shared.engine.lock();
        if self.trackers.other.is_none() {
            self.sampler.iter_mut().for_each(Sampler::back_off);
            return report(Err(error));
        }
        let mut assigned = engine.scanner.assignments().iter();
        let failed = assigned.find_map(|tier| tier.tracker.descriptor());
        let failed = failed.map_or("the other", |tracker| tracker.title);
        log::warn!("the unmap tracker takes over, because {failed} failed: {error}");
        self.start(engine, Some(error));
    }

    /// Ends the epoch, and gives what was seen in it.
    pub(super) fn end_epoch(&mut self, shared: &Shared) -> Observation {
        let harvest = self.trackers.serving().harvest();
        let harvest = harvest
            .map_err(|error| self.recover(shared, error))
            .unwrap_or_default();
        let engine = &mut *shared.engine.lock();
        let elapsed = self.began.0.elapsed();
        let mut seen = engine.scanner.harvest(&engine.ram, &harvest, elapsed);

        let ran = self.clocks.total().saturating_sub(self.began.1);
        let newest = elapsed.div_duration_f32(LOAD_MEMORY).min(1.0);
        self.load.running += (ran.div_duration_f32(elapsed) - self.load.running) * newest;
        let (mut stalls, mut fault) = (Vec::new(), Load::USUAL_FAULT);
        if let Some(sampler) = &mut self.sampler {
            sampler.end_epoch(&mut seen, self.trackers.serving());
            (stalls, fault) = (sampler.take_stalls(), sampler.fault_cost());
        }
        if engine.scanner.method().is_literal {
            // Its faults all come at the start of an epoch, and no budget limits them.
            let scan = engine.scanner.take_cost().per_vcpu(self.load, fault);
            stalls.extend(Some(scan).filter(|scan| !scan.is_zero()));
        }
        let needs = engine.policy.needs();
        let has_bits = needs.accesses && !needs.grades && engine.scanner.is_on();
        engine
            .gauges
            .end_epoch(&seen, engine.ram.placement(), &stalls, has_bits);
        seen
    }
}

impl Guest for Shared {
    fn lock(&self, work: &mut dyn FnMut(&Ram, &mut Scanner)) {
        let Engine { ram, scanner, .. } = &mut *self.engine.lock();
        work(ram, scanner);
    }

    fn hold(&self, work: &mut dyn FnMut()) {
        self.vmm.hold_vcpus(work);
    }

    fn remap(&self, frame: Frame) {
        self.supervise(|| {
            let Engine { ram, scanner, .. } = &mut *self.engine.lock();
            let start = Instant::now();
            let remapped = ram.remap(frame, scanner);
            scanner.add_cost(start.elapsed());
            remapped
        });
    }
}

fn wanted(engine: &Engine) -> Method {
    Method::new(
        &engine.config,
        engine.policy.needs(),
        engine.demand.is_wanted(),
    )
}
