//! Works out how long the guest really ran between the polls of a round.
//!
//! Early in a round the guest does little but fault, so the wall clock measures the host and only
//! the order of the touches says anything. There, the k-th touch is given the time by which k
//! touches were to be expected. Once touches come more slowly than faults could, the wall clock
//! takes over.

use std::collections::VecDeque;
use std::time::Duration;

use super::belief::Belief;
use super::evidence::narrow;
use super::{Poll, Round};

/// The seconds that it takes to unmap a frame, until that is measured.
const FIRST_UNMAP: f64 = 2e-6;
/// A pace is judged over at least this many touches.
const WINDOW: usize = 6;
/// So many touches at once, after a silence, are no chance.
const CLUMP: usize = 5;
/// The guest is busy faulting while touches are at most this many fault costs apart.
const SATURATED: f64 = 2.5;
/// Until it is measured, a fault is taken to cost this many times the unmapping of a frame.
const USUAL_FAULT: f64 = 6.0;
/// No fault costs more than this many. Without such a bound, a guest that is merely slow would pass
/// for one whose faults are dear.
const DEAREST_FAULT: f64 = 15.0;
/// No fault costs less than this share of the usual cost.
const CHEAPEST: f64 = 0.7;
/// How many rounds are remembered, for the guest's duty and for the cost of a fault.
const DUTIES_KEPT: usize = 15;
const COSTS_KEPT: usize = 96;

/// The latest values, `KEPT` at most.
#[derive(Debug, Default)]
struct Recent<const KEPT: usize>(VecDeque<f64>);

impl<const KEPT: usize> Recent<KEPT> {
    fn add(&mut self, value: f64) {
        self.0.push_front(value);
        self.0.truncate(KEPT);
    }

    fn sorted(&self) -> Vec<f64> {
        sorted(self.0.iter().copied())
    }
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

fn median(sorted: &[f64]) -> Option<f64> {
    sorted.get(sorted.len().saturating_sub(1) / 2).copied()
}

/// When the polls of a round were, for the guest.
#[derive(Debug)]
pub(super) struct Timing {
    /// How many seconds it had run at each poll.
    pub(super) ends: Vec<f64>,
    /// The rate to expect of a frame touched in the busy spell, if nothing is known of it.
    pub(super) usual_rate: f64,
}

/// What rounds have shown about the host and the guest.
#[derive(Debug, Default)]
pub(super) struct Clock {
    /// The seconds that the last round took to unmap a frame.
    unmap: Option<f64>,
    fault_costs: Recent<COSTS_KEPT>,
    duties: Recent<DUTIES_KEPT>,
}

impl Clock {
    /// The seconds that one first touch costs the guest.
    pub(super) fn fault_cost(&self) -> f64 {
        // A round's pace is only an upper bound, and the very quickest may be a mistimed poll.
        let costs = self.fault_costs.sorted();
        let quick = costs.get(usize::from(costs.len() > 3));
        quick
            .copied()
            .unwrap_or(USUAL_FAULT * self.unmap.unwrap_or(FIRST_UNMAP))
    }

    /// The share of the time that the guest runs. Beliefs hold its rates while it does.
    pub(super) fn duty(&self) -> f32 {
        narrow(median(&self.duties.sorted()).unwrap_or(1.0))
    }

    /// How many of the first polls of `round` found the guest busy faulting.
    pub(super) fn busy_spell(&mut self, round: &Round) -> usize {
        let paces = paces(&round.polls);
        self.measure_faults(round, &paces);
        // Touches only ever get rarer, so a lull before a busy spell is a stall, not cold frames.
        let busy_pace = SATURATED * self.fault_cost();
        let last = paces.iter().rposition(|&pace| pace <= busy_pace);
        last.max(last_clump(&round.polls))
            .map_or(0, |last| last + 1)
    }

    /// Works out the times of `round`, whose first `saturated` polls are its busy spell.
    pub(super) fn time(&mut self, round: &Round, saturated: usize, beliefs: &[Belief]) -> Timing {
        let cost = self.fault_cost();
        let (busy, calm) = round.polls.split_at(saturated);
        let wall = busy.last().map_or(0.0, |poll| poll.at.as_secs_f64());

        let (rates, usual_rate) = expected_rates(round, saturated, beliefs, cost);
        let mut ends = times_from_order(busy, &rates, wall);
        // Frames that are hotter than believed make the order overstate the time.
        let (mut most, mut since) = (0.0, Duration::ZERO);
        for (end, poll) in ends.iter_mut().zip(busy) {
            most += time_run(
                poll,
                std::mem::replace(&mut since, poll.at),
                CHEAPEST * cost,
            );
            *end = end.min(most);
        }
        let mut ran = ends.last().copied().unwrap_or(0.0);
        let idle = wall - 2.0 * SATURATED * cost * touches(busy) as f64;
        self.duties.add(if idle > ran { ran / idle } else { 1.0 });
        for poll in calm {
            ran += time_run(poll, std::mem::replace(&mut since, poll.at), cost);
            ends.push(ran);
        }
        Timing { ends, usual_rate }
    }

    /// Takes the round's quickest pace for the cost of a fault.
    fn measure_faults(&mut self, round: &Round, paces: &[f64]) {
        let pace = paces.iter().copied().fold(f64::INFINITY, f64::min);
        let frames = touches(&round.polls) + round.untouched.len();
        let unmap = (round.arming.as_secs_f64() / frames.max(1) as f64).max(1e-8);
        self.unmap = Some(unmap);
        if pace <= DEAREST_FAULT * unmap {
            self.fault_costs.add(pace.max(1e-7));
        }
    }
}

/// The seconds from `since` to `poll` that did not go on faults of `cost` each.
fn time_run(poll: &Poll, since: Duration, cost: f64) -> f64 {
    let span = poll.at.saturating_sub(since).as_secs_f64();
    (span - poll.touched.len() as f64 * cost).max(span / 4.0)
}

/// The last poll that found several frames touched after a longer silence. Cold frames do not come
/// all at once, so that is a busy spell which the polls were too far apart to follow.
fn last_clump(polls: &[Poll]) -> Option<usize> {
    (1..polls.len()).rfind(|&index| {
        let before = polls[..index].iter().rfind(|poll| !poll.touched.is_empty());
        let silence = polls[index - 1]
            .at
            .saturating_sub(before.map(|poll| poll.at).unwrap_or_default());
        let clump = touches(&polls[index..polls.len().min(index + 2)]);
        !polls[index].touched.is_empty()
            && clump >= CLUMP
            && silence >= polls[index].at.saturating_sub(polls[index - 1].at) * 3 / 2
    })
}

/// The seconds between touches, over the last few up to each poll; infinite if it saw none.
fn paces(polls: &[Poll]) -> Vec<f64> {
    let pace = |last: usize| {
        let mut count = 0;
        let first = (0..=last).rev().find(|&i| {
            count += polls[i].touched.len();
            count >= WINDOW
        })?;
        let since = first
            .checked_sub(1)
            .map(|i| polls[i].at)
            .unwrap_or_default();
        // The first of them may have begun before the window.
        Some(polls[last].at.saturating_sub(since).as_secs_f64() / (count - 1) as f64)
    };
    let judged = |i: usize| (!polls[i].touched.is_empty()).then(|| pace(i)).flatten();
    (0..polls.len())
        .map(|i| judged(i).unwrap_or(f64::INFINITY))
        .collect()
}

pub(super) fn touches(polls: &[Poll]) -> usize {
    polls.iter().map(|poll| poll.touched.len()).sum()
}

/// The rates to expect of a round's frames, in any order, and that of a frame new to rounds.
fn expected_rates(
    round: &Round,
    saturated: usize,
    beliefs: &[Belief],
    cost: f64,
) -> (Vec<f64>, f64) {
    let (busy, calm) = round.polls.split_at(saturated);
    let end = busy.last().map(|poll| poll.at).unwrap_or_default();
    let since_end = |poll: &Poll| poll.at.saturating_sub(end).as_secs_f64().max(cost);
    let early = || {
        busy.iter()
            .flat_map(|poll| &poll.touched)
            .map(|frame| &beliefs[frame.index()])
    };

    // When the busy spell ended, the frames about to be touched just kept the guest faulting.
    let soon = calm.partition_point(|poll| since_end(poll) <= end.as_secs_f64());
    let at_the_end = (SATURATED * cost * (touches(&calm[..soon]) + 1) as f64).recip();
    let known = early().filter(|belief| !belief.is_new()).map(Belief::rate);
    let usual = median(&sorted(known)).unwrap_or(0.0).max(at_the_end);

    let rate = |belief: &Belief| {
        if belief.is_new() {
            usual
        } else {
            belief.rate()
        }
    };
    let mut rates: Vec<f64> = early().map(rate).collect();
    // A frame that stays untouched long after cannot be hot, whatever was believed of it.
    let late = calm.iter().map(|poll| (&poll.touched, poll));
    for (frames, poll) in late.chain(round.polls.last().map(|last| (&round.untouched, last))) {
        let at_most = 5.0 / since_end(poll);
        rates.extend(
            frames
                .iter()
                .map(|frame| rate(&beliefs[frame.index()]).min(at_most)),
        );
    }
    (rates, usual)
}

/// For each poll, the time by which frames of `rates` would have had as many touches as it had seen,
/// which cannot be more than `longest`.
fn times_from_order(polls: &[Poll], rates: &[f64], longest: f64) -> Vec<f64> {
    const STEP: f64 = 1.3;
    let expected = |time: f64| {
        -rates
            .iter()
            .map(|rate| (-rate * time).exp_m1())
            .sum::<f64>()
    };
    let first = rates.iter().sum::<f64>().recip().min(longest / 1000.0);
    let (mut low, mut high) = ((0.0, 0.0), (first, expected(first)));
    let mut seen = 0;
    let time = |poll: &Poll| {
        seen += poll.touched.len();
        let count = (seen as f64).min(rates.len() as f64 - 0.3);
        while high.1 < count && high.0 < longest {
            (low, high) = (high, (high.0 * STEP, expected(high.0 * STEP)));
        }
        low.0
            + (high.0 - low.0) * (count - low.1)
                / (high.1.max(count) - low.1).max(f64::MIN_POSITIVE)
    };
    polls.iter().map(time).collect()
}
