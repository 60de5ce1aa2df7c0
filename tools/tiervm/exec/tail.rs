//! The end of the guest's console, kept to explain a guest that fails.

use std::collections::VecDeque;
use std::fmt;
use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::text::printable;

/// Enough for a kernel's panic and what led to it.
const KEPT_BYTES: usize = 6 << 10;

/// A writer that keeps its last bytes. It prints as the end of a sentence, or as nothing.
#[derive(Clone, Default)]
pub struct Tail(Arc<Mutex<VecDeque<u8>>>);

impl Tail {
    fn bytes(&self) -> MutexGuard<'_, VecDeque<u8>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Write for Tail {
    fn write(&mut self, data: &[u8]) -> io::Result<usize> {
        let mut bytes = self.bytes();
        bytes.extend(data);
        let excess = bytes.len().saturating_sub(KEPT_BYTES);
        bytes.drain(..excess);
        Ok(data.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Display for Tail {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = self.bytes();
        if !bytes.is_empty() {
            f.write_str("; its console said:")?;
        }
        let text = String::from_utf8_lossy(bytes.make_contiguous());
        text.lines()
            .try_for_each(|line| write!(f, "\n  {}", printable(line)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_end_is_kept_and_it_cannot_drive_a_terminal() {
        let mut tail = Tail::default();
        assert_eq!(tail.to_string(), "");
        write!(tail, "first{}\r\n\x1b[2Jlast\r\n", "x".repeat(KEPT_BYTES)).unwrap();
        let text = tail.to_string();
        assert!(!text.contains("first") && text.ends_with("x\n   [2Jlast"));
    }
}
