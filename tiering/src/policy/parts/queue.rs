//! A clock face, unrolled: the hand is at the tail, and what it passes goes to the head.

use super::marks::Marks;
use crate::Frame;

const NONE: u32 = u32::MAX;
/// Keeps a short queue from being packed often.
const SPARE_SLOTS: usize = 16_384;

/// Frames from the oldest to the newest, each with `MARKS` marks.
///
/// A clock's further hands each look for the next frame of some kind. With a mark for each kind
/// they find it without walking, so a reference costs the same at any size of memory.
pub struct Queue<const MARKS: usize> {
    /// Frames in order, with gaps where some have left. It is packed when it is full.
    slots: Vec<u32>,
    /// All slots before this one are gaps.
    tail: usize,
    len: usize,
    slot_of: Vec<u32>,
    marks: Marks<MARKS>,
}

impl<const MARKS: usize> Default for Queue<MARKS> {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            tail: 0,
            len: 0,
            slot_of: Vec::new(),
            marks: Marks::new(0),
        }
    }
}

impl<const MARKS: usize> Queue<MARKS> {
    /// Makes room for frames numbered below `frames`.
    pub fn grow(&mut self, frames: usize) {
        self.slot_of.resize(frames, NONE);
    }

    /// How many frames it holds.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it holds `frame`.
    #[inline]
    pub fn contains(&self, frame: Frame) -> bool {
        self.slot(frame).is_some()
    }

    /// The frame at the tail.
    #[inline]
    pub fn oldest(&mut self) -> Option<Frame> {
        while *self.slots.get(self.tail)? == NONE {
            self.tail += 1;
        }
        Some(Frame(self.slots[self.tail]))
    }

    /// The frame at the head.
    #[inline]
    pub fn newest(&mut self) -> Option<Frame> {
        if self.len == 0 {
            return None;
        }
        while self.slots.pop_if(|frame| *frame == NONE).is_some() {}
        self.slots.last().copied().map(Frame)
    }

    /// The oldest frame that has `mark`.
    #[inline(always)]
    pub fn oldest_marked(&mut self, mark: usize) -> Option<Frame> {
        Some(Frame(self.slots[self.marks.first(mark)?]))
    }

    /// The newest frame that has `mark`.
    #[inline]
    pub fn newest_marked(&mut self, mark: usize) -> Option<Frame> {
        Some(Frame(self.slots[self.marks.last(mark)?]))
    }

    /// The oldest frame that has `mark` and is no older than `start`.
    #[inline]
    pub fn marked_from(&mut self, mark: usize, start: Frame) -> Option<Frame> {
        let start = self.slot(start)?;
        Some(Frame(self.slots[self.marks.next(mark, start)?]))
    }

    /// Gives `mark` to `frame` or takes it away, if the frame is here.
    #[inline(always)]
    pub fn mark(&mut self, frame: Frame, mark: usize, on: bool) {
        if let Some(slot) = self.slot(frame) {
            self.marks.set(slot, mark, on);
        }
    }

    /// Puts `frame` at the head with no marks, whether or not it was here.
    #[inline(always)]
    pub fn push(&mut self, frame: Frame) {
        self.remove(frame);
        if self.slots.len() == self.slots.capacity() {
            self.pack();
        }
        self.slot_of[frame.index()] = Frame::at(self.slots.len()).0;
        self.slots.push(frame.0);
        self.len += 1;
    }

    /// Takes `frame` out, if it is here.
    #[inline]
    pub fn remove(&mut self, frame: Frame) {
        if let Some(slot) = self.slot(frame) {
            self.slot_of[frame.index()] = NONE;
            self.slots[slot] = NONE;
            self.len -= 1;
            if MARKS > 0 {
                self.marks.clear(slot);
            }
        }
    }

    #[inline]
    fn slot(&self, frame: Frame) -> Option<usize> {
        let slot = self.slot_of[frame.index()];
        (slot != NONE).then_some(slot as usize)
    }

    /// Closes the gaps, and leaves at least as many free slots as there are frames.
    #[cold]
    fn pack(&mut self) {
        let mut kept = 0;
        for slot in std::mem::take(&mut self.tail)..self.slots.len() {
            let frame = self.slots[slot];
            self.slots[kept] = frame;
            kept += usize::from(frame != NONE);
        }
        self.slots.truncate(kept);
        if self.slots.capacity() <= 2 * kept + SPARE_SLOTS / 2 {
            self.slots.reserve_exact(kept + kept / 4 + SPARE_SLOTS);
        }
        let old_marks = std::mem::replace(&mut self.marks, Marks::new(self.slots.capacity()));
        for (slot, &frame) in (0..).zip(&self.slots) {
            let old_slot = std::mem::replace(&mut self.slot_of[frame as usize], slot);
            for mark in 0..MARKS {
                let on = old_marks.get(old_slot as usize, mark);
                self.marks.set(slot as usize, mark, on);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn order_and_marks_survive_packing() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut queue, mut model) = (Queue::<1>::default(), Vec::<(Frame, bool)>::new());
        queue.grow(40);
        for _ in 0..60_000 {
            let frame = Frame(random.u32(..40));
            model.retain(|entry| entry.0 != frame);
            if random.u8(..3) == 0 {
                queue.remove(frame);
            } else {
                let marked = random.bool();
                queue.push(frame);
                queue.mark(frame, 0, marked);
                model.push((frame, marked));
            }
            let marked = || model.iter().filter(|entry| entry.1).map(|entry| entry.0);
            assert_eq!(queue.len(), model.len());
            assert_eq!(queue.oldest(), model.first().map(|entry| entry.0));
            assert_eq!(queue.newest(), model.last().map(|entry| entry.0));
            assert_eq!(queue.oldest_marked(0), marked().next());
            assert_eq!(queue.newest_marked(0), marked().next_back());
        }
    }
}
