//! `tiervm serve`.

use std::process::ExitCode;

/// Run the host daemon, which starts VMs and leases them tier capacity.
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("`tiervm serve` is not built yet")
}
