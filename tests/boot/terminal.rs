//! The terminal is raw while the guest runs, and as it was afterwards.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use crate::common::terminal::Terminal;
use crate::common::{Process, wait_until};
use crate::guest::Guest;

/// Runs the echo guest on a terminal until `end` ends it, and checks that the terminal is restored.
fn on_terminal(flags: &str, end: impl FnOnce(&mut Terminal, &mut Process)) -> ExitStatus {
    let (guest, mut terminal) = (Guest::echo(), Terminal::open());
    let before = terminal.modes();
    let mut command = guest.command(flags);
    command.stdin(terminal.line());
    let mut process = Process::spawn(command);
    end(&mut terminal, &mut process);
    let status = process.wait();
    assert_eq!(terminal.modes(), before);
    status
}

fn await_raw(terminal: &Terminal, process: &Process) {
    wait_until("raw mode", || process.stdout() == ">" && terminal.is_raw());
}

#[test]
fn ctrl_c_goes_to_the_guest_and_its_exit_restores_the_terminal() {
    let status = on_terminal("", |terminal, process| {
        await_raw(terminal, process);
        terminal.press(b"\x03\rq");
        wait_until("the echo", || process.stdout() == ">\x03\r");
    });
    assert!(status.success());
}

#[test]
fn ctrl_a_x_quits_and_restores_the_terminal() {
    let status = on_terminal("", |terminal, process| {
        await_raw(terminal, process);
        terminal.press(b"\x01x");
    });
    assert!(status.success());
}

#[test]
fn failed_boot_restores_the_terminal() {
    assert_eq!(on_terminal("--drive /no/disk", |_, _| {}).code(), Some(1));
}

#[test]
fn signals_restore_the_terminal() {
    for (signal, is_fatal) in [
        (libc::SIGTERM, false),
        (libc::SIGABRT, true),
        (libc::SIGSYS, true),
    ] {
        let status = on_terminal("", |terminal, process| {
            await_raw(terminal, process);
            process.signal(signal);
        });
        assert_eq!(status.signal(), is_fatal.then_some(signal));
    }
}
