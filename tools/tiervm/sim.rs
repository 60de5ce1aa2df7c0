//! `tiervm sim`.

use std::process::ExitCode;

/// Replay a trace through policies.
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("`tiervm sim` is not built yet")
}
