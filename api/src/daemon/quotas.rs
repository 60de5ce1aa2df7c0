//! Sets the VMs' quotas, so that together they never hold more than a tier has.
//!
//! A lease grows before its VM hears of the larger quota. It shrinks only after the VM has shown
//! that it has the smaller quota and holds no more than that.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::Method;
use tiering::split::{Claim, split};
use tokio::time::sleep;

use super::host::{Host, POLL_TIMEOUT, all, conflict, relayed};
use super::id::VmId;
use super::leases::{cover_fast, cover_slow, grants, pool_of};
use super::pool::{Shortfall, frames_in};
use super::process::step;
use super::state::{Auto, Lease, Phase, Record, State};
use super::wire::TieringRequest;
use crate::client::{Client, ClientError};
use crate::http::ApiError;
use crate::wire::{DemandInfo, InstanceInfo, InstanceState, TieringInfo, TieringPatch, mib_of};

/// How often quotas are looked at.
const ROUND: Duration = Duration::from_millis(500);
/// How often they are while a client waits for room.
const URGENT_ROUND: Duration = Duration::from_millis(50);
/// How long a client waits for room while no VM demotes anything.
const STALL: Duration = Duration::from_secs(20);

/// The quota that each VM is known to have.
type Known = BTreeMap<VmId, usize>;

/// What a VM says of its fastest tier. Amounts are in frames.
struct Standing {
    quota: usize,
    held: usize,
    demand: DemandInfo,
}

impl Host {
    /// Keeps quotas and logs in order, for ever.
    pub async fn tend(&self) {
        loop {
            sleep(ROUND).await;
            if let Err(error) = self.balance(&mut *self.quotas.lock().await, None, 0).await {
                log::warn!("cannot change quotas: {error}");
            }
            for id in self.state().vms.keys() {
                // The log is missing only while the VM is being made or removed.
                let _ = self.store.trim_log(id);
            }
        }
    }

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

    /// One round: divides the fastest tier anew between the VMs other than `except`, leaving
    /// `reserve` frames free. Returns the most that could be left. If that is too little, no quota
    /// changes.
    async fn balance(
        &self,
        known: &mut Known,
        except: Option<&VmId>,
        reserve: usize,
    ) -> Result<usize, ApiError> {
        let standings = self.survey(known, except).await;
        let (attainable, changed) = self.commit(|state| {
            for (id, standing) in &standings {
                state.edit(id, |record| shrink_lease(record, standing));
            }
            Ok(self.divide(state, &standings, reserve))
        })?;
        let state = self.state();
        let tell = changed.into_iter().map(|id| {
            known.remove(&id);
            let patch = with_quota(TieringPatch::default(), &state.vms[&id]);
            let client = self.client(&id, POLL_TIMEOUT);
            // If this fails, the next survey finds the old quota and sends the new one again.
            async move { drop(client.send(Method::PATCH, "/tiering", &patch).await) }
        });
        all(tell.collect::<Vec<_>>()).await;
        Ok(attainable)
    }

    /// Asks each VM whose quota or lease may have to change.
    async fn survey(&self, known: &mut Known, except: Option<&VmId>) -> BTreeMap<VmId, Standing> {
        let state = self.state();
        known.retain(|id, _| state.phase(id) == Some(Phase::Live));
        let mut asks = Vec::new();
        for (id, record) in &state.vms {
            if record.phase != Phase::Live || Some(id) == except {
                continue;
            }
            if record.auto.is_some() || known.get(id) != Some(&record.quota) || has_surplus(record)
            {
                let (id, record) = (id.clone(), record.clone());
                let client = self.client(&id, POLL_TIMEOUT);
                asks.push(async move { Some((id, standing(&client, &record).await.ok()?)) });
            }
        }
        let standings: BTreeMap<_, _> = all(asks).await.into_iter().flatten().collect();
        known.extend(standings.iter().map(|(id, vm)| (id.clone(), vm.quota)));
        standings
    }

    /// Sets the quotas of the VMs that have answered. Returns the most frames that could be left
    /// free, and the VMs whose quota has changed.
    fn divide(
        &self,
        state: &mut State,
        standings: &BTreeMap<VmId, Standing>,
        reserve: usize,
    ) -> (usize, Vec<VmId>) {
        let pool = &self.pools[0];
        let (mut ids, mut claims, mut theirs) = (Vec::new(), Vec::new(), 0);
        for (id, standing) in standings {
            if let Ok(record) = state.live(id)
                && record.leases[0].tier == pool.kind
                && !record.leases[0].is_dax()
            {
                theirs += record.leases[0].frames;
                claims.push(claim(record, &standing.demand, reserve > 0));
                ids.push(id);
            }
        }
        let open = pool
            .frames
            .len()
            .saturating_sub(pool.leased(state) - theirs);
        let attainable = open.saturating_sub(claims.iter().map(|claim| claim.minimum).sum());
        if attainable < reserve {
            return (attainable, Vec::new());
        }

        // Only what is free now is granted; the rest follows as other VMs demote.
        let mut free = pool.free(state).saturating_sub(reserve);
        let mut changed = Vec::new();
        for (id, target) in ids.into_iter().zip(split(open - reserve, &claims)) {
            state.edit(id, |record| {
                let lease = &mut record.leases[0];
                let more = target.saturating_sub(lease.frames).min(free);
                free -= more;
                lease.frames += more;
                let quota = target.min(lease.frames);
                if std::mem::replace(&mut record.quota, quota) != quota {
                    changed.push(id.clone());
                }
            });
        }
        (attainable, changed)
    }
}

fn claim(record: &Record, demand: &DemandInfo, urgent: bool) -> Claim {
    // A VM that has not measured its demand yet is not taken for idle.
    let movable = urgent || !demand.rates.is_empty();
    let bounds = record.auto.filter(|_| movable).unwrap_or(Auto {
        minimum: record.quota,
        maximum: record.quota,
        weight: 1.0,
    });
    Claim {
        minimum: bounds.minimum,
        maximum: bounds.maximum,
        weight: bounds.weight,
        quota: record.quota,
        step_frames: demand.step_frames,
        rates: demand.rates.clone(),
    }
}

/// Whether the fastest lease is larger than the quota. A VM keeps its slots of a device.
fn has_surplus(record: &Record) -> bool {
    let lease = record.leases.first();
    lease.is_some_and(|lease| lease.frames > record.quota && !lease.is_dax())
}

fn shrink_lease(record: &mut Record, standing: &Standing) {
    if has_surplus(record) && standing.quota == record.quota {
        let lease = &mut record.leases[0];
        lease.frames = standing.held.clamp(record.quota, lease.frames);
    }
}

/// Asks a VM where it stands, and tells it its quota if it has another.
async fn standing(client: &Client, record: &Record) -> Result<Standing, ClientError> {
    let tiering: TieringInfo = client.get("/tiering").await?;
    if tiering.fast_mib != mib_of(record.quota) {
        let patch = with_quota(TieringPatch::default(), record);
        client.send(Method::PATCH, "/tiering", &patch).await?;
    }
    let demand = if record.auto.is_none() {
        DemandInfo::default()
    } else if client.get::<InstanceInfo>("/").await?.state == InstanceState::Paused {
        // Its curve is still that of its last epoch.
        DemandInfo {
            step_frames: record.frames,
            rates: vec![0.0],
        }
    } else {
        client.get("/tiering/demand").await?
    };
    Ok(Standing {
        quota: frames_in(tiering.fast_mib.saturating_mul(1 << 20)),
        held: tiering.tiers.first().map_or(usize::MAX, |tier| tier.frames),
        demand,
    })
}

/// `patch` with the quota of `record`, and the room in slower tiers that it needs.
fn with_quota(patch: TieringPatch, record: &Record) -> TieringPatch {
    TieringPatch {
        fast_mib: Some(mib_of(record.quota)),
        grants: Some(grants(record).iter().map(ToString::to_string).collect()),
        ..patch
    }
}
