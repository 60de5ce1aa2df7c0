//! A hash table from keys to record numbers, with linear probing.

use core::ops::Range;

use super::spread::Spread;
use crate::memory::{Memory, halves};
use crate::random::{GOLDEN, mix, scale};
use crate::{Fault, FaultKind};

/// A table that one vCPU owns and keeps at most half full.
///
/// A slot holds a key above its record number plus one, so an empty slot is zero.
pub struct HashIndex<'a> {
    memory: Memory<'a>,
    spread: Spread,
    slots: Range<usize>,
    /// Whether accesses are counted; those of the fill and the final check are not.
    pub counted: bool,
}

impl<'a> HashIndex<'a> {
    pub fn new(memory: Memory<'a>, spread: Spread, slots: Range<usize>) -> Self {
        Self {
            memory,
            spread,
            slots,
            counted: false,
        }
    }

    /// The record of `key`, which must be present.
    #[inline]
    pub fn get(&self, key: u32) -> Result<usize, Fault> {
        let at = self.spread.locate(self.find(key)?);
        let record = halves(self.memory.get(at)).1;
        FaultKind::Changed.unless((1..=self.slots.len() / 2).contains(&record), at)?;
        Ok(record - 1)
    }

    /// Adds `key`, which must be absent.
    pub fn insert(&self, key: u32, record: usize) -> Result<(), Fault> {
        let home = self.home(key as usize);
        let free = self.probe(home).find(|&at| self.read(at) == 0);
        let at = free.ok_or(FaultKind::Changed.at(self.spread.locate(home)))?;
        self.write(at, u64::from(key) << 32 | (record as u64 + 1));
        Ok(())
    }

    /// Removes `key`, and moves later keys up so that no probe meets a gap before its key.
    pub fn remove(&self, key: u32) -> Result<(), Fault> {
        let mut gap = self.find(key)?;
        let distance = |from: usize, to: usize| (to + self.slots.len() - from) % self.slots.len();
        for at in self.probe(gap).skip(1) {
            let slot = self.read(at);
            if slot == 0 {
                break;
            }
            if distance(self.home(halves(slot).0), at) >= distance(gap, at) {
                self.write(gap, slot);
                gap = at;
            }
        }
        self.write(gap, 0);
        Ok(())
    }

    /// Checks that no slot holds a key that is not `live`, or a second copy of one.
    pub fn verify(&self, live: impl Fn(u32) -> bool) -> Result<(), Fault> {
        for at in self.slots.clone() {
            let place = self.spread.locate(at);
            let slot = self.memory.get(place);
            let key = (slot >> 32) as u32;
            FaultKind::Changed.unless(slot == 0 || live(key) && self.find(key)? == at, place)?;
        }
        Ok(())
    }

    #[inline]
    fn find(&self, key: u32) -> Result<usize, Fault> {
        for at in self.probe(self.home(key as usize)) {
            let slot = self.read(at);
            FaultKind::Changed.unless(slot != 0, self.spread.locate(at))?;
            if halves(slot).0 == key as usize {
                return Ok(at);
            }
        }
        Err(FaultKind::Changed.at(self.spread.locate(self.slots.start)))
    }

    #[inline]
    fn home(&self, key: usize) -> usize {
        self.slots.start + scale(mix(GOLDEN.wrapping_mul(key as u64)), self.slots.len())
    }

    /// Every slot, going round from `start`.
    #[inline]
    fn probe(&self, start: usize) -> impl Iterator<Item = usize> + use<> {
        (start..self.slots.end).chain(self.slots.start..start)
    }

    #[inline]
    fn read(&self, at: usize) -> u64 {
        let at = self.spread.locate(at);
        self.memory.count_reads(at, usize::from(self.counted));
        self.memory.get(at)
    }

    fn write(&self, at: usize, slot: u64) {
        let at = self.spread.locate(at);
        self.memory.count_writes(at, usize::from(self.counted));
        self.memory.set(at, slot);
    }
}
