//! A word that proves whose it is and counts its own writes.
//!
//! A cell holds `(key + writes) × STEP`, where the key follows from the cell's name. Dividing and
//! taking the key away gives a small number only if the word is whole and in the right place. A
//! write adds to what it finds, so a write that is lost stays missing from the count for good.

use crate::memory::Memory;
use crate::random::GOLDEN;
use crate::{Fault, FaultKind};

const STEP: u64 = 0xd6e8_feb8_6659_fd93;
/// `STEP × INVERSE` is 1, modulo 2⁶⁴.
const INVERSE: u64 = 0xcfee_444d_8b59_a89b;
/// More writes than one cell gets in months, yet only one in 65,536 of a word's values.
const MAX_WRITES: u64 = 1 << 48;

/// The cell called `name`, after `writes` writes.
#[inline]
pub fn value(name: u64, writes: u64) -> u64 {
    let key = name.wrapping_mul(GOLDEN);
    key.wrapping_add(writes).wrapping_mul(STEP)
}

/// Checks that the word `at` is the cell called `name`, and says how often it has been written.
#[inline]
pub fn read(memory: &Memory, at: usize, name: u64) -> Result<u64, Fault> {
    let sum = memory.get(at).wrapping_mul(INVERSE);
    let writes = sum.wrapping_sub(name.wrapping_mul(GOLDEN));
    FaultKind::Changed.unless(writes < MAX_WRITES, at)?;
    Ok(writes)
}

/// Checks the cell and writes it.
#[inline]
pub fn write(memory: &Memory, at: usize, name: u64) -> Result<(), Fault> {
    let writes = read(memory, at, name)?;
    memory.set(at, value(name, writes + 1));
    Ok(())
}
