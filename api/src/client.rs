//! A JSON client for a VM's socket and for the daemon.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;
use std::{fmt, io};

use axum::body::{Body, Bytes};
use axum::http::header::{AUTHORIZATION, CONNECTION, CONTENT_TYPE, HOST};
use axum::http::{HeaderMap, Request};
pub use axum::http::{Method, StatusCode};
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio::runtime::Runtime;

use crate::http::Token;
use crate::wire::Fault;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

type Cause = Box<dyn Error + Send + Sync>;

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
pub enum ClientError {
    /// Nothing listens there, or this user may not connect.
    #[error("cannot connect to {0}")]
    Connect(String, #[source] io::Error),
    /// The connection broke, or the answer was not what the route promises.
    #[error("no usable answer from {0}")]
    Exchange(String, #[source] Cause),
    /// The server took too long.
    #[error("{0} did not answer within {1:?}")]
    Timeout(String, Duration),
    /// The server answered with an error.
    #[error("{message}")]
    Refused {
        /// The status of the response.
        status: StatusCode,
        /// Its `fault_message`.
        message: String,
    },
}

/// A response of any status.
#[derive(Clone, Debug)]
pub struct Reply {
    /// Its status.
    pub status: StatusCode,
    /// Its headers.
    pub headers: HeaderMap,
    /// Its body.
    pub body: Bytes,
}

impl Reply {
    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// This reply if it tells of success, and otherwise its fault.
    pub fn ok(self) -> Result<Self, ClientError> {
        let status = self.status;
        if status.is_success() {
            return Ok(self);
        }
        let fault = serde_json::from_slice::<Fault>(&self.body);
        let message = fault.map_or_else(|_| status.to_string(), |fault| fault.fault_message);
        Err(ClientError::Refused { status, message })
    }

    /// The body as JSON.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, ClientError> {
        serde_json::from_slice(&self.body)
            .map_err(|error| ClientError::Exchange("the server".to_owned(), error.into()))
    }
}

#[derive(Clone)]
enum Server {
    Unix(PathBuf),
    Tcp(String, Option<Token>),
}

/// Calls one server, on a new connection each time. It prints as the server's address.
#[derive(Clone)]
pub struct Client {
    server: Server,
    timeout: Duration,
}

impl Client {
    /// A client of the socket at `path`.
    pub fn unix(path: impl Into<PathBuf>) -> Self {
        Self::new(Server::Unix(path.into()))
    }

    /// A client of `HOST:PORT`.
    pub fn tcp(address: impl Into<String>, token: Option<Token>) -> Self {
        Self::new(Server::Tcp(address.into(), token))
    }

    fn new(server: Server) -> Self {
        let timeout = DEFAULT_TIMEOUT;
        Self { server, timeout }
    }

    /// Gives up on each call after `timeout`, in place of a minute.
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// The same client, for callers outside a runtime.
    pub fn blocking(self) -> io::Result<BlockingClient> {
        Ok(BlockingClient {
            client: self,
            runtime: crate::http::runtime()?,
        })
    }

    /// Gets the JSON at `path`.
    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, ClientError> {
        self.request(Method::GET, path, "").await?.ok()?.json()
    }

    /// Sends `body` as JSON. A status that does not tell of success is an error.
    pub async fn send(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<Reply, ClientError> {
        let body = serde_json::to_vec(body).map_err(|error| self.broken(error.into()))?;
        self.request(method, path, body).await?.ok()
    }

    /// Sends `body` as it is, and returns the response whatever its status.
    pub async fn request(
        &self,
        method: Method,
        path: &str,
        body: impl Into<Bytes>,
    ) -> Result<Reply, ClientError> {
        let mut request = Request::builder()
            .method(method)
            .uri(path)
            .header(HOST, "localhost")
            .header(CONNECTION, "close")
            .header(CONTENT_TYPE, "application/json");
        if let Server::Tcp(_, Some(token)) = &self.server {
            request = request.header(AUTHORIZATION, token.header());
        }
        let request = request.body(Body::from(body.into()));
        let request = request.map_err(|error| self.broken(error.into()))?;
        let reply = tokio::time::timeout(self.timeout, self.deliver(request)).await;
        reply.map_err(|_| ClientError::Timeout(self.to_string(), self.timeout))?
    }

    async fn deliver(&self, request: Request<Body>) -> Result<Reply, ClientError> {
        let absent = |error| ClientError::Connect(self.to_string(), error);
        let reply = match &self.server {
            Server::Unix(path) => {
                exchange(UnixStream::connect(path).await.map_err(absent)?, request).await
            }
            Server::Tcp(address, _) => {
                exchange(TcpStream::connect(address).await.map_err(absent)?, request).await
            }
        };
        reply.map_err(|error| self.broken(error.into()))
    }

    fn broken(&self, cause: Cause) -> ClientError {
        ClientError::Exchange(self.to_string(), cause)
    }
}

impl fmt::Display for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.server {
            Server::Unix(path) => path.display().fmt(f),
            Server::Tcp(address, _) => address.fmt(f),
        }
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    request: Request<Body>,
) -> hyper::Result<Reply> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    let reply = async move {
        let (head, body) = sender.send_request(request).await?.into_parts();
        Ok(Reply {
            status: head.status,
            headers: head.headers,
            body: body.collect().await?.to_bytes(),
        })
    };
    // A failure of the connection shows in the reply.
    tokio::join!(reply, async move { connection.await.ok() }).0
}

/// A [`Client`] whose calls block.
pub struct BlockingClient {
    client: Client,
    runtime: Runtime,
}

impl BlockingClient {
    /// As [`Client::get`].
    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, ClientError> {
        self.runtime.block_on(self.client.get(path))
    }

    /// As [`Client::send`].
    pub fn send(
        &self,
        method: Method,
        path: &str,
        body: &impl Serialize,
    ) -> Result<Reply, ClientError> {
        self.runtime.block_on(self.client.send(method, path, body))
    }

    /// As [`Client::request`].
    pub fn request(
        &self,
        method: Method,
        path: &str,
        body: impl Into<Bytes>,
    ) -> Result<Reply, ClientError> {
        self.runtime
            .block_on(self.client.request(method, path, body))
    }
}
