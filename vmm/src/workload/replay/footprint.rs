//! The frames that a trace touches, and where they lie in the guest.
//!
//! A page's address may take all of 64 bits, and its place in a packed guest is known only at the
//! end of the trace. So while the trace is read, frames are numbered in the order of their first
//! references, which keeps each reference to four bytes.

use std::collections::hash_map::Entry;

use guest_images::trace::{MAX_FRAMES, Reference};

use super::{FRAME_LEN, ReplayError};

/// The frames that the pages starting in one frame cover.
#[derive(Clone, Copy, Debug)]
struct Extent {
    first: usize,
    end: usize,
}

/// The frames that a trace touches.
#[derive(Debug, Default)]
pub struct Footprint {
    /// For each frame in which a page starts, its index in `extents`.
    numbers: foldhash::HashMap<usize, usize>,
    extents: Vec<Extent>,
}

impl Footprint {
    /// Adds the page from byte `first` to byte `last`, and gives its provisional start.
    #[inline]
    pub fn add(&mut self, first: usize, last: usize) -> Result<usize, ReplayError> {
        let extent = Extent {
            first: first / FRAME_LEN,
            end: last / FRAME_LEN + 1,
        };
        let number = match self.numbers.entry(extent.first) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(_) if self.extents.len() == MAX_FRAMES => {
                return Err(ReplayError::TooWide);
            }
            Entry::Vacant(new) => {
                self.extents.push(extent);
                *new.insert(self.extents.len() - 1)
            }
        };
        let known = &mut self.extents[number];
        known.end = known.end.max(extent.end);
        Ok(number * FRAME_LEN + first % FRAME_LEN)
    }

    /// How many data frames the trace needs.
    pub fn frames(&self, pack: bool) -> usize {
        let ends = self.placed(pack).into_iter().map(|extent| extent.end);
        ends.max().unwrap_or(0)
    }

    /// What turns a reference with a provisional start into one with its final start.
    pub fn relocation(&self, pack: bool) -> impl Fn(Reference) -> Reference {
        let placed = self.placed(pack);
        move |old| {
            let (number, within) = (old.start() / FRAME_LEN, old.start() % FRAME_LEN);
            let start = placed[number].first * FRAME_LEN + within;
            Reference::new(start, old.is_write(), old.is_hit())
        }
    }

    /// The extents as they lie in the guest. Packing keeps their order, and keeps each whole.
    fn placed(&self, pack: bool) -> Vec<Extent> {
        let mut extents = self.extents.clone();
        if pack {
            let mut by_address: Vec<_> = extents.iter_mut().collect();
            by_address.sort_unstable_by_key(|extent| extent.first);
            let (mut covered, mut skipped) = (0, 0);
            for extent in by_address {
                skipped += extent.first.saturating_sub(covered);
                covered = extent.end.max(covered);
                extent.first -= skipped;
                extent.end -= skipped;
            }
        }
        extents
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where `pages` of `mib` MiB each start once packed, in MiB, and the frames that they need.
    fn packed(pages: &[usize], mib: usize) -> (Vec<usize>, usize) {
        let (mut footprint, bytes) = (Footprint::default(), mib << 20);
        let add = |page| {
            footprint
                .add(page * bytes, page * bytes + bytes - 1)
                .unwrap()
        };
        let starts: Vec<_> = pages.iter().map(add).collect();
        let relocate = footprint.relocation(true);
        let start = |&start| relocate(Reference::new(start, false, false)).start() >> 20;
        (starts.iter().map(start).collect(), footprint.frames(true))
    }

    #[test]
    fn packing_keeps_the_order_of_frames_and_places_within_them() {
        assert_eq!(packed(&[1 << 40, 7, 6, 101], 1), (vec![4, 1, 0, 3], 3));
    }

    #[test]
    fn packing_keeps_a_page_of_several_frames_whole() {
        assert_eq!(packed(&[100, 3, 2], 3), (vec![6, 3, 0], 5));
    }
}
