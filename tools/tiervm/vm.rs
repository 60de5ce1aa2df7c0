//! `tiervm vm`.

use std::process::ExitCode;

/// Manage the daemon's VMs.
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("`tiervm vm` is not built yet")
}
