//! What a tracker saw in one epoch.

use std::time::Duration;

use crate::Frame;

const ACCESSED: u8 = 1;
const WRITTEN: u8 = 2;

/// What a reference does to its page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// It reads.
    Read,
    /// It writes.
    Write,
}

/// An estimate of how often a frame is accessed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Grade {
    /// Accesses a second.
    pub rate: f32,
    /// The standard error of `rate` as a share of it; 0 for an exact count.
    pub error: f32,
}

/// What a tracker saw in one epoch. Frames beyond its length were not seen.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Observation {
    bits: Vec<u8>,
    grades: Vec<Grade>,
    elapsed: Duration,
}

impl Observation {
    /// An epoch of length `elapsed` in which none of `frames` frames has been seen yet.
    pub fn new(frames: usize, elapsed: Duration) -> Self {
        Self {
            bits: vec![0; frames],
            grades: Vec::new(),
            elapsed,
        }
    }

    /// How many frames it covers.
    pub fn frames(&self) -> usize {
        self.bits.len()
    }

    /// How long the epoch was.
    pub fn elapsed(&self) -> Duration {
        self.elapsed
    }

    /// Records how long the epoch was.
    pub fn set_elapsed(&mut self, elapsed: Duration) {
        self.elapsed = elapsed;
    }

    /// Records that `frame` was read or written.
    #[inline]
    pub fn mark_accessed(&mut self, frame: Frame) {
        self.bits[frame.index()] |= ACCESSED;
    }

    /// Records that `frame` was written, and so accessed.
    #[inline]
    pub fn mark_written(&mut self, frame: Frame) {
        self.bits[frame.index()] |= ACCESSED | WRITTEN;
    }

    /// Whether `frame` was read or written.
    #[inline]
    pub fn accessed(&self, frame: Frame) -> bool {
        self.has(frame, ACCESSED)
    }

    /// Whether `frame` was written. Always false unless the policy asked for writes.
    #[inline]
    pub fn written(&self, frame: Frame) -> bool {
        self.has(frame, WRITTEN)
    }

    /// The one reference that stands for all that `frame` saw: a write if it was written, or else
    /// a read if it was accessed.
    #[inline]
    pub fn access(&self, frame: Frame) -> Option<Access> {
        if self.written(frame) {
            return Some(Access::Write);
        }
        self.accessed(frame).then_some(Access::Read)
    }

    /// Attaches one grade for each frame.
    pub fn set_grades(&mut self, grades: Vec<Grade>) {
        self.grades = grades;
    }

    /// One grade for each frame, or none if this observation has only bits.
    pub fn grades(&self) -> &[Grade] {
        &self.grades
    }

    #[inline]
    fn has(&self, frame: Frame, bit: u8) -> bool {
        self.bits.get(frame.index()).is_some_and(|b| b & bit != 0)
    }
}
