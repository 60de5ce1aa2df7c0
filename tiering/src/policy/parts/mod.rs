//! What several policies are made of.

pub(super) mod draft;
mod lists;
pub(super) mod standing;
pub(super) mod tier_lists;
