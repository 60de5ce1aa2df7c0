//! What the simulator replays.

pub mod recording;
