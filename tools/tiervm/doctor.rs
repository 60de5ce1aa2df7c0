//! `tiervm doctor`.

use std::process::ExitCode;

/// Show what this host offers, and how to get what it lacks.
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("`tiervm doctor` is not built yet")
}
