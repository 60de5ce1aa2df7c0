//! The thread that serves the queues of all virtio devices.

use std::io;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use event_manager::{EventManager, EventOps, EventSet, EventSubscriber, Events, SubscriberOps};
use vmm_sys_util::eventfd::EventFd;

use super::virtio::Transport;
use crate::gate::{Gate, Worker};

/// The devices' events, ready to be served.
pub(crate) struct EventLoop {
    manager: EventManager<Arc<Subscriber>>,
    gate: Arc<Gate>,
}

struct Subscriber {
    device: Arc<Transport>,
    gate: Arc<Gate>,
}

impl EventLoop {
    /// Watches `devices`.
    pub fn new(devices: &[Arc<Transport>], gate: &Arc<Gate>) -> io::Result<Self> {
        let mut manager = EventManager::new().map_err(io::Error::other)?;
        for device in devices {
            let (device, gate) = (device.clone(), gate.clone());
            let sources = [
                Some(EventFd::as_raw_fd(device.doorbell())),
                device.host_fd(),
            ];
            let id = manager.add_subscriber(Arc::new(Subscriber { device, gate }));
            let mut ops = manager.event_ops(id).map_err(io::Error::other)?;
            for fd in sources.into_iter().flatten() {
                ops.add(on_edge(fd)).map_err(io::Error::other)?;
            }
        }
        let gate = gate.clone();
        Ok(Self { manager, gate })
    }

    /// Serves the devices until the VM has ended and a doorbell rings.
    pub fn run(mut self) -> Result<(), String> {
        while self.gate.exit(Duration::ZERO).is_none() {
            self.manager.run().map_err(|error| error.to_string())?;
        }
        Ok(())
    }
}

/// Edges, because a TAP device stays readable while the guest has no buffer for its packets, and
/// because a doorbell then needs no read.
fn on_edge(fd: RawFd) -> Events {
    Events::new_raw(fd, EventSet::IN | EventSet::EDGE_TRIGGERED)
}

impl EventSubscriber for Subscriber {
    fn process(&self, _: Events, _: &mut EventOps) {
        if let Some(pass) = self.gate.enter(Worker::Devices) {
            self.device.serve(&|| pass.is_recalled());
        }
    }

    // `EventLoop::new` registers the events, since it can report a failure.
    fn init(&self, _: &mut EventOps) {}
}
