//! What the slots of each kind of memory tier are made of.

mod dax;
mod file;
mod hugetlb;
mod shmem;

use std::ffi::OsString;
use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::{AsRawFd, FromRawFd};

use tiering::FRAME_BYTES;

pub use dax::scrub;
pub(super) use file::{Filesystem, unnamed};
pub(super) use shmem::collapse_one;

use super::sys::{Call, check};
use super::{Slot, userfault};
use crate::config::{TierKind, TierSpec, TieringConfig};

/// The host's side of one memory tier. A slot is first claimed, so that nobody else can take it,
/// and then prepared, which may be slow, when a frame needs it.
pub(super) trait Backing: Send {
    /// The file whose slots are mapped.
    fn file(&self) -> &File;

    /// How many more slots the host could give now.
    fn available(&self) -> io::Result<usize>;

    /// Claims `count` more slots, or none.
    fn claim(&mut self, count: usize) -> io::Result<Vec<Slot>>;

    /// Makes a claimed slot safe to touch, and says whether it is known to hold zeros.
    fn prepare(&mut self, slot: Slot) -> io::Result<bool>;

    /// Called when a frame has left `slot`, or the VM ends.
    fn vacate(&mut self, _slot: Slot) -> io::Result<()> {
        Ok(())
    }

    /// Frees the memory of an unused slot, which stays claimed. Says whether there was any to free.
    fn cool(&mut self, _slot: Slot) -> io::Result<bool> {
        Ok(false)
    }

    /// Gives an unused slot back to the host.
    fn surrender(&mut self, slot: Slot) -> io::Result<()>;

    /// Lets it claim the further part of its device that `range` names.
    fn grant(&mut self, _range: &TierSpec) -> io::Result<()> {
        Err(io::Error::other("only a dax tier takes a range"))
    }

    /// Whether its slots are ordinary pages of the kernel's, which DAMON can see.
    fn is_system_ram(&self) -> bool;
}

/// Opens a memory tier. A new kind of tier is a file in this folder and a line here.
pub(super) fn open(spec: &TierSpec) -> io::Result<Box<dyn Backing>> {
    Ok(match &spec.kind {
        TierKind::Dram | TierKind::Emulated => Box::new(shmem::Shmem::anywhere(spec.kind.name())?),
        TierKind::Numa(node) => Box::new(shmem::Shmem::on_node(*node)?),
        TierKind::Hugetlb => Box::new(hugetlb::Hugetlb::new()?),
        TierKind::Dax(path) => Box::new(dax::Dax::open(path, spec)?),
        TierKind::File(dir) => file::open(dir)?,
        TierKind::Disk(_) => return Err(io::Error::other("a disk tier must come last")),
    })
}

/// How many bytes this host has in a tier, in use or not.
pub fn capacity(kind: &TierKind) -> io::Result<u64> {
    match kind {
        TierKind::Dram | TierKind::Emulated => shmem::host_bytes(),
        TierKind::Numa(node) => shmem::node_bytes(*node, "MemTotal"),
        TierKind::Hugetlb => hugetlb::pool_bytes(),
        TierKind::Dax(path) => dax::device_bytes(&path.metadata()?),
        TierKind::File(dir) | TierKind::Disk(dir) => Ok(Filesystem::of(&File::open(dir)?)?.total),
    }
}

/// Opens what a VM without privileges must be handed in order to tier its memory.
pub fn open_for(config: &TieringConfig) -> io::Result<Vec<(OsString, File)>> {
    let read_write = |path| OpenOptions::new().read(true).write(true).open(path);
    let mut files = Vec::new();
    for spec in &config.tiers {
        let (path, file) = match &spec.kind {
            TierKind::Dax(path) => (path, read_write(path.as_path())),
            TierKind::File(dir) | TierKind::Disk(dir) => (dir, unnamed(dir)),
            _ => continue,
        };
        let name_it = |e: io::Error| io::Error::new(e.kind(), format!("tier {}: {e}", spec.kind));
        files.push((path.into(), file.map_err(name_it)?));
    }
    // Without it the VM still runs, with pausing moves.
    if let Ok(device) = read_write(userfault::DEVICE.as_ref()) {
        files.push((userfault::DEVICE.into(), device));
    }
    Ok(files)
}

/// Numbers the slots of a file that only this VM uses.
#[derive(Debug, Default)]
struct Numbering {
    next: u32,
    surrendered: Vec<Slot>,
}

impl Numbering {
    /// Numbers `count` more slots, calling `reserve` for each run of them.
    fn claim(
        &mut self,
        count: usize,
        mut reserve: impl FnMut(Slot, usize) -> io::Result<()>,
    ) -> io::Result<Vec<Slot>> {
        let reused = count.min(self.surrendered.len());
        let mut slots = self.surrendered[..reused].to_vec();
        slots.iter().try_for_each(|&slot| reserve(slot, 1))?;
        let end = u32::try_from(self.next as usize + count - reused).map_err(io::Error::other)?;
        if end > self.next {
            reserve(Slot(self.next), count - reused)?;
        }
        self.surrendered.drain(..reused);
        slots.extend((self.next..end).map(Slot));
        self.next = end;
        Ok(slots)
    }
}

fn memfd(name: &str, flags: libc::c_uint) -> io::Result<File> {
    let name = std::ffi::CString::new(format!("tiervm-{name}"))?;
    // SAFETY: the name is a C string that outlives the call.
    match unsafe { libc::memfd_create(name.as_ptr(), flags | libc::MFD_CLOEXEC) } {
        -1 => Err(io::Error::last_os_error()),
        // SAFETY: the kernel has just made this descriptor, and nothing else owns it.
        fd => Ok(unsafe { File::from_raw_fd(fd) }),
    }
}

/// Makes `file` long enough for `count` slots from `first` on, without allocating them.
fn extend(file: &File, first: Slot, count: usize) -> io::Result<()> {
    let end = first.offset() + count as u64 * FRAME_BYTES;
    file.set_len(end.max(file.metadata()?.len()))
}

/// Allocates `bytes` of `file` from the start of `slot`, so that using them cannot fail for space.
pub(super) fn allocate(file: &File, slot: Slot, bytes: u64) -> io::Result<()> {
    fallocate(file, 0, slot, bytes)
}

fn punch(file: &File, slot: Slot) -> io::Result<()> {
    let mode = libc::FALLOC_FL_PUNCH_HOLE | libc::FALLOC_FL_KEEP_SIZE;
    fallocate(file, mode, slot, FRAME_BYTES)
}

fn fallocate(file: &File, mode: libc::c_int, slot: Slot, bytes: u64) -> io::Result<()> {
    let (offset, len) = (slot.offset().cast_signed(), bytes.cast_signed());
    // SAFETY: the call takes no pointers.
    check(Call::Allocate, || unsafe {
        libc::fallocate(file.as_raw_fd(), mode, offset, len).into()
    })
    .map(drop)
}

/// The number in a sysfs file.
fn read_number(path: impl AsRef<std::path::Path>) -> io::Result<u64> {
    let text = std::fs::read_to_string(path)?;
    text.trim().parse().map_err(io::Error::other)
}
