//! On KVM, each policy does for a live guest what it is known for.

mod common;

use common::{Api, Process, number, run_report, tiervm, wait_for, wait_until};
use serde_json::Value;

/// A running workload.
struct Guest {
    vm: Process,
    api: Api,
}

/// A stretch of whole epochs, on the workload's clock.
struct Stretch {
    start: f64,
    end: f64,
    fast_share: f64,
}

impl Guest {
    fn start(workload: &str, flags: &str) -> Self {
        let args = format!("run --workload {workload},duration=forever --memory 64M {flags}");
        let (vm, api) = Process::with_api(tiervm(&args));
        Self { vm, api }
    }

    fn status(&self) -> Value {
        self.api.get("/tiering")
    }

    fn epochs(&self) -> u64 {
        self.status()["epochs"].as_u64().unwrap()
    }

    /// Waits for the next epochs with accesses in them. One operation is one access here.
    fn next_stretch(&self) -> Stretch {
        let totals = || {
            let overall = &self.status()["workload"]["overall"];
            let [time, ops, share] =
                ["elapsed_s", "ops", "fast_share"].map(|k| number(&overall[k]));
            (time, ops, ops * share)
        };
        let before = totals();
        let after = wait_for("accesses", || Some(totals()).filter(|t| t.1 > before.1));
        Stretch {
            start: before.0,
            end: after.0,
            fast_share: (after.2 - before.2) / (after.1 - before.1),
        }
    }

    /// Waits for a stretch in which every access went to fast memory.
    fn all_fast(&self) -> Stretch {
        wait_for("every access to be fast", || {
            Some(self.next_stretch()).filter(|stretch| stretch.fast_share > 0.9999)
        })
    }

    fn finish(mut self) -> Value {
        let report = self.vm.stop();
        assert_eq!(report["workload"]["verified"], true);
        report
    }
}

#[test]
fn multi_clock_brings_in_the_hot_set_and_again_after_it_shifts() {
    let guest = Guest::start("shift,period=1s", "--policy multi-clock --interval 30ms");
    let first = guest.all_fast();
    wait_until("the next hot set to be fast", || {
        guest.all_fast().start >= first.end.ceil()
    });
    let report = guest.finish();
    assert!(number(&report["promotions"]) >= 6.0 && number(&report["demotions"]) >= 6.0);
}

#[test]
fn w_hclock_keeps_the_written_half_in_fast_memory() {
    let guest = Guest::start("write-split", "--policy w-hclock --interval 30ms");
    wait_until("no slow writes in the second half of the run", || {
        let score = &guest.status()["workload"];
        number(&score["ops"]) > 0.0 && number(&score["slow_write_share"]) == 0.0
    });
    // The hot set is larger than the quota, so it is the frames that are read that gave way.
    assert!(number(&guest.finish()["workload"]["fast_share"]) < 0.7);
}

/// Waits until AMP, long after its warm-up, has kept to `choice` for 30 epochs.
fn amp_settles_on(choice: &str, workload: &str) {
    // Epochs this short need a larger budget, or most bits would repeat those of the epoch before.
    let flags = "--policy amp --interval 30ms --tracking-budget 10%";
    let guest = Guest::start(workload, flags);
    guest.next_stretch();
    let mut since = guest.epochs() + 10;
    wait_until(choice, || {
        let status = guest.status();
        let epoch = status["epochs"].as_u64().unwrap();
        if status["policy_state"]["choice"] != choice {
            since = since.max(epoch);
        }
        epoch >= since + 30
    });
    guest.finish();
}

#[test]
fn amp_settles_on_lru_for_sets_swept_in_turn() {
    amp_settles_on("lru", "lru-favor,size=60%,period=300ms");
}

#[test]
fn amp_settles_on_lfu_for_a_hot_set_beside_a_cold_sweep() {
    // The period is a fifth of an epoch, as it is by default.
    amp_settles_on("lfu", "lfu-favor,period=6ms");
}

#[test]
fn amp_settles_on_random_for_random_accesses() {
    amp_settles_on("random", "random-favor");
}

#[test]
fn dram_always_beats_dram_preferred_when_the_newest_is_hottest() {
    let [always, preferred] = ["dram-always", "dram-preferred"].map(|allocation| {
        let flags = format!("--allocation {allocation} --policy static --interval 20ms");
        let report = run_report(&format!(
            "--workload latest,grow=600ms --duration 1s --memory 64M {flags}"
        ));
        number(&report["workload"]["fast_share"])
    });
    assert!(always > preferred + 0.2, "{always} against {preferred}");
}

#[test]
fn tight_loop_on_one_frame_stays_hot() {
    for policy in ["multi-clock", "heat"] {
        let flags = format!("--policy {policy} --interval 20ms");
        let guest = Guest::start("hotset,hot=2M,lines=32", &flags);
        guest.all_fast();
        let later = guest.epochs() + 40;
        wait_until("40 more epochs", || guest.epochs() >= later);
        wait_until("one data frame to be hotter than all others", || {
            let frames = guest.api.get("/tiering/frames");
            let mut data: Vec<_> = frames["frames"].as_array().unwrap()[1..].iter().collect();
            data.sort_by(|a, b| number(&b["heat"]).total_cmp(&number(&a["heat"])));
            data[0]["tier"] == 0 && number(&data[0]["heat"]) > number(&data[1]["heat"])
        });
        assert!(guest.next_stretch().fast_share > 0.9999, "{policy}");
        guest.finish();
    }
}
