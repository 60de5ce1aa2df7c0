//! Works out how a VM ended, from what its process left behind.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use serde::Deserialize;

use super::id::VmId;
use super::store::{REPORT, Store};
use super::wire::Ending;
use crate::wire::{ExitInfo, WorkloadInfo};

const MAX_REPORT_BYTES: u64 = 256 << 20;
const MAX_MESSAGE_CHARS: usize = 1024;

/// The part of a report that tells of the end.
#[derive(Deserialize)]
struct Report {
    exit: ExitInfo,
    workload: Option<WorkloadInfo>,
}

/// The report that the VM wrote, which is empty if it wrote none.
pub(super) fn report(store: &Store, id: &VmId) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let file = File::open(store.path(id, REPORT))?;
    file.take(MAX_REPORT_BYTES).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// How the VM ended. `status` is known only to the daemon that started it.
pub(super) fn explain(store: &Store, id: &VmId, status: Option<ExitStatus>) -> Ending {
    let report = report(store, id).unwrap_or_default();
    if let Ok(Report { exit, workload }) = serde_json::from_slice(&report) {
        return Ending {
            success: exit.status == 0,
            message: shortened(&exit.message),
            workload,
        };
    }
    let log = store.log_tail(id).unwrap_or_default();
    let message = match (status.and_then(|s| s.signal()), last_error(&log)) {
        (Some(libc::SIGSYS), _) => "its process made a forbidden system call".to_owned(),
        (Some(signal), _) => format!("its process was killed by signal {signal}"),
        (None, Some(error)) => shortened(error),
        (None, None) => "its process ended without a report".to_owned(),
    };
    Ending {
        success: false,
        message,
        workload: None,
    }
}

/// The message, with its advice, that `tiervm` printed last.
fn last_error(log: &str) -> Option<&str> {
    let later = log.rsplit_once("\nerror: ").map(|(_, error)| error);
    later
        .or_else(|| log.strip_prefix("error: "))
        .map(str::trim_end)
}

fn shortened(message: &str) -> String {
    message.chars().take(MAX_MESSAGE_CHARS).collect()
}
