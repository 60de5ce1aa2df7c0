//! The JSON about tiering that a VM's socket, the daemon and reports share.

use std::collections::BTreeMap;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tiering::FRAME_MIB;
use utoipa::ToSchema;
use vmm::config::{Quota, TierKind, TieringConfig, TieringUpdate};
use vmm::status::{Demand, FrameStatus, TierStatus, TieringStatus};

/// The longest epoch, in milliseconds.
pub const MAX_INTERVAL_MS: u64 = 3_600_000;
/// The longest id of a VM or a device, in bytes.
pub const MAX_ID_BYTES: usize = 64;

/// The body of every error.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Fault {
    /// What was wrong, and what to do.
    pub fault_message: String,
}

/// The body of `PATCH /vm`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct StatePatch {
    /// The state to go to.
    pub state: WantedState,
}

/// A state that a started VM can be put in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum WantedState {
    /// vCPUs, devices and epochs stand still.
    Paused,
    /// They go on.
    Resumed,
}

/// The body of `GET /`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct InstanceInfo {
    /// The name of the VMM.
    pub app_name: String,
    /// The VM's id.
    pub id: String,
    /// What the VM is doing.
    pub state: InstanceState,
    /// The version of the VMM.
    pub vmm_version: String,
}

/// What a VM is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum InstanceState {
    /// It is being configured.
    #[serde(rename = "Not started")]
    NotStarted,
    /// The guest runs.
    Running,
    /// The guest stands still.
    Paused,
}

/// The settings and counters of a VM's tiering.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct TieringInfo {
    /// The policy, followed by the parameters that were set.
    pub policy: String,
    /// The policy's own state, such as list sizes.
    #[schema(value_type = Object)]
    pub policy_state: BTreeMap<String, serde_json::Value>,
    /// Where a frame goes at its first touch.
    pub allocation: String,
    /// The tracker of the fastest tier.
    pub tracker: String,
    /// The kind of move: `parked` or `pausing`, or `auto` before boot.
    pub mover: String,
    /// The length of an epoch.
    pub interval_ms: u64,
    /// The quota in the fastest tier.
    pub fast_mib: u64,
    /// The size of guest RAM.
    pub mem_size_mib: u64,
    /// Epochs completed.
    pub epochs: u64,
    /// Moves to a faster tier.
    pub promotions: u64,
    /// Moves to a slower tier.
    pub demotions: u64,
    /// Moves that failed and left their frame in place.
    pub failed_moves: u64,
    /// Frames allocated at their first touch.
    pub first_touches: u64,
    /// Faults that trackers have caused the guest.
    pub tracking_faults: u64,
    /// The median time for which a recently moved frame was unavailable.
    pub median_stall_us: Option<f64>,
    /// The tiers, fastest first.
    pub tiers: Vec<TierInfo>,
    /// The score of the built-in guest.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub workload: Option<WorkloadInfo>,
}

/// One tier of a VM.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct TierInfo {
    /// The kind with its target, such as `dax:/dev/dax0.0`.
    pub name: String,
    /// The kind alone, such as `dax`.
    pub kind: String,
    /// Whether it is DRAM that stands in for slow memory, and is no slower.
    pub emulated: bool,
    /// How many 2 MiB frames it holds.
    pub frames: usize,
    /// How many it may hold.
    pub capacity: usize,
    /// The tracker that serves it.
    pub tracker: String,
    /// Why that tracker does.
    pub tracker_reason: String,
}

/// How well the built-in guest is served, by its own counts. Shares run from 0 to 1.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct WorkloadInfo {
    /// The workload and its parameters.
    pub spec: String,
    /// Operations since the start.
    pub ops: u64,
    /// Whether the guest found all its data intact; `null` until it has ended.
    pub verified: Option<bool>,
    /// The share of accesses that fast memory served.
    pub fast_share: f64,
    /// The share that the best placement would have served.
    pub oracle_share: f64,
    /// The share of writes that went to slow memory.
    pub slow_write_share: f64,
}

/// The body of `GET /tiering/frames`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Frames {
    /// Every frame, in address order.
    pub frames: Vec<FrameInfo>,
}

/// One frame of guest RAM.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FrameInfo {
    /// Its guest physical address.
    pub gpa: u64,
    /// The index of its tier, 0 the fastest; `null` if it was never touched.
    pub tier: Option<u8>,
    /// How hot the policy takes it to be, on the policy's own scale.
    pub heat: f32,
}

/// The body of `GET /tiering/demand`: what each further step of quota would serve.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct DemandInfo {
    /// The number of frames in each step.
    pub step_frames: usize,
    /// The estimated accesses a second that each step serves; it never rises.
    pub rates: Vec<f64>,
}

/// The body of `PATCH /tiering`, and the `tiering` key of a config file. What is absent is kept.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TieringPatch {
    /// `NAME[,key=value]...`
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = "multi-clock")]
    pub policy: Option<String>,
    /// Where a frame goes at its first touch.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = "dram-preferred")]
    pub allocation: Option<String>,
    /// The length of an epoch.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1, maximum = 3_600_000)]
    pub interval_ms: Option<u64>,
    /// The quota in the fastest tier. A smaller one is met by demotion.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast_mib: Option<u64>,
    /// Before boot: the tiers, fastest first, each as `KIND[:TARGET][,size=SIZE]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = json!(["dram", "emulated"]))]
    pub tiers: Option<Vec<String>>,
    /// Before boot: `auto`, `damon`, `unmap` or `none`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tracker: Option<String>,
    /// Before boot: `auto`, `parked` or `pausing`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mover: Option<String>,
    /// Before boot: the most planned moves a second.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1)]
    pub move_rate: Option<u32>,
    /// Before boot: the share of the guest's time that graded observation may cost it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0, maximum = 1)]
    pub tracking_budget: Option<f64>,
    /// Before boot: a workload for the built-in guest, in place of a boot source.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workload: Option<String>,
    /// Before boot: how long the guest runs; without it, until it ends or is stopped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration_ms: Option<u64>,
    /// The version of these keys, which is 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1, maximum = 1)]
    pub version: Option<u32>,
}

/// A key whose value cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {reason}")]
pub struct BadValue {
    /// The key.
    pub key: &'static str,
    /// What is wrong with its value.
    pub reason: String,
}

impl BadValue {
    /// The value of `key` is refused for `reason`.
    pub fn new(key: &'static str, reason: impl ToString) -> Self {
        let reason = reason.to_string();
        Self { key, reason }
    }

    /// Refuses `key` for `reason` unless its value is `good`.
    pub fn unless(good: bool, key: &'static str, reason: impl ToString) -> Result<(), Self> {
        good.then_some(()).ok_or_else(|| Self::new(key, reason))
    }
}

/// Parses the value of `key`, if it has one.
pub fn parsed<T>(key: &'static str, text: Option<&str>) -> Result<Option<T>, BadValue>
where
    T: FromStr<Err: ToString>,
{
    let value = text.map(str::parse).transpose();
    value.map_err(|error| BadValue::new(key, error))
}

/// Checks the id of a VM or a device, which must be safe in paths, URLs and logs.
pub fn check_id(key: &'static str, id: &str) -> Result<(), BadValue> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    let good = (1..=MAX_ID_BYTES).contains(&id.len()) && id.bytes().all(plain);
    let reason = format_args!("should be 1 to {MAX_ID_BYTES} letters, digits, '-' or '_'");
    BadValue::unless(good, key, reason)
}

/// `time` in whole milliseconds.
pub fn millis(time: Duration) -> u64 {
    u64::try_from(time.as_millis()).unwrap_or(u64::MAX)
}

/// The size of `frames` frames in MiB.
pub fn mib_of(frames: usize) -> u64 {
    frames as u64 * FRAME_MIB
}

impl TieringPatch {
    /// The change to a running VM. Keys that can be set only before boot are refused.
    pub fn to_update(&self) -> Result<TieringUpdate, BadValue> {
        let before_boot = [
            ("tiers", self.tiers.is_some()),
            ("tracker", self.tracker.is_some()),
            ("mover", self.mover.is_some()),
            ("move_rate", self.move_rate.is_some()),
            ("tracking_budget", self.tracking_budget.is_some()),
            ("workload", self.workload.is_some()),
            ("duration_ms", self.duration_ms.is_some()),
        ];
        for (key, given) in before_boot {
            BadValue::unless(!given, key, "can be set only before the VM starts")?;
        }
        self.live_part()
    }

    /// `config` with this patch's tiering settings; `workload` and `duration_ms` are not among them.
    pub fn applied_to(&self, config: &TieringConfig) -> Result<TieringConfig, BadValue> {
        let mut config = config.clone();
        config.apply(&self.live_part()?);
        if let Some(tiers) = &self.tiers {
            BadValue::unless(!tiers.is_empty(), "tiers", "should name at least one tier")?;
            let specs: Result<_, _> = tiers.iter().map(|tier| tier.parse()).collect();
            config.tiers = specs.map_err(|error| BadValue::new("tiers", error))?;
        }
        config.tracker = parsed("tracker", self.tracker.as_deref())?.unwrap_or(config.tracker);
        config.mover = parsed("mover", self.mover.as_deref())?.unwrap_or(config.mover);
        config.move_rate = self.move_rate.unwrap_or(config.move_rate);
        config.tracking_budget = self.tracking_budget.unwrap_or(config.tracking_budget);
        BadValue::unless(config.move_rate > 0, "move_rate", "should be at least 1")?;
        let is_share = (0.0..=1.0).contains(&config.tracking_budget);
        BadValue::unless(is_share, "tracking_budget", "should be from 0 to 1")?;
        Ok(config)
    }

    fn live_part(&self) -> Result<TieringUpdate, BadValue> {
        let known = matches!(self.version, None | Some(1));
        BadValue::unless(known, "version", "this tiervm reads only version 1")?;
        let in_range = matches!(self.interval_ms, None | Some(1..=MAX_INTERVAL_MS));
        let reason = format_args!("should be from 1 to {MAX_INTERVAL_MS}");
        BadValue::unless(in_range, "interval_ms", reason)?;
        let quota = |mib: u64| Quota::Bytes(mib.saturating_mul(1 << 20));
        Ok(TieringUpdate {
            policy: parsed("policy", self.policy.as_deref())?,
            allocation: parsed("allocation", self.allocation.as_deref())?,
            interval: self.interval_ms.map(Duration::from_millis),
            fast: self.fast_mib.map(quota),
            grants: Vec::new(),
        })
    }
}

impl From<TieringStatus> for TieringInfo {
    fn from(status: TieringStatus) -> Self {
        let counters = status.counters;
        Self {
            policy: status.policy.to_string(),
            policy_state: status.policy_state,
            allocation: status.allocation.name().to_owned(),
            tracker: status.tracker.to_string(),
            mover: status.mover.to_string(),
            interval_ms: millis(status.interval),
            fast_mib: mib_of(status.tiers.first().map_or(0, |tier| tier.capacity)),
            mem_size_mib: mib_of(status.frames),
            epochs: counters.epochs,
            promotions: counters.promotions,
            demotions: counters.demotions,
            failed_moves: counters.failed_moves,
            first_touches: counters.first_touches,
            tracking_faults: counters.tracking_faults,
            median_stall_us: status.median_stall.map(|t| t.as_nanos() as f64 / 1e3),
            tiers: status.tiers.into_iter().map(TierInfo::from).collect(),
            workload: None,
        }
    }
}

impl From<TierStatus> for TierInfo {
    fn from(tier: TierStatus) -> Self {
        Self {
            name: tier.kind.to_string(),
            kind: tier.kind.name().to_owned(),
            emulated: tier.kind == TierKind::Emulated,
            frames: tier.frames,
            capacity: tier.capacity,
            tracker: tier.tracker.to_string(),
            tracker_reason: tier.tracker_reason,
        }
    }
}

impl From<FrameStatus> for FrameInfo {
    fn from(frame: FrameStatus) -> Self {
        Self {
            gpa: frame.gpa,
            tier: frame.tier.map(|tier| tier.0),
            heat: frame.heat,
        }
    }
}

impl From<Demand> for DemandInfo {
    fn from(Demand { step_frames, rates }: Demand) -> Self {
        Self { step_frames, rates }
    }
}

impl From<DemandInfo> for Demand {
    fn from(DemandInfo { step_frames, rates }: DemandInfo) -> Self {
        Self { step_frames, rates }
    }
}
