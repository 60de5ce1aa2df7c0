//! Gathers each epoch's bits from this process's page tables.
//!
//! A frame is *armed* while it has no page-table entry, here or in the EPT. The next touch, by a
//! vCPU or a device, faults one in, so an armed frame that is present has been accessed.

use std::cell::OnceCell;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiering::{Frame, Observation, Tier};

use super::pagemap::{Pagemap, Present, SCAN_GAP, runs};
use super::writes::Writes;
use super::{Assignment, Cost, Method};
use crate::config::{TierKind, TrackerChoice};
use crate::ram::{AddressSpace, Ram, Remapped};

/// A policy that goes by grades gets exact bits too, as long as that means scanning no more frames.
const FEW_IDLE: usize = 4096;

/// Gathers the accesses and writes that show in this process's page tables.
pub(crate) struct Scanner {
    space: Arc<AddressSpace>,
    pagemap: Pagemap,
    is_hugetlb: Vec<bool>,
    assignments: Vec<Assignment>,
    method: Method,
    writes: Option<Writes>,
    /// Registers the frames that are split while writes are not tracked.
    splits: OnceCell<Writes>,
    /// Whether a frame is asked about writes as soon as it is found touched. That can be done only
    /// once, so it is off while the sampler asks at the end of a window.
    asks: bool,
    armed: Vec<bool>,
    /// How many are.
    idle: usize,
    /// Whether each frame was written when that was last found out.
    was_written: Vec<bool>,
    seen: Observation,
    previous: Observation,
    /// The frame last armed to flush the TLB.
    flushed: Frame,
    faults: u64,
    /// Since it was last taken.
    cost: Cost,
}

impl Scanner {
    /// Observes nothing until it is configured.
    pub(crate) fn new(ram: &Ram) -> io::Result<Self> {
        let placement = ram.placement();
        Ok(Self {
            space: Arc::clone(ram.space()),
            pagemap: Pagemap::open(Arc::clone(ram.space()))?,
            is_hugetlb: placement
                .tiers()
                .map(|t| *ram.kind(t) == TierKind::Hugetlb)
                .collect(),
            assignments: Vec::new(),
            method: Method::default(),
            writes: None,
            splits: OnceCell::new(),
            asks: true,
            armed: vec![false; placement.frames()],
            idle: 0,
            was_written: vec![false; placement.frames()],
            seen: Observation::new(placement.frames(), Duration::ZERO),
            previous: Observation::default(),
            flushed: Frame(0),
            faults: 0,
            cost: Cost::default(),
        })
    }

    /// Starts over.
    pub(crate) fn configure(&mut self, ram: &Ram, method: Method, assignments: Vec<Assignment>) {
        self.assignments = assignments;
        (self.method, self.asks) = (method, true);
        self.seen = Observation::new(self.armed.len(), Duration::ZERO);
        self.writes = None;
        if !self.is_on() {
            return;
        }
        self.writes = method.needs.writes.then(Writes::new);
        let mapped = ram.placement().iter().map(|(frame, _)| frame);
        let mapped: Vec<Frame> = mapped.filter(|&f| ram.mapped_tier(f).is_some()).collect();
        let register = |writes: &Writes| {
            mapped
                .iter()
                .try_for_each(|&f| writes.register(self.space.range(), f))
        };
        let registered = self.writes.as_ref().map_or(Ok(()), register);
        report(registered.and_then(|()| self.arm(ram, &mapped)));
        self.cost = Cost::default();
    }

    pub(crate) fn method(&self) -> Method {
        self.method
    }

    /// The tracker of each tier.
    pub(crate) fn assignments(&self) -> &[Assignment] {
        &self.assignments
    }

    /// Whether anything is observed.
    pub(crate) fn is_on(&self) -> bool {
        self.tracker(Tier::FAST) != TrackerChoice::None
    }

    /// How many faults arming has cost the guest.
    pub(crate) fn faults(&self) -> u64 {
        self.faults
    }

    /// What tracking has cost since the last call. An armed frame's fault counts at once.
    pub(crate) fn take_cost(&mut self) -> Cost {
        std::mem::take(&mut self.cost)
    }

    pub(crate) fn add_cost(&mut self, held: Duration) {
        self.cost.held += held;
    }

    pub(super) fn add_faults(&mut self, faults: usize) {
        self.cost.faults += faults;
        self.faults += faults as u64;
    }

    pub(super) fn tracks_writes(&self) -> bool {
        self.writes.is_some()
    }

    pub(super) fn set_asks(&mut self, asks: bool) {
        self.asks = asks;
    }

    fn tracker(&self, tier: Tier) -> TrackerChoice {
        self.assignments
            .get(tier.index())
            .map_or(TrackerChoice::None, |a| a.tracker)
    }

    /// Whether a frame of `tier` is armed again after every touch that is seen.
    fn always_armed(&self, tier: Tier) -> bool {
        let by_checksum = self.writes.as_ref().is_some_and(|w| !w.uses_page_tables());
        self.method.is_literal && (self.tracker(tier) == TrackerChoice::Unmap || by_checksum)
    }

    /// Notes what has happened to `frames` so far, before a move or the sampler wipes it out.
    pub(crate) fn save(&mut self, ram: &Ram, frames: &[Frame]) {
        if self.is_on() {
            // Only the writes that DAMON's tiers show can have happened to a frame that is not armed.
            let is_open = |frame: &Frame| self.armed[frame.index()] || self.protects();
            report(
                runs(frames.iter().copied().filter(is_open), 0)
                    .into_iter()
                    .try_for_each(|run| self.collect(ram, run).map(drop)),
            );
        }
    }

    /// Notes the touches of all armed frames, and says how many are left.
    pub(super) fn scan_idle(&mut self, ram: &Ram) -> usize {
        let armed = (0..self.armed.len()).filter(|&index| self.armed[index]);
        for run in runs(armed.map(Frame::at), SCAN_GAP) {
            report(self.collect(ram, run).map(drop));
        }
        self.idle
    }

    /// Says whether that changes anything.
    fn set_armed(&mut self, frame: Frame, is_armed: bool) -> bool {
        let was_armed = std::mem::replace(&mut self.armed[frame.index()], is_armed);
        self.idle = self.idle + usize::from(is_armed) - usize::from(was_armed);
        was_armed != is_armed
    }

    /// The frames in memory that are known to have been touched since they were last armed.
    pub(super) fn active<'a>(&'a self, ram: &'a Ram) -> impl Iterator<Item = Frame> + 'a {
        let frames = ram.placement().iter().map(|(frame, _)| frame);
        frames.filter(|&frame| {
            let is_rearmed = self.method.is_literal && self.seen.accessed(frame);
            (!self.armed[frame.index()] || is_rearmed) && ram.mapped_tier(frame).is_some()
        })
    }

    /// Whether `frame` was written since it was armed, or `None` if it was not even touched.
    pub(super) fn read_bits(&mut self, ram: &Ram, frame: Frame) -> Option<bool> {
        ram.mapped_tier(frame)?;
        let present = self.pagemap.present(frame.index()..frame.index() + 1);
        let written =
            present.and_then(|found| found.first().map(|&p| self.ask(ram, p)).transpose());
        written.map_err(|error| report(Err(error))).ok()?
    }

    fn ask(&mut self, ram: &Ram, present: Present) -> io::Result<bool> {
        let Some(writes) = &mut self.writes else {
            return Ok(false);
        };
        let start = Instant::now();
        let written = writes.was_written(ram, present);
        self.cost.add(start, 1);
        written
    }

    /// Arms `frames`, which are sorted.
    pub(super) fn arm(&mut self, ram: &Ram, frames: &[Frame]) -> io::Result<()> {
        let (start, mut faults) = (Instant::now(), 0);
        for run in runs(frames.iter().copied(), 0) {
            for frame in run.clone().map(Frame::at) {
                faults += usize::from(self.set_armed(frame, true));
                ram.mapped_tier(frame)
                    .map_or(Ok(()), |tier| self.protect(frame, tier))?;
            }
            self.space.unmap(run)?;
        }
        self.cost.add(start, faults);
        Ok(())
    }

    /// Has `frame` fault in one small page at a time from when it is next armed, until it is mapped
    /// afresh. Says whether it can: hugetlb and device memory have only whole frames.
    pub(super) fn split(&mut self, ram: &Ram, frame: Frame) -> io::Result<bool> {
        let has_pages = |tier: Tier| ram.is_system_ram(tier) && !self.is_hugetlb[tier.index()];
        if !ram.mapped_tier(frame).is_some_and(has_pages) {
            return Ok(false);
        }
        self.save(ram, &[frame]);
        let writes = (self.writes.as_ref()).unwrap_or_else(|| self.splits.get_or_init(Writes::new));
        if !writes.uses_page_tables() {
            return Ok(false);
        }
        let start = Instant::now();
        // The kernel maps no neighbours at a fault in a range that is registered.
        writes.register(self.space.range(), frame)?;
        self.space.split(frame)?;
        self.cost.add(start, 0);
        Ok(true)
    }

    /// DAMON clears accessed bits without flushing the TLB, which would hide a tight loop on one
    /// frame. Unmapping any frame flushes it, so the busy frames take turns.
    pub(super) fn flush_tlb(&mut self, ram: &Ram) -> io::Result<()> {
        let busy = || {
            self.active(ram)
                .filter(|&frame| self.previous.accessed(frame))
        };
        let Some(frame) = busy()
            .find(|&frame| frame > self.flushed)
            .or_else(|| busy().next())
        else {
            return Ok(());
        };
        self.flushed = frame;
        self.save(ram, &[frame]);
        self.arm(ram, &[frame])
    }

    fn protect(&self, frame: Frame, tier: Tier) -> io::Result<()> {
        match &self.writes {
            Some(writes) if self.is_hugetlb[tier.index()] => {
                writes.protect_hugetlb(self.space.range(), frame)
            }
            _ => Ok(()),
        }
    }

    /// Ends the epoch: gives what was seen, with the frames that another tracker saw, and arms the next.
    pub(crate) fn harvest(
        &mut self,
        ram: &Ram,
        harvested: &[Frame],
        elapsed: Duration,
    ) -> Observation {
        if self.is_on() {
            report(self.collect_and_rearm(ram, harvested));
        }
        self.seen.set_elapsed(elapsed);
        let fresh = Observation::new(self.armed.len(), Duration::ZERO);
        self.previous = std::mem::replace(&mut self.seen, fresh);
        self.previous.clone()
    }

    fn collect_and_rearm(&mut self, ram: &Ram, harvested: &[Frame]) -> io::Result<()> {
        harvested
            .iter()
            .for_each(|&frame| self.seen.mark_accessed(frame));
        if !self.method.is_literal {
            if !self.method.needs.grades || self.idle <= FEW_IDLE {
                self.scan_idle(ram);
            }
            self.repeat_previous(&Vec::from_iter(self.active(ram)));
            return Ok(());
        }
        let mut unarmed = self.collect(ram, 0..self.armed.len())?;
        unarmed.retain(|&frame| {
            ram.mapped_tier(frame)
                .is_some_and(|tier| self.always_armed(tier))
        });
        self.arm(ram, &unarmed)?;
        match self.tracker(Tier::FAST) {
            TrackerChoice::Unmap => Ok(()),
            _ => self.flush_tlb(ram),
        }
    }

    /// A frame that was not sampled is taken to behave as it did when it last was.
    fn repeat_previous(&mut self, unarmed: &[Frame]) {
        for &frame in unarmed {
            if self.was_written[frame.index()] {
                self.seen.mark_written(frame);
            }
            self.seen.mark_accessed(frame);
        }
    }

    /// Whether writes to some tier show by real write protection, as where DAMON leaves frames mapped.
    fn protects(&self) -> bool {
        self.writes.as_ref().is_some_and(Writes::uses_page_tables)
            && self
                .assignments
                .iter()
                .any(|a| a.tracker.descriptor().is_some())
    }

    /// Notes the touches of armed frames, and returns the mapped frames that are left unarmed.
    fn collect(&mut self, ram: &Ram, frames: Range<usize>) -> io::Result<Vec<Frame>> {
        let (mut unarmed, mut asked, mut again) = (Vec::new(), Vec::new(), Vec::new());
        for present in self.pagemap.present(frames.clone())? {
            let frame = present.frame;
            let Some(tier) = ram.mapped_tier(frame) else {
                continue;
            };
            if self.set_armed(frame, false) {
                self.note_touch(ram, present)?;
                asked.push(frame);
                // Asking has made it writable, so a write would go unseen until it is armed.
                if self.writes.is_some() && self.always_armed(tier) {
                    again.push(frame);
                    continue;
                }
            }
            unarmed.push(frame);
        }
        self.arm(ram, &again)?;
        if self.protects() {
            let mut written: Vec<_> = self
                .pagemap
                .written(frames.clone())?
                .iter()
                .map(|p| p.frame)
                .collect();
            written.retain(|&frame| {
                ram.mapped_tier(frame)
                    .is_some_and(|t| self.tracker(t).descriptor().is_some())
            });
            // KVM drops all of the range that is protected, so it covers no frame that is clean.
            let start = Instant::now();
            for run in runs(written.iter().copied(), 0) {
                self.pagemap.protect_written(run)?;
            }
            self.cost.add(start, written.len());
            written.retain(|frame| asked.binary_search(frame).is_err());
            let unasked = frames
                .map(Frame::at)
                .filter(|f| asked.binary_search(f).is_err());
            unasked.for_each(|frame| self.was_written[frame.index()] = false);
            for frame in written {
                self.was_written[frame.index()] = true;
                self.seen.mark_written(frame);
            }
        }
        Ok(unarmed)
    }

    fn note_touch(&mut self, ram: &Ram, present: Present) -> io::Result<()> {
        self.faults += 1;
        self.seen.mark_accessed(present.frame);
        let is_written = self.asks && self.ask(ram, present)?;
        self.was_written[present.frame.index()] = is_written;
        if is_written {
            self.seen.mark_written(present.frame);
        }
        Ok(())
    }
}

impl Remapped for Scanner {
    fn remapped(&mut self, frame: Frame, tier: Tier) {
        self.set_armed(frame, true);
        if let Some(writes) = &self.writes {
            report(
                writes
                    .register(self.space.range(), frame)
                    .and_then(|()| self.protect(frame, tier)),
            );
        }
    }
}

/// A failure here blurs one observation and harms no byte, so the guest goes on.
pub(crate) fn report(result: io::Result<()>) {
    static WARNED: std::sync::Once = std::sync::Once::new();
    if let Err(error) = result {
        log::debug!("tracking failed: {error}");
        WARNED
            .call_once(|| log::warn!("tracking failed, so an observation is incomplete: {error}"));
    }
}
