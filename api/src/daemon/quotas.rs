//! Leases what a client asks for: a new VM, or another quota.
//!
//! A lease grows before its VM hears of the larger quota, so that the VMs together never hold more
//! than a tier has.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::Method;
use tokio::time::sleep;

use super::balance::with_quota;
use super::host::{Host, Known, conflict, relayed};
use super::id::VmId;
use super::leases::{cover_fast, cover_slow, pool_of};
use super::pool::Shortfall;
use super::process::step;
use super::state::{Lease, Record, State};
use super::wire::TieringRequest;
use crate::http::ApiError;

/// How often quotas are looked at while a client waits for room.
const URGENT_ROUND: Duration = Duration::from_millis(50);
/// How long a client waits for room while no VM demotes anything.
const STALL: Duration = Duration::from_secs(20);

impl Host {
    /// Stores a new VM with its leases, and returns its record.
    pub async fn admit(&self, id: &VmId, record: Record) -> Result<Record, ApiError> {
        let mut known = self.quotas.lock().await;
        known.remove(id);
        let limit = self.rules.max_vms;
        self.lease(&mut known, id, |state| {
            if state.vms.contains_key(id) {
                return Err(conflict(format_args!("there is a VM {id} already")));
            }
            if state.vms.len() >= limit {
                return Err(conflict(format_args!(
                    "the daemon has its limit of {limit} VMs\n  delete one, or raise --max-vms"
                )));
            }
            let mut record = record.clone();
            if let Some(auto) = record.auto {
                record.quota = self.pools[0].free(state).clamp(auto.minimum, auto.maximum);
            }
            Ok(record)
        })
        .await
    }

    /// Changes the tiering of a running VM.
    pub async fn retier(
        self: Arc<Self>,
        id: VmId,
        request: TieringRequest,
    ) -> Result<(), ApiError> {
        let client = self.live_client(&id)?;
        request.check_limits()?;
        let patch = request.to_patch();
        patch.to_update()?;
        if !request.changes_quota() {
            let sent = client.send(Method::PATCH, "/tiering", &patch).await;
            return sent.map(drop).map_err(|error| relayed(&id, error));
        }

        let mut known = self.quotas.lock().await;
        let before = self.state().live(&id)?.clone();
        let wanted = |state: &State| {
            let mut record = state.live(&id)?.clone();
            request.set_quota(&mut record, &self.pools[0])?;
            Ok(record)
        };
        let record = self.lease(&mut known, &id, wanted).await?;
        known.remove(&id);
        let patch = with_quota(patch, &record);
        let Err(error) = client.send(Method::PATCH, "/tiering", &patch).await else {
            return Ok(());
        };
        // The leases stay as they have grown, since the VM may have taken them even so.
        self.commit(|state| {
            state.edit(&id, |record| {
                (record.quota, record.auto) = (before.quota, before.auto)
            });
            Ok(())
        })?;
        Err(relayed(&id, error))
    }

    /// Stores the record that `wanted` makes, with its leases grown to fit.
    async fn lease(
        &self,
        known: &mut Known,
        id: &VmId,
        wanted: impl Fn(&State) -> Result<Record, ApiError>,
    ) -> Result<Record, ApiError> {
        // No other VM is disturbed for one that is refused anyway.
        let mut trial = State::clone(&self.state());
        let record = wanted(&trial)?;
        cover_slow(&self.pools, &mut trial, id, record.clone())?;
        let lease = &record.leases[0];
        if pool_of(&self.pools, lease)? == &self.pools[0] {
            self.make_room(known, id, lease, record.quota).await?;
        }
        let record = self.commit(|state| {
            cover_slow(&self.pools, state, id, wanted(state)?)?;
            cover_fast(&self.pools, state, id)?;
            Ok(state.vms[id].clone())
        })?;
        step("leased");
        Ok(record)
    }

    /// Waits until other VMs have demoted enough for `lease` to grow to `quota`.
    async fn make_room(
        &self,
        known: &mut Known,
        id: &VmId,
        lease: &Lease,
        quota: usize,
    ) -> Result<(), ApiError> {
        let (pool, needed) = (&self.pools[0], quota.saturating_sub(lease.frames));
        let (mut most_free, mut progress) = (0, Instant::now());
        while pool.free(&self.state()) < needed {
            let attainable = self.balance(known, Some(id), needed).await?;
            let free = pool.free(&self.state());
            if free > most_free {
                (most_free, progress) = (free, Instant::now());
            }
            let stalled = progress.elapsed() > STALL;
            if attainable < needed || stalled {
                let shortfall =
                    pool.shortfall(lease, if stalled { free } else { attainable }, needed);
                return Err(Shortfall {
                    fast: true,
                    ..shortfall
                }
                .into());
            }
            sleep(URGENT_ROUND).await;
        }
        Ok(())
    }
}
