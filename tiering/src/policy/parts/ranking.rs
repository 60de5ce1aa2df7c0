//! Orders frames in linear time, and deals them out to tiers.

use std::iter::repeat_n;

use super::draft::fulfil;
use crate::{Frame, Placement, Plan, Tier};

/// The frames in memory, the lowest rank first and then by address. Ranks should be small: the sort
/// keeps a count for each.
pub fn rank(placement: &Placement, rank_of: impl Fn(Frame, Tier) -> usize) -> Vec<Frame> {
    let ranked = || {
        let frames = (0..placement.frames()).map(Frame::at);
        frames.filter_map(|frame| Some((frame, rank_of(frame, placement.memory_tier_of(frame)?))))
    };
    let mut starts: Vec<usize> = Vec::new();
    for (_, rank) in ranked() {
        if rank >= starts.len() {
            starts.resize(rank + 1, 0);
        }
        starts[rank] += 1;
    }
    let mut total = 0;
    for start in &mut starts {
        total += std::mem::replace(start, total);
    }
    let mut order = vec![Frame(0); total];
    for (frame, rank) in ranked() {
        order[starts[rank]] = frame;
        starts[rank] += 1;
    }
    order
}

/// Plans to put the first `share(tier)` frames of `order` in the fastest tier, the next in the
/// second, and so on. The slowest memory tier takes the rest.
pub fn deal(placement: &Placement, order: &[Frame], share: impl Fn(Tier) -> usize) -> Plan {
    let slowest = placement.memory_tiers().next_back();
    let tiers = placement.memory_tiers().flat_map(|tier| {
        let last = Some(tier) == slowest;
        repeat_n(tier, if last { order.len() } else { share(tier) })
    });
    fulfil(placement, order.iter().copied().zip(tiers))
}
