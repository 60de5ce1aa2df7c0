//! What several tests need of the lab: its shell, its huge pages and the Linux images.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::common::repo;

const POOL: &str = "/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages";

/// The host's pool of 2 MiB pages, for as long as this lives.
pub struct HugePool;

impl HugePool {
    pub fn of(pages: usize) -> Self {
        fs::write(POOL, pages.to_string()).unwrap();
        Self
    }
}

impl Drop for HugePool {
    fn drop(&mut self) {
        fs::write(POOL, "0").unwrap();
    }
}

/// The folder that `guest-images/build` wrote.
pub fn images() -> PathBuf {
    env::var_os("TIERVM_IMAGES").map_or_else(|| repo("target/guest-images"), PathBuf::from)
}

/// Runs a script with `path` as `$0`, and returns its output. It must succeed.
#[track_caller]
pub fn shell(script: &str, path: &Path) -> String {
    let output = Command::new("sh")
        .args(["-ec", script])
        .arg(path)
        .output()
        .unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{script}:\n{out}{err}");
    out
}
