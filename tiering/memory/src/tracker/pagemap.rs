//! Asks the kernel which frames have page-table entries.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use linux_raw_sys::general::{
    PAGE_IS_HUGE, PAGE_IS_PRESENT, PAGE_IS_WRITTEN, PM_SCAN_WP_MATCHING, page_region, pm_scan_arg,
};
use tiering::Frame;

use crate::ram::{AddressSpace, FRAME_LEN, PAGE_LEN};

const PAGEMAP_SCAN: libc::Ioctl = libc::_IOWR::<pm_scan_arg>(b'f' as u32, 16);

/// Scanning this many frames costs about as much as a further system call.
pub(super) const SCAN_GAP: usize = 16;

/// A frame that has been touched since it was last mapped or unmapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Present {
    pub(super) frame: Frame,
    /// Whether one entry is known to map all of it.
    pub(super) huge: bool,
}

pub(super) const PATH: &str = "/proc/self/pagemap";

/// This process's page tables, over guest RAM.
#[derive(Debug)]
pub(super) struct Pagemap {
    /// Without /proc there is none, and no tracker is chosen.
    file: Option<File>,
    space: Arc<AddressSpace>,
    /// `PAGEMAP_SCAN` came with Linux 6.7.
    can_scan: bool,
}

impl Pagemap {
    pub(super) fn open(space: Arc<AddressSpace>) -> io::Result<Self> {
        let file = match File::open(PATH) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            opened => Some(opened?),
        };
        let mut pagemap = Self {
            file,
            space,
            can_scan: true,
        };
        pagemap.can_scan = pagemap.present(0..1).is_ok();
        Ok(pagemap)
    }

    /// Those of `frames` that are present, in order.
    pub(super) fn present(&self, frames: Range<usize>) -> io::Result<Vec<Present>> {
        match self.can_scan {
            true => self.scan(frames, PAGE_IS_PRESENT, 0),
            false => self.read(frames),
        }
    }

    /// Those of `frames` that are present and not write-protected.
    pub(super) fn written(&self, frames: Range<usize>) -> io::Result<Vec<Present>> {
        self.scan(frames, PAGE_IS_PRESENT | PAGE_IS_WRITTEN, 0)
    }

    /// Write-protects those.
    pub(super) fn protect_written(&self, frames: Range<usize>) -> io::Result<()> {
        let categories = PAGE_IS_PRESENT | PAGE_IS_WRITTEN;
        self.scan(frames, categories, PM_SCAN_WP_MATCHING).map(drop)
    }

    fn file(&self) -> io::Result<&File> {
        self.file.as_ref().ok_or(io::ErrorKind::NotFound.into())
    }

    fn scan(&self, frames: Range<usize>, categories: u32, flags: u32) -> io::Result<Vec<Present>> {
        let address = |index| self.space.range().address(index) as u64;
        let mut regions = [page_region {
            start: 0,
            end: 0,
            categories: 0,
        }; 128];
        let (mut start, end) = (address(frames.start), address(frames.end));
        let mut found = Vec::<Present>::new();
        while start < end {
            let mut request = pm_scan_arg {
                size: size_of::<pm_scan_arg>() as u64,
                flags: flags.into(),
                start,
                end,
                walk_end: 0,
                vec: regions.as_mut_ptr() as u64,
                vec_len: regions.len() as u64,
                max_pages: 0,
                category_inverted: 0,
                category_mask: categories.into(),
                category_anyof_mask: 0,
                return_mask: (PAGE_IS_PRESENT | PAGE_IS_HUGE).into(),
            };
            // SAFETY: the request, and the `vec_len` regions that it points to, outlive the call.
            let count =
                unsafe { libc::ioctl(self.file()?.as_raw_fd(), PAGEMAP_SCAN, &raw mut request) };
            let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;
            for region in &regions[..count] {
                let huge = region.categories & u64::from(PAGE_IS_HUGE) != 0;
                let frame_at = |at: u64| self.space.frame_at(usize::try_from(at).ok()?);
                if let (Some(first), Some(last)) =
                    (frame_at(region.start), frame_at(region.end - 1))
                {
                    found.extend((first.0..=last.0).map(|n| Present {
                        frame: Frame(n),
                        huge,
                    }));
                }
            }
            start = request.walk_end;
        }
        found.dedup_by_key(|present| present.frame);
        Ok(found)
    }

    /// The slow way, through every small page.
    fn read(&self, frames: Range<usize>) -> io::Result<Vec<Present>> {
        let mut found = Vec::new();
        for frame in frames.map(Frame::at) {
            if self.pages(frame)?.next().is_some() {
                found.push(Present { frame, huge: false });
            }
        }
        Ok(found)
    }

    /// The small pages of `frame` that are present, by their place in it.
    pub(super) fn pages(&self, frame: Frame) -> io::Result<impl Iterator<Item = usize> + use<>> {
        const ENTRY: usize = 8;
        let mut entries = [0; FRAME_LEN / PAGE_LEN * ENTRY];
        let offset = self.space.range().address(frame.index()) / PAGE_LEN * ENTRY;
        self.file()?.read_exact_at(&mut entries, offset as u64)?;
        // Bit 63 of an entry says that the page is present.
        let is_present = move |&page: &usize| entries[(page + 1) * ENTRY - 1] & 0x80 != 0;
        Ok((0..FRAME_LEN / PAGE_LEN).filter(is_present))
    }
}

/// Sorted `frames` as ranges, joining those that are at most `gap` frames apart.
pub(super) fn runs(frames: impl IntoIterator<Item = Frame>, gap: usize) -> Vec<Range<usize>> {
    let mut runs = Vec::<Range<usize>>::new();
    for index in frames.into_iter().map(Frame::index) {
        match runs.last_mut() {
            Some(run) if index <= run.end + gap => run.end = index + 1,
            _ => runs.push(index..index + 1),
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use vm_memory::{Bytes, GuestAddress};

    use super::*;
    use crate::Layout;
    use crate::config::TieringConfig;
    use crate::other_kernel::{self, BEFORE_6_7};
    use crate::ram::{Ram, Userfault};

    #[test]
    fn old_and_new_kernel_interfaces_find_the_same_frames() {
        let space = Arc::new(AddressSpace::new(Layout::of_frames(6), None).unwrap());
        let memory = space.guest_memory();
        for offset in [FRAME_LEN + 5, FRAME_LEN + 3 * PAGE_LEN, 5 * FRAME_LEN - 1] {
            memory.write_obj(1u8, GuestAddress(offset as u64)).unwrap();
        }
        let pagemap = Pagemap::open(Arc::clone(&space)).unwrap();
        for found in [pagemap.present(0..6), pagemap.read(0..6)] {
            let frames: Vec<_> = found.unwrap().iter().map(|p| p.frame.0).collect();
            assert_eq!(frames, [1, 4]);
        }
    }

    #[test]
    fn old_kernel_shows_a_frame_from_its_touch_until_it_is_unmapped() {
        other_kernel::run(BEFORE_6_7, || {
            let parking = Userfault::for_parking().unwrap();
            let mut ram = Ram::new(
                Layout::of_frames(4),
                &TieringConfig::default(),
                Some(parking),
            )
            .unwrap();
            // Frame 3 stays parked.
            (0..3).for_each(|frame| ram.put_unwatched(Frame(frame), tiering::Tier(1)));
            let pagemap = Pagemap::open(Arc::clone(ram.space())).unwrap();
            assert!(!pagemap.can_scan);
            let present =
                |frames| Vec::from_iter(pagemap.present(frames).unwrap().iter().map(|p| p.frame.0));

            assert_eq!(present(0..4), [0; 0]);
            for offset in [0, 3 * FRAME_LEN - 1] {
                ram.space().range().read(offset, &mut [0]);
            }
            assert_eq!(present(0..4), [0, 2]);
            assert_eq!(present(1..3), [2]);
            ram.space().unmap(2..3).unwrap();
            assert_eq!(present(0..4), [0]);
        });
    }
}
