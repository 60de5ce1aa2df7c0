//! The terminal is raw while the guest runs, and as it was afterwards.

use std::fs::File;
use std::io::Write;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::ptr::{null, null_mut};

use crate::common::{Process, wait_until};
use crate::guest::Guest;

struct Terminal {
    keyboard: File,
    line: File,
}

impl Terminal {
    fn open() -> Self {
        let (mut keyboard, mut line) = (0, 0);
        // SAFETY: the call fills both integers with descriptors that nothing else owns.
        unsafe {
            assert_eq!(
                libc::openpty(&mut keyboard, &mut line, null_mut(), null(), null()),
                0
            );
            Self {
                keyboard: File::from_raw_fd(keyboard),
                line: File::from_raw_fd(line),
            }
        }
    }

    fn modes(&self) -> [libc::tcflag_t; 4] {
        // SAFETY: any bits make a termios, and the pointer is that of a live one.
        let modes = unsafe {
            let mut modes: libc::termios = std::mem::zeroed();
            assert_eq!(libc::tcgetattr(self.line.as_raw_fd(), &mut modes), 0);
            modes
        };
        [modes.c_lflag, modes.c_iflag, modes.c_oflag, modes.c_cflag]
    }
}

/// Runs the echo guest on a terminal until `end` ends it, and checks that the terminal is restored.
fn session(flags: &str, end: impl FnOnce(&mut Terminal, &mut Process)) -> ExitStatus {
    let (guest, mut terminal) = (Guest::echo(), Terminal::open());
    let before = terminal.modes();
    let mut command = guest.command(flags);
    command.stdin(terminal.line.try_clone().unwrap());
    let mut process = Process::spawn(command);
    end(&mut terminal, &mut process);
    let status = process.wait();
    assert_eq!(terminal.modes(), before);
    status
}

fn await_raw(terminal: &Terminal, process: &Process) {
    let is_raw = || terminal.modes()[0] & (libc::ICANON | libc::ECHO | libc::ISIG) == 0;
    wait_until("raw mode", || process.stdout() == ">" && is_raw());
}

#[test]
fn ctrl_c_goes_to_the_guest_and_its_exit_restores_the_terminal() {
    let status = session("", |terminal, process| {
        await_raw(terminal, process);
        terminal.keyboard.write_all(b"\x03\rq").unwrap();
        wait_until("the echo", || process.stdout() == ">\x03\r");
    });
    assert!(status.success());
}

#[test]
fn ctrl_a_x_quits_and_restores_the_terminal() {
    let status = session("", |terminal, process| {
        await_raw(terminal, process);
        terminal.keyboard.write_all(b"\x01x").unwrap();
    });
    assert!(status.success());
}

#[test]
fn failed_boot_restores_the_terminal() {
    assert_eq!(session("--drive /no/disk", |_, _| {}).code(), Some(1));
}

#[test]
fn signals_restore_the_terminal() {
    for (signal, is_fatal) in [
        (libc::SIGTERM, false),
        (libc::SIGABRT, true),
        (libc::SIGSYS, true),
    ] {
        let status = session("", |terminal, process| {
            await_raw(terminal, process);
            process.signal(signal);
        });
        assert_eq!(status.signal(), is_fatal.then_some(signal));
    }
}
