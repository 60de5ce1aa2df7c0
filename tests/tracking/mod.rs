//! A guest that touches known frames, and the checks that trackers report just those.
#![allow(dead_code, reason = "each test binary uses its own part")]

use std::fs::{self, File};

use serde_json::Value;
use tiering::trace::recording::Playback;
use tiering::{FRAME_BYTES, Frame};

use crate::common::{Api, Process, kernel, tiervm, wait_for, wait_until};

const READ: [u32; 3] = [5, 9, 30];
const WRITTEN: [u32; 3] = [6, 12, 25];
/// The first frames hold the guest's page tables and code.
const DATA: std::ops::Range<u32> = 2..32;

/// An access to a byte in the middle of `frame`, as `mov al, [address]` or the reverse.
fn access(opcode: u8, frame: u32) -> Vec<u8> {
    let address = u64::from(frame) * FRAME_BYTES + 0x12_3456;
    [&[opcode][..], &address.to_le_bytes()].concat()
}

/// Writes every frame once, and then goes round `READ` and `WRITTEN` for ever.
fn program() -> Vec<u8> {
    let (load, store) = (|&frame| access(0xa0, frame), |&frame| access(0xa2, frame));
    let mut round: Vec<u8> = READ.iter().chain(&WRITTEN).flat_map(load).collect();
    round.extend(WRITTEN.iter().flat_map(store));
    let back = -i8::try_from(round.len() + 2).unwrap();
    round.extend([0xeb, back.cast_unsigned()]);
    DATA.flat_map(|frame| access(0xa2, frame))
        .chain(round)
        .collect()
}

/// Runs that guest with `flags`, and checks that whole epochs see exactly the frames that it
/// touches and, if `writes`, exactly those that it writes. Returns the status.
#[track_caller]
pub fn sees_exactly(flags: &str, writes: bool) -> Value {
    let dir = tempfile::tempdir().unwrap();
    let (kernel, recording) = (
        kernel::write(dir.path(), &[&program()]),
        dir.path().join("recording"),
    );
    let mut command = tiervm(&format!("run --memory 64M --interval 200ms {flags}"));
    command
        .arg("--kernel")
        .arg(kernel)
        .arg("--record")
        .arg(&recording);
    let (mut process, api) = Process::with_api(command);
    let touched = |frames: Value| frames["frames"][31]["tier"].is_u64();
    wait_for("the fill", || {
        touched(api.get("/tiering/frames")).then_some(())
    });
    let status = after_epochs(&api, 9);
    assert_frames_are_huge(process.pid());
    process.stop();

    let mut playback = Playback::new(File::open(recording).unwrap()).unwrap();
    let epochs: Vec<_> = std::iter::from_fn(|| playback.epoch().unwrap()).collect();
    let mut both = [READ, WRITTEN].concat();
    both.sort_unstable();
    for seen in &epochs[epochs.len() - 3..] {
        let accessed: Vec<u32> = DATA.filter(|&f| seen.accessed(Frame(f))).collect();
        let written: Vec<u32> = DATA.filter(|&f| seen.written(Frame(f))).collect();
        assert_eq!(accessed, both, "{flags}");
        assert_eq!(written, if writes { &WRITTEN[..] } else { &[] }, "{flags}");
    }
    status
}

/// The status once `count` more epochs are over.
pub fn after_epochs(api: &Api, count: u64) -> Value {
    let epochs = |status: &Value| status["epochs"].as_u64().unwrap();
    let target = epochs(&api.get("/tiering")) + count;
    wait_for("epochs", || {
        Some(api.get("/tiering")).filter(|status| epochs(status) >= target)
    })
}

/// One mapping of a process, from `smaps`.
pub struct Area {
    pub name: String,
    fields: Vec<(String, u64)>,
}

impl Area {
    /// A field, in KiB.
    pub fn kib(&self, name: &str) -> u64 {
        self.fields
            .iter()
            .find(|field| field.0 == name)
            .map_or(0, |field| field.1)
    }
}

/// The mappings of tiers in process `pid`.
pub fn tier_areas(pid: u32) -> Vec<Area> {
    let mut areas = Vec::<Area>::new();
    for line in fs::read_to_string(format!("/proc/{pid}/smaps"))
        .unwrap()
        .lines()
    {
        let words: Vec<&str> = line.split_whitespace().collect();
        match (words[0].strip_suffix(':'), areas.last_mut()) {
            (Some(name), Some(area)) => area
                .fields
                .push((name.to_owned(), words[1].parse().unwrap_or(0))),
            _ => areas.push(Area {
                name: words[5..].join(" "),
                fields: Vec::new(),
            }),
        }
    }
    areas.retain(|area| {
        ["/memfd:tiervm-", "/dev/dax", "/dev/shm/"]
            .iter()
            .any(|p| area.name.starts_with(p))
    });
    areas
}

/// Checks that whatever is mapped of the tiers of process `pid` is mapped in huge pages, once any
/// probe is over.
#[track_caller]
pub fn assert_frames_are_huge(pid: u32) {
    // hugetlb and devdax have no small pages, and no share in `Rss`.
    let is_huge = |area: &Area| {
        area.kib("KernelPageSize") == 2048 || area.kib("Rss") == area.kib("ShmemPmdMapped")
    };
    wait_until("all frames to be huge", || {
        let areas = tier_areas(pid);
        !areas.is_empty() && areas.iter().all(is_huge)
    });
}

/// The bytes of RAM that the memfds of process `pid` hold, for tiers whose name starts with `tier`.
pub fn bytes_held(pid: u32, tier: &str) -> u64 {
    use std::os::unix::fs::MetadataExt;
    let name = format!("/memfd:tiervm-{tier}");
    let descriptors = fs::read_dir(format!("/proc/{pid}/fd"))
        .unwrap()
        .flatten()
        .map(|entry| entry.path());
    let ours = descriptors
        .filter(|fd| fs::read_link(fd).is_ok_and(|to| to.to_string_lossy().starts_with(&name)));
    ours.map(|fd| fd.metadata().unwrap().blocks() * 512).sum()
}
