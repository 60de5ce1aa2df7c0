//! Changes to a VM's tiering.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use vmm::config::{Quota, TierSpec, TieringConfig, TieringUpdate};

use super::{BadValue, parsed};

/// The longest epoch, in milliseconds.
pub const MAX_INTERVAL_MS: u64 = 3_600_000;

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
    /// How long an accessed or dirty bit is left to be set: `auto`, `epoch` or a time.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = "auto")]
    pub window: Option<String>,
    /// The quota in the fastest tier. A smaller one is met by demotion.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fast_mib: Option<u64>,
    /// Before boot: the tiers, fastest first, each as `KIND[:TARGET][,size=SIZE]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_items = 1, example = json!(["dram", "emulated"]))]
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
    /// Before boot: the share of each vCPU's time that tracking may cost it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 0, maximum = 1)]
    pub tracking_budget: Option<f64>,
    /// Before boot: a workload for the built-in guest, in place of a boot source.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workload: Option<String>,
    /// Before boot: how long the guest runs; without it, until it ends or is stopped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration_ms: Option<u64>,
    /// After boot, from the daemon: more room in its tiers, as a new `size` or a `dax` range.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grants: Option<Vec<String>>,
    /// The version of these keys, which is 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(minimum = 1, maximum = 1)]
    pub version: Option<u32>,
}

impl TieringPatch {
    /// The change to a running VM. Keys that can be set only before boot are refused.
    pub(crate) fn to_update(&self) -> Result<TieringUpdate, BadValue> {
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

    /// `config` with this patch's settings, which leave out `workload` and `duration_ms`.
    pub(crate) fn applied_to(&self, config: &TieringConfig) -> Result<TieringConfig, BadValue> {
        BadValue::unless(
            self.grants.is_none(),
            "grants",
            "can be set only after the VM starts",
        )?;
        let mut config = config.clone();
        config.apply(&self.live_part()?);
        if let Some(tiers) = &self.tiers {
            BadValue::unless(!tiers.is_empty(), "tiers", "should name at least one tier")?;
            config.tiers = specs("tiers", tiers)?;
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
            window: parsed("window", self.window.as_deref())?,
            fast: self.fast_mib.map(quota),
            grants: specs("grants", self.grants.as_deref().unwrap_or_default())?,
        })
    }
}

fn specs(key: &'static str, texts: &[String]) -> Result<Vec<TierSpec>, BadValue> {
    let spec = |text: &String| text.parse().map_err(|error| BadValue::new(key, error));
    texts.iter().map(spec).collect()
}
