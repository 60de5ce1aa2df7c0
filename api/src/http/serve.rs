//! Accepts connections and serves a router on them.

use std::io;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, UnixListener};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

/// The most connections that are served at once; more wait in the backlog.
const MAX_CONNECTIONS: usize = 512;
/// The most bytes of a request's line and headers.
const MAX_HEAD_BYTES: usize = 16 << 10;
/// How long a peer on the network may hold a connection without sending a request.
const NETWORK_IDLE: Duration = Duration::from_secs(30);
/// How long a closing connection, or a closing server, waits for its peers.
const LINGER: Duration = Duration::from_secs(2);

/// Where connections come from.
#[derive(Debug)]
pub enum Listener {
    /// A socket from [`bind_unix`](super::bind_unix).
    Unix(UnixListener),
    /// A TCP port, whose router needs a [`Token`](super::Token).
    Tcp(TcpListener),
}

/// A connection of either kind.
trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

impl Listener {
    /// Hands `listener` to the present runtime.
    pub fn unix(listener: std::os::unix::net::UnixListener) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        UnixListener::from_std(listener).map(Self::Unix)
    }

    async fn accept(&self) -> io::Result<(Box<dyn Stream>, Option<Duration>)> {
        Ok(match self {
            Self::Unix(listener) => (Box::new(listener.accept().await?.0), None),
            Self::Tcp(listener) => (Box::new(listener.accept().await?.0), Some(NETWORK_IDLE)),
        })
    }
}

/// A runtime that starts no threads.
pub fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}

/// Serves `router` until `shutdown` completes, then finishes the responses under way.
pub async fn serve(listener: Listener, router: Router, shutdown: impl Future<Output = ()>) {
    let (close, closing) = watch::channel(());
    let mut connections = JoinSet::new();
    let mut shutdown = pin!(shutdown);
    loop {
        tokio::select! {
            () = &mut shutdown => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, idle)) => {
                    connections.spawn(converse(stream, idle, router.clone(), closing.clone()));
                }
                Err(error) => {
                    log::warn!("cannot accept a connection: {error}");
                    sleep(Duration::from_millis(100)).await;
                }
            },
        }
    }
    drop(close);
    let _ = timeout(LINGER, connections.join_all()).await;
}

async fn converse(
    mut stream: Box<dyn Stream>,
    idle: Option<Duration>,
    router: Router,
    mut closing: watch::Receiver<()>,
) {
    {
        let mut connection = pin!(
            http1::Builder::new()
                .timer(TokioTimer::new())
                .header_read_timeout(idle)
                .max_buf_size(MAX_HEAD_BYTES)
                // `nc` and `socat` close their side as soon as the request is out.
                .half_close(true)
                .title_case_headers(true)
                .serve_connection(TokioIo::new(&mut stream), TowerToHyperService::new(router))
        );
        tokio::select! {
            biased;
            _ = connection.as_mut() => {}
            _ = closing.changed() => {
                connection.as_mut().graceful_shutdown();
                let _ = connection.await;
                return;
            }
        }
    }
    // A client that is still sending an oversized body would get a reset, not the refusal.
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
