//! What the daemon remembers across restarts.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::{Deserialize, Serialize};
use tiering::{FRAME_BYTES, Tier};
use vmm::config::{MAX_MEMORY_BYTES, TierKind, TierSpec};

use super::id::VmId;
use super::wire::Ending;
use crate::http::chain;

const VERSION: u32 = 1;
/// No tier has more frames, so sums and sizes in bytes cannot overflow.
pub(super) const MAX_TIER_FRAMES: usize = 1 << 32;

/// Every VM that the daemon answers for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct State {
    version: u32,
    pub(super) vms: BTreeMap<VmId, Record>,
}

/// One VM. Amounts are in frames.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Record {
    pub phase: Phase,
    /// The workload, or the path of the kernel.
    pub guest: String,
    pub is_workload: bool,
    pub vcpus: u32,
    pub frames: usize,
    /// The quota that the VM is to have. Its first lease covers this, and what it really holds.
    pub quota: usize,
    pub auto: Option<Auto>,
    /// Whether its allocation policy puts every new frame in slow memory.
    pub starts_slow: bool,
    /// One for each of its tiers, fastest first; none once it has exited.
    pub leases: Vec<Lease>,
    pub exit: Option<Ending>,
}

/// How far a VM has come. A phase is stored before the work that it stands for begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Phase {
    Creating,
    Live,
    Exited,
    Deleting,
}

/// The bounds within which the daemon sets a VM's quota.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Auto {
    pub minimum: usize,
    pub maximum: usize,
    pub weight: f64,
}

/// The frames of one tier that are set aside for one VM.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Lease {
    #[serde(with = "as_text")]
    pub tier: TierKind,
    pub frames: usize,
    /// Whether the VM was asked for with this size, which then cannot change.
    pub sized: bool,
    /// On `dax`, which of the device's slots they are.
    pub ranges: Vec<Range<usize>>,
}

/// Why stored state was refused.
#[derive(Debug, thiserror::Error)]
pub enum StateError {
    /// It is not the JSON that the daemon writes.
    #[error("it is damaged")]
    Syntax(#[from] serde_json::Error),
    /// Another release wrote it.
    #[error("it has version {0}, and this tiervm reads only version {VERSION}")]
    Version(u32),
    /// A VM's amounts do not fit together.
    #[error("the amounts of VM {0} do not fit together")]
    Amounts(VmId),
    /// A slot is leased twice.
    #[error("two leases share slots of {0}")]
    Overlap(String),
}

impl Default for State {
    fn default() -> Self {
        Self {
            version: VERSION,
            vms: BTreeMap::new(),
        }
    }
}

impl State {
    /// Reads what [`State::to_bytes`] wrote, and refuses what the daemon would not have written.
    pub fn parse(bytes: &[u8]) -> Result<Self, StateError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }

        let Versioned { version } = serde_json::from_slice(bytes)?;
        if version != VERSION {
            return Err(StateError::Version(version));
        }
        let state: Self = serde_json::from_slice(bytes)?;
        if let Some((id, _)) = state.vms.iter().find(|(_, vm)| !vm.is_consistent()) {
            return Err(StateError::Amounts(id.clone()));
        }
        state.check_overlaps()?;
        Ok(state)
    }

    /// The stored form.
    pub fn to_bytes(&self) -> Vec<u8> {
        serde_json::to_vec_pretty(self).expect("every key is a string")
    }

    pub(super) fn leases(&self) -> impl Iterator<Item = &Lease> {
        self.vms.values().flat_map(|vm| &vm.leases)
    }

    fn check_overlaps(&self) -> Result<(), StateError> {
        let mut ranges = Vec::new();
        for lease in self.leases() {
            let named = |range: &Range<usize>| (lease.tier.to_string(), range.start, range.end);
            ranges.extend(lease.ranges.iter().map(named));
        }
        ranges.sort();
        let overlap = ranges
            .array_windows()
            .find(|[a, b]| a.0 == b.0 && b.1 < a.2);
        overlap.map_or(Ok(()), |[a, _]| Err(StateError::Overlap(a.0.clone())))
    }
}

impl Record {
    /// The least quota that the VM will be given.
    pub fn floor(&self) -> usize {
        self.auto.map_or(self.quota, |auto| auto.minimum)
    }

    fn is_consistent(&self) -> bool {
        let within = |auto: Auto| {
            let amounts = [auto.minimum, self.quota, auto.maximum, self.frames];
            amounts.is_sorted() && auto.weight > 0.0
        };
        let covered = match (self.phase, self.leases.first()) {
            (Phase::Exited, Some(_)) | (Phase::Creating | Phase::Live, None) => false,
            (_, fast) => fast.is_none_or(|lease| lease.frames >= self.quota),
        };
        covered
            && self.frames as u64 <= MAX_MEMORY_BYTES / FRAME_BYTES
            && self.quota <= self.frames
            && self.auto.is_none_or(within)
            && self.leases.len() <= Tier::LIMIT
            && self.leases.iter().all(Lease::is_consistent)
    }
}

impl Lease {
    /// Each of its ranges, as a VM and the scrubber take them.
    pub fn range_specs(&self) -> impl Iterator<Item = TierSpec> {
        self.ranges.iter().map(|range| TierSpec {
            kind: self.tier.clone(),
            size: Some(range.len() as u64 * FRAME_BYTES),
            offset: Some(range.start as u64 * FRAME_BYTES),
        })
    }

    /// Its tier and its size.
    pub fn spec(&self) -> TierSpec {
        TierSpec {
            size: Some(self.frames as u64 * FRAME_BYTES),
            ..self.tier.clone().into()
        }
    }

    pub fn is_dax(&self) -> bool {
        matches!(self.tier, TierKind::Dax(_))
    }

    pub fn is_disk(&self) -> bool {
        matches!(self.tier, TierKind::Disk(_))
    }

    fn is_consistent(&self) -> bool {
        let sound = |range: &Range<usize>| !range.is_empty() && range.end <= MAX_TIER_FRAMES;
        let in_ranges = if self.is_dax() { self.frames } else { 0 };
        self.frames <= MAX_TIER_FRAMES
            && self.ranges.iter().all(sound)
            && self.ranges.iter().map(Range::len).sum::<usize>() == in_ranges
    }
}

mod as_text {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::{TierKind, chain};

    pub fn serialize<S: Serializer>(tier: &TierKind, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(tier)
    }

    pub fn deserialize<'a, D: Deserializer<'a>>(input: D) -> Result<TierKind, D::Error> {
        let tier = String::deserialize(input)?.parse();
        tier.map_err(|error| D::Error::custom(chain(&error)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORED: &str = r#"{"version": 1, "vms": {"a": {
        "phase": "live", "guest": "zipf", "is_workload": true, "vcpus": 1, "frames": 64,
        "starts_slow": false, "quota": 16,
        "auto": {"minimum": 8, "maximum": 64, "weight": 1.5}, "exit": null,
        "leases": [
            {"tier": "dram", "frames": 16, "sized": false, "ranges": []},
            {"tier": "dax:/dev/dax0.0", "frames": 56, "sized": false,
             "ranges": [{"start": 0, "end": 48}, {"start": 100, "end": 108}]}]}}}"#;

    fn refusal(from: &str, to: &str) -> StateError {
        State::parse(STORED.replace(from, to).as_bytes()).unwrap_err()
    }

    #[test]
    fn version_1_is_read_and_survives_writing() {
        let state = State::parse(STORED.as_bytes()).unwrap();
        assert_eq!(state.leases().map(|lease| lease.frames).sum::<usize>(), 72);
        assert_eq!(State::parse(&state.to_bytes()).unwrap(), state);
    }

    #[test]
    fn other_version_is_named_whatever_else_it_holds() {
        let newer = State::parse(br#"{"version": 2, "machines": []}"#);
        assert!(matches!(newer, Err(StateError::Version(2))));
    }

    #[test]
    fn no_part_of_a_file_passes_for_the_whole() {
        assert!((0..STORED.len()).all(|end| State::parse(&STORED.as_bytes()[..end]).is_err()));
    }

    #[test]
    fn impossible_contents_are_refused() {
        assert!(matches!(
            refusal("\"a\"", "\"../a\""),
            StateError::Syntax(_)
        ));
        assert!(matches!(
            refusal("\"quota\": 16", "\"quota\": 17"),
            StateError::Amounts(_)
        ));
        assert!(matches!(
            refusal("108", "18446744073709551615"),
            StateError::Amounts(_)
        ));
        let overlap = refusal("100, \"end\": 108", "47, \"end\": 55");
        assert!(matches!(overlap, StateError::Overlap(_)));
    }
}
