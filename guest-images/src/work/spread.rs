//! Scatters a data structure's frames over memory.
//!
//! A graph or a store keeps its hottest arrays at its start. Left there, they would get fast memory
//! at their first touch, and no policy would have anything to do.

use crate::Settings;
use crate::layout::FRAME;
use crate::random::Scatter;

/// Maps the words of a structure, as if it lay in the data frames in order, to their real places.
#[derive(Clone, Copy)]
pub struct Spread {
    first_frame: usize,
    scatter: Scatter,
}

impl Spread {
    pub fn new(settings: &Settings) -> Self {
        let data = settings.layout.data();
        Self {
            first_frame: data.start,
            scatter: Scatter::new(data.len(), settings.seed),
        }
    }

    /// Where the word `at` really is. Words of one frame stay together.
    #[inline]
    pub fn locate(self, at: usize) -> usize {
        let frame = self.first_frame + self.scatter.place(at / FRAME - self.first_frame);
        frame * FRAME + at % FRAME
    }
}
