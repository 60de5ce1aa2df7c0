//! `tiervm top`.

mod screen;
mod view;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;
use std::sync::mpsc;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use anyhow::ensure;
use api::client::{BlockingClient, ClientError};
use api::daemon::wire::{TierList, VmList};
use api::http::chain;
use tiering::units::parse_duration;

use self::screen::Screen;
use self::view::Sample;
use crate::vm::connection::{Connection, advise};

const LEAST_INTERVAL: Duration = Duration::from_millis(100);
const MOST_INTERVAL: Duration = Duration::from_secs(3600);

/// Watch the daemon's VMs: their tiers, policies and move rates.
///
/// On a terminal it runs until q is pressed. Elsewhere it prints one view.
#[derive(clap::Args)]
pub struct Args {
    /// The time between views, over which rates are measured
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_duration)]
    interval: Duration,
    /// Print one view, also on a terminal
    #[arg(long)]
    once: bool,
    #[command(flatten)]
    connection: Connection,
}

/// Runs `tiervm top`.
pub fn main(args: Args) -> anyhow::Result<ExitCode> {
    let in_range = (LEAST_INTERVAL..=MOST_INTERVAL).contains(&args.interval);
    ensure!(in_range, "--interval should be from 100ms to 1h");
    let client = args.connection.client()?;
    let first = sample(&client).map_err(|error| advise(error.into()))?;
    if args.once || !io::stdout().is_terminal() || !io::stdin().is_terminal() {
        sleep(args.interval);
        let view = view::render(&sample(&client)?, Some(&first));
        io::stdout().write_all(view.as_bytes())?;
    } else {
        watch(client, first, args.interval)?;
    }
    Ok(ExitCode::SUCCESS)
}

/// The daemon is asked on another thread, so that keys and signals work while it does not answer.
fn watch(client: BlockingClient, mut last: Sample, interval: Duration) -> io::Result<()> {
    let first = view::render(&last, None);
    let mut next_view = move || {
        sleep(interval);
        match sample(&client) {
            Ok(now) => {
                let before = std::mem::replace(&mut last, now);
                view::render(&last, Some(&before))
            }
            // VMs outlive the daemon, so its return is worth waiting for.
            Err(error) => format!("{}\nwaiting for the daemon", chain(&error)),
        }
    };
    let (sender, views) = mpsc::sync_channel(1);
    thread::Builder::new().spawn(move || while sender.send(next_view()).is_ok() {})?;
    Screen::enter()?.show(first, &views)
}

fn sample(client: &BlockingClient) -> Result<Sample, ClientError> {
    let TierList { tiers } = client.get("/v1/tiers")?;
    let VmList { vms } = client.get("/v1/vms")?;
    let at = Instant::now();
    Ok(Sample { at, tiers, vms })
}
