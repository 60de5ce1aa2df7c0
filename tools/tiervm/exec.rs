//! `tiervm exec`.

use std::process::ExitCode;

/// Run one program in a Linux guest, and exit with its status.
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("`tiervm exec` is not built yet")
}
