//! A clock face, unrolled: the hand is at the tail, and what it passes goes to the head.

use super::bitmap::Bitmap;
use crate::Frame;

const NONE: u32 = u32::MAX;
/// Keeps a short queue from being packed often.
const SPARE_SLOTS: usize = 4096;

/// Frames from the oldest to the newest, each with `MARKS` marks.
///
/// A clock's further hands each look for the next frame of some kind. With a mark for each kind
/// they find it without walking, so a reference costs the same at any size of memory.
pub struct Queue<const MARKS: usize> {
    /// Frames in order, with gaps where some have left. It is packed when it is full.
    slots: Vec<u32>,
    /// The first slot that is not a gap. The last slot is never one.
    tail: usize,
    len: usize,
    slot_of: Vec<u32>,
    /// Each frame's marks as bits, so that only the bitmaps that change are touched.
    marks_of: Vec<u8>,
    /// The slots that have each mark.
    marks: [Bitmap; MARKS],
}

impl<const MARKS: usize> Default for Queue<MARKS> {
    fn default() -> Self {
        Self {
            slots: Vec::new(),
            tail: 0,
            len: 0,
            slot_of: Vec::new(),
            marks_of: Vec::new(),
            marks: std::array::from_fn(|_| Bitmap::default()),
        }
    }
}

impl<const MARKS: usize> Queue<MARKS> {
    /// Makes room for frames numbered below `frames`.
    pub fn grow(&mut self, frames: usize) {
        self.slot_of.resize(frames, NONE);
        self.marks_of.resize(if MARKS > 0 { frames } else { 0 }, 0);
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
    pub fn oldest(&self) -> Option<Frame> {
        self.frame(self.tail)
    }

    /// The frame at the head.
    #[inline]
    pub fn newest(&self) -> Option<Frame> {
        self.slots.last().copied().map(Frame)
    }

    /// The oldest frame that has `mark`.
    #[inline]
    pub fn oldest_marked(&self, mark: usize) -> Option<Frame> {
        self.frame(self.marks[mark].first()?)
    }

    /// The newest frame that has `mark`.
    #[inline]
    pub fn newest_marked(&self, mark: usize) -> Option<Frame> {
        self.frame(self.marks[mark].last()?)
    }

    /// The oldest frame that has `mark` and is no older than `start`.
    #[inline]
    pub fn marked_from(&self, mark: usize, start: Frame) -> Option<Frame> {
        self.frame(self.marks[mark].next(self.slot(start)?)?)
    }

    /// Replaces the marks of `frame`, if it is here.
    #[inline]
    pub fn mark(&mut self, frame: Frame, marks: [bool; MARKS]) {
        let Some(slot) = self.slot(frame).filter(|_| MARKS > 0) else {
            return;
        };
        let bits = marks
            .iter()
            .rev()
            .fold(0, |bits, &mark| bits << 1 | u8::from(mark));
        let changed = bits ^ std::mem::replace(&mut self.marks_of[frame.index()], bits);
        for (mark, bitmap) in self.marks.iter_mut().enumerate() {
            if changed >> mark & 1 != 0 {
                bitmap.set(slot, marks[mark]);
            }
        }
    }

    /// Puts `frame` at the head with no marks, whether or not it was here.
    #[inline]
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
        let Some(slot) = self.slot(frame) else {
            return;
        };
        self.mark(frame, [false; MARKS]);
        self.slots[slot] = NONE;
        self.slot_of[frame.index()] = NONE;
        self.len -= 1;
        while self.slots.get(self.tail) == Some(&NONE) {
            self.tail += 1;
        }
        while self.slots.last() == Some(&NONE) {
            self.slots.pop();
        }
        self.tail = self.tail.min(self.slots.len());
    }

    #[inline]
    fn slot(&self, frame: Frame) -> Option<usize> {
        let slot = *self.slot_of.get(frame.index())?;
        (slot != NONE).then_some(slot as usize)
    }

    #[inline]
    fn frame(&self, slot: usize) -> Option<Frame> {
        self.slots.get(slot).copied().map(Frame)
    }

    /// Closes the gaps, and leaves at least as many free slots as there are frames.
    #[cold]
    fn pack(&mut self) {
        let mut kept = 0;
        for slot in std::mem::take(&mut self.tail)..self.slots.len() {
            self.slots[kept] = self.slots[slot];
            kept += usize::from(self.slots[slot] != NONE);
        }
        self.slots.truncate(kept);
        if self.slots.capacity() <= 2 * kept + SPARE_SLOTS / 2 {
            self.slots.reserve_exact(kept + kept / 4 + SPARE_SLOTS);
        }
        for (slot, &frame) in (0..).zip(&self.slots) {
            self.slot_of[frame as usize] = slot;
        }
        for (mark, bitmap) in self.marks.iter_mut().enumerate() {
            let has_mark = |&frame: &u32| self.marks_of[frame as usize] >> mark & 1 != 0;
            *bitmap = Bitmap::of(&self.slots, has_mark, self.slots.capacity());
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
        for _ in 0..30_000 {
            let frame = Frame(random.u32(..40));
            model.retain(|entry| entry.0 != frame);
            if random.u8(..3) == 0 {
                queue.remove(frame);
            } else {
                let marked = random.bool();
                queue.push(frame);
                queue.mark(frame, [marked]);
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
