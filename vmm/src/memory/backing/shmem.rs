//! `dram`, `emulated`, `numa:N` and `file:DIR` on tmpfs: shared memory in transparent huge pages.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::Once;

use tiering::FRAME_BYTES;

use super::own_file::{Numbering, allocate, extend, memfd, punch};
use super::{Backing, Filesystem};
use crate::memory::{FRAME_LEN, Mapping, PAGE_LEN, Slot, frames_in};

/// The most NUMA nodes that Linux supports.
const NODE_LIMIT: usize = 1024;

/// Where the memory comes from.
#[derive(Clone, Copy, Debug)]
enum Source {
    Anywhere,
    Node(u32),
    Tmpfs,
}

/// Shared memory, allocated slot by slot as frames need it.
#[derive(Debug)]
pub(super) struct Shmem {
    file: File,
    source: Source,
    numbering: Numbering,
}

impl Shmem {
    pub(super) fn anywhere(name: &str) -> io::Result<Self> {
        Ok(Self::new(memfd(name, 0)?, Source::Anywhere))
    }

    pub(super) fn on_node(node: u32) -> io::Result<Self> {
        node_bytes(node, "MemTotal")?;
        Ok(Self::new(
            memfd(&format!("numa{node}"), 0)?,
            Source::Node(node),
        ))
    }

    pub(super) fn on_tmpfs(file: File) -> Self {
        Self::new(file, Source::Tmpfs)
    }

    fn new(file: File, source: Source) -> Self {
        let numbering = Numbering::default();
        Self {
            file,
            source,
            numbering,
        }
    }
}

impl Backing for Shmem {
    fn file(&self) -> &File {
        &self.file
    }

    fn available(&self) -> io::Result<usize> {
        let ours = self.file.metadata()?.blocks() * 512;
        let room = match self.source {
            Source::Anywhere => host_bytes()?,
            Source::Node(node) => {
                let reclaimable = ["MemFree", "Active(file)", "Inactive(file)"];
                let parts = reclaimable.map(|field| node_bytes(node, field));
                let free = parts.into_iter().sum::<io::Result<u64>>()?;
                ours + free.saturating_sub(node_reserve(node)?)
            }
            Source::Tmpfs => ours + Filesystem::of(&self.file)?.free,
        };
        Ok(frames_in(room).saturating_sub(self.numbering.claimed()))
    }

    fn claim(&mut self, count: usize) -> io::Result<Vec<Slot>> {
        self.numbering.claim(count, |first, count| {
            extend(&self.file, first, count)?;
            match self.source {
                Source::Node(node) => bind(&Mapping::of_slots(&self.file, first, count)?, node),
                Source::Anywhere | Source::Tmpfs => Ok(()),
            }
        })
    }

    fn prepare(&mut self, slot: Slot) -> io::Result<bool> {
        // The kernel collapses only a range that has a page, and on the node that the page is on.
        allocate(&self.file, slot, PAGE_LEN as u64)?;
        if let Err(error) = collapse(&Mapping::of_slots(&self.file, slot, 1)?) {
            static WARNED: Once = Once::new();
            WARNED.call_once(|| {
                log::warn!("no huge page for a frame, so it is in slow 4 KiB pages ({error})");
            });
            allocate(&self.file, slot, FRAME_BYTES)?;
        }
        Ok(true)
    }

    fn cool(&mut self, slot: Slot) -> io::Result<bool> {
        punch(&self.file, slot).map(|()| true)
    }

    fn surrender(&mut self, slot: Slot) -> io::Result<()> {
        self.numbering.surrender(&self.file, slot)
    }

    fn is_system_ram(&self) -> bool {
        true
    }
}

/// Makes one huge page, whatever `shmem_enabled` says short of `deny`.
fn collapse(slot: &Mapping) -> io::Result<()> {
    let once = || slot.advise(0, FRAME_LEN, libc::MADV_COLLAPSE);
    // It fails for a moment whenever the kernel holds the page for some other purpose.
    (0..8).fold(once(), |result, _| result.or_else(|_| once()))
}

/// Makes one huge frame and frees it again.
pub(in crate::memory) fn collapse_one() -> io::Result<()> {
    let file = memfd("probe", 0)?;
    extend(&file, Slot(0), 1)?;
    allocate(&file, Slot(0), PAGE_LEN as u64)?;
    collapse(&Mapping::of_slots(&file, Slot(0), 1)?)
}

/// Binds the mapped part of a file to `node`. The file keeps the policy once the mapping is gone.
fn bind(slots: &Mapping, node: u32) -> io::Result<()> {
    let mut mask = [0u64; NODE_LIMIT / 64];
    let word = mask.get_mut(node as usize / 64);
    *word.ok_or(io::ErrorKind::InvalidInput)? = 1 << (node % 64);
    let (start, len) = (slots.address(0), slots.frames() * FRAME_LEN);
    // SAFETY: the range is one of our mappings, and the mask has the bits that the call is told of.
    let result = unsafe {
        libc::syscall(
            libc::SYS_mbind,
            start,
            len,
            libc::MPOL_BIND,
            mask.as_ptr(),
            NODE_LIMIT,
            0,
        )
    };
    match result {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

pub(super) fn host_bytes() -> io::Result<u64> {
    meminfo(&fs::read_to_string("/proc/meminfo")?, "MemTotal")
}

pub(super) fn node_bytes(node: u32, field: &str) -> io::Result<u64> {
    let text = fs::read_to_string(format!("/sys/devices/system/node/node{node}/meminfo"));
    let missing = |_| {
        io::Error::other(format!(
            "this host has no NUMA node {node}; see `tiervm doctor`"
        ))
    };
    meminfo(&text.map_err(missing)?, field)
}

/// The bytes that the kernel keeps free on `node`. Binding memory beyond them gets a process killed.
fn node_reserve(node: u32) -> io::Result<u64> {
    let zones = fs::read_to_string("/proc/zoneinfo")?;
    let prefix = format!(" {node},");
    let ours = zones.split("Node").filter(|zone| zone.starts_with(&prefix));
    let high_watermark = |zone: &str| {
        let mut words = zone.split_whitespace().skip_while(|&word| word != "high");
        words.nth(1)?.parse::<u64>().ok()
    };
    Ok(ours.filter_map(high_watermark).sum::<u64>() * PAGE_LEN as u64)
}

fn meminfo(text: &str, field: &str) -> io::Result<u64> {
    let label = format!("{field}:");
    let mut words = text.split_whitespace().skip_while(|&word| word != label);
    let kib: Option<u64> = words.nth(1).and_then(|number| number.parse().ok());
    kib.map(|kib| kib << 10)
        .ok_or_else(|| io::Error::other(format!("meminfo has no {field}")))
}
