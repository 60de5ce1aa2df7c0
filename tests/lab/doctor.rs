//! `tiervm doctor` on hosts whose abilities are known.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::common::TIERVM;

/// The binary is reached through a descriptor, since `user` may have no way into the checkout.
fn examine(user: &str) -> (Option<i32>, Value) {
    let script = format!("setpriv --reuid {user} /proc/self/fd/3 doctor --json 3<\"$0\"");
    let output = Command::new("sh").args(["-c", &script, TIERVM]).output();
    let output = output.unwrap();
    (
        output.status.code(),
        serde_json::from_slice(&output.stdout).unwrap(),
    )
}

fn check<'a>(findings: &'a Value, name: &str) -> &'a Value {
    let mut checks = findings["checks"].as_array().unwrap().iter();
    checks.find(|check| check["name"] == name).unwrap()
}

#[test]
fn root_is_offered_devdax_and_every_tracker_and_nothing_changes() {
    let kdamonds =
        || fs::read_to_string("/sys/kernel/mm/damon/admin/kdamonds/nr_kdamonds").unwrap();
    let before = kdamonds();
    let (status, findings) = examine("root");
    assert_eq!(status, Some(0));
    for name in [
        "kvm",
        "userfaultfd",
        "huge-frames",
        "tracker-damon",
        "tracker-writes",
        "devdax",
    ] {
        assert_eq!(
            check(&findings, name)["ok"],
            true,
            "{}",
            check(&findings, name)
        );
    }
    assert_eq!(
        findings["flags"],
        json!(["--tier", "dram", "--tier", "dax:/dev/dax0.0"])
    );
    assert_eq!(kdamonds(), before);
}

#[test]
fn memory_onlined_as_a_numa_node_is_offered_in_place_of_its_device() {
    let (_, findings) = examine("root");
    assert_eq!(
        findings["flags"],
        json!(["--tier", "dram", "--tier", "numa:1"])
    );
    assert_eq!(check(&findings, "devdax")["ok"], false);
}

#[test]
fn user_without_permissions_is_told_how_to_get_each() {
    let (status, findings) = examine("nobody");
    assert_eq!(
        (status, &findings["can_run_guests"]),
        (Some(1), &json!(false))
    );
    for (name, fix) in [
        ("kvm", "usermod"),
        ("userfaultfd", "/dev/userfaultfd"),
        ("devdax", "chgrp"),
    ] {
        let check = check(&findings, name);
        assert!(check["fix"].as_str().unwrap().contains(fix), "{check}");
    }
}
