//! Writes the miss trace of a guest that has one vCPU.
//!
//! | Argument | Meaning |
//! | --- | --- |
//! | `trace` | The file |
//! | `ram` | The bytes of guest RAM |
//! | `skip` | The instructions between the guest's start mark and the trace |
//! | `length` | The instructions to trace, after which QEMU ends, unless a stop mark comes first |
//!
//! Accesses are instrumented only after the warm-up, which therefore runs several times faster.

mod sampler;

use std::cell::RefCell;
use std::ffi::c_uint;
use std::fs::File;
use std::io::BufWriter;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::Context;
use tiering::Access;
use tiering::trace::misses::Writer;

use self::sampler::Sampler;
use crate::arguments::Arguments;
use crate::cache::Repeats;
use crate::fail;
use crate::mark::Mark;
use crate::qemu::{Block, MemoryInfo, Plugin};

/// The instructions between two looks at the clock and at the limits.
const CHECK_INSTRUCTIONS: u64 = 1 << 16;
const PROGRESS_INTERVAL: Duration = Duration::from_secs(5);
/// QEMU's exit status when the trace has reached its length. A guest that ends gives 0.
const FULL_STATUS: i32 = 3;
/// A block's callback is given its address above this many bits of its length.
const LENGTH_BITS: u32 = 16;

/// Carries the tracer from QEMU's main thread to the vCPU's.
static INSTALLED: Mutex<Option<Tracer>> = Mutex::new(None);

thread_local! {
    static TRACER: RefCell<Tracer> = {
        let tracer = INSTALLED.lock().ok().and_then(|mut tracer| tracer.take());
        RefCell::new(tracer.unwrap_or_else(|| fail(&anyhow::anyhow!("only one vCPU can be traced"))))
    };
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Waiting,
    WarmingUp,
    Tracing,
}

struct Tracer {
    plugin: Plugin,
    skip: u64,
    length: u64,
    phase: Phase,
    /// Where guest RAM starts in QEMU's address space.
    ram_base: u64,
    ram_bytes: u64,
    /// Since the phase began.
    instructions: u64,
    next_check: u64,
    last_progress: Instant,
    repeats: Repeats,
    sampler: Sampler,
    /// `None` once the trace has ended.
    writer: Option<Writer<BufWriter<File>>>,
    misses: u64,
    hits: u64,
}

/// Opens the trace, and waits for the guest's start mark.
pub fn install(plugin: Plugin, arguments: &Arguments) -> anyhow::Result<()> {
    let path = arguments.path("trace").context("trace= needs a file")?;
    let writer = File::create(path).and_then(|file| Writer::new(BufWriter::new(file)));
    let ram_bytes = arguments.number("ram")?;
    let tracer = Tracer {
        plugin,
        skip: arguments.number("skip")?,
        length: arguments.number("length")?,
        phase: Phase::Waiting,
        ram_base: 0,
        ram_bytes,
        instructions: 0,
        next_check: 0,
        last_progress: Instant::now(),
        repeats: Repeats::default(),
        sampler: Sampler::new(ram_bytes),
        writer: Some(writer.with_context(|| format!("cannot write {}", path.display()))?),
        misses: 0,
        hits: 0,
    };
    *INSTALLED.lock().expect("no vCPU has run yet") = Some(tracer);
    listen(plugin);
    Ok(())
}

extern "C" fn listen(plugin: Plugin) {
    plugin.on_translate(translate);
}

extern "C" fn translate(_: Plugin, block: &Block) {
    TRACER.with_borrow(|tracer| {
        for instruction in block.instructions() {
            match Mark::decode(instruction.bytes()) {
                Some(Mark::Start) => instruction.on_access(start, instruction.host_address()),
                Some(Mark::Stop) => instruction.on_execute(stop, 0),
                None if tracer.phase == Phase::Tracing => instruction.on_access(access, 0),
                None => {}
            }
        }
        if let (Phase::WarmingUp | Phase::Tracing, Some(first)) =
            (tracer.phase, block.instructions().next())
        {
            let address = first.host_address().wrapping_sub(tracer.ram_base);
            let data = address.min(tracer.ram_bytes) << LENGTH_BITS | block.length();
            block.on_execute(execute, data);
        }
    });
}

extern "C" fn start(_: c_uint, info: MemoryInfo, address: u64, host_address: u64) {
    TRACER.with_borrow_mut(|tracer| {
        if let (Phase::Waiting, Some(physical)) = (tracer.phase, info.physical_address(address)) {
            tracer.ram_base = host_address.wrapping_sub(physical);
            tracer.enter(Phase::WarmingUp);
        }
    });
}

extern "C" fn stop(_: c_uint, _: u64) {
    TRACER.with_borrow_mut(Tracer::finish);
}

/// Counts a block's instructions, and fetches the first of them.
extern "C" fn execute(_: c_uint, data: u64) {
    TRACER.with_borrow_mut(|tracer| {
        tracer.instructions += data % (1 << LENGTH_BITS);
        if tracer.phase == Phase::Tracing {
            tracer.record(data >> LENGTH_BITS, Access::Read);
        }
        if tracer.instructions >= tracer.next_check {
            tracer.check();
        }
    });
}

extern "C" fn access(_: c_uint, info: MemoryInfo, address: u64, _: u64) {
    TRACER.with_borrow_mut(|tracer| {
        let writes = info.is_write();
        if !tracer.repeats.is_repeat(address, writes)
            && let Some(physical) = info.physical_address(address)
        {
            tracer.record(physical, if writes { Access::Write } else { Access::Read });
        }
    });
}

impl Tracer {
    /// Has all code translated again, with what `phase` needs.
    fn enter(&mut self, phase: Phase) {
        (self.phase, self.instructions, self.next_check) = (phase, 0, 0);
        self.plugin.reset(listen);
    }

    #[inline]
    fn record(&mut self, address: u64, access: Access) {
        if let Some((reference, hit)) = self.sampler.take(self.instructions, address, access)
            && let Some(writer) = &mut self.writer
        {
            *if hit {
                &mut self.hits
            } else {
                &mut self.misses
            } += 1;
            written(writer.add(reference, hit));
        }
    }

    #[cold]
    fn check(&mut self) {
        self.next_check = self.instructions + CHECK_INSTRUCTIONS;
        match self.phase {
            Phase::WarmingUp if self.instructions >= self.skip => self.enter(Phase::Tracing),
            Phase::Tracing if self.instructions >= self.length && self.writer.is_some() => {
                self.finish();
                std::process::exit(FULL_STATUS);
            }
            _ if self.last_progress.elapsed() >= PROGRESS_INTERVAL && self.writer.is_some() => {
                self.last_progress = Instant::now();
                eprintln!("trace: {}", self.progress());
            }
            _ => {}
        }
    }

    fn finish(&mut self) {
        if self.phase != Phase::Tracing {
            let done = self.progress();
            fail(&anyhow::anyhow!(
                "the program ended while {done}\n  lower --warm-up"
            ));
        }
        if let Some(writer) = self.writer.take() {
            written(writer.finish());
            eprintln!("trace: done: {}", self.progress());
        }
    }

    fn progress(&self) -> String {
        let [done, skip, length, misses, hits] = [
            self.instructions,
            self.skip,
            self.length,
            self.misses,
            self.hits,
        ]
        .map(|count| count as f64 / 1e6);
        match self.phase {
            Phase::Tracing => format!(
                "{done:.0}M of {length:.0}M instructions, {misses:.2}M misses, {hits:.2}M hits kept"
            ),
            _ => format!("warming up, {done:.0}M of {skip:.0}M instructions"),
        }
    }
}

fn written(result: std::io::Result<()>) {
    if let Err(error) = result.context("cannot write the trace") {
        fail(&error);
    }
}
