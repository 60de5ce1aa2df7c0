//! A plugin for QEMU's software emulation that passes a guest's accesses through a cache model.
//!
//! With `trace=FILE` it [writes a miss trace](trace), for `tools/trace`. Otherwise it
//! [makes persistent memory slow](slow_memory), for `tools/lab`.

mod arguments;
mod cache;
mod mark;
mod qemu;
mod slow_memory;
mod trace;

use std::ffi::{CStr, c_char, c_int, c_void};

use arguments::Arguments;
use qemu::Plugin;

/// The version of the plugin interface, which is QEMU 7.2's. QEMU refuses one that it lacks.
#[unsafe(export_name = "qemu_plugin_version")]
pub static VERSION: c_int = 1;

/// Where QEMU starts the plugin.
///
/// # Safety
/// `argv` must hold `argc` C strings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn qemu_plugin_install(
    plugin: Plugin,
    _info: *const c_void,
    argc: c_int,
    argv: *const *const c_char,
) -> c_int {
    let argument = |index| {
        // SAFETY: the caller gives that many strings, and they are copied before it frees them.
        unsafe { CStr::from_ptr(*argv.add(index)) }
            .to_bytes()
            .to_vec()
    };
    let arguments = Arguments::new((0..argc.try_into().unwrap_or(0)).map(argument));
    let installed = if arguments.path("trace").is_some() {
        trace::install(plugin, &arguments)
    } else {
        slow_memory::install(plugin, &arguments)
    };
    installed.map_or_else(|error| fail(&error), |()| 0)
}

/// Ends QEMU, since a callback has no way to return an error.
fn fail(error: &anyhow::Error) -> ! {
    eprintln!("tracer: error: {error:#}");
    std::process::exit(1)
}
