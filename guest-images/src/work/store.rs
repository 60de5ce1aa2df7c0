//! A key-value store under the YCSB mixes.
//!
//! Each vCPU serves its own shard of the keys. The shards' hash indexes come first, and
//! then their records, interleaved. A record is 1 KiB in eight fields, and each of its words is a
//! cell named after the key, so a read also proves that the index led to the right record.

use core::ops::Range;

use super::hash_index::HashIndex;
use super::spread::Spread;
use super::{Work, cell};
use crate::layout::{FRAME, LINE, Layout};
use crate::memory::Memory;
use crate::random::{Rng, Scatter};
use crate::zipf::Zipf;
use crate::{Fault, FaultKind, Kind, Settings};

const FIELD: usize = 2 * LINE;
const FIELDS: usize = 8;
const RECORD: usize = FIELDS * FIELD;
const SLOTS_PER_RECORD: usize = 2;

/// How the store divides memory.
#[derive(Clone, Copy)]
pub struct Shape {
    /// The records in each shard.
    pub records: usize,
    shards: usize,
    indexes: usize,
    heap: usize,
}

impl Shape {
    pub fn of(layout: Layout) -> Self {
        let data = layout.data();
        let index_frames = (data.len() * SLOTS_PER_RECORD).div_ceil(RECORD + SLOTS_PER_RECORD);
        let records = (data.len() - index_frames) * FRAME / RECORD / layout.vcpus;
        Self {
            // Keys are 32 bits wide and go round.
            records: records.min(1 << 31),
            shards: layout.vcpus,
            indexes: data.start * FRAME,
            heap: (data.start + index_frames) * FRAME,
        }
    }

    fn slots(self, shard: usize) -> Range<usize> {
        let slots = self.records * SLOTS_PER_RECORD;
        self.indexes + shard * slots..self.indexes + (shard + 1) * slots
    }

    #[inline]
    fn place(self, shard: usize, record: usize) -> usize {
        self.heap + (record * self.shards + shard) * RECORD
    }

    /// The shard and the number of each record in `frame`.
    fn records_in(self, frame: usize) -> impl Iterator<Item = (usize, usize)> {
        let first = (frame * FRAME - self.heap) / RECORD;
        let end = (first + FRAME / RECORD).min(self.records * self.shards);
        (first..end).map(move |at| (at % self.shards, at / self.shards))
    }
}

pub struct Store<'a> {
    memory: Memory<'a>,
    settings: Settings,
    shape: Shape,
    spread: Spread,
    index: HashIndex<'a>,
    /// The shard holds the keys with serial numbers from this on, each in the record whose number
    /// is the serial number modulo the shard's size.
    oldest: usize,
    scatter: Scatter,
    zipf: Zipf<'a>,
    rng: Rng,
}

#[inline]
#[expect(clippy::cast_possible_truncation, reason = "keys go round")]
fn key(serial: usize) -> u32 {
    serial as u32
}

impl<'a> Store<'a> {
    pub fn new(memory: Memory<'a>, settings: &Settings) -> Self {
        let shape = Shape::of(settings.layout);
        let spread = Spread::new(settings);
        let seed = settings.seed.wrapping_add(memory.vcpu as u64);
        Self {
            memory,
            settings: *settings,
            shape,
            spread,
            index: HashIndex::new(memory, spread, shape.slots(memory.vcpu)),
            oldest: 0,
            scatter: Scatter::new(shape.records, seed),
            zipf: Zipf::new(memory.ram),
            rng: Rng::new(settings.seed, memory.vcpu),
        }
    }

    /// The name of the cell at `word` in the record of `serial`.
    #[inline]
    fn name(&self, shard: usize, serial: usize, word: usize) -> u64 {
        let number = (serial * self.shape.shards + shard) * RECORD + word;
        self.settings.seed.wrapping_add(number as u64 + 1)
    }

    #[inline]
    fn look_up(&self, serial: usize) -> Result<usize, Fault> {
        let record = self.index.get(key(serial))?;
        Ok(self
            .spread
            .locate(self.shape.place(self.memory.vcpu, record)))
    }

    /// Checks the record of `serial`, and says how many writes its words have had.
    #[inline]
    fn check(&self, serial: usize, at: usize) -> Result<u64, Fault> {
        let name = |word| self.name(self.memory.vcpu, serial, word);
        let writes = (0..RECORD).map(|word| cell::read(&self.memory, at + word, name(word)));
        writes.sum()
    }

    fn read(&self, serial: usize) -> Result<(), Fault> {
        let at = self.look_up(serial)?;
        self.memory.count_reads(at, RECORD / LINE);
        self.check(serial, at).map(drop)
    }

    fn update(&mut self, serial: usize) -> Result<(), Fault> {
        let at = self.look_up(serial)?;
        let first = self.rng.below(FIELDS) * FIELD;
        self.memory.count_writes(at, FIELD / LINE);
        (first..first + FIELD).try_for_each(|word| {
            let name = self.name(self.memory.vcpu, serial, word);
            cell::write(&self.memory, at + word, name)
        })
    }

    /// Inserts a new key. The store is full, so the oldest key gives up its record.
    fn insert(&mut self) -> Result<(), Fault> {
        let (memory, old, new) = (self.memory, self.oldest, self.oldest + self.shape.records);
        let at = self.look_up(old)?;
        self.index.remove(key(old))?;
        self.index.insert(key(new), new % self.shape.records)?;
        for word in 0..RECORD {
            let writes = cell::read(&memory, at + word, self.name(memory.vcpu, old, word))?;
            let name = self.name(memory.vcpu, new, word);
            memory.set(at + word, cell::value(name, writes + 1));
        }
        memory.count_writes(at, RECORD / LINE);
        self.oldest += 1;
        Ok(())
    }
}

impl Work for Store<'_> {
    const IS_SPREAD: bool = true;

    fn initial_frames(&self) -> usize {
        self.settings.layout.data().len()
    }

    fn fill(&mut self, frame: usize) -> Result<(), Fault> {
        let frame = self.settings.layout.data().start + frame;
        if frame * FRAME < self.shape.heap {
            let first = self.spread.locate(frame * FRAME);
            return (first..first + FRAME).try_for_each(|at| self.memory.fill(at, 0));
        }
        for (shard, record) in self.shape.records_in(frame) {
            let at = self.spread.locate(self.shape.place(shard, record));
            for word in 0..RECORD {
                let name = self.name(shard, record, word);
                self.memory.fill(at + word, cell::value(name, 0))?;
            }
            HashIndex::new(self.memory, self.spread, self.shape.slots(shard))
                .insert(key(record), record)?;
        }
        Ok(())
    }

    fn operate(&mut self, ops: usize) -> Result<usize, Fault> {
        self.index.counted = true;
        for _ in 0..ops {
            let rank = self.zipf.draw(&mut self.rng);
            let serial = match self.settings.kind {
                Kind::StoreInsert => self.oldest + self.shape.records - 1 - rank,
                _ => self.scatter.place(rank),
            };
            match (self.rng.chance(self.settings.writes), self.settings.kind) {
                (false, _) => self.read(serial)?,
                (true, Kind::StoreInsert) => self.insert()?,
                (true, Kind::StoreModify) => {
                    self.read(serial)?;
                    self.update(serial)?;
                }
                (true, _) => self.update(serial)?,
            }
        }
        Ok(ops)
    }

    fn verify(&mut self) -> Result<(), Fault> {
        let (vcpu, records, oldest) = (self.memory.vcpu, self.shape.records, self.oldest);
        self.index.counted = false;
        let live = |other: u32| (other.wrapping_sub(key(oldest)) as usize) < records;
        self.index.verify(live)?;
        for frame in self.shape.heap / FRAME..self.settings.layout.frames {
            let mut found = 0;
            for (_, record) in self.shape.records_in(frame).filter(|r| r.0 == vcpu) {
                let serial = oldest + (record + records - oldest % records) % records;
                found += self.check(serial, self.look_up(serial)?)?;
            }
            let first = self.spread.locate(frame * FRAME);
            let made = self.memory.writes(vcpu, first / FRAME) * LINE as u64;
            FaultKind::LostWrite.unless(found == made, first)?;
        }
        Ok(())
    }
}
