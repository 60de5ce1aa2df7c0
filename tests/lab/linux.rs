//! Stock Linux guests with disks and a network.
