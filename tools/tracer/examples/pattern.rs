//! A program whose cache misses are known, for the tracer's tests.
//!
//! It sweeps two buffers that are larger than the cache, reading one and writing the other, and
//! reads one line that stays cached. Then it prints each buffer's guest-physical pages, which needs
//! root.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

const SWEEPS: usize = 40;
const PAGE_BYTES: usize = 4096;
const LINE_BYTES: usize = 64;
/// The bits of a pagemap entry that number the physical page.
const PAGE_NUMBER: u64 = (1 << 55) - 1;

#[repr(align(4096))]
struct Page([AtomicU8; PAGE_BYTES]);

fn allocate(pages: usize) -> Vec<Page> {
    let page = |_| Page([const { AtomicU8::new(1) }; PAGE_BYTES]);
    (0..pages).map(page).collect()
}

fn lines(pages: &[Page]) -> impl Iterator<Item = &AtomicU8> {
    (pages.iter()).flat_map(|page| page.0.iter().step_by(LINE_BYTES))
}

fn locate(pages: &[Page]) -> io::Result<Vec<u64>> {
    let pagemap = File::open("/proc/self/pagemap")?;
    let locate = |page: &Page| {
        let mut entry = [0; 8];
        let index = page.0.as_ptr().addr() / PAGE_BYTES;
        pagemap.read_exact_at(&mut entry, 8 * index as u64)?;
        Ok(u64::from_le_bytes(entry) & PAGE_NUMBER)
    };
    pages.iter().map(locate).collect()
}

fn main() -> io::Result<()> {
    let (read, written, cached) = (allocate(2048), allocate(1024), allocate(1));
    for _ in 0..SWEEPS {
        for line in lines(&read) {
            std::hint::black_box(line.load(Relaxed) + cached[0].0[0].load(Relaxed));
        }
        lines(&written).for_each(|line| line.store(cached[0].0[0].load(Relaxed), Relaxed));
    }
    let layout = serde_json::json!({
        "sweeps": SWEEPS,
        "read": locate(&read)?,
        "written": locate(&written)?,
        "cached": locate(&cached)?,
    });
    println!("{layout}");
    Ok(())
}
