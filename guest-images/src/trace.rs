//! A trace as the guest plays it: four bytes a reference, outside of RAM.

use crate::layout::{FRAME, WORD_BYTES};

/// The virtual address at which the guest sees the references.
pub const WINDOW: usize = 1 << 42;
/// The most references in a trace.
pub const MAX_REFERENCES: usize = 1 << 30;
/// The most frames that references can tell apart: 1 TiB.
pub const MAX_FRAMES: usize = (1 << (u32::BITS - FLAG_BITS)) / (FRAME * WORD_BYTES / UNIT);

/// The precision of a page's place, in bytes.
const UNIT: usize = 1024;
const FLAG_BITS: u32 = 2;
const WRITE: u32 = 1;
const HIT: u32 = 2;

/// What [`Kind::Replay`](crate::Kind::Replay) plays.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trace<'a> {
    /// The references, in order. At least one is a miss, and every page lies in the data frames.
    pub references: &'a [Reference],
    /// The size of a page.
    pub page_bytes: usize,
}

/// One access to a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Reference(u32);

impl Reference {
    /// A reference to the page that starts `start` bytes into the data frames, which must be within
    /// [`MAX_FRAMES`].
    #[inline]
    #[expect(clippy::cast_possible_truncation, reason = "the start is in range")]
    pub fn new(start: usize, is_write: bool, is_hit: bool) -> Self {
        let flags = u32::from(is_write) * WRITE + u32::from(is_hit) * HIT;
        Self(((start / UNIT) as u32) << FLAG_BITS | flags)
    }

    /// Where its page starts, rounded down to 1 KiB.
    #[inline]
    pub fn start(self) -> usize {
        (self.0 >> FLAG_BITS) as usize * UNIT
    }

    /// Whether it writes.
    #[inline]
    pub fn is_write(self) -> bool {
        self.0 & WRITE != 0
    }

    /// Whether it hit the traced processor's cache, and so never reached memory.
    #[inline]
    pub fn is_hit(self) -> bool {
        self.0 & HIT != 0
    }

    /// Its form in memory.
    #[inline]
    pub fn to_bytes(self) -> [u8; 4] {
        self.0.to_ne_bytes()
    }
}
