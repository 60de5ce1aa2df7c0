//! Creating, running and deleting VMs.

use std::fs;
use std::thread;

use serde_json::{Value, json};

use crate::common::kernel::{self, AWAIT_KEY, HALT, RESET};
use crate::common::wait_until;
use crate::harness::{Daemon, guest, signal, three_policies_at_once};

fn status_line(pid: u64, key: &str) -> String {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(key));
    value.unwrap().trim().to_owned()
}

fn descriptors(pid: u64) -> Vec<String> {
    let entries = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
    let targets = entries.filter_map(|entry| fs::read_link(entry.path()).ok());
    targets.map(|path| path.display().to_string()).collect()
}

#[test]
fn three_policies_run_at_once_and_one_changes_live() {
    three_policies_at_once(&Daemon::start(""), || {});
}

#[test]
fn sixty_four_vms_leave_nothing_behind() {
    let daemon = Daemon::start("--max-vms 64");
    let open = || descriptors(daemon.process.pid().into()).len();
    let small = |id: &str| {
        let mut body = guest(id, 8, json!({"policy": "static"}));
        body["workload"] = "uniform,rate=1,lines=32".into();
        body
    };
    let before = open();
    let ids: Vec<String> = (0..64).map(|n| format!("vm-{n:02}")).collect();
    for id in &ids {
        daemon.create(small(id));
        daemon.put_in(id, "Paused");
    }
    assert_eq!(daemon.ids(), ids);
    assert_eq!(daemon.vm_processes().len(), 64);
    let (status, fault) = daemon.call("POST", "/v1/vms", small("one-more"));
    assert_eq!(status, 409);
    assert!(fault.to_string().contains("limit of 64 VMs"), "{fault}");

    ids.iter().for_each(|id| daemon.delete(id));
    assert_eq!(daemon.leased(), [0, 0]);
    assert_eq!(daemon.vm_processes(), [0; 0]);
    assert_eq!(fs::read_dir(daemon.path("state/vms")).unwrap().count(), 0);
    wait_until("descriptors to close", || open() <= before);
    for task in fs::read_dir(format!("/proc/{}/task", daemon.process.pid())).unwrap() {
        let zombies = fs::read_to_string(task.unwrap().path().join("children"));
        assert_eq!(zombies.unwrap_or_default(), "");
    }
}

#[test]
fn killed_or_frozen_vm_harms_no_other() {
    let daemon = Daemon::start("");
    let [killed, frozen, _] = ["killed", "frozen", "other"]
        .map(|id| daemon.create(guest(id, 16, json!({"fast_mib": 4}))));
    signal(killed, libc::SIGKILL);
    signal(frozen, libc::SIGSTOP);
    let exit = &daemon.await_state("killed", "Exited")["exit"];
    assert_eq!(exit["success"], false);
    assert_eq!(exit["message"], "its process was killed by signal 9");
    daemon.await_state("frozen", "Unresponsive");
    assert_eq!(daemon.leased(), [8, 24]);
    daemon.delete("frozen");
    daemon.await_progress("other");
    daemon.verify("other");
}

#[test]
fn vm_that_ends_by_itself_stays_listed_with_its_report() {
    let daemon = Daemon::start("");
    let mut body = guest("brief", 16, json!({"policy": "static"}));
    body["duration_ms"] = 1.into();
    assert_eq!(daemon.call("POST", "/v1/vms", body).0, 201);
    assert_eq!(
        daemon.await_state("brief", "Exited")["exit"]["success"],
        true
    );
    assert_eq!(daemon.leased(), [0, 0]);
    assert_eq!(
        daemon.get("/v1/vms/brief/report")["workload"]["verified"],
        true
    );
    assert_eq!(
        daemon.call("GET", "/v1/vms/brief/tiering", Value::Null).0,
        409
    );
    daemon.delete("brief");
    assert_eq!(daemon.call("GET", "/v1/vms/brief", Value::Null).0, 404);
}

#[test]
fn kernel_guest_is_asked_to_shut_down_even_if_paused() {
    let daemon = Daemon::start("");
    let path = kernel::write(&daemon.path(""), &[AWAIT_KEY, RESET, HALT]);
    for state in ["Resumed", "Paused"] {
        daemon.create(json!({"id": state, "kernel_image_path": path, "duration_ms": 900_000}));
        daemon.put_in(state, state);
        daemon.put_in(state, "Stopped");
        assert_eq!(
            daemon.vm(state)["exit"]["message"],
            "the guest reset",
            "{state}"
        );
    }
}

#[test]
fn every_kind_of_slow_lease_runs_a_guest() {
    let disk = tempfile::tempdir().unwrap();
    let disk = format!("disk:{}", disk.path().display());
    let daemon = Daemon::start(&format!(
        "--tier dram --tier emulated,size=32M --tier {disk}"
    ));
    for (tiering, leased) in [
        (json!({"fast_mib": 8}), [8, 32, 10]),
        (
            json!({"fast_mib": 16, "tiers": ["dram", disk]}),
            [16, 0, 34],
        ),
        (
            json!({"fast_mib": "auto", "tiers": ["dram", disk]}),
            [48, 0, 34],
        ),
        (json!({"allocation": "pm-always"}), [12, 32, 18]),
        (json!({"tiers": ["dram"]}), [48, 0, 0]),
    ] {
        daemon.create(guest("a", 48, tiering));
        assert_eq!(daemon.leased(), leased);
        daemon.await_progress("a");
        daemon.verify("a");
        daemon.delete("a");
    }
}

#[test]
fn vm_that_cannot_boot_is_refused_and_leaves_nothing() {
    let daemon = Daemon::start("");
    let missing = json!({"id": "a", "kernel_image_path": "no-such-kernel"});
    assert!(
        daemon
            .refused("POST", "/v1/vms", missing)
            .contains("no-such-kernel")
    );

    // Only the VM's own process finds this out.
    fs::create_dir(daemon.path("gone")).unwrap();
    let tiers = format!("--tier dram --tier disk:{}", daemon.path("gone").display());
    let on_disk = Daemon::start(&tiers);
    fs::remove_dir(daemon.path("gone")).unwrap();
    let refusal = on_disk.refused("POST", "/v1/vms", guest("a", 64, json!({})));
    assert!(refusal.contains("gone"), "{refusal}");
    assert!(on_disk.ids().is_empty());
    assert_eq!(on_disk.leased(), [0, 0]);
}

#[test]
fn one_of_several_racing_creations_gets_the_id() {
    let daemon = Daemon::start("");
    let socket = daemon.path("api.sock");
    let create = || {
        let api = crate::common::Api::unix(&socket);
        api.call("POST", "/v1/vms", guest("a", 16, json!({}))).0
    };
    let mut statuses = thread::scope(|scope| {
        [(); 4]
            .map(|()| scope.spawn(create))
            .map(|racer| racer.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [201, 409, 409, 409]);
    assert_eq!(daemon.vm_processes().len(), 1);
}

#[test]
fn vm_holds_none_of_the_daemons_descriptors() {
    let daemon = Daemon::start("");
    daemon.create(guest("first", 16, json!({})));
    let pid = daemon.create(guest("second", 16, json!({})));
    let (state, own) = (daemon.path("state"), daemon.path("state/vms/second"));
    for target in descriptors(pid) {
        let path = std::path::Path::new(&target);
        assert!(
            !path.starts_with(&state) || path.starts_with(&own),
            "{target}"
        );
        assert!(!target.contains("pidfd"), "{target}");
    }
    assert_eq!(fs::read(format!("/proc/{pid}/environ")).unwrap(), b"");
}

#[test]
fn vms_are_confined_unless_seccomp_is_turned_off() {
    let filters = |args| {
        let daemon = Daemon::start(args);
        let pid = daemon.create(guest("a", 16, json!({})));
        let count = |pid| status_line(pid, "Seccomp_filters:").parse::<u32>().unwrap();
        count(pid) - count(daemon.process.pid().into())
    };
    assert!(filters("") > 0);
    assert_eq!(filters("--no-seccomp"), 0);
}
