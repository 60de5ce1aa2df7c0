//! Runs a workload on the host's own threads, as a yardstick for the guest.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use guest_images::layout::{FRAME, SETTINGS, WORD_BYTES};
use guest_images::{Event, Host};
use tiering::{Frame, Placement, Tier};

use super::{NAP, Workload, WorkloadReport, lock};

impl Host for &Workload {
    fn millis(&mut self) -> Option<u64> {
        lock(&self.control).millis()
    }

    fn nap(&mut self) {
        thread::park_timeout(NAP);
    }

    fn announce(&mut self, event: Event) {
        lock(&self.control).hear(event);
    }
}

impl Workload {
    /// Runs the guest's code without a VM, on a thread for each vCPU. All of `ram` counts as fast.
    ///
    /// # Panics
    /// If `ram` is not as large as the guest's.
    pub fn run_on_host(&self, ram: &[AtomicU64]) -> WorkloadReport {
        let layout = self.settings.layout;
        assert_eq!(ram.len(), layout.frames * FRAME);
        let setup = guest_images::setup(&self.settings);
        for (word, value) in ram[SETTINGS..].iter().zip(setup) {
            word.store(value, Relaxed);
        }
        thread::scope(|scope| {
            for vcpu in 0..layout.vcpus {
                scope.spawn(move || guest_images::run(ram, vcpu, &mut { self }));
            }
        });

        let mut placement = Placement::new(layout.frames, &[layout.frames]);
        (0..layout.frames).for_each(|frame| placement.place(Frame::at(frame), Tier::FAST));
        // Only the bookkeeping is read, and it lies below the hole.
        self.conclude(&placement, &|gpa, bytes| {
            let first = usize::try_from(gpa).map_or(ram.len(), |gpa| gpa / WORD_BYTES);
            for (chunk, word) in bytes.as_chunks_mut().0.iter_mut().zip(&ram[first..]) {
                *chunk = word.load(Relaxed).to_le_bytes();
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;
    use crate::workload::{Phase, WORKLOADS};

    const FRAMES: usize = 4;

    /// Runs `spec` on `ram` until `meddle`, which is called once it has done some work, returns.
    fn run(spec: &str, ram: &[AtomicU64], meddle: impl FnOnce(&Workload)) -> WorkloadReport {
        let spec = format!("{spec},duration=forever").parse().unwrap();
        let workload = Workload::new(&spec, (ram.len() * WORD_BYTES) as u64, 3).unwrap();
        thread::scope(|scope| {
            let running = scope.spawn(|| workload.run_on_host(ram));
            work_a_while(&workload, ram);
            meddle(&workload);
            workload.request_stop();
            running.join().unwrap()
        })
    }

    /// Waits until the workload has done another 5,000 operations, or has ended.
    fn work_a_while(workload: &Workload, ram: &[AtomicU64]) {
        let layout = workload.settings.layout;
        let ops_of = |vcpu| ram[layout.counts(vcpu).end - 1].load(Relaxed);
        let ops = || (0..layout.vcpus).map(ops_of).sum::<u64>();
        let goal = ops() + 5000;
        while ops() < goal && workload.phase() != Phase::Ended {
            thread::sleep(NAP);
        }
    }

    fn zeros() -> Vec<AtomicU64> {
        (0..FRAMES * FRAME).map(|_| AtomicU64::new(0)).collect()
    }

    fn page(frame: usize) -> Range<usize> {
        frame * FRAME..frame * FRAME + 512
    }

    #[test]
    fn every_workload_verifies_on_the_host() {
        for descriptor in WORKLOADS {
            let report = run(descriptor.name, &zeros(), |_| ());
            assert!(report.verified && report.ops >= 5000, "{report:?}");
        }
    }

    #[test]
    fn flipped_bit_is_found_at_its_address() {
        for name in ["zipf", "ycsb-c", "bfs", "pagerank"] {
            let ram = zeros();
            let mut flipped = 0;
            let report = run(&format!("{name},rate=100000"), &ram, |_| {
                flipped = page(3).find(|&at| ram[at].load(Relaxed) != 0).unwrap() + 1;
                ram[flipped].fetch_xor(1, Relaxed);
            });
            let expected = format!("data changed at guest address {:#x}", flipped * WORD_BYTES);
            assert_eq!((report.verified, report.failure), (false, Some(expected)));
        }
    }

    #[test]
    fn stale_word_is_found() {
        for name in ["uniform,lines=32", "ycsb-w,skew=0", "bfs", "pagerank"] {
            let ram = zeros();
            let report = run(name, &ram, |workload| {
                let data = &ram[FRAME..];
                let before: Vec<_> = data.iter().map(|word| word.load(Relaxed)).collect();
                // Putting back the old value of one word loses the writes made to it since.
                let changed = || data.iter().zip(&before).find(|w| w.0.load(Relaxed) != *w.1);
                while workload.phase() != Phase::Ended {
                    work_a_while(workload, &ram);
                    if let Some((word, &old)) = changed() {
                        word.store(old, Relaxed);
                        // The owner may have been writing the word just then, and undone this.
                        thread::sleep(NAP);
                        if word.load(Relaxed) == old || name.starts_with("uniform") {
                            break;
                        }
                    }
                }
            });
            assert!(!report.verified, "{name}");
        }
    }

    #[test]
    fn memory_that_is_not_fresh_is_found() {
        for name in ["hotset", "ycsb-a", "bfs"] {
            let ram = zeros();
            page(2).for_each(|at| ram[at].store(1, Relaxed));
            let failure = run(name, &ram, |_| ()).failure.unwrap();
            let expected = "fresh memory was not zero at guest address 0x400";
            assert!(failure.starts_with(expected), "{failure}");
        }
    }
}
