//! Which frames the synthetic workloads access at a given time.

use crate::memory::index;
use crate::random::Rng;
use crate::{Kind, Settings};

/// A run of ranks, and how its frames are accessed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Span {
    first: usize,
    length: usize,
    /// The odds that an access writes.
    pub writes: u64,
}

impl Span {
    /// A rank drawn evenly.
    #[inline]
    pub fn draw(self, rng: &mut Rng) -> usize {
        self.first + rng.below(self.length)
    }

    /// The rank that step number `step` of a sweep comes to.
    #[inline]
    pub fn sweep(self, step: usize) -> usize {
        self.first + step % self.length
    }
}

/// Two spans, and how accesses divide between them.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pattern {
    pub main: Span,
    pub other: Span,
    /// The odds that an access goes to `other`.
    pub odds: u64,
}

impl Pattern {
    /// The pattern `millis` milliseconds after the fill.
    pub fn at(settings: &Settings, millis: u64) -> Self {
        let (set, frames) = (settings.set, settings.layout.data().len());
        let turn = index(millis.checked_div(settings.period).unwrap_or(0));
        let span = |first: usize, length: usize| Span {
            first,
            length: length.max(1),
            writes: settings.writes,
        };
        // Part number `turn` of `parts`, going round.
        let part = |first: usize, length: usize, parts: usize| {
            let edge = |part: usize| first + length * part / parts;
            span(
                edge(turn % parts),
                edge(turn % parts + 1) - edge(turn % parts),
            )
        };
        let half = (set / 2).max(1);
        let (main, other, odds) = match settings.kind {
            Kind::LruFavor => (part(0, set, 4), Span::default(), 0),
            Kind::LfuFavor => (span(0, half), part(half, half, 16), settings.cold),
            Kind::WriteSplit => {
                let read = Span {
                    writes: 0,
                    ..span(half, half)
                };
                (span(0, half), read, crate::CERTAIN / 2)
            }
            _ => {
                let first = turn % frames * set % frames;
                let odds = if set < frames { settings.cold } else { 0 };
                (span(first, set), span(first + set, frames - set), odds)
            }
        };
        Self { main, other, odds }
    }
}
