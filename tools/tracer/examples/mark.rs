//! `mark start|stop`: tells the plugin, from inside its guest, which part of a run counts.

use std::arch::asm;
use std::process::ExitCode;

#[expect(dead_code, reason = "only the plugin decodes")]
#[path = "../src/mark.rs"]
mod mark;

use mark::Mark;

fn execute<const CODE: u32>() {
    // SAFETY: it reads its own bytes, and changes only the flags.
    unsafe { asm!("2: cmp dword ptr [rip + 2b], {}", const CODE, options(nostack, readonly)) };
}

fn main() -> ExitCode {
    match std::env::args().nth(1).as_deref() {
        Some("start") => execute::<{ Mark::Start as u32 }>(),
        Some("stop") => execute::<{ Mark::Stop as u32 }>(),
        _ => {
            eprintln!("usage: mark start|stop");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}
