//! A virtio network device on a TAP device.

use std::fs::File;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::AsRawFd;

use virtio_bindings::virtio_ids::VIRTIO_ID_NET;
use virtio_bindings::virtio_net::{
    VIRTIO_NET_F_CSUM, VIRTIO_NET_F_HOST_TSO4, VIRTIO_NET_F_HOST_TSO6, VIRTIO_NET_F_MAC,
};
use virtio_queue::{Reader, Writer};

use super::{Description, Device, Fault, Request, Served};
use crate::config::NetConfig;

/// The size of `virtio_net_hdr_v1`, which precedes each packet in the queues and on the TAP device.
pub(super) const HEADER_BYTES: usize = 12;
/// The header, an Ethernet header with a VLAN tag, and the largest IPv6 packet.
const PACKET_BYTES: usize = HEADER_BYTES + 18 + 40 + 65_535;
const RECEIVE_QUEUE: usize = 0;

/// A network interface.
///
/// The host finishes the checksums and segments of what the guest sends. What the guest receives
/// comes finished, since the other way would tie 17 MiB of its RAM up in receive buffers.
pub(crate) struct Net {
    config: NetConfig,
    tap: File,
    packet: Vec<u8>,
}

impl Net {
    /// An interface on `tap`, which does not block and carries one packet a read or write.
    pub fn new(config: &NetConfig, tap: File) -> Self {
        let (config, packet) = (config.clone(), vec![0; PACKET_BYTES]);
        Self {
            config,
            tap,
            packet,
        }
    }

    fn receive(&mut self, mut buffer: Writer) -> Result<Served, Fault> {
        let bytes = match self.tap.read(&mut self.packet) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Served::Later),
            read => read?,
        };
        if !(HEADER_BYTES..=buffer.available_bytes()).contains(&bytes) {
            // The driver counts an empty buffer as a packet that it lost.
            return Ok(Served::Done(0));
        }
        // No offload applies, and the packet takes one buffer.
        self.packet[..HEADER_BYTES].copy_from_slice(&[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0]);
        buffer.write_all(&self.packet[..bytes])?;
        Ok(Served::Done(bytes))
    }

    fn transmit(&mut self, mut data: Reader) -> Result<Served, Fault> {
        let bytes = data.available_bytes();
        if !(HEADER_BYTES..=PACKET_BYTES).contains(&bytes) {
            return Err(Fault::Malformed("a packet has no header or is too long"));
        }
        data.read_exact(&mut self.packet[..bytes])?;
        // As on a wire, a packet is lost if the link is down or the host takes it for garbage.
        let _ = self.tap.write(&self.packet[..bytes]);
        Ok(Served::Done(0))
    }
}

impl Device for Net {
    fn description(&self) -> Description {
        let mac = self.config.mac;
        Description {
            name: format!("network interface {:?}", self.config.id),
            kind: VIRTIO_ID_NET,
            queues: 2,
            features: 1 << VIRTIO_NET_F_CSUM
                | 1 << VIRTIO_NET_F_HOST_TSO4
                | 1 << VIRTIO_NET_F_HOST_TSO6
                | u64::from(mac.is_some()) << VIRTIO_NET_F_MAC,
            config: mac.map(|mac| mac.0.to_vec()).unwrap_or_default(),
            host_fd: Some(self.tap.as_raw_fd()),
        }
    }

    fn serve(&mut self, queue: usize, request: Request) -> Result<Served, Fault> {
        match queue {
            RECEIVE_QUEUE => self.receive(request.output),
            _ => self.transmit(request.input),
        }
    }
}
