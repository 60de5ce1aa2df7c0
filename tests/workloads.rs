//! The built-in guest on KVM: it runs, checks its data and scores placements fairly.

mod common;

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::thread::sleep;
use std::time::{Duration, Instant};

use common::{Api, Process, number, refusal, run_report, tiervm, wait_until};
use serde_json::{Value, json};
use tiering::FRAME_BYTES;
use tiering::policy::POLICIES;
use vmm::workload::WORKLOADS;

/// Starts `workload`, and waits until it has done more than `ops` operations.
fn start(workload: &str, flags: &str, ops: u64) -> (Process, Api) {
    let args = format!("run --workload {workload},duration=forever --interval 20ms {flags}");
    let (vm, api) = Process::with_api(tiervm(&args));
    wait_until("operations", || {
        api.get("/tiering")["workload"]["ops"].as_u64() > Some(ops)
    });
    (vm, api)
}

/// The final score of `workload`, once it has done more than `ops` operations and verified.
fn score(workload: &str, flags: &str, ops: u64) -> Value {
    let score = start(workload, flags, ops).0.stop()["workload"].take();
    assert_eq!(score["verified"], true, "{score}");
    score
}

#[test]
fn every_workload_ends_verified() {
    for (workload, policy) in WORKLOADS.iter().zip(POLICIES.iter().cycle()) {
        let flags = format!("--memory 16M --vcpus 2 --policy {}", policy.name);
        // In a guest this small, that is several searches or rounds, and a turnover of the store.
        let score = score(workload.name, &flags, 400_000);
        let (fast, oracle) = (number(&score["fast_share"]), number(&score["oracle_share"]));
        assert!(0.0 <= fast && fast <= oracle && oracle <= 1.0, "{score}");
    }
}

#[test]
fn all_of_32_vcpus_do_their_part() {
    // This graph has under 40,000 vertices, and a round ends only when every vCPU has done its own.
    score("pagerank", "--memory 8M --vcpus 32", 80_000);
}

#[test]
fn workload_ends_by_itself_after_its_duration() {
    let report = run_report("--workload zipf --memory 16M --duration 200ms");
    assert_eq!(report["workload"]["verified"], true);
    assert!(number(&report["workload"]["seconds"]) >= 0.2, "{report}");
}

#[test]
fn changed_data_fails_the_run_and_is_named() {
    let dir = tempfile::tempdir_in("/dev/shm").unwrap();
    let tiers = format!("--tier dram --tier file:{}", dir.path().display());
    let flags = format!("--memory 16M --policy static {tiers}");
    let (mut vm, api) = start("uniform", &flags, 0);

    api.ok("PATCH", "/vm", json!({"state": "Paused"}));
    let descriptors = fs::read_dir(format!("/proc/{}/fd", vm.pid())).unwrap();
    let mut paths = descriptors.map(|entry| entry.unwrap().path());
    let slots = paths.find(|fd| fs::read_link(fd).is_ok_and(|to| to.starts_with(dir.path())));
    let slots = File::options().write(true).open(slots.unwrap()).unwrap();
    for slot in 0..slots.metadata().unwrap().len() / FRAME_BYTES {
        let page = slot * FRAME_BYTES + 0x5000;
        slots.write_all_at(&[0xff; 4096], page).unwrap();
    }
    api.ok("PATCH", "/vm", json!({"state": "Resumed"}));

    assert_eq!(vm.wait().code(), Some(1));
    let score = &vm.report()["workload"];
    assert_eq!(score["verified"], false);
    let failure = score["failure"].as_str().unwrap();
    let address = failure.strip_prefix("data changed at guest address 0x");
    let address = u64::from_str_radix(address.expect(failure), 16).unwrap();
    assert_eq!(address % FRAME_BYTES / 4096, 5, "{failure}");
    assert!(vm.stderr().contains(failure));
}

#[test]
fn first_touch_placement_earns_nothing_by_luck() {
    let score = score("hotset", "--memory 128M --policy static", 1_000_000);
    let score = &score["overall"];
    assert!((number(&score["fast_share"]) - 0.25).abs() < 0.1, "{score}");
    assert!(number(&score["oracle_share"]) > 0.99, "{score}");
}

#[test]
fn first_touch_placement_earns_nothing_from_the_layout_of_a_graph() {
    for workload in ["bfs", "pagerank"] {
        let score = score(workload, "--memory 256M --policy static", 1_000_000);
        let score = &score["overall"];
        assert!(number(&score["fast_share"]) < 0.45, "{score}");
        assert!(number(&score["oracle_share"]) > 0.75, "{score}");
    }
}

#[test]
fn latency_shows_a_stall_and_leaves_a_pause_out() {
    let (mut vm, api) = start("uniform", "--memory 16M --policy static", 0);
    let longest = || number(&api.get("/tiering")["workload"]["latency"]["longest_us"]);
    // Whatever this host's own stalls are, each of the two is made longer than any so far.
    let outlast = |us: f64| sleep(Duration::from_secs_f64(0.5 + 4.0 * us / 1e6));
    let before = longest();
    api.ok("PATCH", "/vm", json!({"state": "Paused"}));
    let paused = Instant::now();
    outlast(before);
    let paused_us = paused.elapsed().as_secs_f64() * 1e6;
    api.ok("PATCH", "/vm", json!({"state": "Resumed"}));
    let epochs = || number(&api.get("/tiering")["epochs"]);
    let resumed = epochs();
    wait_until("epochs", || epochs() > resumed + 5.0);
    assert!(longest() < paused_us);

    vm.signal(libc::SIGSTOP);
    outlast(before);
    vm.signal(libc::SIGCONT);
    wait_until("the stall to show", || longest() > 400_000.0);
    let latency = &vm.stop()["workload"]["latency"];
    let times = ["median_us", "p99_us", "p999_us", "longest_us"].map(|key| number(&latency[key]));
    assert!(times[0] > 0.0 && times.is_sorted(), "{latency}");
}

#[test]
fn oracle_gains_nothing_from_the_noise_of_an_idle_guest() {
    let score = score("uniform,rate=5000", "--memory 128M --policy static", 4000);
    assert!(number(&score["ops_per_second"]) <= 5000.0, "{score}");
    // Ranking an epoch's hundred accesses by their own counts would give about a half.
    assert!(number(&score["overall"]["oracle_share"]) < 0.3, "{score}");
}

#[test]
fn final_check_does_not_spoil_the_score_on_a_disk_tier() {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let tiers = format!("--tier dram --tier disk:{}", dir.path().display());
    let flags = format!("--memory 32M --fast 50% --policy lru {tiers}");
    let (mut vm, api) = start("hotset", &flags, 1_000_000);
    wait_until("the hot set to stay in memory", || {
        api.get("/tiering")["workload"]["fast_share"] == 1.0
    });
    assert_eq!(vm.stop()["workload"]["fast_share"], 1.0);
}

#[test]
fn guest_that_is_too_small_is_told_the_least_size() {
    assert!(refusal("run --workload zipf --memory 4M").contains("at least 8 MiB"));
}
