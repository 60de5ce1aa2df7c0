//! Keeps the process's resident set to what a running VM uses.

use std::ops::Range;

use libc::{c_int, c_void, dl_phdr_info};

use crate::memory::PAGE_LEN;

/// A fault maps the whole folio of the page cache, up to 2 MiB, but never goes beyond its mapping.
/// So the code is cut into mappings of this length.
const STRIPE_LEN: usize = 32 << 10;

/// Unmaps the pages of code and constants that start-up has faulted in, most of which are never
/// used again. They stay in the page cache, and those that are needed come back at a minor fault.
///
/// A debugger's breakpoints go with them, so this does nothing in a debug build.
pub fn shed_startup_pages() {
    if !cfg!(debug_assertions) {
        // SAFETY: the callback has the signature that this call expects, and takes no data.
        unsafe { libc::dl_iterate_phdr(Some(shed_object), std::ptr::null_mut()) };
    }
}

extern "C" fn shed_object(object: *mut dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
    // SAFETY: the loader passes a description that is valid during this call.
    let object = unsafe { &*object };
    // SAFETY: it points to that many headers.
    let headers = unsafe { std::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()) };
    let read_only = headers
        .iter()
        .filter(|h| h.p_type == libc::PT_LOAD && h.p_flags & libc::PF_W == 0);
    for header in read_only {
        let page = PAGE_LEN as u64;
        let start = object.dlpi_addr + header.p_vaddr;
        let (first, end) = (
            start.next_multiple_of(page),
            (start + header.p_filesz) / page * page,
        );
        if let (Ok(first), Ok(end)) = (usize::try_from(first), usize::try_from(end)) {
            // SAFETY: the loader has mapped these whole pages from a file, and never written them.
            unsafe { shed(first..end) };
        }
    }
    0
}

/// # Safety
/// `pages` must be mapped from a file and unchanged, so that they read back as they are.
unsafe fn shed(pages: Range<usize>) {
    for (index, first) in pages.clone().step_by(STRIPE_LEN).enumerate() {
        let (at, len) = (first as *mut c_void, STRIPE_LEN.min(pages.end - first));
        // Advice that differs from the neighbours' makes a stripe a mapping of its own.
        let advice = [libc::MADV_RANDOM, libc::MADV_NORMAL][index % 2];
        // SAFETY: the first call changes no content, and the caller vouches for the second.
        unsafe {
            libc::madvise(at, len, advice);
            libc::madvise(at, len, libc::MADV_DONTNEED);
        }
    }
}
