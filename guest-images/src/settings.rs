//! What the VMM tells the guest to do.

use crate::layout::Layout;
use crate::memory::index;

/// The odds of what always happens, and the share that is the whole.
pub const CERTAIN: u64 = 1 << 32;

/// The workloads that the guest knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Frames are drawn from a Zipf distribution.
    Zipf,
    /// Frames are drawn evenly from a hot set, which may move, and now and then from the rest.
    HotSet,
    /// Half of a hot set is only read, and half is written.
    WriteSplit,
    /// Four sets of frames are swept in turn.
    LruFavor,
    /// One set is hot, while the sixteen parts of another are swept in turn.
    LfuFavor,
    /// Memory grows, and frames are drawn from a Zipf distribution over their age.
    Latest,
    /// A hash table, whose writes update one field.
    StoreUpdate,
    /// A hash table, whose writes read a record and then update it.
    StoreModify,
    /// A hash table, whose writes insert, and whose reads prefer the newest records.
    StoreInsert,
    /// Breadth-first searches of a graph.
    Bfs,
    /// PageRank on a graph.
    PageRank,
    /// A [`Trace`](crate::trace::Trace), over and over.
    Replay,
}

impl Kind {
    const ALL: [Self; 12] = [
        Self::Zipf,
        Self::HotSet,
        Self::WriteSplit,
        Self::LruFavor,
        Self::LfuFavor,
        Self::Latest,
        Self::StoreUpdate,
        Self::StoreModify,
        Self::StoreInsert,
        Self::Bfs,
        Self::PageRank,
        Self::Replay,
    ];
}

/// A workload and its parameters. Shares and odds are out of [`CERTAIN`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// The workload.
    pub kind: Kind,
    /// The guest's size.
    pub layout: Layout,
    /// What every random choice follows from.
    pub seed: u64,
    /// The most operations a second, over all vCPUs; 0 for no limit.
    pub rate: u64,
    /// The cache lines used in each frame, a power of two.
    pub lines: usize,
    /// The frames in use at the start, or in the hot set.
    pub set: usize,
    /// The odds that an access goes outside the hot set.
    pub cold: u64,
    /// The odds that an operation writes.
    pub writes: u64,
    /// The exponent of the Zipf distribution, times [`CERTAIN`].
    pub skew: u64,
    /// The milliseconds between changes of pattern, or that growth takes; 0 for no change.
    pub period: u64,
}

impl Settings {
    /// The fewest data frames that every workload can work with.
    pub const MIN_DATA_FRAMES: usize = 3;
    pub(crate) const WORDS: usize = 11;

    #[cfg(not(guest))]
    pub(crate) fn encode(&self) -> [u64; Self::WORDS] {
        [
            self.kind as u64,
            self.layout.frames as u64,
            self.layout.vcpus as u64,
            self.seed,
            self.rate,
            self.lines as u64,
            self.set as u64,
            self.cold,
            self.writes,
            self.skew,
            self.period,
        ]
    }

    pub(crate) fn decode(words: [u64; Self::WORDS]) -> Self {
        let [kind, frames, vcpus, seed, rate, lines, set, rest @ ..] = words;
        let [cold, writes, skew, period] = rest;
        Self {
            kind: Kind::ALL[index(kind)],
            layout: Layout {
                frames: index(frames),
                vcpus: index(vcpus),
            },
            seed,
            rate,
            lines: index(lines),
            set: index(set),
            cold,
            writes,
            skew,
            period,
        }
    }
}
