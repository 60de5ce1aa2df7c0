//! The plugin, in the scripts that use it. These tests start QEMU, and need no KVM.

use std::collections::HashMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tiering::Access;
use tiering::trace::{Options, Trace};

const LINES_PER_PAGE: u64 = 64;

fn repo() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

fn target() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("..")
}

fn succeed(command: &mut Command) -> Output {
    let output = command.current_dir(repo()).stdin(Stdio::null()).output();
    let output = output.unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {errors}");
    output
}

/// How many references a trace has of each page, access and hit or miss.
fn tally(path: &Path) -> HashMap<(u64, bool, bool), u64> {
    let trace = Trace::open(File::open(path).unwrap(), Options::default());
    let Ok(Trace::References(mut source)) = trace else {
        panic!("this is no miss trace");
    };
    let (mut counts, mut batch) = (HashMap::new(), Vec::new());
    while source.read(&mut batch).map(|()| !batch.is_empty()).unwrap() {
        for (reference, &hit) in batch.iter().zip(source.cache_hits()) {
            let writes = reference.access == Access::Write;
            *counts.entry((reference.page, writes, hit)).or_default() += 1;
        }
    }
    assert_eq!(source.note(), None);
    counts
}

#[test]
fn trace_has_the_misses_of_a_known_pattern_at_their_physical_pages() {
    let (images, folder) = (target().join("test-images"), tempfile::tempdir().unwrap());
    let trace = folder.path().join("a, b.trace");
    succeed(Command::new("cargo").args(["build", "-p", "tiervm-tracer", "--examples"]));
    succeed(Command::new("guest-images/build").arg("--out").arg(&images));
    let mut command = Command::new("tools/trace");
    command
        .arg("--images")
        .arg(&images)
        .arg("--out")
        .arg(&trace);
    command
        .arg("--add")
        .arg(target().join("debug/examples/pattern"));
    let output = succeed(command.args(["--memory", "256M", "--", "./pattern"]));
    let layout: Value = serde_json::from_slice(&output.stdout).unwrap();

    let counts = tally(&trace);
    let [read, write, miss, hit] = [false, true, false, true];
    // The references of one kind to a buffer's median page. The kernel may have used a page before.
    let typical = |buffer: &str, writes, hit| {
        let pages = layout[buffer].as_array().unwrap().iter();
        let count = |page: &Value| counts.get(&(page.as_u64().unwrap(), writes, hit));
        let mut found: Vec<u64> = pages.map(|page| *count(page).unwrap_or(&0)).collect();
        found.sort_unstable();
        found[found.len() / 2]
    };
    let swept = layout["sweeps"].as_u64().unwrap() * LINES_PER_PAGE;
    // Filling a buffer misses each line once more.
    assert_eq!(typical("read", read, miss), swept);
    assert_eq!(typical("read", write, miss), LINES_PER_PAGE);
    assert_eq!(typical("written", read, miss), 0);
    assert_eq!(typical("written", write, miss), swept + LINES_PER_PAGE);
    // The cached line is read millions of times: a tracker must see it, in a small part of those.
    assert!(typical("cached", read, miss) < 1000);
    assert!((500..50_000).contains(&typical("cached", read, hit)));
}

#[test]
fn lab_counts_the_fast_share_that_the_guest_does() {
    succeed(Command::new("cargo").args(["build", "--bin", "tiervm"]));
    let folder = tempfile::tempdir_in(target()).unwrap();
    let [log, report] = ["misses.csv", "report.json"].map(|name| folder.path().join(name));
    // Even the hot set is several times the cache, so that nearly every access misses.
    let workload = "hotset,hot=50%,cold=20%,lines=8192,duration=8s";
    let mut lab = Command::new("tools/lab");
    lab.args(["--pmem-delay", "281", "--miss-log"]).arg(&log);
    lab.arg(target().join("debug/tiervm"));
    lab.args(["run", "--workload", workload, "--memory", "64M"]);
    lab.args(["--policy", "static", "--fast", "40%"]);
    lab.args(["--tier", "dram", "--tier", "dax:/dev/dax0.0"]);
    succeed(lab.arg("--report").arg(&report));

    let log = fs::read_to_string(log).unwrap();
    let row = |line: &str| {
        let fields = line.split(',').map(|field| field.parse().unwrap());
        <[f64; 6]>::try_from(Vec::from_iter(fields)).unwrap()
    };
    let rows: Vec<_> = log.lines().skip(1).map(row).collect();
    let misses = |&[_, _, fast, slow, ..]: &[f64; 6]| fast + slow;
    // The guest counts neither its fill nor its check, each of which misses every line once.
    let sweep = 32.0 * 8192.0;
    let run = sweep..misses(rows.last().unwrap()) - sweep;
    let rows: Vec<_> = rows.iter().filter(|r| run.contains(&misses(r))).collect();
    let during = |column: usize| rows[rows.len() - 1][column] - rows[0][column];
    let [fast, slow, delay_seconds] = [2, 3, 5].map(during);

    let report: Value = serde_json::from_slice(&fs::read(report).unwrap()).unwrap();
    let own = report["workload"]["overall"]["fast_share"]
        .as_f64()
        .unwrap();
    assert!((0.2..0.45).contains(&own), "{own}");
    assert!((fast / (fast + slow) - own).abs() < 0.03, "{own}\n{log}");
    // No emulator outruns the processor that it stands for.
    assert!(delay_seconds > slow * 281e-9, "{log}");
}
