//! A virtio entropy device on the host's random number generator.

use std::io::{self, Write};

use virtio_bindings::virtio_ids::VIRTIO_ID_RNG;

use super::{Description, Device, Fault, Request, Served};

/// The most that one request gets; a driver must take what it is given.
const REQUEST_BYTES: usize = 4096;

/// A source of random bytes.
pub(crate) struct Entropy;

impl Device for Entropy {
    fn description(&self) -> Description {
        Description {
            name: "the entropy device".to_owned(),
            kind: VIRTIO_ID_RNG,
            queues: 1,
            features: 0,
            config: Vec::new(),
            host_fd: None,
        }
    }

    fn serve(&mut self, _: usize, mut request: Request) -> Result<Served, Fault> {
        let mut random = [0u8; REQUEST_BYTES];
        let wanted = request.output.available_bytes().min(REQUEST_BYTES);
        // SAFETY: the buffer has room for `wanted` bytes.
        let filled = unsafe { libc::getrandom(random.as_mut_ptr().cast(), wanted, 0) };
        let filled = usize::try_from(filled).map_err(|_| io::Error::last_os_error())?;
        request.output.write_all(&random[..filled])?;
        Ok(Served::Done(filled))
    }
}
