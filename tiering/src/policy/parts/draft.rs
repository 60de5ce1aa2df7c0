//! A plan in the making.

use crate::{Frame, Placement, Plan, Step, Tier};

/// A plan, and the placement that it leads to. It holds only steps that can be taken in order.
pub struct Draft {
    placement: Placement,
    plan: Plan,
}

impl Draft {
    /// An empty plan that starts from `placement`.
    pub fn new(placement: &Placement) -> Self {
        Self {
            placement: placement.clone(),
            plan: Plan::new(),
        }
    }

    /// Where frames are once the steps so far are taken.
    pub fn placement(&self) -> &Placement {
        &self.placement
    }

    /// Moves `frame` to `to` if that has room, and says whether it had.
    pub fn shift(&mut self, frame: Frame, to: Tier) -> bool {
        self.take(Step::Move { frame, to })
    }

    /// Gives `up` the slot of `down`, which goes to `refuge` if that has room, and otherwise to the
    /// slot that `up` leaves.
    pub fn displace(&mut self, up: Frame, down: Frame, refuge: Tier) {
        let Some(tier) = self.placement.tier_of(down) else {
            return;
        };
        let within_quota = self.placement.used(tier) <= self.placement.capacity(tier);
        let elsewhere = self.placement.tier_of(up) != Some(refuge);
        if within_quota && elsewhere && self.shift(down, refuge) {
            self.shift(up, tier);
        } else {
            self.take(Step::Exchange { up, down });
        }
    }

    /// The steps so far.
    pub fn finish(self) -> Plan {
        self.plan
    }

    fn take(&mut self, step: Step) -> bool {
        let taken = self.placement.apply(step);
        if taken {
            self.plan.push(step);
        }
        taken
    }
}
