//! Whether the host has the mechanisms that tiervm uses.

use std::path::Path;

use serde::Serialize;
use tiering::FRAME_MIB;
use vmm::{memory, tracker};

use super::sysfs;
use crate::text;

const DAMON_FIX: &str = "run as root, on a kernel with CONFIG_DAMON_SYSFS and CONFIG_DAMON_VADDR \
    whose DAMON no other program uses; until then `auto` takes unmap";
const WRITES_FIX: &str = "use Linux 6.7 or later, with userfaultfd";

/// One thing that the host has or lacks.
#[derive(Debug, Serialize)]
pub struct Check {
    /// What was looked for.
    pub name: &'static str,
    /// Whether this user can use it.
    pub ok: bool,
    /// What was found.
    pub detail: String,
    /// What to do, if it is lacking.
    pub fix: Option<String>,
}

impl Check {
    /// The host has it.
    pub fn passed(name: &'static str, detail: impl Into<String>) -> Self {
        Self {
            name,
            ok: true,
            detail: detail.into(),
            fix: None,
        }
    }

    /// The host lacks it.
    pub fn failed(name: &'static str, detail: impl Into<String>, fix: impl Into<String>) -> Self {
        Self {
            ok: false,
            fix: Some(fix.into()),
            ..Self::passed(name, detail)
        }
    }

    /// The VMM's refusals give their cause first, and then what to do.
    fn probed(name: &'static str, gives: &str, probe: Result<(), String>) -> Self {
        let Err(refusal) = probe else {
            return Self::passed(name, gives);
        };
        let parts = refusal.split_once('\n').or(refusal.split_once("; "));
        let (cause, fix) = parts.unwrap_or((&refusal, "see docs/hosts.md"));
        Self::failed(name, cause, fix.trim())
    }
}

/// Whether guests can run, and on which kind of KVM.
pub fn kvm() -> Check {
    let probe = vmm::check_kvm().map_err(|error| error.to_string());
    Check::probed("kvm", &kvm_kind(), probe)
}

fn kvm_kind() -> String {
    let is_on = |parameter| matches!(&*sysfs::text(format!("/sys/module/{parameter}")), "Y" | "1");
    let kind = if is_on("kvm_intel/parameters/ept") {
        "Intel VT-x with EPT"
    } else if is_on("kvm_amd/parameters/npt") {
        "AMD-V with nested page tables"
    } else if Path::new("/sys/module/kvm_pvm").exists() {
        return "software KVM (PVM): built-in workloads run, and Linux guests need tools/lab"
            .into();
    } else {
        "shadow page tables, which are slow; EPT or NPT is off, or /sys does not say"
    };
    let cpuinfo = sysfs::text("/proc/cpuinfo");
    if cpuinfo.split_whitespace().any(|flag| flag == "hypervisor") {
        format!("{kind}, inside another virtual machine")
    } else {
        kind.into()
    }
}

/// What moves and trackers need.
pub fn mechanisms() -> [Check; 6] {
    let maps = sysfs::number("/proc/sys/vm/max_map_count");
    let reach = text::mib(maps * FRAME_MIB / 1024 * 1024);
    [
        Check::probed(
            "userfaultfd",
            "frames move while the guest runs, and are placed at their first touch",
            memory::probe::userfaultfd(),
        ),
        Check::probed(
            "huge-frames",
            "dram frames are 2 MiB pages",
            memory::probe::huge_frames(),
        ),
        Check::passed(
            "mappings",
            format!("vm.max_map_count is {maps}, which bounds a guest at about {reach}"),
        ),
        if sysfs::names("/proc/self")
            .iter()
            .any(|name| name == "pagemap")
        {
            Check::passed("tracker-unmap", "sees first touches, on every kind of tier")
        } else {
            Check::failed(
                "tracker-unmap",
                "there is no /proc/self/pagemap",
                "mount /proc, on a kernel with CONFIG_PROC_PAGE_MONITOR",
            )
        },
        Check::probed(
            "tracker-damon",
            "reads hardware accessed bits, on every tier but dax",
            tracker::probe::damon().map_err(|cause| format!("{cause}\n{DAMON_FIX}")),
        ),
        Check::probed(
            "tracker-writes",
            "tells writes from reads, for the policies that ask",
            tracker::probe::writes().map_err(|cause| format!("{cause}\n{WRITES_FIX}")),
        ),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refusal_splits_into_cause_and_fix() {
        for refusal in [
            "it is off\n  turn it on; or not",
            "it is off; turn it on; or not",
        ] {
            let check = Check::probed("x", "", Err(refusal.into()));
            assert_eq!((check.ok, &*check.detail), (false, "it is off"));
            assert_eq!(check.fix.unwrap(), "turn it on; or not");
        }
    }
}
