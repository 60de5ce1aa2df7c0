//! A daemon that is killed loses nothing.

use std::fs;
use std::os::unix::process::ExitStatusExt;

use api::client::Method;
use serde_json::{Value, json};

use crate::common::{Process, wait_until};
use crate::harness::{Daemon, guest, signal};

fn small(id: &str) -> Value {
    guest(
        id,
        16,
        json!({"fast_mib": 4, "policy": "static", "interval_ms": 50}),
    )
}

/// Makes a call during which the daemon kills itself at `step`, and starts another daemon.
fn crash(daemon: &mut Daemon, step: &str, method: Method, path: &str, body: &Value) {
    daemon.restart_to_crash_at(step);
    assert!(daemon.0.send(method, path, body).is_err(), "{step}");
    assert_eq!(
        daemon.process.wait().signal(),
        Some(libc::SIGKILL),
        "{step}"
    );
    daemon.restart();
}

/// Checks that exactly `ids` are listed, run, and hold leases and directories.
#[track_caller]
fn assert_only(daemon: &Daemon, ids: &[&str]) {
    wait_until("the true list", || daemon.ids() == ids);
    let pid = |id: &&str| daemon.await_state(id, "Running")["pid"].as_u64().unwrap();
    let mut pids: Vec<u64> = ids.iter().map(pid).collect();
    pids.sort_unstable();
    assert_eq!(daemon.vm_processes(), pids);
    assert_eq!(daemon.leased(), [4, 12].map(|mib| mib * ids.len() as u64));
    assert_eq!(
        fs::read_dir(daemon.path("state/vms")).unwrap().count(),
        ids.len()
    );
}

fn refusal(daemon: &Daemon) -> String {
    let mut second = Process::spawn(daemon.command());
    assert_eq!(second.wait().code(), Some(1));
    second.stderr()
}

#[test]
fn kill_at_any_step_of_create_leaves_the_true_list() {
    let mut daemon = Daemon::start("");
    daemon.create(small("bystander"));
    for step in ["leased", "prepared"] {
        crash(&mut daemon, step, Method::POST, "/v1/vms", &small("new"));
        assert_only(&daemon, &["bystander"]);
    }
    for step in ["spawned", "booted", "created"] {
        crash(&mut daemon, step, Method::POST, "/v1/vms", &small("new"));
        assert_only(&daemon, &["bystander", "new"]);
        daemon.verify("new");
        daemon.delete("new");
    }
    daemon.await_progress("bystander");
    daemon.verify("bystander");
}

#[test]
fn kill_at_any_step_of_delete_is_followed_through() {
    let mut daemon = Daemon::start("");
    daemon.create(small("bystander"));
    for step in ["deleting", "signalled", "ended", "scrubbed", "removed"] {
        daemon.create(small("old"));
        crash(
            &mut daemon,
            step,
            Method::DELETE,
            "/v1/vms/old",
            &Value::Null,
        );
        assert_only(&daemon, &["bystander"]);
    }
    daemon.await_progress("bystander");
    daemon.verify("bystander");
}

#[test]
fn vm_goes_on_tiering_with_no_daemon_and_one_that_died_is_freed() {
    let mut daemon = Daemon::start("");
    daemon.create(small("lives"));
    let doomed = daemon.create(small("dies"));
    daemon.process.signal(libc::SIGTERM);
    daemon.process.succeed();
    assert!(!daemon.path("api.sock").exists());

    signal(doomed, libc::SIGKILL);
    let own = crate::common::Api::unix(daemon.path("state/vms/lives/api.sock"));
    let epochs = || own.get("/tiering")["epochs"].as_u64().unwrap();
    let before = epochs();
    wait_until("more epochs", || epochs() > before + 1);

    daemon.restart();
    assert_eq!(
        daemon.await_state("dies", "Exited")["exit"]["success"],
        false
    );
    assert_eq!(daemon.leased(), [4, 12]);
    daemon.verify("lives");
}

#[test]
fn quota_that_a_vm_never_heard_of_is_sent_again() {
    let mut daemon = Daemon::start("");
    daemon.create(small("a"));
    let larger = json!({"fast_mib": 8});
    crash(
        &mut daemon,
        "leased",
        Method::PATCH,
        "/v1/vms/a/tiering",
        &larger,
    );
    wait_until("the quota", || daemon.tiering("a")["fast_mib"] == 8);
    assert_eq!(daemon.leased(), [8, 12]);
}

#[test]
fn second_daemon_is_refused_and_the_first_goes_on() {
    let daemon = Daemon::start("");
    assert!(refusal(&daemon).contains("another daemon uses the state directory"));
    assert!(daemon.ids().is_empty());
}

#[test]
fn unusable_state_stops_the_daemon_and_not_its_vms() {
    let mut daemon = Daemon::start("");
    let pid = daemon.create(small("a"));
    daemon.kill();
    let path = daemon.path("state/state.json");
    let good = fs::read_to_string(&path).unwrap();
    for (bad, cause) in [
        (&good[..good.len() / 2], "damaged"),
        (r#"{"version": 2}"#, "version 2"),
        (r#"{"version": 1, "vms": {}}"#, "does not list it"),
    ] {
        fs::write(&path, bad).unwrap();
        assert!(refusal(&daemon).contains(cause));
        assert_eq!(fs::read_to_string(&path).unwrap(), bad);
    }
    fs::write(&path, good).unwrap();
    daemon.restart();
    assert_eq!(daemon.vm("a")["pid"], pid);
}
