//! A guest's console, kept in a file of bounded size.
//!
//! The VM's own process writes the file, so the log neither stalls nor grows while the daemon is
//! down. After a header with the count of all bytes ever written comes a ring of the latest ones.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

/// How many of the console's latest bytes are kept.
pub const CONSOLE_BYTES: u64 = 1 << 20;

/// Names the format and its version.
const MAGIC: &[u8; 8] = b"tvmcon1\n";
const COUNT_AT: u64 = 8;
const RING_AT: u64 = 16;
/// The most bytes that are in the ring and not yet in the count.
const WRITE_BYTES: u16 = 4096;
/// The slack keeps a write in progress off the bytes that a reader may take.
const RING_BYTES: u64 = CONSOLE_BYTES + WRITE_BYTES as u64;

/// The writing end of a console log.
#[derive(Debug)]
pub struct ConsoleLog {
    file: File,
    written: u64,
}

/// The latest part of a console log.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Tail {
    pub bytes: Vec<u8>,
    /// How many bytes the guest had written by the end of `bytes`.
    pub end: u64,
}

impl ConsoleLog {
    /// Starts an empty log in `file`.
    pub fn new(file: File) -> io::Result<Self> {
        file.set_len(0)?;
        file.write_all_at(&[*MAGIC, [0; 8]].concat(), 0)?;
        Ok(Self { file, written: 0 })
    }
}

impl Write for ConsoleLog {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length = run_length(self.written, bytes.len().min(WRITE_BYTES.into()));
        let at = RING_AT + self.written % RING_BYTES;
        self.file.write_all_at(&bytes[..length], at)?;
        self.written += length as u64;
        let count = self.written.to_le_bytes();
        self.file.write_all_at(&count, COUNT_AT)?;
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Reads what `file` still holds of the bytes from `offset` on.
pub(super) fn read(file: &File, offset: u64) -> io::Result<Tail> {
    if file.metadata()?.len() < RING_AT {
        return Ok(Tail::default());
    }
    let end = count(file)?;
    let start = offset.clamp(end.saturating_sub(CONSOLE_BYTES), end);
    let mut bytes = vec![0; in_memory(end - start)];
    let before_wrap = run_length(start, bytes.len());
    let (first, second) = bytes.split_at_mut(before_wrap);
    file.read_exact_at(first, RING_AT + start % RING_BYTES)?;
    file.read_exact_at(second, RING_AT)?;

    let oldest_intact = count(file)?.saturating_sub(CONSOLE_BYTES);
    bytes.drain(..in_memory(oldest_intact.clamp(start, end) - start));
    Ok(Tail { bytes, end })
}

fn count(file: &File) -> io::Result<u64> {
    let mut header = [[0; 8]; 2];
    file.read_exact_at(header.as_flattened_mut(), 0)?;
    if header[0] != *MAGIC {
        return Err(io::Error::other("not a console log of this version"));
    }
    Ok(u64::from_le_bytes(header[1]))
}

/// How many of `wanted` bytes from `offset` on lie before the ring wraps.
fn run_length(offset: u64, wanted: usize) -> usize {
    wanted.min(in_memory(RING_BYTES - offset % RING_BYTES))
}

fn in_memory(bytes: u64) -> usize {
    usize::try_from(bytes).expect("a part of the ring fits in memory")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn log_of(text: &[u8]) -> File {
        let file = tempfile::tempfile().unwrap();
        let mut log = ConsoleLog::new(file.try_clone().unwrap()).unwrap();
        log.write_all(text).unwrap();
        file
    }

    #[test]
    fn reader_continues_from_its_offset() {
        let file = log_of(b"hello, world");
        assert_eq!(read(&file, 0).unwrap().bytes, b"hello, world");
        assert_eq!(read(&file, 7).unwrap().bytes, b"world");
        assert_eq!(read(&file, u64::MAX).unwrap().bytes, b"");
    }

    #[test]
    fn flood_leaves_the_latest_bytes_in_a_bounded_file() {
        let lines = (0..500_000).flat_map(|line| format!("{line}\n").into_bytes());
        let text: Vec<u8> = lines.collect();
        let file = log_of(&text);
        let tail = read(&file, 0).unwrap();
        assert_eq!(tail.end, text.len() as u64);
        assert!(tail.bytes == text[text.len() - in_memory(CONSOLE_BYTES)..]);
        assert_eq!(file.metadata().unwrap().len(), RING_AT + RING_BYTES);
    }
}
