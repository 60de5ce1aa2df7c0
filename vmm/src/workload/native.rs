//! Runs a workload on the host's own threads, as a yardstick for the guest.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use guest_images::layout::{FRAME, SETTINGS, WORD_BYTES};
use guest_images::{Event, Host};
use tiering::{Frame, Placement, Tier};

use super::{NAP, Workload, WorkloadReport};

impl Host for &Workload {
    fn millis(&mut self) -> Option<u64> {
        self.control.lock().millis()
    }

    fn nap(&mut self) {
        thread::park_timeout(NAP);
    }

    fn announce(&mut self, event: Event) {
        self.control.lock().hear(event);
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
                scope.spawn(move || {
                    guest_images::run_with_trace(ram, self.trace(), vcpu, &mut { self })
                });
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
    use super::*;

    #[test]
    fn workload_is_scored_and_verified_on_the_host() {
        let spec = "zipf,duration=forever".parse().unwrap();
        let workload = Workload::new(&spec, 8 << 20, 2).unwrap();
        let ram: Vec<_> = (0..4 * FRAME).map(|_| AtomicU64::new(0)).collect();
        let ops = &ram[workload.settings.layout.counts(1).end - 1];
        let report = thread::scope(|scope| {
            let running = scope.spawn(|| workload.run_on_host(&ram));
            while ops.load(Relaxed) == 0 && !running.is_finished() {
                thread::sleep(NAP);
            }
            workload.request_stop();
            running.join().unwrap()
        });
        assert!(report.verified && report.ops > 0, "{report:?}");
        assert_eq!(report.fast_share, 1.0);
    }
}
