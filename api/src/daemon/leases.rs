//! Which leases a VM needs. Nothing here touches the host.
//!
//! The fastest tier's lease covers the quota. The others together cover what the least quota
//! leaves, so that a demotion always finds room.

use axum::http::StatusCode;
use vmm::config::TierSpec;

use super::id::VmId;
use super::pool::{Pool, Shortfall};
use super::state::{Lease, Record, State};
use crate::http::ApiError;
use crate::wire::mib_of;

impl From<Shortfall> for ApiError {
    fn from(shortfall: Shortfall) -> Self {
        Self::new(StatusCode::CONFLICT, shortfall)
    }
}

/// Puts `record` into `state`, with the leases of its slower tiers grown as it needs.
pub(super) fn cover_slow(
    pools: &[Pool],
    state: &mut State,
    id: &VmId,
    mut record: Record,
) -> Result<(), ApiError> {
    let is_new = !state.vms.contains_key(id);
    let last = record.leases.len() - 1;
    let held: usize = record.leases[1..].iter().map(|lease| lease.frames).sum();
    let mut missing = slow_frames(&record).saturating_sub(held);
    for (rank, lease) in record.leases.iter_mut().enumerate().skip(1) {
        let pool = pool_of(pools, lease)?;
        let more = match rank {
            _ if lease.sized => 0,
            rank if rank == last => missing,
            // A tier in the middle keeps the size that the VM started with.
            _ if is_new => missing.min(pool.free_in_one_piece(state)),
            _ => 0,
        };
        missing -= more;
        let frames = lease.frames + more;
        if is_new {
            lease.frames = 0;
        }
        *lease = pool.grown(state, lease, frames)?;
    }
    if missing > 0 {
        let (short, least) = (mib_of(missing), mib_of(record.floor()));
        return Err(ApiError::bad_request(format_args!(
            "with a quota of {least} MiB, this VM's slower tiers are {short} MiB short\n  \
             raise fast_mib or fast_min_mib, or give it more slow memory"
        )));
    }
    state.vms.insert(id.clone(), record);
    Ok(())
}

/// Grows the lease of the VM's fastest tier to its quota.
pub(super) fn cover_fast(pools: &[Pool], state: &mut State, id: &VmId) -> Result<(), ApiError> {
    let mut record = state.vms[id].clone();
    let lease = &mut record.leases[0];
    let grown = pool_of(pools, lease)?.grown(state, lease, record.quota);
    *lease = grown.map_err(|short| Shortfall {
        fast: true,
        ..short
    })?;
    state.vms.insert(id.clone(), record);
    Ok(())
}

pub(super) fn pool_of<'a>(pools: &'a [Pool], lease: &Lease) -> Result<&'a Pool, ApiError> {
    let pool = pools.iter().find(|pool| pool.kind == lease.tier);
    pool.ok_or_else(|| {
        let message = format!("the daemon no longer offers tier {}", lease.tier);
        ApiError::new(StatusCode::CONFLICT, message)
    })
}

/// The tiers that a VM with these leases is started on. The quota alone limits the fastest.
pub(super) fn starting_tiers(record: &Record) -> Vec<TierSpec> {
    let spec = |(rank, lease): (usize, &Lease)| match lease.range_specs().next() {
        Some(range) => range,
        None if rank == 0 && !lease.is_dax() => lease.tier.clone().into(),
        None => lease.spec(),
    };
    record.leases.iter().enumerate().map(spec).collect()
}

/// All that the VM has been leased since, in a form that it can be told again and again.
pub(super) fn grants(record: &Record) -> Vec<TierSpec> {
    let slow = record.leases.iter().skip(1);
    let sizes = slow.filter(|lease| !lease.is_dax()).map(Lease::spec);
    let ranges = record.leases.iter().flat_map(Lease::range_specs);
    sizes.chain(ranges).collect()
}

/// How many frames the VM's slower tiers must have together.
fn slow_frames(record: &Record) -> usize {
    let slow = &record.leases[1..];
    let in_memory = slow.iter().any(|lease| !lease.is_disk());
    let rest = match record.starts_slow && in_memory {
        true => record.frames,
        false => record.frames - record.floor(),
    };
    // A frame that returns from disk frees its slot only after another has taken one.
    rest + usize::from(rest > 0 && slow.iter().any(Lease::is_disk))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::super::state::Phase;
    use super::*;

    struct Host {
        pools: Vec<Pool>,
        state: State,
    }

    impl Host {
        fn new(tiers: &[(&str, usize)]) -> Self {
            let pool = |&(kind, frames): &(&str, usize)| Pool {
                kind: kind.parse().unwrap(),
                frames: 0..frames,
            };
            Self {
                pools: tiers.iter().map(pool).collect(),
                state: State::default(),
            }
        }

        /// Creates the VM, or changes its quota if it exists.
        fn lease(&mut self, id: &str, frames: usize, quota: usize) -> Result<String, String> {
            let id: VmId = id.parse().unwrap();
            let mut record = self.state.vms.get(&id).cloned().unwrap_or(Record {
                phase: Phase::Live,
                guest: String::new(),
                is_workload: true,
                vcpus: 1,
                frames,
                quota,
                auto: None,
                starts_slow: false,
                leases: self.pools.iter().map(Pool::empty_lease).collect(),
                exit: None,
            });
            record.quota = quota.min(record.frames);
            let mut state = self.state.clone();
            cover_slow(&self.pools, &mut state, &id, record)
                .and_then(|()| cover_fast(&self.pools, &mut state, &id))
                .map_err(|error| error.message)?;
            self.state = state;
            let tiers = starting_tiers(&self.state.vms[&id]);
            Ok(tiers.iter().map(|tier| format!("{tier} ")).collect())
        }

        fn delete(&mut self, id: &str) {
            self.state.vms.remove(&id.parse().unwrap());
        }
    }

    #[test]
    fn vms_get_separate_ranges_until_one_frame_is_missing() {
        let mut host = Host::new(&[("dram", 100), ("dax:/d", 100)]);
        assert_eq!(
            host.lease("a", 64, 16).unwrap(),
            "dram dax:/d,size=96M,offset=0M "
        );
        assert_eq!(
            host.lease("b", 64, 16).unwrap(),
            "dram dax:/d,size=96M,offset=96M "
        );
        let refusal = host.lease("c", 6, 1).unwrap_err();
        assert!(refusal.starts_with("tier dax:/d has 8 MiB free, and this VM needs 10 MiB there"));
        assert!(host.lease("c", 5, 1).is_ok());
    }

    #[test]
    fn middle_tier_is_filled_before_the_last() {
        let mut host = Host::new(&[("dram", 100), ("emulated", 30), ("disk:/d", 100)]);
        assert_eq!(
            host.lease("a", 64, 16).unwrap(),
            "dram emulated,size=60M disk:/d,size=38M "
        );
    }

    #[test]
    fn scattered_slots_serve_a_smaller_quota_but_not_a_new_vm() {
        let mut host = Host::new(&[("dram", 100), ("dax:/d", 30)]);
        for id in ["a", "b", "c"] {
            host.lease(id, 30, 20).unwrap();
        }
        host.delete("a");
        host.delete("c");
        assert!(
            host.lease("d", 15, 0)
                .unwrap_err()
                .contains("20 MiB free in one piece")
        );
        host.lease("b", 30, 0).unwrap();
        assert_eq!(host.pools[1].free(&host.state), 0);
    }

    #[test]
    fn only_tier_must_hold_the_whole_guest() {
        let mut host = Host::new(&[("dram", 100)]);
        assert!(
            host.lease("a", 64, 16)
                .unwrap_err()
                .contains("96 MiB short")
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(7),
            failure_persistence: None,
            cases: 48,
            ..ProptestConfig::default()
        })]

        #[test]
        fn no_sequence_of_requests_overcommits_a_tier_or_shares_a_slot(
            requests in proptest::collection::vec((0..6u8, 0..5u8, 1..60usize, 0..40usize), 40),
        ) {
            let mut host = Host::new(&[("dram", 70), ("dax:/a", 30), ("dax:/b", 100)]);
            for (id, action, frames, quota) in requests {
                match action {
                    0 => host.delete(&id.to_string()),
                    _ => drop(host.lease(&id.to_string(), frames, quota)),
                }
                prop_assert!(State::parse(&host.state.to_bytes()).is_ok());
                for pool in &host.pools {
                    prop_assert!(pool.leased(&host.state) <= pool.frames.len());
                }
                for vm in host.state.vms.values() {
                    let slow: usize = vm.leases[1..].iter().map(|lease| lease.frames).sum();
                    prop_assert!(vm.quota + slow >= vm.frames);
                }
            }
        }
    }
}
