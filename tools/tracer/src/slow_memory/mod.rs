//! Counts a nested guest's cache misses in each of the lab's memories, and delays those that reach
//! its persistent memory.
//!
//! | Argument | Meaning |
//! | --- | --- |
//! | `ram` | The bytes of DRAM. Persistent memory comes after it. |
//! | `delay` | The nanoseconds that a slow miss costs more on the real host that is emulated |
//! | `marked` | 1 to act only between a start mark and a stop mark, 0 to act all the time |
//! | `log` | A file for the running totals, about once a second; optional |
//!
//! A nested guest's code is what runs between `VMRUN` and the instruction after it. QEMU never
//! shares a translation between a host and its guest, so the lab's own code is not instrumented.

mod counts;

use std::cell::RefCell;
use std::ffi::c_uint;
use std::fs::File;
use std::io::{self, Write};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use anyhow::Context;

use self::counts::Counts;
use crate::arguments::Arguments;
use crate::cache::{Cache, Repeats};
use crate::fail;
use crate::mark::Mark;
use crate::qemu::{Block, MemoryInfo, Plugin};

const VMRUN: [u8; 3] = [0x0f, 0x01, 0xd8];
/// The instructions after which a processor adds to the totals, and learns the delay anew.
const SHARE_INSTRUCTIONS: u64 = 1 << 18;
/// How often the slowness is measured. It varies with the guest's code and the host's load.
const INTERVAL: Duration = Duration::from_secs(1);

/// What the lab's processors share.
struct Lab {
    plugin: Plugin,
    dram_bytes: u64,
    real_delay: Duration,
    active: AtomicBool,
    /// The virtual address of the instruction after `VMRUN`.
    exit_address: AtomicU64,
    totals: Mutex<Totals>,
}

#[derive(Default)]
struct Totals {
    counts: Counts,
    /// What is not yet in `counts`.
    recent: Counts,
    slowness: f64,
    log: Option<File>,
    began: Option<Instant>,
    next_row: Duration,
}

/// One of the lab's processors.
#[derive(Default)]
struct Processor {
    /// While it runs a nested guest, since when that is not yet in `counts`.
    in_guest: Option<Instant>,
    cache: Cache,
    repeats: Repeats,
    /// What is not yet in the totals.
    counts: Counts,
    delay: Duration,
}

static LAB: OnceLock<Lab> = OnceLock::new();

thread_local! {
    static PROCESSOR: RefCell<Processor> = RefCell::default();
}

fn lab() -> &'static Lab {
    LAB.get().expect("callbacks come after the installation")
}

/// Opens the log, and waits for a nested guest.
pub fn install(plugin: Plugin, arguments: &Arguments) -> anyhow::Result<()> {
    let create = |path| {
        let log = File::create(path).and_then(|mut log| {
            writeln!(log, "{}", counts::HEADER)?;
            Ok(log)
        });
        log.with_context(|| format!("cannot write {path:?}"))
    };
    let lab = Lab {
        plugin,
        dram_bytes: arguments.number("ram")?,
        real_delay: Duration::from_nanos(arguments.number("delay")?),
        active: (arguments.number("marked")? == 0).into(),
        exit_address: AtomicU64::new(u64::MAX),
        totals: Mutex::new(Totals {
            log: arguments.path("log").map(create).transpose()?,
            ..Totals::default()
        }),
    };
    LAB.set(lab).ok().context("the plugin is loaded twice")?;
    listen(plugin);
    Ok(())
}

extern "C" fn listen(plugin: Plugin) {
    plugin.on_translate(translate);
}

extern "C" fn translate(_: Plugin, block: &Block) {
    let lab = lab();
    let mut in_guest = PROCESSOR.with_borrow(|processor| processor.in_guest.is_some());
    let active = lab.active.load(Relaxed);
    for instruction in block.instructions() {
        let address = instruction.virtual_address();
        if address == lab.exit_address.load(Relaxed) {
            // This is translated before it runs, when the processor still seems to be in the guest.
            in_guest = false;
            instruction.on_execute(exit_guest, 0);
        } else if instruction.bytes() == VMRUN && !in_guest {
            lab.exit_address
                .store(address + VMRUN.len() as u64, Relaxed);
            instruction.on_execute(enter_guest, 0);
        } else if let Some(mark) = Mark::decode(instruction.bytes()) {
            instruction.on_execute(set_active, (mark == Mark::Start).into());
        } else if in_guest && active {
            instruction.on_access(access, 0);
        }
    }
    if in_guest && active {
        block.on_execute(execute, block.length());
    }
}

extern "C" fn enter_guest(_: c_uint, _: u64) {
    PROCESSOR.with_borrow_mut(|processor| processor.in_guest = Some(Instant::now()));
}

extern "C" fn exit_guest(_: c_uint, _: u64) {
    PROCESSOR.with_borrow_mut(|processor| {
        processor.count_time();
        processor.in_guest = None;
    });
}

extern "C" fn set_active(_: c_uint, active: u64) {
    PROCESSOR.with_borrow_mut(Processor::count_time);
    if lab().active.swap(active != 0, Relaxed) != (active != 0) {
        lab().plugin.reset(listen);
    }
}

extern "C" fn execute(_: c_uint, instructions: u64) {
    PROCESSOR.with_borrow_mut(|processor| {
        processor.counts.instructions += instructions;
        if processor.counts.instructions >= SHARE_INSTRUCTIONS {
            processor.share();
        }
    });
}

extern "C" fn access(_: c_uint, info: MemoryInfo, address: u64, _: u64) {
    PROCESSOR.with_borrow_mut(|processor| {
        if !processor.repeats.is_repeat(address, false)
            && let Some(physical) = info.physical_address(address)
            && !processor.cache.access(physical)
        {
            processor.miss(physical);
        }
    });
}

impl Processor {
    fn miss(&mut self, address: u64) {
        if address < lab().dram_bytes {
            self.counts.fast_misses += 1;
            return;
        }
        self.counts.slow_misses += 1;
        if !self.delay.is_zero() {
            // A few microseconds are too short to sleep for.
            let start = Instant::now();
            let mut waits = std::iter::repeat_with(|| start.elapsed());
            self.counts.delayed += waits.find(|&wait| wait >= self.delay).unwrap_or_default();
        }
    }

    fn count_time(&mut self) {
        if let Some(since) = &mut self.in_guest {
            let last = std::mem::replace(since, Instant::now());
            if lab().active.load(Relaxed) {
                self.counts.running += *since - last;
            }
        }
    }

    #[cold]
    fn share(&mut self) {
        self.count_time();
        let totals = &mut *lab().totals.lock().expect("a panic ends QEMU");
        totals.recent += std::mem::take(&mut self.counts);
        if let Err(error) = totals.advance().context("cannot write the log") {
            fail(&error);
        }
        self.delay = lab().real_delay.mul_f64(totals.slowness);
    }
}

impl Totals {
    /// Once an interval, measures the slowness anew and logs a row.
    fn advance(&mut self) -> io::Result<()> {
        let elapsed = self.began.get_or_insert_with(Instant::now).elapsed();
        if elapsed < self.next_row {
            return Ok(());
        }
        self.next_row = elapsed + INTERVAL;
        self.slowness = self.recent.slowness();
        self.counts += std::mem::take(&mut self.recent);
        let row = self.counts.row(elapsed, self.slowness) + "\n";
        (self.log.as_mut()).map_or(Ok(()), |log| log.write_all(row.as_bytes()))
    }
}
