//! `tiervm report`.

use std::process::ExitCode;

/// Turn reports into one HTML page.
#[derive(clap::Args)]
pub struct Args {}

pub fn main(_: Args) -> anyhow::Result<ExitCode> {
    anyhow::bail!("`tiervm report` is not built yet")
}
