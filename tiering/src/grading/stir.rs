//! Notices a sudden waking of many frames, which should not wait for the end of the epoch.

/// A stir is at least so many frames, this share of those that were awake, and this many times as
/// many as woke in the whole epoch before.
const FEWEST: usize = 4;
const SHARE_OF_AWAKE: usize = 8;
const TIMES_USUAL: usize = 4;

/// Counts the frames that wake in one epoch.
#[derive(Debug, Default)]
pub(super) struct Stir {
    woken: usize,
    /// How many make a stir, unless this epoch can have none.
    enough: Option<usize>,
}

impl Stir {
    pub(super) fn count(&mut self, woken: usize) {
        self.woken += woken;
    }

    pub(super) fn is_possible(&self) -> bool {
        self.enough.is_some()
    }

    pub(super) fn has_come(&self) -> bool {
        self.enough.is_some_and(|enough| self.woken >= enough)
    }

    /// Begins an epoch in which so many frames are `awake` and `asleep`.
    pub(super) fn begin_epoch(&mut self, awake: usize, asleep: usize) {
        let usual = std::mem::take(&mut self.woken);
        let enough = FEWEST.max(awake / SHARE_OF_AWAKE).max(TIMES_USUAL * usual);
        self.enough = (enough <= asleep).then_some(enough);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_waking_that_is_sudden_is_a_stir() {
        let mut stir = Stir::default();
        let mut stirs = |woken| {
            stir.begin_epoch(100, 400);
            stir.count(woken);
            stir.has_come()
        };
        let seen = [2, 50, 50, 50, 0, 11, 0, 12].map(&mut stirs);
        assert_eq!(seen, [false, true, false, false, false, false, false, true]);
    }

    #[test]
    fn guest_without_sleeping_frames_needs_no_glances() {
        let mut stir = Stir::default();
        stir.begin_epoch(500, 12);
        assert!(!stir.is_possible());
    }
}
