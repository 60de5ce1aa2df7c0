//! Puts frames into slots, and moves them from one to another.
//!
//! A move is park, copy, map, wake. Whatever can fail or take time is done before the frame is
//! parked, and a failure after that maps the old slot again. Where frames cannot be parked, the
//! caller pauses the guest around each move instead.

use std::io;
use std::time::{Duration, Instant};

use tiering::{Frame, Tier};

use super::poison::Poison;
use super::sys::retry;
use super::{Ram, Slot};
use crate::FatalError;
use crate::realtime::RealtimePriority;

/// Why a frame did not move.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MoveError {
    /// The frame is where it was, whole.
    #[error(transparent)]
    Undone(#[from] io::Error),
    /// The same, because the slot that it was to go to is poisoned.
    #[error("its new slot is poisoned")]
    BadTarget,
    /// The frame cannot be given back to the guest, which must not go on.
    #[error(transparent)]
    Fatal(#[from] FatalError),
}

/// Told when a frame has a new mapping, before the threads that wait for it go on.
pub(crate) trait Remapped {
    /// `frame` is now mapped to a slot of `tier`.
    fn remapped(&mut self, frame: Frame, tier: Tier);
}

/// For RAM that nothing tracks.
impl Remapped for () {
    fn remapped(&mut self, _: Frame, _: Tier) {}
}

/// A slot, and the tier that it belongs to.
type Home = (Tier, Slot);

impl Ram {
    /// Does the slow part of a move to `tier` ahead, so that a pause for the move is short.
    pub(crate) fn warm_up(&mut self, tier: Tier) -> io::Result<()> {
        self.pools
            .get_mut(tier.index())
            .map_or(Ok(()), |pool| pool.warm_one())
    }

    /// Lets the threads go on that wait for `frame`, which is mapped by now.
    pub(crate) fn wake(&self, frame: Frame) -> Result<(), FatalError> {
        retry(|| self.space.wake(frame)).map_err(|source| self.unmappable(frame, source))
    }

    /// Maps `frame` to its own slot afresh, if it has one. The guest need not wait: the kernel
    /// replaces a mapping in one step, and both show the same bytes.
    pub(crate) fn remap(&self, frame: Frame, tracker: &mut dyn Remapped) -> Result<(), FatalError> {
        let remap = |home| self.publish(frame, home, tracker);
        self.home(frame).map_or(Ok(()), remap)
    }

    /// Puts `frame` into `to`, wherever it is now, and even if that overfills the tier. For a move
    /// between memory tiers, returns how long the frame was unavailable.
    pub(crate) fn put(
        &mut self,
        frame: Frame,
        to: Tier,
        tracker: &mut dyn Remapped,
    ) -> Result<Option<Duration>, MoveError> {
        let old = self.home(frame);
        let stall = match old {
            Some(old) if Some(to) == self.placement.disk() => {
                self.write_out(frame, old, tracker).map(|()| None)?
            }
            _ => loop {
                let (slot, zeroed) = self.pools[to.index()].take()?;
                let moved = match old {
                    Some(old) => self.copy(frame, old, (to, slot), tracker).map(Some),
                    None => self
                        .bring_in(frame, (to, slot), zeroed, tracker)
                        .map(|()| None),
                };
                if let Err(MoveError::BadTarget) = moved {
                    self.retire(to, slot);
                    continue;
                }
                let stall = moved.inspect_err(|_| self.pools[to.index()].release(slot))?;
                self.slots[frame.index()] = slot;
                break stall;
            },
        };
        self.placement.place(frame, to);
        if let Some((tier, slot)) = old {
            self.pools[tier.index()].release(slot);
        }
        Ok(stall)
    }

    /// Has two mapped frames trade slots, which needs no free slot in either tier.
    pub(crate) fn exchange(
        &mut self,
        frames: [Frame; 2],
        tracker: &mut dyn Remapped,
    ) -> Result<Duration, MoveError> {
        let [Some(home_a), Some(home_b)] = frames.map(|frame| self.home(frame)) else {
            return Err(io::Error::other("only mapped frames can be exchanged").into());
        };
        let [a, b] = frames;
        let (view_a, view_b) = (self.view(a)?, self.view(b)?);
        let (placeholder_a, placeholder_b) = (self.space.placeholder()?, self.space.placeholder()?);
        view_a.warm().map_err(|poison| self.lose(a, poison))?;
        view_b.warm().map_err(|poison| self.lose(b, poison))?;

        let _priority = RealtimePriority::new();
        let began = Instant::now();
        let parked = self.space.park(b, placeholder_b);
        if let Err(error) = parked.and_then(|()| self.space.park(a, placeholder_a)) {
            self.publish(a, home_a, tracker)?;
            self.publish(b, home_b, tracker)?;
            return Err(error.into());
        }
        // SAFETY: both frames are parked, or the guest is paused, and their slots are distinct.
        if let Err(poison) = unsafe { view_a.swap(&view_b) } {
            let is_a = view_a.addresses().contains(&poison.address)
                || self.space.frame_at(poison.address) == Some(a);
            return Err(self.lose(if is_a { a } else { b }, poison).into());
        }
        self.slots.swap(a.index(), b.index());
        self.placement.place(a, home_b.0);
        self.placement.place(b, home_a.0);
        self.publish(a, home_b, tracker)?;
        self.publish(b, home_a, tracker)?;
        Ok(began.elapsed())
    }

    /// Parks `frame` as if it had never been touched, and frees its slot. Its bytes are lost.
    pub(crate) fn discard(
        &mut self,
        frame: Frame,
        tracker: &mut dyn Remapped,
    ) -> Result<(), MoveError> {
        if let Some((tier, slot)) = self.home(frame) {
            let placeholder = self.space.placeholder()?;
            let placeholder = placeholder.ok_or(io::Error::from(io::ErrorKind::Unsupported))?;
            let parked = self.space.park(frame, Some(placeholder));
            self.undo_unless(
                parked.map_err(MoveError::from),
                frame,
                (tier, slot),
                tracker,
            )?;
            self.pools[tier.index()].release(slot);
        } else if let Some(disk) = &mut self.disk {
            disk.discard(frame);
        }
        self.image.take_if(|image| !image.discard(frame));
        self.placement.remove(frame);
        Ok(())
    }

    pub(super) fn home(&self, frame: Frame) -> Option<Home> {
        Some((self.mapped_tier(frame)?, self.slots[frame.index()]))
    }

    fn copy(
        &self,
        frame: Frame,
        old: Home,
        new: Home,
        tracker: &mut dyn Remapped,
    ) -> Result<Duration, MoveError> {
        let (source, target) = (self.view(frame)?, self.pools[new.0.index()].view(new.1)?);
        let placeholder = self.space.placeholder()?;
        // With both slots in the cache, the copy that the guest waits for takes half as long. On a
        // device, it also takes a read to find the poison that a write would leave in place.
        if placeholder.is_some() || !self.is_system_ram(new.0) {
            source.warm().map_err(|poison| self.lose(frame, poison))?;
            target.warm().map_err(|_| MoveError::BadTarget)?;
        }
        let blame = |poison: Poison| match target.addresses().contains(&poison.address) {
            true => MoveError::BadTarget,
            false => self.lose(frame, poison).into(),
        };

        let _priority = RealtimePriority::new();
        let began = Instant::now();
        let parked = self.space.park(frame, placeholder).map_err(MoveError::from);
        let moved = parked.and_then(|()| {
            target.copy_from(&source).map_err(blame)?;
            Ok(self.map(frame, new, tracker)?)
        });
        self.undo_unless(moved, frame, old, tracker)?;
        self.wake(frame)?;
        Ok(began.elapsed())
    }

    /// Maps a parked frame: one that was never touched, or one on disk or in the image.
    fn bring_in(
        &mut self,
        frame: Frame,
        new: Home,
        zeroed: bool,
        tracker: &mut dyn Remapped,
    ) -> Result<(), MoveError> {
        let view = || self.pools[new.0.index()].view(new.1);
        if self.placement.tier_of(frame).is_some() || self.is_in_image(frame) {
            let mut target = view()?;
            // Direct I/O into poison would fail as if the disk had.
            target.warm().map_err(|_| MoveError::BadTarget)?;
            // SAFETY: the slot was just taken from its pool, so no frame is mapped to it.
            unsafe { target.with_bytes(|bytes| retry(|| self.load(frame, bytes))) }
                .map_err(|_| MoveError::BadTarget)?
                .map_err(|source| FatalError::Unreadable {
                    gpa: self.space.gpa_of(frame),
                    source,
                })?;
        } else if !zeroed {
            let target = view()?;
            let blank = target.zero().and_then(|()| target.warm());
            blank.map_err(|_| MoveError::BadTarget)?;
        }
        self.publish(frame, new, tracker)?;
        self.image.take_if(|image| !image.discard(frame));
        if let Some(disk) = &mut self.disk {
            disk.discard(frame);
        }
        Ok(())
    }

    /// Parks a frame for good, and writes it to disk.
    fn write_out(
        &mut self,
        frame: Frame,
        old: Home,
        tracker: &mut dyn Remapped,
    ) -> Result<(), MoveError> {
        let mut source = self.view(frame)?;
        source.warm().map_err(|poison| self.lose(frame, poison))?;
        let placeholder = self
            .space
            .placeholder()?
            .ok_or(io::Error::from(io::ErrorKind::Unsupported))?;
        let parked = self.space.park(frame, Some(placeholder));
        let stored = parked.map_err(MoveError::from).and_then(|()| {
            let disk = (self.disk.as_mut()).ok_or(io::Error::from(io::ErrorKind::NotFound))?;
            // SAFETY: the frame is parked, so nothing else reaches its slot.
            let stored = unsafe { source.with_bytes(|bytes| disk.store(frame, bytes)) };
            Ok(stored.map_err(|poison| self.lose(frame, poison))??)
        });
        self.undo_unless(stored, frame, old, tracker)
    }

    /// Maps a parked frame to its `old` slot again, unless it has `moved` or is lost.
    fn undo_unless(
        &self,
        moved: Result<(), MoveError>,
        frame: Frame,
        old: Home,
        tracker: &mut dyn Remapped,
    ) -> Result<(), MoveError> {
        if let Err(MoveError::Undone(_) | MoveError::BadTarget) = moved {
            self.publish(frame, old, tracker)?;
        }
        moved
    }

    fn map(&self, frame: Frame, (tier, slot): Home, tracker: &mut dyn Remapped) -> io::Result<()> {
        self.space
            .map(frame, self.pools[tier.index()].file(), slot)?;
        tracker.remapped(frame, tier);
        Ok(())
    }

    /// Maps and wakes a frame when there is no other way to go on.
    fn publish(
        &self,
        frame: Frame,
        home: Home,
        tracker: &mut dyn Remapped,
    ) -> Result<(), FatalError> {
        retry(|| self.map(frame, home, tracker))
            .map_err(|source| self.unmappable(frame, source))?;
        self.wake(frame)
    }

    fn unmappable(&self, frame: Frame, source: io::Error) -> FatalError {
        let gpa = self.space.gpa_of(frame);
        FatalError::Unmappable { gpa, source }
    }
}

#[cfg(test)]
impl Ram {
    /// As [`Ram::put`], for a test that has no tracker to tell.
    pub(crate) fn put_unwatched(&mut self, frame: Frame, to: Tier) {
        self.put(frame, to, &mut ()).unwrap();
    }
}
