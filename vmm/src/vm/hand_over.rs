//! Opens a VM's host resources on its behalf.

use std::ffi::OsString;
use std::fs::File;

use super::StartError;
use super::payload::open_trace;
use crate::config::{Guest, VmConfig};
use crate::devices::DeviceError;
use crate::devices::virtio::tap;
use crate::{image, kvm, memory};

/// Opens everything that the VM of `config` needs, for a process that may open nothing itself.
/// That process passes each pair to [`crate::handed::insert`].
pub fn open_for(config: &VmConfig) -> Result<Vec<(OsString, File)>, StartError> {
    config.validate()?;
    let mut files = memory::open_for(&config.tiering).map_err(StartError::Tiers)?;
    files.push((kvm::DEVICE.into(), kvm::open_device()?));
    if let Some(path) = config.guest.trace() {
        files.push((path.into(), open_trace(path)?));
    }
    // A file that serves twice is handed over once, so the writable descriptor must come last.
    let mut images = Vec::new();
    if let Guest::Kernel { path, initrd, .. } = &config.guest {
        images.push((false, path));
        images.extend(initrd.iter().map(|initrd| (false, initrd)));
    }
    images.extend(config.drives.iter().map(|d| (!d.read_only, &d.path)));
    images.sort();
    for (writable, path) in images {
        let opened = image::open(path, writable);
        let (file, _) = opened.map_err(|error| DeviceError::Drive(path.clone(), error))?;
        files.push((path.into(), file));
    }
    for net in &config.nets {
        files.push((tap::handed_name(&net.tap), tap::open(&net.tap)?));
    }
    Ok(files)
}
