//! The `replay` workload plays a trace's pages where they belong, and refuses what it cannot play.

mod common;

use std::fs::{self, File};
use std::path::Path;
use std::time::Duration;

use common::{Process, number, refusal, tiervm, wait_until};
use serde_json::{Value, json};
use tempfile::TempDir;
use tiering::trace::recording::{Playback, Recorder};
use tiering::trace::{Reference, misses};
use tiering::{Access, Frame, Observation};

/// 4 KiB pages in a frame.
const FRAME: u64 = 512;
/// With these, the bookkeeping and the first three of the seven data frames are fast for good.
const HALF_FAST: &str = "--memory 16M --fast 50% --policy static";

/// A folder in which the file `t` holds `trace`.
fn folder_with(trace: impl AsRef<[u8]>) -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("t"), trace).unwrap();
    dir
}

/// The score of the whole run of `t` in `dir`, once it has done `ops` operations and verified.
fn play(dir: &TempDir, parameters: &str, flags: &str, ops: u64) -> Value {
    let workload = format!("replay,trace=t,duration=forever,{parameters}");
    let mut command = tiervm(&format!(
        "run --workload {workload} --interval 20ms {flags}"
    ));
    command.current_dir(dir);
    let (mut vm, api) = Process::with_api(command);
    wait_until("operations", || {
        api.get("/tiering")["workload"]["ops"].as_u64() > Some(ops)
    });
    let mut score = vm.stop()["workload"].take();
    assert_eq!(score["verified"], true, "{score}");
    score["overall"].take()
}

fn refused(dir: &TempDir, parameters: &str, flags: &str) -> String {
    let path = dir.path().join("t");
    let path = path.display();
    refusal(&format!(
        "run --workload replay,trace={path},{parameters} {flags}"
    ))
}

#[track_caller]
fn assert_near(score: &Value, key: &str, expected: f64) {
    assert!((number(&score[key]) - expected).abs() < 0.01, "{score}");
}

#[test]
fn page_lies_at_its_number_times_the_page_size_on_any_number_of_vcpus() {
    let (last_fast, first_slow) = (3 * FRAME - 1, 3 * FRAME);
    let dir = folder_with(format!("0,w\n{last_fast},w\n7,r\n{first_slow},w\n"));
    for vcpus in [1, 3] {
        let score = play(&dir, "", &format!("{HALF_FAST} --vcpus {vcpus}"), 10_000);
        assert_near(&score, "fast_share", 0.75);
        assert_near(&score, "slow_write_share", 1.0 / 3.0);
        assert_near(&score, "oracle_share", 1.0);
    }
}

#[test]
fn page_of_two_frames_spreads_its_references_over_both() {
    let dir = folder_with(zstd::encode_all(&b"1\n"[..], 0).unwrap());
    let score = play(&dir, "page_size=4M", HALF_FAST, 100_000);
    assert_near(&score, "fast_share", 0.5);
}

#[test]
fn trace_of_several_frames_is_played_to_its_end() {
    let dir = folder_with("0 100000 0 0\n".repeat(6) + "500000 100000 0 0\n");
    let parameters = "format=arc,page_size=16,lines=32";
    let score = play(&dir, parameters, HALF_FAST, 10_000_000);
    assert_near(&score, "fast_share", 6.0 / 7.0);
}

#[test]
fn cache_hits_are_seen_by_trackers_and_not_scored() {
    let dir = folder_with("");
    let mut trace = misses::Writer::new(File::create(dir.path().join("t")).unwrap()).unwrap();
    for (frame, access, is_hit) in [(0, Access::Read, false), (5, Access::Write, true)] {
        let page = frame * FRAME;
        trace.add(Reference { page, access }, is_hit).unwrap();
    }
    trace.finish().unwrap();
    // That many operations take several epochs on any host.
    let score = play(
        &dir,
        "rate=20000",
        &format!("{HALF_FAST} --record seen"),
        10_000,
    );
    assert_eq!(
        [&score["fast_share"], &score["slow_write_share"]],
        [1.0, 0.0]
    );

    let mut playback = Playback::new(File::open(dir.path().join("seen")).unwrap()).unwrap();
    let epochs = std::iter::from_fn(|| playback.epoch().unwrap());
    // Data frame 5 is frame 6. The fill and the check touch its neighbours too.
    let alone =
        |seen: &Observation| [5, 6, 7].map(|n| seen.accessed(Frame(n))) == [false, true, false];
    assert!(epochs.filter(alone).count() > 1);
}

#[test]
fn frame_that_misses_gets_a_fast_slot_before_frames_that_are_hit_more_often() {
    let dir = folder_with("");
    let mut trace = misses::Writer::new(File::create(dir.path().join("t")).unwrap()).unwrap();
    let access = Access::Read;
    for turn in 0..4 * FRAME {
        let (page, is_hit) = match turn % 4 {
            0 => (FRAME + turn / 4, false),
            page => (page, true),
        };
        trace.add(Reference { page, access }, is_hit).unwrap();
    }
    trace.finish().unwrap();
    // The guest's own frame and the one that is hit start out fast, and fill the quota.
    for policy in ["heat", "multi-clock --interval 50ms"] {
        let flags = format!("--memory 16M --fast 4M --tracking-budget 25% --policy {policy}");
        let mut command = tiervm(&format!(
            "run --workload replay,trace=t,duration=forever {flags}"
        ));
        command.current_dir(&dir);
        let (mut vm, api) = Process::with_api(command);
        wait_until("the misses to be fast", || {
            api.get("/tiering")["workload"]["fast_share"].as_f64() > Some(0.9)
        });
        assert_eq!(vm.stop()["workload"]["verified"], true);
    }
}

#[test]
fn recording_is_played_by_frames() {
    let dir = folder_with("");
    let mut recorder = Recorder::new(File::create(dir.path().join("t")).unwrap(), 8).unwrap();
    let mut seen = Observation::new(8, Duration::from_secs(1));
    seen.mark_accessed(Frame(2));
    seen.mark_written(Frame(3));
    recorder.epoch(&seen).unwrap();
    let score = play(&dir, "", HALF_FAST, 10_000);
    assert_near(&score, "fast_share", 0.5);
    assert_near(&score, "slow_write_share", 1.0);
}

#[test]
fn trace_that_does_not_fit_is_told_the_least_size_that_does() {
    let dir = folder_with(format!("0\n{}\n", 9 * FRAME));
    for memory in ["2M", "20M"] {
        let said = refused(&dir, "", &format!("--memory {memory}"));
        assert!(said.contains("raise --memory to 22M"), "{said}");
        assert!(said.contains("pack=true"), "{said}");
    }
    play(&dir, "", "--memory 22M", 0);
}

#[test]
fn sparse_trace_fits_once_it_is_packed() {
    let dir = folder_with(" L 04000000,8\n S 7ffe00001000,8\n");
    let said = refused(&dir, "", "--memory 8M");
    assert!(
        said.contains("pack=true") && !said.contains("raise"),
        "{said}"
    );
    let score = play(
        &dir,
        "pack=true",
        "--memory 8M --fast 4M --policy static",
        10_000,
    );
    assert_near(&score, "fast_share", 0.5);
    assert_near(&score, "slow_write_share", 1.0);
}

#[test]
fn addresses_keep_their_places_at_any_page_size() {
    let text = "0x401000: R 0x1000\n0x401004: W 0x600040\n#eof\n";
    for (text, parameters) in [
        (text, ""),
        (text, "page_size=64"),
        ("5 4096 r\n6 6291520 w\n", "columns=time:address:op"),
    ] {
        let score = play(&folder_with(text), parameters, HALF_FAST, 10_000);
        assert_near(&score, "fast_share", 0.5);
        assert_near(&score, "slow_write_share", 1.0);
    }
}

#[test]
fn objects_take_one_page_after_another() {
    let rows = [u64::MAX, 7, 1 << 60, 9].map(|object| format!("0, {object}, 100\n"));
    let dir = folder_with(format!("# time, object, size\n{}", rows.concat()));
    let score = play(&dir, "page_size=2M", HALF_FAST, 10_000);
    assert_near(&score, "fast_share", 0.75);
}

#[test]
fn unplayable_trace_is_refused_with_its_cause() {
    let cases: [(&[u8], _); 7] = [
        (b"", "no references"),
        (b"1\n2\nthree?\n", "line 3"),
        (b"18446744073709551615\n", "beyond 64 bits"),
        (b"\x1f\x8b\x08", "gzip"),
        (b"\xfd7zXZ\0", "xz file"),
        (b"\0\x01\x02\x03", "binary file"),
        (
            b"1,10,0\n2,20,1\n",
            "columns=_:page:op\n  or name its format: format=",
        ),
    ];
    for (trace, cause) in cases {
        let said = refused(&folder_with(trace), "", "");
        assert!(
            said.contains("cannot replay") && said.contains(cause),
            "{said}"
        );
    }
    let said = refused(&tempfile::tempdir().unwrap(), "", "");
    assert!(said.contains("No such file"), "{said}");
}

#[test]
fn config_file_names_a_trace_with_capitals_and_spaces() {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("My Trace"), "1\n").unwrap();
    let config = json!({
        "machine-config": {"vcpu_count": 1, "mem_size_mib": 8},
        "tiering": {"version": 1, "workload": "replay,trace=My Trace,duration=50ms"},
    });
    fs::write(dir.path().join("vm.json"), config.to_string()).unwrap();
    let mut command = tiervm("run --config-file vm.json");
    command.current_dir(&dir);
    let report = Process::with_report(command).finish();
    assert_eq!(report["workload"]["verified"], true);
}

#[test]
fn daemon_plays_a_relative_path_that_its_vm_may_not_open() {
    // Only its owner may enter a temporary folder with this mode.
    let dir = folder_with(format!("{}\n", 9 * FRAME));
    fs::set_permissions(&dir, std::os::unix::fs::PermissionsExt::from_mode(0o700)).unwrap();
    let home = tempfile::tempdir().unwrap();
    let socket = home.path().join("api.sock");
    let command = |args: &str, folder: &Path| {
        let mut command = tiervm(args);
        command.env("TIERVM_SOCKET", &socket).current_dir(folder);
        Process::spawn(command)
    };
    let is_root = rustix::process::geteuid().is_root();
    let user = if is_root { "--user nobody" } else { "" };
    let serve = format!("serve --socket api.sock --state-dir state {user}");
    let mut daemon = command(&serve, home.path());
    daemon.await_api(&socket);

    let create = "vm create demo --workload replay,trace=t --duration 5m --memory";
    let mut small = command(&format!("{create} 8M"), dir.path());
    assert_eq!(small.wait().code(), Some(1));
    assert!(
        small.stderr().contains("--memory to 22M"),
        "{}",
        small.stderr()
    );
    command(&format!("{create} 22M"), dir.path()).succeed();
    let mut stop = command("vm stop demo", dir.path());
    stop.succeed();
    assert!(stop.stdout().contains("verified"), "{}", stop.stdout());
}
