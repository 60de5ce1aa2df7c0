//! Puts frames into slots, and moves them from one to another.
//!
//! A move is park, copy, map, wake. Whatever can fail or take time is done before the frame is
//! parked, and a failure after that maps the old slot again. Where frames cannot be parked, the
//! caller pauses the guest around each move instead.

use std::io;
use std::time::{Duration, Instant};

use tiering::{Frame, Tier};

use super::sys::insist;
use super::{PAGE_LEN, Ram, Slot};
use crate::punctual::Punctual;

/// Why a frame did not move.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MoveError {
    /// The frame is where it was, whole.
    #[error(transparent)]
    Undone(#[from] io::Error),
    /// The frame cannot be given back to the guest, which must not go on.
    #[error("{0}")]
    Fatal(String),
}

/// Told when a frame has a new mapping, before the threads that wait for it go on.
pub(crate) trait Remapped {
    /// `frame` is now mapped to a slot of `tier`.
    fn remapped(&mut self, frame: Frame, tier: Tier);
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
    pub(crate) fn wake(&self, frame: Frame) -> Result<(), MoveError> {
        insist(|| self.space.wake(frame)).map_err(|error| lost(frame, "woken", &error))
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
            _ => {
                let (slot, zeroed) = self.pools[to.index()].take()?;
                let moved = match old {
                    Some(old) => self.copy(frame, old, (to, slot), tracker).map(Some),
                    None => self
                        .bring_in(frame, (to, slot), zeroed, tracker)
                        .map(|()| None),
                };
                let stall = moved.inspect_err(|_| self.pools[to.index()].release(slot))?;
                self.slots[frame.index()] = slot;
                stall
            }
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
        let (mut view_a, mut view_b) = (self.view(a)?, self.view(b)?);
        let (placeholder_a, placeholder_b) = (self.space.placeholder()?, self.space.placeholder()?);
        view_a.warm();
        view_b.warm();

        let _punctual = Punctual::new();
        let began = Instant::now();
        let parked = self.space.park(b, placeholder_b);
        if let Err(error) = parked.and_then(|()| self.space.park(a, placeholder_a)) {
            self.publish(a, home_a, tracker)?;
            self.publish(b, home_b, tracker)?;
            return Err(error.into());
        }
        // SAFETY: both frames are parked, or the guest is paused, and their slots are distinct.
        swap(unsafe { view_a.bytes_mut() }, unsafe { view_b.bytes_mut() });
        self.slots.swap(a.index(), b.index());
        self.placement.place(a, home_b.0);
        self.placement.place(b, home_a.0);
        self.publish(a, home_b, tracker)?;
        self.publish(b, home_a, tracker)?;
        Ok(began.elapsed())
    }

    fn home(&self, frame: Frame) -> Option<Home> {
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
        // With both slots in the cache, the copy that the guest waits for takes half as long.
        if placeholder.is_some() {
            source.warm();
            target.warm();
        }

        let _punctual = Punctual::new();
        let began = Instant::now();
        let moved = self.space.park(frame, placeholder).and_then(|()| {
            target.copy_from(&source);
            self.map(frame, new, tracker)
        });
        if let Err(error) = moved {
            self.publish(frame, old, tracker)?;
            return Err(error.into());
        }
        self.wake(frame)?;
        Ok(began.elapsed())
    }

    /// Maps a parked frame: one that was never touched, or one that is on disk.
    fn bring_in(
        &mut self,
        frame: Frame,
        new: Home,
        zeroed: bool,
        tracker: &mut dyn Remapped,
    ) -> Result<(), MoveError> {
        let view = || self.pools[new.0.index()].view(new.1);
        match &self.disk {
            Some(disk) if self.placement.tier_of(frame).is_some() => {
                let mut target = view()?;
                // SAFETY: the slot was just taken from its pool, so no frame is mapped to it.
                let bytes = unsafe { target.bytes_mut() };
                insist(|| disk.load(frame, bytes))
                    .map_err(|error| lost(frame, "read back from disk", &error))?;
            }
            _ if zeroed => {}
            _ => view()?.zero(),
        }
        self.publish(frame, new, tracker)?;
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
        let source = self.view(frame)?;
        let placeholder = self
            .space
            .placeholder()?
            .ok_or(io::Error::from(io::ErrorKind::Unsupported))?;
        let stored = self.space.park(frame, Some(placeholder)).and_then(|()| {
            let disk = self.disk.as_mut().ok_or(io::ErrorKind::NotFound)?;
            // SAFETY: the frame is parked, so nothing writes to its slot.
            disk.store(frame, unsafe { source.bytes() })
        });
        if stored.is_err() {
            self.publish(frame, old, tracker)?;
        }
        Ok(stored?)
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
    ) -> Result<(), MoveError> {
        insist(|| self.map(frame, home, tracker)).map_err(|error| lost(frame, "mapped", &error))?;
        self.wake(frame)
    }
}

fn lost(frame: Frame, how: &str, error: &io::Error) -> MoveError {
    let gpa = crate::ram_layout::gpa_of(frame);
    MoveError::Fatal(format!(
        "the frame at guest address {gpa:#x} cannot be {how}: {error}"
    ))
}

fn swap(a: &mut [u8], b: &mut [u8]) {
    let mut kept = [0; PAGE_LEN];
    for (a, b) in a
        .chunks_exact_mut(PAGE_LEN)
        .zip(b.chunks_exact_mut(PAGE_LEN))
    {
        kept.copy_from_slice(a);
        a.copy_from_slice(b);
        b.copy_from_slice(&kept);
    }
}

#[cfg(test)]
impl Ram {
    /// As [`Ram::put`], for a test that has no tracker to tell.
    pub(crate) fn put_unwatched(&mut self, frame: Frame, to: Tier) {
        struct Nobody;
        impl Remapped for Nobody {
            fn remapped(&mut self, _: Frame, _: Tier) {}
        }
        self.put(frame, to, &mut Nobody).unwrap();
    }
}
