//! Finds the daemon.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::anyhow;
use api::client::{BlockingClient, Client, ClientError};
use api::http::{Token, chain};

/// Longer than the daemon itself waits for a VM to boot or to end.
const TIMEOUT: Duration = Duration::from_secs(300);

/// Where the daemon is.
#[derive(clap::Args)]
#[command(next_help_heading = "Daemon")]
pub struct Connection {
    /// The daemon's socket
    #[arg(long, global = true, value_name = "PATH", env = "TIERVM_SOCKET")]
    #[arg(default_value = "/run/tiervm/api.sock")]
    socket: PathBuf,
    /// The daemon's TCP address, in place of its socket
    #[arg(long, global = true, value_name = "HOST:PORT")]
    connect: Option<String>,
    /// The file that holds the bearer token for --connect
    #[arg(long, global = true, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl Connection {
    /// A client of the daemon.
    pub fn client(&self) -> anyhow::Result<BlockingClient> {
        let token = self.token_file.as_deref().map(Token::read).transpose()?;
        let client = match &self.connect {
            Some(address) => Client::tcp(address, token),
            None => Client::unix(&self.socket),
        };
        Ok(client.with_timeout(TIMEOUT).blocking()?)
    }
}

/// Adds what to do to a failure to connect.
pub fn advise(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref() {
        Some(cause @ ClientError::Connect(..)) => anyhow!(
            "{}\n  start `tiervm serve`, or name its socket with --socket or TIERVM_SOCKET",
            chain(cause)
        ),
        _ => error,
    }
}
