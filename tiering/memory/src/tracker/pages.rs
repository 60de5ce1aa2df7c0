//! Probes which of a frame's small pages are touched.
//!
//! For a moment the frame is mapped in small pages, so that each faults at its first touch. Its slot
//! stays one huge page, and no byte moves.

use std::io;
use std::time::{Duration, Instant};

use tiering::Frame;
use tiering::grading::{Load, Probe};

use super::pagemap::Pagemap;
use super::{Guest, VcpuClocks};

/// How long the vCPUs work in each interval. A line that is used this often stays in any cache.
const INTERVAL: Duration = Duration::from_millis(1);
/// An interval ends early at this many pages, which bounds what it costs the guest.
const MOST_PAGES: usize = 64;
/// It also ends after this many times its length on the wall, since the guest may be idle.
const PATIENCE: u32 = 4;
/// The shortest sleep between polls is this part of an interval. Later ones are half the wait so far.
const POLLS: u32 = 10;

pub(super) struct Prober<'a> {
    pub(super) pagemap: &'a Pagemap,
    pub(super) clocks: &'a VcpuClocks,
    pub(super) guest: &'a dyn Guest,
    /// What a fault costs the guest.
    pub(super) fault: Duration,
    /// How long the polls have taken.
    pub(super) polling: Duration,
}

impl Prober<'_> {
    /// Gives nothing for a frame that cannot be split, or if the host has held up a poll.
    pub(super) fn probe(&mut self, frame: Frame) -> io::Result<Option<Probe>> {
        let mut split = Ok(false);
        self.guest
            .lock(&mut |ram, scanner| split = scanner.split(ram, frame));
        if let Ok(false) = split {
            return Ok(None);
        }
        let intervals = split.and_then(|_| Ok([self.watch(frame)?, self.watch(frame)?]));
        self.guest.remap(frame);
        let [Some((first, _)), Some((second, ran))] = intervals? else {
            return Ok(None);
        };
        Ok(Some(Probe {
            first: first.len(),
            second: second.len(),
            both: second.iter().filter(|page| first.contains(page)).count(),
            ran,
        }))
    }

    /// The pages that are touched in one interval, and how long the vCPUs worked in it. One that has
    /// gone on far too long gives nothing, since a page can recur in that time and still miss.
    fn watch(&mut self, frame: Frame) -> io::Result<Option<(Vec<usize>, Duration)>> {
        let mut armed = Ok(());
        self.guest
            .lock(&mut |ram, scanner| armed = scanner.arm(ram, &[frame]));
        armed?;
        // On a host that is slow throughout, as an emulated one is, the guest's work is too.
        let interval = INTERVAL.mul_f32(self.fault.div_duration_f32(Load::USUAL_FAULT).max(1.0));
        let (began, clock) = (Instant::now(), self.clocks.total());
        loop {
            std::thread::sleep((interval / POLLS).max(began.elapsed() / 2));
            let start = Instant::now();
            let pages = Vec::from_iter(self.pagemap.pages(frame)?);
            self.polling += start.elapsed();
            let ran = self.clocks.total().saturating_sub(clock);
            let worked = ran.saturating_sub(self.fault.mul_f32(pages.len() as f32));
            let waited = began.elapsed();
            if worked >= interval || pages.len() >= MOST_PAGES || waited >= PATIENCE * interval {
                self.guest
                    .lock(&mut |_, scanner| scanner.add_faults(pages.len()));
                let is_late = worked.min(waited) > 2 * PATIENCE * interval;
                return Ok((!is_late).then_some((pages, worked)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;
    use std::ops::Range;
    use std::sync::Arc;

    use tiering::Tier;
    use tiering::policy::Needs;
    use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};

    use super::*;
    use crate::Layout;
    use crate::config::{TieringConfig, TrackerChoice};
    use crate::other_kernel::{self, BEFORE_6_7};
    use crate::ram::{FRAME_LEN, PAGE_LEN, Ram};
    use crate::tracker::{Assignment, Method, Scanner};

    const FRAME: Frame = Frame(1);

    /// Counts up a byte in the pages of its next turn whenever it finds `FRAME` unmapped.
    struct Scripted {
        ram: Ram,
        memory: GuestMemoryMmap,
        pagemap: Pagemap,
        scanner: RefCell<Scanner>,
        turns: RefCell<Vec<Range<usize>>>,
    }

    impl Scripted {
        fn new(writes: bool) -> Self {
            let needs = Needs {
                accesses: true,
                grades: true,
                writes,
            };
            let config = TieringConfig::default();
            let mut ram = Ram::new(Layout::of_frames(3), &config, None).unwrap();
            (0..3).for_each(|frame| ram.put_unwatched(Frame(frame), Tier(1)));
            let mut scanner = Scanner::new(&ram).unwrap();
            let unmap = Assignment {
                tracker: TrackerChoice::Unmap,
                reason: String::new(),
            };
            scanner.configure(&ram, Method::new(&config, needs, false), vec![unmap; 2]);
            let guest = Self {
                memory: ram.space().guest_memory(),
                pagemap: Pagemap::open(Arc::clone(ram.space())).unwrap(),
                scanner: scanner.into(),
                turns: RefCell::default(),
                ram,
            };
            guest.byte(0);
            guest
        }

        fn address(page: usize) -> GuestAddress {
            GuestAddress((FRAME.index() * FRAME_LEN + page * PAGE_LEN) as u64)
        }

        fn byte(&self, page: usize) -> u8 {
            self.memory.read_obj(Self::address(page)).unwrap()
        }

        fn probe(&self, first: Range<usize>, second: Range<usize>) -> Option<Probe> {
            self.turns.replace(vec![second, first]);
            // No poll is late for a vCPU that does not run.
            let (clocks, ended) = (VcpuClocks::default(), std::thread::spawn(|| ()));
            clocks.add(&ended);
            let mut prober = Prober {
                pagemap: &self.pagemap,
                clocks: &clocks,
                guest: self,
                fault: Duration::ZERO,
                polling: Duration::ZERO,
            };
            prober.probe(FRAME).unwrap()
        }

        fn is_huge(&self) -> bool {
            let frames = FRAME.index()..FRAME.index() + 1;
            self.pagemap.present(frames).unwrap()[0].huge
        }
    }

    impl Guest for Scripted {
        fn lock(&self, work: &mut dyn FnMut(&Ram, &mut Scanner)) {
            let scanner = &mut *self.scanner.borrow_mut();
            work(&self.ram, scanner);
            let is_armed = scanner.active(&self.ram).all(|frame| frame != FRAME);
            if is_armed && self.pagemap.pages(FRAME).unwrap().next().is_none() {
                for page in self.turns.borrow_mut().pop().unwrap() {
                    let next = self.byte(page) + 1;
                    self.memory.write_obj(next, Self::address(page)).unwrap();
                }
            }
        }

        fn hold(&self, work: &mut dyn FnMut()) {
            work();
        }

        fn remap(&self, frame: Frame) {
            let scanner = &mut *self.scanner.borrow_mut();
            self.ram.remap(frame, scanner).unwrap();
        }
    }

    #[test]
    fn probe_counts_just_the_touched_pages_and_leaves_the_frame_as_it_was() {
        for writes in [false, true] {
            let guest = Scripted::new(writes);
            let was_huge = guest.is_huge();
            for turn in 1..=2 {
                let probe = guest.probe(0..10, 7..12).unwrap();
                assert_eq!((probe.first, probe.second, probe.both), (10, 5, 3));
                let bytes = [0, 7, 11, 12].map(|page| guest.byte(page));
                assert_eq!(bytes, [turn, 2 * turn, turn, 0]);
                assert_eq!(guest.is_huge(), was_huge);
            }
        }
    }

    #[test]
    fn writes_show_before_and_after_a_probe() {
        let guest = Scripted::new(true);
        let was_written = || {
            let scanner = &mut *guest.scanner.borrow_mut();
            let seen = scanner.harvest(&guest.ram, &[], Duration::ZERO);
            seen.written(FRAME)
        };
        let write = || guest.memory.write_obj(1u8, Scripted::address(9)).unwrap();
        write();
        guest.probe(0..1, 0..1).unwrap();
        assert!(was_written());
        guest.byte(9);
        assert!(!was_written());
        guest.probe(0..1, 0..1).unwrap();
        write();
        assert!(was_written());
    }

    #[test]
    fn old_kernel_makes_no_probe() {
        other_kernel::run(BEFORE_6_7, || {
            let guest = Scripted::new(false);
            assert_eq!(guest.probe(0..1, 0..1), None);
        });
    }
}
