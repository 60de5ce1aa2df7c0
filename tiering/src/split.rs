//! The split of fast memory between VMs.
