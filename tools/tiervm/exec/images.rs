//! Finds the images that `guest-images/build` makes.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::ensure;

const IN_CHECKOUT: &str = "target/guest-images";
const PACKAGED_BUILDER: &str = "/usr/share/tiervm/guest-images/build";

/// Where the guest's images are.
#[derive(clap::Args)]
#[command(next_help_heading = "Guest")]
pub struct ImageFlags {
    /// The folder of images that guest-images/build wrote [default: target/guest-images].
    #[arg(long, value_name = "DIR", env = "TIERVM_IMAGES")]
    images: Option<PathBuf>,
    /// Boot this kernel in place of that folder's vmlinux.
    #[arg(long, value_name = "FILE")]
    kernel: Option<PathBuf>,
    /// Use this root disk in place of that folder's rootfs.ext4.
    #[arg(long, value_name = "FILE")]
    rootfs: Option<PathBuf>,
}

/// The files that a Linux guest boots from.
pub struct Images {
    /// The kernel.
    pub kernel: PathBuf,
    /// The initrd, which runs the job.
    pub initrd: PathBuf,
    /// The root disk.
    pub rootfs: PathBuf,
}

impl ImageFlags {
    /// Chooses each file, and says how to make one that is missing.
    pub fn find(self) -> anyhow::Result<Images> {
        let folder = self.images.unwrap_or_else(default_folder);
        let built = |name| {
            let path = folder.join(name);
            let packaged = Some(PACKAGED_BUILDER).filter(|builder| Path::new(builder).exists());
            ensure!(
                path.exists(),
                "there is no {}\n  run `{} --out {}`, or name the images' folder with --images",
                path.display(),
                packaged.unwrap_or("guest-images/build"),
                folder.display()
            );
            Ok(path)
        };
        Ok(Images {
            kernel: self.kernel.map_or_else(|| built("vmlinux"), Ok)?,
            initrd: built("initrd.img")?,
            rootfs: self.rootfs.map_or_else(|| built("rootfs.ext4"), Ok)?,
        })
    }
}

/// A binary in cargo's `target/PROFILE/` finds its checkout's images from any working directory.
fn default_folder() -> PathBuf {
    let beside_binary = || {
        Some(
            env::current_exe()
                .ok()?
                .ancestors()
                .nth(2)?
                .join("guest-images"),
        )
    };
    let beside_binary = beside_binary().filter(|folder| folder.join("initrd.img").exists());
    beside_binary.unwrap_or_else(|| IN_CHECKOUT.into())
}
