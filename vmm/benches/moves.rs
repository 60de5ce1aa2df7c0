//! Measures moves, for `tools/bench`, and prints one JSON object.
//!
//! `stall` sets the time for which a moving frame is unavailable against a bare 2 MiB copy.
//! `soak` makes a million moves under changes and failures, and watches memory and descriptors.

#[path = "../tests/stress/mod.rs"]
mod stress;

use std::hint::black_box;
use std::time::{Duration, Instant};

use vmm::config::{Guest, VmConfig};
use vmm::{Console, Exit, Vm};

const FRAME: usize = 2 << 20;
/// Larger than any cache, like the guest whose frames move.
const COPY_FRAMES: usize = 256;

const STEADY: stress::Pace = stress::Pace {
    failure_odds: 400,
    churn: Duration::from_millis(500),
};

fn main() {
    let has = |word| std::env::args().any(|argument| argument == word);
    if has("soak") {
        soak(if has("--quick") { 10_000 } else { 1_000_000 });
    } else {
        stall(if has("--quick") { 2 } else { 9 });
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Warm huge pages to copy between.
fn copy_arena() -> &'static mut [u8] {
    let whole = vec![0u8; (COPY_FRAMES + 1) * FRAME].leak();
    let start = whole.as_ptr().align_offset(FRAME);
    let arena = &mut whole[start..start + COPY_FRAMES * FRAME];
    // SAFETY: the advice changes no byte, and the range is the slice's own.
    unsafe { libc::madvise(arena.as_mut_ptr().cast(), arena.len(), libc::MADV_HUGEPAGE) };
    arena.fill(1);
    arena
}

/// The median microseconds of a copy, when copies go round `pairs` pairs of frames.
fn bare_copy(arena: &mut [u8], pairs: usize) -> f64 {
    let times = (0..COPY_FRAMES).map(|copy| {
        let from = copy % pairs * 2 * FRAME;
        let began = Instant::now();
        black_box(&mut *arena).copy_within(from..from + FRAME, from + FRAME);
        began.elapsed().as_secs_f64() * 1e6
    });
    median(times.collect())
}

fn stall(rounds: usize) {
    let workload = "shift,hot=20%,period=500ms,duration=forever"
        .parse()
        .unwrap();
    let mut config = VmConfig::new(Guest::Workload(workload));
    config.tiering.policy = "lru".parse().unwrap();
    config.tiering.interval = Some(Duration::from_millis(100));
    let arena = copy_arena();
    let vm = Vm::start(config, Console::None).unwrap();
    let (mut stalls, mut cold, mut cached) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..rounds {
        let target = stress::moves(&vm) + 512;
        while stress::moves(&vm) < target {
            std::thread::sleep(Duration::from_millis(50));
        }
        stalls.push(vm.tiering().status().median_stall.unwrap().as_secs_f64() * 1e6);
        vm.tiering().set_paused(true);
        cold.push(bare_copy(arena, COPY_FRAMES / 2));
        cached.push(bare_copy(arena, 1));
        vm.tiering().set_paused(false);
    }
    vm.request_stop();
    assert_eq!(vm.wait(), Exit::Verified);
    let (stall, cold, cached) = (median(stalls), median(cold), median(cached));
    println!(
        r#"{{"stall_us": {stall:.0}, "copy_us": {cold:.0}, "ratio": {:.2}, "cached_copy_us": {cached:.0}, "ratio_to_cached": {:.2}}}"#,
        stall / cold,
        stall / cached
    );
}

/// This process's own memory in KiB, and its open descriptors.
fn footprint() -> [u64; 2] {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let mut words = status
        .split_whitespace()
        .skip_while(|&word| word != "RssAnon:");
    let descriptors = std::fs::read_dir("/proc/self/fd").unwrap().count();
    [words.nth(1).unwrap().parse().unwrap(), descriptors as u64]
}

fn soak(total: u64) {
    let began = Instant::now();
    let (mut moves, mut failed, mut growth) = (0, 0, [0; 2]);
    // The slower kinds of move get smaller shares.
    let shares = [70, 15, 1, 14].map(|percent| total * percent / 100);
    let layouts = stress::layouts(env!("CARGO_TARGET_TMPDIR").as_ref());
    for (seed, (mut config, target)) in (1..).zip(layouts.into_iter().zip(shares)) {
        // A guest that touches half of its frames in an epoch, at random, keeps `lru` busiest.
        config.guest = Guest::Workload(
            "uniform,writes=75%,lines=64,rate=3000,duration=forever"
                .parse()
                .unwrap(),
        );
        config.tiering.interval = Some(Duration::from_millis(8));
        // The peaks over the first and the second half of the run.
        let mut peaks = [[0; 2]; 2];
        let counters = stress::shake(config, seed, target, STEADY, |so_far| {
            let peak = &mut peaks[usize::from(so_far > target / 2)];
            peak.iter_mut()
                .zip(footprint())
                .for_each(|(peak, now)| *peak = now.max(*peak));
        });
        // A very short run may be past its middle at the first look.
        if peaks[0] != [0; 2] {
            growth = [0, 1].map(|i| peaks[1][i].saturating_sub(peaks[0][i]).max(growth[i]));
        }
        moves += counters.promotions + counters.demotions;
        failed += counters.failed_moves;
    }
    println!(
        r#"{{"moves": {moves}, "failed_moves": {failed}, "verified": true, "memory_growth_kib": {}, "descriptor_growth": {}, "seconds": {}}}"#,
        growth[0],
        growth[1],
        began.elapsed().as_secs()
    );
}
