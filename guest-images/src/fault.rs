//! What a workload can find wrong with its memory.

use crate::layout::WORD_BYTES;

/// The ways in which memory can be wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// Memory that the guest had never written did not read as zeros.
    NotZero = 1,
    /// A word does not hold what was last written to it.
    Changed,
    /// The words of a frame do not add up to the writes made to it.
    LostWrite,
}

impl FaultKind {
    /// This kind of fault, found in the word `at`.
    #[cold]
    pub(crate) fn at(self, at: usize) -> Fault {
        let offset = (at * WORD_BYTES) as u64;
        Fault { kind: self, offset }
    }

    /// This kind of fault in the word `at`, unless `sound`.
    #[inline]
    pub(crate) fn unless(self, sound: bool, at: usize) -> Result<(), Fault> {
        if sound { Ok(()) } else { Err(self.at(at)) }
    }
}

/// Memory that is not as the workload left it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    /// What is wrong.
    pub kind: FaultKind,
    /// Where, in bytes from the start of RAM.
    pub offset: u64,
}

impl Fault {
    /// The kind fits the low bits, which are zero in the offset of a word.
    pub(crate) fn encode(self) -> u64 {
        self.offset | self.kind as u64
    }

    /// The fault that the word at [`layout::FAULT`](crate::layout::FAULT) describes, if any.
    pub fn decode(word: u64) -> Option<Self> {
        let code = word % WORD_BYTES as u64;
        [FaultKind::NotZero, FaultKind::Changed, FaultKind::LostWrite]
            .into_iter()
            .find(|&kind| kind as u64 == code)
            .map(|kind| Self {
                kind,
                offset: word - code,
            })
    }
}
