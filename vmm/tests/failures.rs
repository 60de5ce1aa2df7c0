//! What happens to guest memory when system calls fail.

mod stress;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use stress::{Pace, layouts, moves, restless_vm, shake};
use vmm::config::MoverChoice;
use vmm::memory::sys::{Call, inject};
use vmm::{Console, Exit, Vm};

const HARSH: Pace = Pace {
    failure_odds: 40,
    churn: Duration::ZERO,
};

/// Failures are injected into the whole process, so tests take turns. They run under the filters,
/// since recovery makes calls that an untroubled VM never does.
fn confined_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock();
    vmm::seccomp::enable().unwrap();
    turn
}

#[track_caller]
fn wait_until(holds: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(240);
    while !holds() {
        assert!(Instant::now() < deadline, "gave up waiting");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Keeps the warnings of the whole process.
struct Warnings(Mutex<Vec<String>>);

impl log::Log for Warnings {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        self.0.lock().push(record.args().to_string());
    }

    fn flush(&self) {}
}

/// A VM that has begun to evict frames to a disk tier.
fn vm_on_disk() -> Vm {
    let disk = format!("disk:{}", env!("CARGO_TARGET_TMPDIR"));
    let vm = Vm::start(
        restless_vm(&["dram", &disk], MoverChoice::Parked),
        Console::None,
    )
    .unwrap();
    wait_until(|| moves(&vm) > 40);
    vm
}

fn verify(vm: &Vm) {
    vm.request_stop();
    assert_eq!(vm.wait(), Exit::Verified);
}

#[test]
fn mixed_changes_and_failures_lose_nothing() {
    let _turn = confined_turn();
    for (seed, config) in (1..).zip(layouts(env!("CARGO_TARGET_TMPDIR").as_ref())) {
        let counters = shake(config, seed, 800, HARSH, |_| {});
        assert!(counters.failed_moves > 0 && counters.promotions > 0);
    }
}

#[test]
fn move_that_fails_half_way_leaves_the_frame_in_place_and_is_logged() {
    static WARNINGS: Warnings = Warnings(Mutex::new(Vec::new()));
    let _turn = confined_turn();
    log::set_logger(&WARNINGS).unwrap();
    log::set_max_level(log::LevelFilter::Warn);
    let config = restless_vm(&["dram", "emulated"], MoverChoice::Parked);
    let vm = Vm::start(config, Console::None).unwrap();
    wait_until(|| moves(&vm) > 40);
    // The first mapping after a frame is parked is that of its new slot.
    let mut parked = false;
    inject::set(move |call| match call {
        Call::Map => std::mem::take(&mut parked),
        _ => {
            parked |= call == Call::Remap;
            false
        }
    });
    let failed = || vm.tiering().status().counters.failed_moves;
    wait_until(|| failed() > 0);
    let (placement, so_far) = (vm.tiering().placement(), failed());
    wait_until(|| failed() > so_far + 100);
    assert_eq!(vm.tiering().placement(), placement);
    inject::clear();
    verify(&vm);
    let warnings = WARNINGS.0.lock().join("\n");
    assert!(warnings.contains("is unharmed"), "{warnings}");
}

#[test]
fn write_error_keeps_frames_in_ram_until_the_disk_works_again() {
    let _turn = confined_turn();
    let vm = vm_on_disk();
    let excess = || {
        let fast = &vm.tiering().status().tiers[0];
        fast.frames.saturating_sub(fast.capacity)
    };
    assert_eq!(excess(), 0);
    inject::set(|call| call == Call::Write);
    wait_until(|| excess() > 0);
    assert!(vm.tiering().status().counters.failed_moves > 0);
    inject::clear();
    wait_until(|| excess() == 0);
    verify(&vm);
}

#[test]
fn read_error_stops_the_vm_and_names_the_frame() {
    let _turn = confined_turn();
    let vm = vm_on_disk();
    inject::set(|call| call == Call::Read);
    let exit = vm.wait();
    inject::clear();
    let Exit::Failed(message) = exit else {
        panic!("the VM ended as {exit:?}");
    };
    assert!(message.contains("guest address 0x"), "{message}");
    assert!(
        message.contains("cannot be read back from disk"),
        "{message}"
    );
}

#[test]
fn passing_read_error_is_survived() {
    let _turn = confined_turn();
    let vm = vm_on_disk();
    let reads = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&reads);
    inject::set(move |call| {
        call == Call::Read && counted.fetch_add(1, Ordering::Relaxed).is_multiple_of(2)
    });
    wait_until(|| reads.load(Ordering::Relaxed) > 20);
    inject::clear();
    verify(&vm);
}
