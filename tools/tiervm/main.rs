//! The `tiervm` command.

mod doctor;
mod exec;
mod report;
mod run;
mod serve;
mod sim;
mod top;
mod vm;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(version, about)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Run(run::Args),
    Exec(exec::Args),
    Serve(serve::Args),
    Vm(vm::Args),
    Top(top::Args),
    Sim(sim::Args),
    Report(report::Args),
    Doctor(doctor::Args),
}
fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Run(args) => run::main(args),
        Command::Exec(args) => exec::main(args),
        Command::Serve(args) => serve::main(args),
        Command::Vm(args) => vm::main(args),
        Command::Top(args) => top::main(args),
        Command::Sim(args) => sim::main(args),
        Command::Report(args) => report::main(args),
        Command::Doctor(args) => doctor::main(args),
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}
