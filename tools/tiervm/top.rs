//! `tiervm top`.

use std::process::ExitCode;

/// Watch the daemon's VMs.
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("`tiervm top` is not built yet")
}
