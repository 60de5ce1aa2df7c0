//! `tiervm run`.

use std::process::ExitCode;

/// Boot a guest on tiered memory.
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("`tiervm run` is not built yet")
}
