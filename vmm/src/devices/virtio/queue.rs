//! Takes requests from a virtqueue and returns them.

use virtio_queue::{DescriptorChain, Queue, QueueOwnedT, QueueT, Reader, Writer};
use vm_memory::GuestMemoryMmap;

use super::{Fault, Request, Served};

/// How far [`drain`] got.
#[derive(Default)]
pub(super) struct Progress {
    /// The driver wants an interrupt.
    pub interrupt: bool,
    /// Requests may be left, for which the driver will not notify again.
    pub unfinished: bool,
}

/// Serves at most one ring's worth of requests, so that no queue starves the others, and stops
/// early when `must_yield` says so.
pub(super) fn drain(
    queue: &mut Queue,
    memory: &GuestMemoryMmap,
    must_yield: &dyn Fn() -> bool,
    mut serve: impl FnMut(Request) -> Result<Served, Fault>,
) -> Result<Progress, Fault> {
    let (mut used, mut unfinished) = (false, true);
    for _ in 0..queue.size() {
        let Some(chain) = queue.iter(memory)?.next() else {
            unfinished = queue.enable_notification(memory)?;
            break;
        };
        let head = chain.head_index();
        match serve(request(chain, memory)?)? {
            Served::Done(bytes) => {
                queue.add_used(memory, head, u32::try_from(bytes).unwrap_or(u32::MAX))?;
                used = true;
            }
            Served::Later => {
                queue.go_to_previous_position();
                unfinished = false;
                break;
            }
        }
        if must_yield() {
            break;
        }
    }
    let interrupt = used && queue.needs_notification(memory)?;
    Ok(Progress {
        interrupt,
        unfinished,
    })
}

fn request<'a>(
    chain: DescriptorChain<&GuestMemoryMmap>,
    memory: &'a GuestMemoryMmap,
) -> Result<Request<'a>, Fault> {
    // The iterator ends silently at a loop or a bad index, which would pass for a shorter request.
    if chain.clone().last().is_none_or(|last| last.has_next()) {
        return Err(Fault::Malformed("a descriptor chain is broken or endless"));
    }
    Ok(Request {
        input: Reader::new(memory, chain.clone())?,
        output: Writer::new(memory, chain)?,
    })
}
