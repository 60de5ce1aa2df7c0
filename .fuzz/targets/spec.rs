//! Any text as each kind of description. What is accepted must read back from how it is shown.

#![no_main]

use std::fmt::{Debug, Display};
use std::str::FromStr;

use tiering::PolicySpec;
use tiering::trace::Zipf;
use vmm::config::{MacAddress, Quota, TierSpec, TieringConfig};
use vmm::workload::WorkloadSpec;

fn round_trip<T: FromStr + Display + Debug + PartialEq>(text: &str) -> Option<T> {
    let value: T = text.parse().ok()?;
    assert_eq!(value.to_string().parse().ok().as_ref(), Some(&value));
    Some(value)
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    round_trip::<PolicySpec>(text);
    round_trip::<MacAddress>(text);
    let _ = text.parse::<Zipf>();
    if let Some(workload) = round_trip::<WorkloadSpec>(text) {
        for (memory_bytes, vcpus) in [(32 << 20, 1), (1 << 30, 2), (1 << 40, 32)] {
            let _ = workload.check(memory_bytes, vcpus);
        }
    }
    if let Some(tier) = round_trip::<TierSpec>(text) {
        let mut config = TieringConfig::default();
        config.tiers[1] = tier;
        let _ = vmm::memory::check(1 << 30, &config);
    }
    if let Ok(quota) = text.parse::<Quota>() {
        assert!(quota.frames(512) <= 512);
    }
});
