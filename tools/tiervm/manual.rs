//! `tiervm completions` and `tiervm man`, which packages run.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Command;
use clap_complete::Shell;

/// Print a shell's completion script.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  source <(tiervm completions bash)")]
pub struct CompletionsArgs {
    /// The shell to complete for.
    shell: Shell,
}

/// Print the man page.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  tiervm man | man -l -")]
pub struct ManArgs {
    /// Write a page for every command into this directory instead.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

/// Runs `tiervm completions` for `command`.
pub fn completions(args: CompletionsArgs, mut command: Command) -> anyhow::Result<ExitCode> {
    // The generator panics if a write fails, as it does into `| head`.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "tiervm", &mut script);
    io::stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}

/// Runs `tiervm man` for `command`.
pub fn man(args: ManArgs, command: Command) -> anyhow::Result<ExitCode> {
    match args.out {
        Some(dir) => std::fs::create_dir_all(&dir)
            .and_then(|()| clap_mangen::generate_to(command, &dir))
            .with_context(|| format!("cannot write man pages to {}", dir.display()))?,
        None => clap_mangen::Man::new(command).render(&mut io::stdout())?,
    }
    Ok(ExitCode::SUCCESS)
}
