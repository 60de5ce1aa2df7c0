//! The kinds of tier that only the lab has.

use std::fs;
use std::process::Command;

use serde_json::json;

use crate::common::{Process, refusal, run_report, tiervm, wait_until};

const POOL: &str = "/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages";
const RESTLESS: &str = "--workload shift,hot=40%,period=100ms,lines=64 --memory 32M --fast 50% --policy lru \
    --interval 30ms --tracker unmap";

/// The host's pool of 2 MiB pages, for as long as this lives.
pub struct HugePool;

impl HugePool {
    pub fn of(pages: usize) -> Self {
        fs::write(POOL, pages.to_string()).unwrap();
        Self
    }
}

impl Drop for HugePool {
    fn drop(&mut self) {
        fs::write(POOL, "0").unwrap();
    }
}

fn shell(script: &str) {
    assert!(
        Command::new("sh")
            .args(["-ec", script])
            .status()
            .unwrap()
            .success(),
        "{script}"
    );
}

/// Starts a guest whose frames keep moving, and waits until `count` have been promoted.
fn restless(tiers: &str, count: u64) -> (Process, crate::common::Api) {
    let (vm, api) = Process::with_api(tiervm(&format!("run {RESTLESS} --duration 1h {tiers}")));
    wait_until("promotions", || {
        api.get("/tiering")["promotions"].as_u64() >= Some(count)
    });
    (vm, api)
}

#[test]
fn hugetlb_pool_one_frame_short_is_refused_and_an_exact_one_runs() {
    let pool = HugePool::of(7);
    let said = refusal(&format!("run {RESTLESS} --tier dram --tier hugetlb"));
    assert!(
        said.contains("tier hugetlb has 14 MiB free, and this VM needs 16 MiB"),
        "{said}"
    );
    drop(pool);
    let _pool = HugePool::of(8);
    assert_eq!(
        restless("--tier dram --tier hugetlb", 20).0.stop()["workload"]["verified"],
        true
    );
}

#[test]
fn hugetlb_pages_are_asked_for_by_size() {
    let _pool = HugePool::of(8);
    let (vm, _) = restless("--tier dram --tier hugetlb", 1);
    let areas = crate::tracking::tier_areas(vm.pid());
    let sizes: Vec<_> = areas
        .iter()
        .filter(|a| a.name.contains("hugetlb"))
        .map(|a| a.kib("KernelPageSize"))
        .collect();
    assert!(!sizes.is_empty() && sizes.iter().all(|&kib| kib == 2048));
}

#[test]
fn devdax_has_the_size_that_sysfs_gives_and_vms_hold_separate_slots() {
    let size = || fs::read_to_string("/sys/bus/dax/devices/dax0.0/size").unwrap();
    let mib = size().trim().parse::<u64>().unwrap() >> 20;
    let tiers = "--tier dram --tier dax:/dev/dax0.0";
    let mut vms = [0, 1].map(|_| restless(tiers, 10).0);
    let said = refusal(&format!("run --workload zipf --memory 2G {tiers}"));
    let amounts = format!(
        "has {} MiB free, and this VM needs 1536 MiB there",
        mib - 32
    );
    assert!(said.contains(&amounts), "{said}");
    for vm in &mut vms {
        assert_eq!(vm.stop()["workload"]["verified"], true);
    }
    assert_eq!(size().trim(), (mib << 20).to_string());
}

#[test]
fn guest_finds_zeros_in_the_devdax_slots_of_a_killed_vm() {
    let flags =
        "--workload uniform,lines=64 --memory 32M --fast 0% --tier dram --tier dax:/dev/dax0.0";
    let (mut vm, api) = Process::with_api(tiervm(&format!("run {flags} --duration 1h")));
    wait_until("the fill", || {
        api.get("/tiering")["tiers"][1]["frames"] == 16
    });
    vm.signal(libc::SIGKILL);
    vm.wait();
    // The guest checks that each line is zero before it uses it.
    assert_eq!(
        run_report(&format!("{flags} --duration 100ms"))["workload"]["verified"],
        true
    );
}

#[test]
fn full_disk_refuses_a_vm_and_cannot_hurt_one_that_runs() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().display();
    shell(&format!(
        "truncate -s 40M {path}.img; mkfs.ext4 -q -m 0 {path}.img; mount -o loop {path}.img {path}"
    ));
    let tiers = format!("--tier dram --tier disk:{path}");
    let (mut vm, api) = restless(&tiers, 2);
    shell(&format!("! cat /dev/zero >{path}/filler 2>/dev/null"));
    let said = refusal(&format!("run {RESTLESS} {tiers}"));
    assert!(
        said.contains("has 0 MiB free, and this VM needs 18 MiB there"),
        "{said}"
    );
    let so_far = api.get("/tiering")["demotions"].as_u64().unwrap();
    wait_until("evictions", || {
        api.get("/tiering")["demotions"].as_u64() > Some(so_far + 10)
    });
    let report = vm.stop();
    assert_eq!(
        (&report["workload"]["verified"], &report["failed_moves"]),
        (&true.into(), &0.into())
    );
    shell(&format!("umount {path}; rm {path}.img"));
}

/// How many pages of the `numa1` tier process `pid` has mapped, on node 1 and on other nodes.
fn pages_by_node(pid: u32) -> (u64, u64) {
    let maps = fs::read_to_string(format!("/proc/{pid}/numa_maps")).unwrap();
    let words = maps
        .lines()
        .filter(|line| line.contains("tiervm-numa1"))
        .flat_map(str::split_whitespace);
    let counts = words.filter_map(|word| word.strip_prefix('N')?.split_once('='));
    counts.fold((0, 0), |(there, elsewhere), (node, pages)| {
        match pages.parse::<u64>().unwrap() {
            pages if node == "1" => (there + pages, elsewhere),
            pages => (there, elsewhere + pages),
        }
    })
}

#[test]
fn frames_of_a_numa_tier_are_on_its_node_after_every_move() {
    let flags = "run --workload uniform,lines=64,duration=forever --memory 32M --fast 100% --policy static \
        --interval 50ms --tier numa:0 --tier numa:1";
    let (mut vm, api) = Process::with_api(tiervm(flags));
    wait_until("the fill", || {
        api.get("/tiering")["tiers"][0]["frames"] == 16
    });
    let mut step_to = |fast: u64| {
        api.ok("PATCH", "/tiering", json!({"fast_mib": fast * 2}));
        wait_until("the kernel to count the frame on its new node", || {
            let (there, elsewhere) = pages_by_node(vm.pid());
            assert_eq!(elsewhere, 0);
            there == (16 - fast) * 512
        });
    };
    (4..16).rev().for_each(&mut step_to);
    api.ok("PATCH", "/tiering", json!({"policy": "multi-clock"}));
    step_to(16);
    crate::tracking::assert_frames_are_huge(vm.pid());
    assert_eq!(vm.stop()["workload"]["verified"], true);
}
