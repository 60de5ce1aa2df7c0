//! A terminal for a child to run on.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, FromRawFd};
use std::{mem, ptr};

/// A pseudo-terminal of 80 by 24.
pub struct Terminal {
    /// The end that a person sits at.
    person: File,
    line: File,
    shown: Vec<u8>,
}

impl Terminal {
    /// Opens a new one.
    pub fn open() -> Self {
        let (mut person, mut line) = (0, 0);
        let size = libc::winsize {
            ws_row: 24,
            ws_col: 80,
            ws_xpixel: 0,
            ws_ypixel: 0,
        };
        // SAFETY: openpty fills in two new descriptors, which the files then own.
        unsafe {
            let opened = libc::openpty(&mut person, &mut line, ptr::null_mut(), ptr::null(), &size);
            assert_eq!(opened, 0);
            libc::fcntl(person, libc::F_SETFL, libc::O_NONBLOCK);
            Self {
                person: File::from_raw_fd(person),
                line: File::from_raw_fd(line),
                shown: Vec::new(),
            }
        }
    }

    /// The end for a child's input or output.
    pub fn line(&self) -> File {
        self.line.try_clone().unwrap()
    }

    /// Types `keys`.
    pub fn press(&mut self, keys: &[u8]) {
        self.person.write_all(keys).unwrap();
    }

    /// All that has been written to it so far.
    pub fn shown(&mut self) -> String {
        // It ends with an error once there is nothing more to read.
        let _ = self.person.read_to_end(&mut self.shown);
        String::from_utf8_lossy(&self.shown).into_owned()
    }

    /// Its local, input, output and control modes.
    pub fn modes(&self) -> [libc::tcflag_t; 4] {
        // SAFETY: any bits make a termios, and the pointer is that of a live one.
        let modes = unsafe {
            let mut modes: libc::termios = mem::zeroed();
            assert_eq!(libc::tcgetattr(self.line.as_raw_fd(), &mut modes), 0);
            modes
        };
        [modes.c_lflag, modes.c_iflag, modes.c_oflag, modes.c_cflag]
    }

    /// Whether every key goes straight to the child.
    pub fn is_raw(&self) -> bool {
        self.modes()[0] & (libc::ICANON | libc::ECHO | libc::ISIG) == 0
    }
}
