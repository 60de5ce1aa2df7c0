//! Keeps the right tracker running, and makes each epoch's observation.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::Observation;
use tiering::grading::Load;

use super::Shared;
use super::engine::Engine;
use crate::memory::Ram;
use crate::tracker::{
    Damon, Guest, Method, Sampler, Tracker, Unmap, VcpuClocks, Watch, assign, report,
};

/// The load covers about this long.
const LOAD_MEMORY: Duration = Duration::from_secs(1);

pub(super) struct Tracking {
    clocks: Arc<VcpuClocks>,
    method: Method,
    tracker: Box<dyn Tracker>,
    sampler: Option<Sampler>,
    load: Load,
    /// When this epoch began, on the wall and on the vCPUs' clocks.
    began: (Instant, Duration),
}

impl Tracking {
    pub(super) fn new(engine: &mut Engine, clocks: Arc<VcpuClocks>) -> io::Result<Self> {
        let mut tracking = Self {
            tracker: Box::new(Unmap::new(engine.ram.space(), &clocks)?),
            clocks,
            method: Method::default(),
            sampler: None,
            load: Load::default(),
            began: (Instant::now(), Duration::ZERO),
        };
        tracking.start(engine, None)?;
        Ok(tracking)
    }

    /// Starts observing afresh. With a `failure`, DAMON is not tried again.
    pub(super) fn start(
        &mut self,
        engine: &mut Engine,
        failure: Option<io::Error>,
    ) -> io::Result<()> {
        let (config, space) = (&engine.config, engine.ram.space());
        self.method = wanted(engine);
        self.tracker = Box::new(Unmap::new(space, &self.clocks)?);
        let assignments = assign(config.tracker, self.method, &engine.ram, || {
            self.tracker = Box::new(match failure {
                Some(error) => return Err(error),
                None if self.method.has_rounds => Damon::for_rounds(space)?,
                None => Damon::scanning(space, config.epoch())?,
            });
            Ok(())
        });
        let (frames, budget) = (space.range().frames(), config.tracking_budget);
        let sampler = || Sampler::new(frames, budget, self.method.window, config.epoch());
        self.sampler = self.method.has_rounds.then(sampler);
        engine
            .watch
            .configure(&engine.ram, self.method, assignments);
        Ok(())
    }

    /// Begins an epoch, and gives its end.
    pub(super) fn begin_epoch(&mut self, engine: &mut Engine) -> Instant {
        if wanted(engine) != self.method {
            report(self.start(engine, None));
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
    pub(super) fn is_hurried(&self) -> bool {
        self.sampler.as_ref().is_some_and(Sampler::is_hurried)
    }

    /// When the next step is due.
    pub(super) fn due(&mut self) -> Option<Instant> {
        self.sampler.as_mut().map(Sampler::due)
    }

    pub(super) fn step(&mut self, shared: &Shared) {
        let Some(sampler) = &mut self.sampler else {
            return;
        };
        let stepped = sampler.step(self.tracker.as_mut(), shared);
        stepped.unwrap_or_else(|error| self.recover(shared, error));
    }

    /// If DAMON has been stopped from outside, `unmap` takes over.
    fn recover(&mut self, shared: &Shared, error: io::Error) {
        let engine = &mut *shared.engine.lock();
        if self.tracker.unmaps() {
            self.sampler.iter_mut().for_each(Sampler::back_off);
            return report(Err(error));
        }
        log::warn!("the unmap tracker takes over, because DAMON failed: {error}");
        report(self.start(engine, Some(error)));
    }

    /// Ends the epoch, and gives what was seen in it.
    pub(super) fn end_epoch(&mut self, shared: &Shared) -> Observation {
        let harvest = self.tracker.harvest();
        let harvest = harvest
            .map_err(|error| self.recover(shared, error))
            .unwrap_or_default();
        let engine = &mut *shared.engine.lock();
        let elapsed = self.began.0.elapsed();
        let mut seen = engine.watch.harvest(&engine.ram, &harvest, elapsed);

        let ran = self.clocks.total().saturating_sub(self.began.1);
        let newest = elapsed.div_duration_f32(LOAD_MEMORY).min(1.0);
        self.load.running += (ran.div_duration_f32(elapsed) - self.load.running) * newest;
        let fault = self
            .sampler
            .as_ref()
            .map_or(Load::USUAL_FAULT, Sampler::fault_cost);
        let (changing, faults) = engine.watch.take_cost();
        let cost = self.load.cost(changing, faults, fault);

        let stalls = self
            .sampler
            .as_mut()
            .map(|sampler| sampler.end_epoch(&mut seen, self.tracker.unmaps()));
        // The literal scan's faults all come at the start of an epoch.
        let scan = Some(cost).filter(|cost| self.method.is_literal() && !cost.is_zero());
        for stall in stalls.into_iter().flatten().chain(scan) {
            engine.gauges.stalls.add(stall);
        }
        let needs = engine.policy.needs();
        let has_bits = needs.accesses && !needs.grades && engine.watch.is_on();
        engine
            .gauges
            .end_epoch(&seen, engine.ram.placement(), cost, has_bits);
        seen
    }
}

impl Guest for Shared {
    fn lock(&self, work: &mut dyn FnMut(&Ram, &mut Watch)) {
        let Engine { ram, watch, .. } = &mut *self.engine.lock();
        work(ram, watch);
    }

    fn hold(&self, work: &mut dyn FnMut()) {
        (self.hooks.hold_vcpus)(work);
    }
}

fn wanted(engine: &Engine) -> Method {
    Method::new(
        &engine.config,
        engine.policy.needs(),
        engine.demand.is_wanted(),
    )
}
