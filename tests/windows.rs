//! On KVM, windows give the papers' policies bits that tell a busy guest's frames apart.

mod common;
mod tracking;

use common::{Api, Process, number, refusal, tiervm, wait_for};
use serde_json::{Value, json};
use tracking::{after_epochs, sees_exactly};

fn start(workload: &str, flags: &str) -> (Process, Api) {
    let args = format!("run --workload {workload},duration=forever --memory 128M {flags}");
    Process::with_api(tiervm(&format!("{args} --interval 200ms")))
}

fn status_when(api: &Api, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
    wait_for(what, || Some(api.get("/tiering")).filter(&holds))
}

fn is_sorted(status: &Value) -> bool {
    let share = |key: &str| number(&status["workload"][key]);
    share("fast_share") > 0.85 * share("oracle_share")
}

#[test]
fn papers_policies_sort_a_busy_guest() {
    for policy in ["multi-clock", "amp", "aging", "w-hclock"] {
        let (mut vm, api) = start("zipf", &format!("--policy {policy}"));
        let status = status_when(&api, policy, is_sorted);
        assert_eq!(status["window"], "auto");
        assert_eq!(vm.stop()["workload"]["verified"], true);
    }
}

#[test]
fn literal_scan_of_a_busy_guest_is_said_to_be_saturated_until_the_window_changes() {
    let (mut vm, api) = start("zipf", "--policy multi-clock --window epoch");
    status_when(&api, "saturated bits", |s| s["bits_saturated"] == true);
    assert!(!is_sorted(&after_epochs(&api, 5)));

    api.ok("PATCH", "/tiering", json!({"window": "auto"}));
    status_when(&api, "sorted memory", |s| {
        is_sorted(s) && s["bits_saturated"] == false
    });

    api.ok("PATCH", "/tiering", json!({"window": "epoch"}));
    status_when(&api, "saturated bits", |s| s["bits_saturated"] == true);
    after_epochs(&api, 2);
    vm.stop();
    let summary = vm.stderr() + &vm.stdout();
    assert!(
        summary.contains("read as accessed; try --window auto"),
        "{summary}"
    );
}

#[test]
fn fixed_window_sees_exactly_the_frames_that_a_tight_loop_touches() {
    sees_exactly(
        "--policy w-hclock --tracker unmap --window 100ms --tracking-budget 20%",
        true,
    );
}

#[test]
fn status_and_metrics_estimate_what_tiering_gains_and_costs() {
    let (mut vm, api) = start("hotset", "");
    let status = status_when(&api, "the estimate to agree", |status| {
        status["workload"]["fast_share"] == 1.0
            && status["estimated_fast_share"].as_f64() > Some(0.9)
    });
    assert!(number(&status["tracking_overhead"]) > 0.0, "{status}");
    assert!(number(&status["stall_p99_us"]) > 0.0, "{status}");
    let (_, metrics) = api.call("GET", "/metrics", Value::Null);
    for name in [
        "estimated_fast_share",
        "tracking_overhead",
        "stall_p99_seconds",
    ] {
        assert!(
            metrics.to_string().contains(&format!("tiervm_{name}{{")),
            "{metrics}"
        );
    }
    assert!(vm.stop()["estimated_fast_share"].is_f64());
}

#[test]
fn bad_window_is_refused_with_the_choices() {
    let said = refusal("run --workload zipf --window 5");
    assert!(said.contains("auto, epoch, or a time"), "{said}");
}
