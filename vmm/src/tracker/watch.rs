//! The `unmap` tracker, which also gathers each epoch's observation.
//!
//! A frame is *armed* while it has no page-table entry, here or in the EPT. The next touch, by a
//! vCPU or a device, faults one in, so an armed frame that is present has been accessed.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tiering::policy::Needs;
use tiering::{Frame, Observation, Tier};

use super::Assignment;
use super::pagemap::{Pagemap, Present, SCAN_GAP, runs};
use super::writes::Writes;
use crate::config::{TierKind, TrackerChoice};
use crate::memory::{AddressSpace, Ram, Remapped};

/// Gathers the accesses and writes that show in this process's page tables.
pub(crate) struct Watch {
    space: Arc<AddressSpace>,
    pagemap: Pagemap,
    is_hugetlb: Vec<bool>,
    assignments: Vec<Assignment>,
    /// Whether frames are armed only when the sampler picks them, and not every epoch.
    sampled: bool,
    writes: Option<Writes>,
    armed: Vec<bool>,
    seen: Observation,
    previous: Observation,
    /// The frame last armed to flush the TLB.
    flushed: Frame,
    faults: u64,
}

impl Watch {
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
            sampled: false,
            writes: None,
            armed: vec![false; placement.frames()],
            seen: Observation::new(placement.frames(), Duration::ZERO),
            previous: Observation::default(),
            flushed: Frame(0),
            faults: 0,
        })
    }

    /// Starts over, for a policy that has `needs`.
    pub(crate) fn configure(&mut self, ram: &Ram, needs: Needs, assignments: Vec<Assignment>) {
        self.assignments = assignments;
        self.sampled = needs.grades && self.tracker(Tier::FAST) == TrackerChoice::Unmap;
        self.seen = Observation::new(self.armed.len(), Duration::ZERO);
        self.writes = None;
        if !self.is_on() {
            return;
        }
        self.writes = needs.writes.then(Writes::new);
        let mapped = ram.placement().iter().map(|(frame, _)| frame);
        let mapped: Vec<Frame> = mapped.filter(|&f| ram.mapped_tier(f).is_some()).collect();
        let watch = |writes: &Writes| {
            mapped
                .iter()
                .try_for_each(|&f| writes.watch(self.space.range(), f))
        };
        let watched = self.writes.as_ref().map_or(Ok(()), watch);
        report(watched.and_then(|()| self.arm(ram, &mapped)));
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

    fn tracker(&self, tier: Tier) -> TrackerChoice {
        self.assignments
            .get(tier.index())
            .map_or(TrackerChoice::None, |a| a.tracker)
    }

    /// Whether a frame of `tier` is armed again after every touch that is seen.
    fn always_armed(&self, tier: Tier) -> bool {
        let by_checksum = self.writes.as_ref().is_some_and(|w| !w.uses_page_tables());
        !self.sampled && (self.tracker(tier) == TrackerChoice::Unmap || by_checksum)
    }

    /// Notes what has happened to `frames` so far, before a move or the sampler wipes it out.
    pub(crate) fn save(&mut self, ram: &Ram, frames: &[Frame]) {
        if self.is_on() {
            report(
                runs(frames.iter().copied(), 0)
                    .into_iter()
                    .try_for_each(|run| self.collect(ram, run).map(drop)),
            );
        }
    }

    /// What has been seen in the first `elapsed` of this epoch.
    pub(super) fn so_far(&mut self, ram: &Ram, elapsed: Duration) -> &Observation {
        let armed = (0..self.armed.len()).filter(|&index| self.armed[index]);
        for run in runs(armed.map(Frame::at), SCAN_GAP) {
            report(self.collect(ram, run).map(drop));
        }
        self.seen.set_elapsed(elapsed);
        &self.seen
    }

    /// Arms `frames`, which are sorted and mapped.
    pub(super) fn arm(&mut self, ram: &Ram, frames: &[Frame]) -> io::Result<()> {
        for &frame in frames {
            self.armed[frame.index()] = true;
            ram.mapped_tier(frame)
                .map_or(Ok(()), |tier| self.protect(frame, tier))?;
        }
        runs(frames.iter().copied(), 0)
            .into_iter()
            .try_for_each(|run| self.space.unmap(run))
    }

    fn protect(&self, frame: Frame, tier: Tier) -> io::Result<()> {
        match &self.writes {
            Some(writes) if self.is_hugetlb[tier.index()] => {
                writes.protect_hugetlb(self.space.range(), frame)
            }
            _ => Ok(()),
        }
    }

    /// Ends the epoch: gives what was seen, with the frames that DAMON saw, and arms the next.
    pub(crate) fn harvest(
        &mut self,
        ram: &Ram,
        by_damon: &[Frame],
        elapsed: Duration,
    ) -> Observation {
        if self.is_on() {
            report(self.collect_and_rearm(ram, by_damon));
        }
        self.seen.set_elapsed(elapsed);
        let fresh = Observation::new(self.armed.len(), Duration::ZERO);
        self.previous = std::mem::replace(&mut self.seen, fresh);
        self.previous.clone()
    }

    fn collect_and_rearm(&mut self, ram: &Ram, by_damon: &[Frame]) -> io::Result<()> {
        by_damon
            .iter()
            .for_each(|&frame| self.seen.mark_accessed(frame));
        let mut unarmed = self.collect(ram, 0..self.armed.len())?;
        if self.sampled {
            self.repeat_previous(&unarmed);
            return Ok(());
        }
        // DAMON clears accessed bits without flushing the TLB, which would hide a tight loop on
        // one frame. Unmapping any frame flushes it, so the busy frames take turns.
        let busy = || {
            unarmed
                .iter()
                .copied()
                .filter(|&frame| self.previous.accessed(frame))
        };
        let flush = busy()
            .find(|&frame| frame > self.flushed)
            .or_else(|| busy().next());
        self.flushed = flush.unwrap_or(self.flushed);
        unarmed.retain(|&frame| {
            Some(frame) == flush
                || ram
                    .mapped_tier(frame)
                    .is_some_and(|tier| self.always_armed(tier))
        });
        self.arm(ram, &unarmed)
    }

    /// A frame that was not sampled is taken to behave as it did when it last was.
    fn repeat_previous(&mut self, unarmed: &[Frame]) {
        for &frame in unarmed {
            if !self.seen.accessed(frame) && self.previous.written(frame) {
                self.seen.mark_written(frame);
            }
            self.seen.mark_accessed(frame);
        }
    }

    /// Notes the touches of armed frames, and returns the mapped frames that are left unarmed.
    fn collect(&mut self, ram: &Ram, frames: Range<usize>) -> io::Result<Vec<Frame>> {
        let (mut unarmed, mut asked) = (Vec::new(), Vec::new());
        for present in self.pagemap.present(frames.clone())? {
            let frame = present.frame;
            let Some(tier) = ram.mapped_tier(frame) else {
                continue;
            };
            if std::mem::take(&mut self.armed[frame.index()]) {
                self.note_touch(ram, present)?;
                asked.push(frame);
                // Asking has made it writable, so a write would go unseen until it is armed.
                if self.writes.is_some() && self.always_armed(tier) {
                    self.arm(ram, &[frame])?;
                    continue;
                }
            }
            unarmed.push(frame);
        }
        // Frames that DAMON serves stay mapped, so their writes show by real write protection.
        if self.writes.as_ref().is_some_and(Writes::uses_page_tables) {
            let by_damon = |frame: &Frame| {
                ram.mapped_tier(*frame)
                    .is_some_and(|t| self.tracker(t) == TrackerChoice::Damon)
            };
            for run in runs(unarmed.iter().copied().filter(by_damon), 0) {
                let written = self
                    .pagemap
                    .protect_written(run)?
                    .into_iter()
                    .map(|p| p.frame);
                let news = written.filter(|frame| asked.binary_search(frame).is_err());
                news.for_each(|frame| self.seen.mark_written(frame));
            }
        }
        Ok(unarmed)
    }

    fn note_touch(&mut self, ram: &Ram, present: Present) -> io::Result<()> {
        self.faults += 1;
        self.seen.mark_accessed(present.frame);
        if let Some(writes) = &mut self.writes
            && writes.was_written(ram, present)?
        {
            self.seen.mark_written(present.frame);
        }
        Ok(())
    }
}

impl Remapped for Watch {
    fn remapped(&mut self, frame: Frame, tier: Tier) {
        self.armed[frame.index()] = true;
        if let Some(writes) = &self.writes {
            report(
                writes
                    .watch(self.space.range(), frame)
                    .and_then(|()| self.protect(frame, tier)),
            );
        }
    }
}

/// A failure here blurs one observation and harms no byte, so the guest goes on.
pub(super) fn report(result: io::Result<()>) {
    static WARNED: std::sync::Once = std::sync::Once::new();
    if let Err(error) = result {
        log::debug!("tracking failed: {error}");
        WARNED
            .call_once(|| log::warn!("tracking failed, so an observation is incomplete: {error}"));
    }
}
