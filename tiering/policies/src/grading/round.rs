//! What a tracker reports of one round.

use std::time::Duration;

use crate::Frame;

/// The first touches of a batch of frames that were unmapped together.
#[derive(Clone, Debug, Default)]
pub struct Round {
    /// How long the guest was held while they were unmapped.
    pub arming: Duration,
    /// Every look that was taken, in order.
    pub polls: Vec<Poll>,
    /// The frames that the last look still found untouched.
    pub untouched: Vec<Frame>,
}

impl Round {
    /// How many frames it has.
    pub fn frames(&self) -> usize {
        let touched = self.polls.iter().map(|poll| poll.touched.len());
        touched.sum::<usize>() + self.untouched.len()
    }
}

/// One look at a round's frames.
#[derive(Clone, Debug, Default)]
pub struct Poll {
    /// How long the vCPUs have run since the round began, added up.
    pub at: Duration,
    /// The frames first touched since the look before.
    pub touched: Vec<Frame>,
}
