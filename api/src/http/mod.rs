//! What the VM's server and the daemon's have in common.

mod body;
mod error;
mod serve;
mod socket;
mod token;

pub use body::{Id, JsonBody, MAX_BODY_BYTES};
pub use error::{ApiError, chain, with_fault_fallbacks};
pub use serve::{Listener, MAX_CONNECTIONS, runtime, serve};
pub use socket::{BindError, SocketFile, bind_unix};
pub use token::{Token, TokenError};
