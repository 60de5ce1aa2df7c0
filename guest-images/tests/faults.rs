//! Each kind of workload notices each way in which memory can go wrong.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use guest_images::layout::{FAULT, FRAME, Layout, SETTINGS, WORD_BYTES};
use guest_images::{CERTAIN, Event, Fault, FaultKind, Host, Kind, Settings};

const FRAMES: usize = 4;
const TURNS: u64 = 4;
const KINDS: [Kind; 5] = [
    Kind::Zipf,
    Kind::StoreUpdate,
    Kind::StoreInsert,
    Kind::Bfs,
    Kind::PageRank,
];

/// A host whose clock ticks only when the workload has done all that its rate allows. The workload
/// stands still while `meddle` runs.
struct Meddler<'a> {
    turn: u64,
    meddle: &'a mut dyn FnMut(u64),
    last_event: Option<Event>,
}

impl Host for Meddler<'_> {
    fn millis(&mut self) -> Option<u64> {
        (self.turn < TURNS).then_some(self.turn)
    }

    fn nap(&mut self) {
        self.turn += 1;
        (self.meddle)(self.turn);
    }

    fn announce(&mut self, event: Event) {
        self.last_event = Some(event);
    }
}

fn zeros() -> Vec<AtomicU64> {
    (0..FRAMES * FRAME).map(|_| AtomicU64::new(0)).collect()
}

/// Runs a workload, calling `meddle` with the number of each turn, and gives what it found.
fn run(kind: Kind, ram: &[AtomicU64], mut meddle: impl FnMut(u64)) -> Option<Fault> {
    let settings = Settings {
        kind,
        layout: Layout {
            frames: FRAMES,
            vcpus: 1,
        },
        seed: 1,
        rate: 2_000_000,
        lines: 512,
        set: 1,
        cold: 0,
        writes: CERTAIN / 2,
        skew: CERTAIN / 2,
        period: 0,
    };
    for (word, value) in ram[SETTINGS..].iter().zip(guest_images::setup(&settings)) {
        word.store(value, Relaxed);
    }
    let mut host = Meddler {
        turn: 0,
        meddle: &mut meddle,
        last_event: None,
    };
    guest_images::run(ram, 0, &mut host);
    let fault = Fault::decode(ram[FAULT].load(Relaxed));
    let expected = fault.map_or(Event::Verified, |_| Event::Failed);
    assert_eq!(host.last_event, Some(expected), "{kind:?}");
    fault
}

fn fault(kind: FaultKind, at: usize) -> Option<Fault> {
    let offset = (at * WORD_BYTES) as u64;
    Some(Fault { kind, offset })
}

#[test]
fn sound_memory_is_verified() {
    for kind in KINDS {
        assert_eq!(run(kind, &zeros(), |_| ()), None, "{kind:?}");
    }
}

#[test]
fn flipped_bit_is_found_at_its_address() {
    for kind in KINDS {
        let (ram, mut at) = (zeros(), 0);
        let found = run(kind, &ram, |turn| {
            if turn == 2 {
                // Not in the store's sparse index, where a flip shows as a look-up that goes wrong.
                let is_used = |word: &AtomicU64| word.load(Relaxed) != 0;
                let frame = |number: usize| &ram[number * FRAME..][..FRAME];
                let used = |&number: &usize| frame(number).iter().filter(|w| is_used(w)).count();
                let fullest = (1..FRAMES).max_by_key(used).unwrap();
                at = fullest * FRAME + frame(fullest).iter().rposition(is_used).unwrap();
                ram[at].fetch_xor(1, Relaxed);
            }
        });
        assert_eq!(found, fault(FaultKind::Changed, at), "{kind:?}");
    }
}

#[test]
fn one_lost_write_is_found() {
    for kind in KINDS {
        let (ram, mut before) = (zeros(), Vec::new());
        let data = &ram[FRAME..];
        let found = run(kind, &ram, |turn| match turn {
            1 => before.extend(data.iter().map(|word| word.load(Relaxed))),
            2 => {
                let mut words = data.iter().zip(&before);
                let (word, &old) = words.find(|(w, old)| w.load(Relaxed) != **old).unwrap();
                word.store(old, Relaxed);
            }
            _ => {}
        });
        assert!(found.is_some(), "{kind:?}");
    }
}

#[test]
fn swapped_frames_are_found() {
    for kind in KINDS {
        let ram = zeros();
        let found = run(kind, &ram, |turn| {
            for at in (2 * FRAME..3 * FRAME).filter(|_| turn == 2) {
                let other = ram[at + FRAME].swap(ram[at].load(Relaxed), Relaxed);
                ram[at].store(other, Relaxed);
            }
        });
        assert_eq!(found.map(|f| f.kind), Some(FaultKind::Changed), "{kind:?}");
    }
}

#[test]
fn memory_that_is_not_fresh_is_found() {
    for kind in KINDS {
        let ram = zeros();
        ram[FRAME].store(1, Relaxed);
        let found = run(kind, &ram, |_| ());
        assert_eq!(found, fault(FaultKind::NotZero, FRAME), "{kind:?}");
    }
}
