//! No tier is overcommitted, and spare fast memory goes where it is needed.

use serde_json::{Value, json};

use crate::common::wait_until;
use crate::harness::{Daemon, guest};

const TIERS: &str = "--tier dram,size=32M --tier emulated,size=128M";

#[track_caller]
fn conflict(daemon: &Daemon, method: &str, path: &str, body: Value) -> String {
    let (status, fault) = daemon.call(method, path, body);
    assert_eq!(status, 409, "{fault}");
    fault["fault_message"].as_str().unwrap().to_owned()
}

fn fast_mib_held(daemon: &Daemon, id: &str) -> u64 {
    daemon.tiering(id)["tiers"][0]["frames"].as_u64().unwrap() * 2
}

#[test]
fn vm_that_is_one_frame_too_large_is_refused_with_the_amounts() {
    let daemon = Daemon::start(TIERS);
    daemon.create(guest("a", 32, json!({"fast_mib": 16})));
    let refusal = |memory, fast| {
        conflict(
            &daemon,
            "POST",
            "/v1/vms",
            guest("b", memory, json!({"fast_mib": fast})),
        )
    };
    assert!(refusal(32, 18).starts_with("tier dram has 16 MiB free, and this VM needs 18 MiB"));
    let slow = refusal(130, 16);
    assert!(slow.starts_with("tier emulated has 112 MiB free, and this VM needs 114 MiB"));
    assert_eq!(daemon.leased(), [16, 16]);
    daemon.create(guest("b", 128, json!({"fast_mib": 16})));
    assert_eq!(daemon.leased(), [32, 128]);
    assert_eq!(daemon.tiering("b")["tiers"][1]["capacity"], 56);
}

#[test]
fn lease_shrinks_only_once_the_vm_has_demoted() {
    let daemon = Daemon::start(TIERS);
    let slow_mover = json!({"fast_mib": 24, "policy": "static", "move_rate": 4});
    daemon.create(guest("a", 32, slow_mover));
    daemon.create(guest("b", 32, json!({"fast_mib": 8})));
    daemon.await_progress("a");
    let larger = json!({"fast_mib": 24});
    let refusal = conflict(&daemon, "PATCH", "/v1/vms/b/tiering", larger.clone());
    let amounts = "has 0 MiB free, and this VM needs 16 MiB more";
    assert!(refusal.contains(amounts), "{refusal}");

    daemon.retier("a", json!({"fast_mib": 8}));
    wait_until("the lease to start shrinking", || {
        let leased = daemon.leased()[0] - 8;
        assert!(fast_mib_held(&daemon, "a") <= leased);
        leased < 24
    });
    daemon.retier("b", larger);
    assert!(fast_mib_held(&daemon, "a") <= 8);
    assert_eq!(daemon.leased(), [32, 48]);
    daemon.verify("a");
    daemon.verify("b");
}

#[test]
fn smaller_quota_is_refused_if_the_slow_tier_has_no_room() {
    let daemon = Daemon::start("--tier dram --tier emulated,size=20M");
    daemon.create(guest("a", 32, json!({"fast_mib": 16})));
    let refusal = conflict(
        &daemon,
        "PATCH",
        "/v1/vms/a/tiering",
        json!({"fast_mib": 10}),
    );
    assert!(refusal.starts_with("tier emulated has 4 MiB free, and this VM needs 6 MiB more"));
    assert_eq!(daemon.tiering("a")["fast_mib"], 16);
}

#[test]
fn busy_vm_gets_what_an_idle_one_can_spare() {
    let daemon = Daemon::start(TIERS);
    let auto = |least: u64| json!({"fast_mib": "auto", "fast_min_mib": least, "interval_ms": 100});
    let mut idle = guest("idle", 48, auto(8));
    idle["workload"] = "hotset,hot=2M,rate=100,lines=32".into();
    daemon.create(idle);
    assert_eq!(daemon.vm("idle")["fast_mib"], 32);
    let mut busy = guest("busy", 48, auto(0));
    busy["workload"] = "uniform,rate=200000,lines=32".into();
    daemon.create(busy);

    wait_until("the busy VM to hold all but the other's minimum", || {
        let (busy, idle) = (fast_mib_held(&daemon, "busy"), daemon.tiering("idle"));
        assert!(daemon.leased()[0] <= 32);
        assert!(idle["fast_mib"].as_u64().unwrap() >= 8);
        busy == 24 && idle["tiers"][0]["frames"].as_u64().unwrap() <= 4
    });
    daemon.verify("idle");
    daemon.verify("busy");
}

#[test]
fn auto_vm_makes_room_for_a_new_one_down_to_its_minimum() {
    let daemon = Daemon::start(TIERS);
    daemon.create(guest(
        "auto",
        32,
        json!({"fast_mib": "auto", "fast_min_mib": 8}),
    ));
    daemon.await_progress("auto");
    let refusal = conflict(
        &daemon,
        "POST",
        "/v1/vms",
        guest("new", 32, json!({"fast_mib": 26})),
    );
    assert!(
        refusal.starts_with("tier dram has 24 MiB free"),
        "{refusal}"
    );
    assert_eq!(daemon.vm("auto")["fast_mib"], 32);

    daemon.create(guest("new", 32, json!({"fast_mib": 24})));
    assert!(fast_mib_held(&daemon, "auto") <= 8);
    daemon.delete("new");
    wait_until("the memory to return", || {
        daemon.tiering("auto")["fast_mib"] == 32
    });
    daemon.verify("auto");
}

#[test]
fn senseless_tiering_is_refused_by_its_key() {
    let daemon = Daemon::start(TIERS);
    for (tiering, key) in [
        (json!({"fast_mib": "most"}), "fast_mib"),
        (json!({"fast_mib": 8, "weight": 2}), "fast_mib"),
        (json!({"fast_mib": "auto", "weight": 0}), "weight"),
        (
            json!({"fast_mib": "auto", "fast_min_mib": 8, "fast_max_mib": 4}),
            "fast_min_mib",
        ),
        (json!({"tiers": ["emulated", "dram"]}), "tiers"),
        (json!({"tiers": ["dram", "hugetlb"]}), "tiers"),
        (json!({"tiers": []}), "tiers"),
    ] {
        let refusal = daemon.refused("POST", "/v1/vms", guest("a", 32, tiering));
        assert!(refusal.contains(&format!("{key}: ")), "{refusal}");
    }
}
