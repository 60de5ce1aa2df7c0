//! Which tracker serves each tier, and why.

use std::io;

use tiering::policy::Needs;

use crate::config::TrackerChoice;
use crate::memory::Ram;

/// The tracker that serves one tier.
#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    /// Never `auto`.
    pub(crate) tracker: TrackerChoice,
    pub(crate) reason: String,
}

/// Picks a tracker for each tier. `start_damon` is called only if DAMON would be of use.
pub(crate) fn assign(
    choice: TrackerChoice,
    needs: Needs,
    ram: &Ram,
    start_damon: impl FnOnce() -> io::Result<()>,
) -> Vec<Assignment> {
    use TrackerChoice::{Auto, Damon, None, Unmap};
    let because = |tracker, reason: &str| Assignment {
        tracker,
        reason: reason.to_owned(),
    };
    let placement = ram.placement();
    let preferred = match choice {
        None | Unmap => because(choice, "it was asked for"),
        Auto if needs == Needs::default() => because(None, "the policy needs no observations"),
        Auto if needs.grades => because(Unmap, "grades come from the order of first touches"),
        Auto | Damon if !placement.tiers().any(|tier| ram.is_system_ram(tier)) => {
            because(Damon, "")
        }
        Auto | Damon => match start_damon() {
            Ok(()) => because(Damon, "the hardware accessed bit costs the guest no faults"),
            Err(error) => because(Unmap, &format!("DAMON cannot be had: {error}")),
        },
    };
    let for_tier = |tier| match preferred.tracker {
        _ if Some(tier) == placement.disk() => {
            because(None, "a touch brings a frame back from disk")
        }
        Damon if !ram.is_system_ram(tier) => because(Unmap, "DAMON cannot see device memory"),
        _ => preferred.clone(),
    };
    placement.tiers().map(for_tier).collect()
}
