//! The tiers and trackers that any host has.

mod common;
mod tracking;

use std::fs;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use common::{Process, refusal, run_report, tiervm, wait_until};
use tracking::{bytes_held, sees_exactly};

const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");

#[test]
fn unmap_reports_exactly_the_touched_frames() {
    sees_exactly("--tracker unmap --policy multi-clock", false);
}

#[test]
fn recording_has_accesses_even_if_the_policy_needs_none() {
    sees_exactly("--policy static", false);
}

#[test]
fn writes_are_told_from_reads_on_memfd_and_tmpfs() {
    sees_exactly(
        "--tracker unmap --policy w-hclock --window epoch --fast 4M --tier dram --tier file:/dev/shm",
        true,
    );
}

#[test]
fn aging_runs_a_guest_over_three_tiers() {
    let dir = tempfile::tempdir_in("/dev/shm").unwrap();
    let tiers = format!(
        "--tier dram --tier emulated,size=32M --tier file:{}",
        dir.path().display()
    );
    let flags = "--workload shift,period=600ms,duration=forever --memory 128M --policy aging --interval 40ms";
    let (mut vm, api) = Process::with_api(tiervm(&format!("run {flags} {tiers}")));
    wait_until("moves over all tiers", || {
        let status = api.get("/tiering");
        status["promotions"].as_u64() > Some(30)
            && (0..3).all(|i| status["tiers"][i]["frames"].as_u64() > Some(0))
    });
    assert_eq!(dir.path().read_dir().unwrap().count(), 0);
    assert_eq!(vm.stop()["workload"]["verified"], true);
}

/// The descriptor of process `pid` for a file that `is_wanted`.
fn descriptor(pid: u32, is_wanted: impl Fn(&Path) -> bool) -> PathBuf {
    let entries = fs::read_dir(format!("/proc/{pid}/fd")).unwrap().flatten();
    let mut descriptors = entries.map(|entry| entry.path());
    let found = descriptors.find(|fd| fs::read_link(fd).is_ok_and(|to| is_wanted(&to)));
    found.unwrap()
}

/// The bytes of the disk tier of process `pid` that are in the page cache.
fn cached_bytes(pid: u32) -> u64 {
    let file = fs::File::open(descriptor(pid, |to| to.starts_with(SCRATCH))).unwrap();
    let len = usize::try_from(file.metadata().unwrap().len()).unwrap();
    let mut resident = vec![0u8; len / 4096];
    // SAFETY: the new mapping is never touched, and the vector has a byte for each of its pages.
    unsafe {
        let start = libc::mmap(
            std::ptr::null_mut(),
            len,
            libc::PROT_READ,
            libc::MAP_SHARED,
            file.as_raw_fd(),
            0,
        );
        assert_eq!(libc::mincore(start, len, resident.as_mut_ptr()), 0);
        libc::munmap(start, len);
    }
    resident
        .iter()
        .map(|&page| u64::from(page & 1) * 4096)
        .sum()
}

fn own_bytes(pid: u32) -> u64 {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).unwrap();
    let kib = |field| {
        let mut words = status.split_whitespace().skip_while(|&word| word != field);
        words.nth(1).unwrap().parse::<u64>().unwrap()
    };
    (kib("RssAnon:") + kib("RssFile:") + kib("VmPTE:")) << 10
}

#[test]
fn guest_on_disk_holds_little_more_ram_than_its_quota() {
    let flags = "--workload hotset,hot=200M,duration=forever --memory 2G --fast 25%";
    let (mut vm, api) = Process::with_api(tiervm(&format!(
        "run {flags} --tier dram --tier disk:{SCRATCH}"
    )));
    let mut most = 0;
    wait_until("the hot set to be in RAM", || {
        most = most.max(bytes_held(vm.pid(), "") + cached_bytes(vm.pid()) + own_bytes(vm.pid()));
        let status = api.get("/tiering");
        status["tiers"][1]["frames"].as_u64() >= Some(768)
            && status["workload"]["fast_share"] == 1.0
    });
    println!("it held at most {} MiB", most >> 20);
    assert!(
        (512 << 20..=544 << 20).contains(&most),
        "{} MiB",
        most >> 20
    );
    assert_eq!(vm.stop()["workload"]["verified"], true);
}

#[test]
fn guest_that_keeps_coming_back_from_disk_is_said_to_thrash() {
    let flags = "--workload uniform,lines=64,duration=forever --memory 64M --fast 16M";
    let (mut vm, api) = Process::with_api(tiervm(&format!(
        "run {flags} --tier dram --tier disk:{SCRATCH}"
    )));
    wait_until("thrashing", || {
        api.get("/tiering")["disk_wait_share"].as_f64() > Some(0.6)
    });
    assert_eq!(vm.stop()["thrashing"], true);
    let said = vm.stderr();
    assert!(said.contains("thrashing   the guest waits"), "{said}");
}

#[test]
fn guest_ram_is_left_out_of_cores_and_parked_frames_take_no_huge_page() {
    let dir = tempfile::tempdir().unwrap();
    let mut command = tiervm("run --memory 1G --kernel");
    command.arg(common::kernel::write(dir.path(), &[common::kernel::HALT]));
    let (vm, api) = Process::with_api(command);
    assert_eq!(api.get("/tiering/frames")["frames"][0]["tier"], 0);
    let smaps = fs::read_to_string(format!("/proc/{}/smaps", vm.pid())).unwrap();
    let (mut slots, mut parked, mut is_slot) = (0, 0, false);
    for line in smaps.lines() {
        is_slot |= line.contains("/memfd:tiervm-");
        if let Some(flags) = line.strip_prefix("VmFlags:") {
            let has = |flag| flags.split(' ').any(|other| other == flag);
            assert!(has("dd") || !is_slot, "{line}");
            assert!(has("dd") && has("nh") || !has("um"), "{line}");
            slots += u32::from(std::mem::take(&mut is_slot));
            parked += u32::from(has("um"));
        }
    }
    assert!(slots > 0 && parked > 0);
}

#[test]
fn guest_whose_memory_is_taken_away_ends_with_the_address() {
    let (mut vm, api) = Process::with_api(tiervm(
        "run --workload uniform,lines=512,duration=forever --memory 32M --fast 0% --policy static",
    ));
    wait_until("the fill", || {
        api.get("/tiering")["workload"]["phase"] == "running"
    });
    // Past the end of its file, a page faults as a poisoned one does.
    let is_tier = |to: &Path| to.to_string_lossy().contains("tiervm-emulated");
    let tier = fs::File::options()
        .write(true)
        .open(descriptor(vm.pid(), is_tier));
    // The kernel zeroes the rest of a huge page before it takes it away, which the guest must not see.
    vm.signal(libc::SIGSTOP);
    wait_until("every thread to stop", || {
        let threads = fs::read_dir(format!("/proc/{}/task", vm.pid())).unwrap();
        let stats = threads.map(|thread| fs::read_to_string(thread?.path().join("stat")));
        let mut stats = stats.flatten().filter(|stat| !stat.contains("(kvm-"));
        stats.all(|stat| stat.contains(") T "))
    });
    tier.unwrap().set_len(31 << 20).unwrap();
    vm.signal(libc::SIGCONT);
    assert_eq!(vm.wait().code(), Some(1));
    let said = vm.stderr();
    assert!(said.contains("00000 is lost"), "{said}");
    assert!(said.contains("byte 32505856 of tier emulated"), "{said}");
}

#[test]
fn pm_always_evicts_to_disk_and_is_refused_without_one() {
    let flags = "--workload hotset --memory 128M --allocation pm-always --tier dram --tier emulated,size=32M";
    assert!(refusal(&format!("run {flags}")).contains("pm-always"));
    let report = run_report(&format!(
        "{flags} --tier disk:{SCRATCH} --policy static --duration 300ms"
    ));
    assert_eq!(report["workload"]["verified"], true);
    assert_eq!(
        [0, 1, 2].map(|tier| report["tiers"][tier]["frames"].clone()),
        [0, 16, 48]
    );
}

#[test]
fn frames_are_allocated_at_their_first_touch() {
    let dir = tempfile::tempdir().unwrap();
    let mut command = tiervm("run --memory 16G --kernel");
    command.arg(common::kernel::write(dir.path(), &[common::kernel::HALT]));
    let (vm, api) = Process::with_api(command);
    let frames = api.get("/tiering/frames");
    assert!(frames["frames"][0]["tier"] == 0 && frames["frames"][8191]["tier"].is_null());
    assert!(bytes_held(vm.pid(), "") <= 8 << 20);
}

#[test]
fn unusable_tiers_are_refused_with_the_reason() {
    for (tiers, reason) in [
        (
            "emulated,size=94M",
            "has 94 MiB free, and this VM needs 96 MiB there",
        ),
        ("numa:0 --tier numa:0", "the same memory"),
        ("numa:999", "no NUMA node 999"),
        ("dax:/dev/null", "not a devdax device"),
        ("file:/no/such/dir", "cannot use tier file:/no/such/dir"),
        ("disk:/tmp --mover pausing", "needs userfaultfd"),
    ] {
        let said = refusal(&format!(
            "run --workload zipf --memory 128M --tier dram --tier {tiers}"
        ));
        assert!(said.contains(reason), "{tiers}: {said}");
    }
}
