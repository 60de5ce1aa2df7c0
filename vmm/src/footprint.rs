//! Keeps the process's resident set to what a running VM uses.

use libc::{c_int, c_void, dl_phdr_info};

use crate::memory::PAGE_LEN;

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
        if let Ok(len) = usize::try_from(end.saturating_sub(first)) {
            // SAFETY: these whole pages are never written, so they read back from the file as they are.
            unsafe { libc::madvise(first as *mut c_void, len, libc::MADV_DONTNEED) };
        }
    }
    0
}
