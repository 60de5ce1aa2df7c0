//! The range of this process in which the guest's RAM appears.

use std::fs::{self, File};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use tiering::Frame;
use vm_memory::{GuestAddress, GuestMemoryMmap, GuestRegionMmap, MmapRegion};

use super::{FRAME_LEN, Faults, Mapping, MemoryError, PAGE_LEN, Slot, Userfault, frames_in, mib};
use crate::Layout;

/// Mappings left for code, heap, stacks and the mover's own.
const OTHER_MAPPINGS: usize = 1024;

/// The range of this process in which the guest's RAM appears, without its holes.
#[derive(Debug)]
pub(crate) struct AddressSpace {
    range: Mapping,
    layout: Layout,
    /// The part of `range` for each range of `layout`. Every clone of the guest's memory counts here.
    regions: Vec<Arc<MmapRegion>>,
    parking: Option<Userfault>,
}

impl AddressSpace {
    /// Room for the frames of `layout`. With `parking`, all of them start out parked.
    pub(crate) fn new(layout: Layout, parking: Option<Userfault>) -> Result<Self, MemoryError> {
        let frames = frames_in(layout.bytes());
        check_mapping_limit(frames)?;
        let range = unbacked(frames).map_err(MemoryError::Space)?;
        if let Some(parking) = &parking {
            parking.hold(&range).map_err(MemoryError::Space)?;
        }
        let region = |(offset, gpas): (u64, &Range<u64>)| {
            let start = range.address(frames_in(offset)) as *mut u8;
            let len = frames_in(gpas.end - gpas.start) * FRAME_LEN;
            let (prot, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED);
            // SAFETY: this lies in `range`, which is unmapped only once no region is left; see `drop`.
            let region = unsafe { MmapRegion::build_raw(start, len, prot, flags) };
            region.map(Arc::new).map_err(io::Error::other)
        };
        let regions = layout.regions().map(region).collect::<io::Result<_>>();
        Ok(Self {
            regions: regions.map_err(MemoryError::Space)?,
            range,
            layout,
            parking,
        })
    }

    /// The whole range; a frame's index is its index there.
    pub(crate) fn range(&self) -> &Mapping {
        &self.range
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.layout
    }

    /// The guest physical address of `frame`.
    pub(crate) fn gpa_of(&self, frame: Frame) -> u64 {
        self.layout.gpa_of(frame).expect("the frame is in RAM")
    }

    /// Whether frames can be parked.
    pub(crate) fn can_park(&self) -> bool {
        self.parking.is_some()
    }

    /// The frame that holds `address`.
    pub(crate) fn frame_at(&self, address: usize) -> Option<Frame> {
        let index = address.checked_sub(self.range.address(0))? / FRAME_LEN;
        (index < self.range.frames()).then(|| Frame::at(index))
    }

    /// The range as the guest sees it. If it outlives `self`, it holds blank memory from then on.
    pub(crate) fn guest_memory(&self) -> GuestMemoryMmap {
        let region = |(mapping, (_, gpas)): (&Arc<MmapRegion>, (u64, &Range<u64>))| {
            GuestRegionMmap::with_arc(Arc::clone(mapping), GuestAddress(gpas.start))
        };
        let regions = self.regions.iter().zip(self.layout.regions()).map(region);
        (regions.collect::<Option<_>>())
            .and_then(|regions| GuestMemoryMmap::from_regions(regions).ok())
            .expect("a layout has some ranges, in order")
    }

    /// The faults on parked frames, if frames can be parked.
    pub(crate) fn faults(&self, stop: io::PipeReader) -> io::Result<Option<Faults>> {
        self.parking.as_ref().map(|p| p.faults(stop)).transpose()
    }

    /// Drops the page-table entries of `frames`, here and in KVM. Their slots keep the bytes.
    pub(crate) fn unmap(&self, frames: Range<usize>) -> io::Result<()> {
        let len = frames.len() * FRAME_LEN;
        self.range.advise(frames.start, len, libc::MADV_DONTNEED)
    }

    /// Keeps one page-table entry from mapping all of `frame`, by giving its first page a mapping of
    /// its own.
    pub(crate) fn split(&self, frame: Frame) -> io::Result<()> {
        (self.range).advise(frame.index(), PAGE_LEN, libc::MADV_NOHUGEPAGE)
    }

    /// Makes a placeholder for [`AddressSpace::park`], or none where the guest is paused instead.
    pub(super) fn placeholder(&self) -> io::Result<Option<Mapping>> {
        let Some(parking) = &self.parking else {
            return Ok(None);
        };
        let placeholder = unbacked(1)?;
        parking.hold(&placeholder)?;
        Ok(Some(placeholder))
    }

    /// Puts `placeholder` where `frame` is, so that every access to the frame waits.
    pub(super) fn park(&self, frame: Frame, placeholder: Option<Mapping>) -> io::Result<()> {
        placeholder.map_or(Ok(()), |p| self.range.replace_frame(frame.index(), p))
    }

    /// Maps `frame` to a slot.
    pub(super) fn map(&self, frame: Frame, file: &File, slot: Slot) -> io::Result<()> {
        self.range.map_file(frame.index(), 1, file, slot)
    }

    /// Lets the threads that wait for `frame` go on.
    pub(super) fn wake(&self, frame: Frame) -> io::Result<()> {
        let wake = |parking: &Userfault| parking.wake(&self.range, frame.index());
        self.parking.as_ref().map_or(Ok(()), wake)
    }
}

impl Drop for AddressSpace {
    fn drop(&mut self) {
        if (self.regions.drain(..)).any(|region| Arc::into_inner(region).is_none()) {
            self.range.leak_blank();
        }
    }
}

/// Address space for frames that have no slot.
fn unbacked(frames: usize) -> io::Result<Mapping> {
    let mapping = Mapping::anonymous(frames)?;
    // At a write, the kernel would clear a huge page before it saw that userfaultfd wants the
    // fault. One that has no huge pages refuses the advice.
    for advice in [libc::MADV_NOHUGEPAGE, libc::MADV_DONTDUMP] {
        let _ = mapping.advise(0, frames * FRAME_LEN, advice);
    }
    Ok(mapping)
}

/// Every frame can end up as a mapping of its own, and running out in mid-move helps nobody.
fn check_mapping_limit(frames: usize) -> Result<(), MemoryError> {
    let limit = fs::read_to_string("/proc/sys/vm/max_map_count").ok();
    let needed = frames + OTHER_MAPPINGS;
    match limit.and_then(|text| text.trim().parse().ok()) {
        Some(limit) if needed > limit => Err(MemoryError::Mappings {
            memory: mib(frames),
            needed,
            limit,
        }),
        _ => Ok(()),
    }
}
