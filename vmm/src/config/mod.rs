//! What a VM is made from.

mod tier;
mod tiering;

pub use self::tier::{TierKind, TierSpec, TierSpecError};
pub use self::tiering::{MoverChoice, Quota, TieringConfig, TieringUpdate, TrackerChoice};
