//! The workloads.

mod bfs;
mod cell;
mod frames;
mod graph;
mod hash_index;
mod page_rank;
mod pattern;
mod replay;
mod spread;
mod store;

pub use bfs::Bfs;
pub use frames::Frames;
pub use page_rank::PageRank;
pub use replay::Replay;
pub use store::Store;

use crate::Fault;

/// One vCPU's part in a workload.
pub trait Work {
    /// Whether its frames are [spread](spread), so that all must be touched before any is filled.
    const IS_SPREAD: bool = false;

    /// How many data frames are filled before it runs.
    fn initial_frames(&self) -> usize;

    /// Fills data frame number `frame`, for all vCPUs. It is called for each in turn.
    fn fill(&mut self, frame: usize) -> Result<(), Fault>;

    /// Learns that `millis` milliseconds have passed since the fill.
    fn advance(&mut self, _millis: u64) -> Result<(), Fault> {
        Ok(())
    }

    /// Does up to `ops` operations and says how many; none while it waits for other vCPUs.
    fn operate(&mut self, ops: usize) -> Result<usize, Fault>;

    /// Checks this vCPU's share of the data, once no vCPU operates any more.
    fn verify(&mut self) -> Result<(), Fault>;
}

/// How many ranks the workload's Zipf distribution has.
#[cfg(not(guest))]
pub fn ranks(settings: &crate::Settings) -> usize {
    use crate::Kind;

    match settings.kind {
        Kind::Bfs | Kind::PageRank => graph::vertices(settings.layout),
        Kind::StoreUpdate | Kind::StoreModify | Kind::StoreInsert => {
            store::Shape::of(settings.layout).records
        }
        _ => settings.layout.data().len(),
    }
}
