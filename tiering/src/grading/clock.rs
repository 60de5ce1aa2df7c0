//! Works out how long the guest really ran between the polls of a round.
//!
//! Early in a round the guest does little but fault, so the wall clock measures the host and only
//! the order of the touches says anything. There, the time is taken from the order: while frames
//! with a total rate R are waiting, the next touch is due in 1/R. Once touches come more slowly than
//! faults could, the wall clock takes over.

use std::collections::VecDeque;

use super::belief::{Belief, narrow};
use super::{Poll, Round};

/// The cost of a fault until one is measured, in seconds.
const FIRST_GUESS: f64 = 12e-6;
/// A pace is judged over at least this many touches.
const WINDOW: usize = 6;
/// The guest is busy faulting while touches are at most this many fault costs apart.
const SATURATED: f64 = 2.5;
/// No fault costs more than this many times the unmapping of a frame. Without such a bound, a
/// guest that is merely slow would pass for one whose faults are dear.
const FAULT_TO_UNMAP: f64 = 12.0;
/// How many rounds the medians cover.
const ROUNDS_KEPT: usize = 15;

/// The median of the latest values.
#[derive(Debug, Default)]
struct Recent(VecDeque<f64>);

impl Recent {
    fn add(&mut self, value: f64) {
        self.0.push_front(value);
        self.0.truncate(ROUNDS_KEPT);
    }

    fn median(&self) -> Option<f64> {
        median(self.0.iter().copied().collect())
    }
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_unstable_by(f64::total_cmp);
    values.get(values.len().saturating_sub(1) / 2).copied()
}

/// What rounds have shown about the host and the guest.
#[derive(Debug, Default)]
pub(super) struct Clock {
    fault_costs: Recent,
    duties: Recent,
}

impl Clock {
    /// The seconds that one first touch costs the guest.
    pub(super) fn fault_cost(&self) -> f64 {
        self.fault_costs.median().unwrap_or(FIRST_GUESS)
    }

    /// The share of the time that the guest runs. Beliefs hold its rates while it does.
    pub(super) fn duty(&self) -> f32 {
        narrow(self.duties.median().unwrap_or(1.0))
    }

    /// How many seconds the guest had run at each poll of `round`.
    pub(super) fn guest_times(&mut self, round: &Round, beliefs: &[Belief]) -> Vec<f64> {
        let paces = paces(&round.polls);
        self.measure_faults(round, &paces);
        let cost = self.fault_cost();
        // Touches only ever get rarer, so a lull before a busy spell is a stall, not cold frames.
        let saturated = paces
            .iter()
            .rposition(|&pace| pace <= SATURATED * cost)
            .map_or(0, |last| last + 1);

        let mut before = 0.0;
        let wall = |poll: &Poll| {
            let span =
                poll.at.as_secs_f64() - std::mem::replace(&mut before, poll.at.as_secs_f64());
            (span - poll.touched.len() as f64 * cost).max(span / 4.0)
        };
        let mut spans: Vec<f64> = round.polls.iter().map(wall).collect();
        if saturated > 0 {
            spans_from_order(round, beliefs, cost, &mut spans[..saturated]);
            let touches: usize = round.polls[..saturated]
                .iter()
                .map(|poll| poll.touched.len())
                .sum();
            let ran: f64 = spans[..saturated].iter().sum();
            let idle = round.polls[saturated - 1].at.as_secs_f64()
                - 2.0 * SATURATED * cost * touches as f64;
            self.duties.add(ran / idle.max(ran));
        } else {
            self.duties.add(1.0);
        }
        let mut total = 0.0;
        spans
            .into_iter()
            .map(|span| {
                total += span;
                total
            })
            .collect()
    }

    /// Takes the pace at the start of the round, when it is quickest, for the cost of a fault.
    fn measure_faults(&mut self, round: &Round, paces: &[f64]) {
        let touched: usize = round.polls.iter().map(|poll| poll.touched.len()).sum();
        let early = paces
            .iter()
            .copied()
            .filter(|pace| pace.is_finite())
            .take(5);
        if let Some(pace) = median(early.collect()) {
            let unmap = round.arming.as_secs_f64() / (touched + round.untouched.len()) as f64;
            self.fault_costs
                .add(pace.min(FAULT_TO_UNMAP * unmap).max(1e-7));
        }
    }
}

/// The seconds between touches, over the last few up to each poll; infinite if it saw none.
fn paces(polls: &[Poll]) -> Vec<f64> {
    let pace = |last: usize| {
        let mut touches = 0;
        let first = (0..=last).rev().find(|&i| {
            touches += polls[i].touched.len();
            touches >= WINDOW
        })?;
        let since = first
            .checked_sub(1)
            .map(|i| polls[i].at)
            .unwrap_or_default();
        Some(polls[last].at.saturating_sub(since).as_secs_f64() / touches as f64)
    };
    let judged = |i: usize| (!polls[i].touched.is_empty()).then(|| pace(i)).flatten();
    (0..polls.len())
        .map(|i| judged(i).unwrap_or(f64::INFINITY))
        .collect()
}

/// Replaces the first `spans` of a round with the times that the order of its touches implies.
fn spans_from_order(round: &Round, beliefs: &[Belief], cost: f64, spans: &mut [f64]) {
    let (saturated, rest) = round.polls.split_at(spans.len());
    // Going backwards, `waiting` is the total rate of the frames not yet touched. Those that stay
    // untouched long after cannot be hot, whatever was believed of them.
    let end = saturated[saturated.len() - 1].at;
    let at_most = |poll: &Poll| 6.0 / poll.at.saturating_sub(end).as_secs_f64().max(cost);
    let last = &round.polls[round.polls.len() - 1];
    let later = rest
        .iter()
        .map(|poll| (&poll.touched, at_most(poll)))
        .chain([(&round.untouched, at_most(last))]);
    let capped = |(frames, cap): (&Vec<crate::Frame>, f64)| {
        frames
            .iter()
            .map(|f| beliefs[f.index()].rate().min(cap))
            .sum::<f64>()
    };
    let mut waiting: f64 = later.map(capped).sum();
    let mut peers = rest.iter().map(|poll| poll.touched.len()).sum::<usize>() as f64 + 1.0;

    // Touches were still coming about as fast as faults allow.
    let least = (SATURATED * cost).recip();
    for (poll, span) in saturated.iter().zip(spans).rev() {
        *span = 0.0;
        for frame in &poll.touched {
            let belief = &beliefs[frame.index()];
            // A frame that comes before others is, for all that is known, as hot as they are.
            let as_others = waiting.max(least) / peers;
            waiting += if belief.is_vague() {
                belief.rate().max(as_others)
            } else {
                belief.rate()
            };
            peers += 1.0;
            *span += waiting.max(least).recip();
        }
    }
}
