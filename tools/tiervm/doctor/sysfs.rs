//! Reading sysfs and procfs, where a missing file is an answer.

use std::fs;
use std::path::Path;

/// A file's text without the white space around it, or nothing if it cannot be read.
pub fn text(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).map_or_else(|_| String::new(), |text| text.trim().to_owned())
}

/// The number in a file, or 0.
pub fn number(path: impl AsRef<Path>) -> u64 {
    text(path).parse().unwrap_or(0)
}

/// The names in a folder, shorter ones first so that `node2` precedes `node10`.
pub fn names(folder: impl AsRef<Path>) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .collect();
    names.sort_by(|a, b| (a.len(), a).cmp(&(b.len(), b)));
    names
}

/// `MemTotal` of the host's or a node's `meminfo`, in MiB.
pub fn total_mib(meminfo: impl AsRef<Path>) -> u64 {
    let meminfo = text(meminfo);
    let mut words = meminfo.split_whitespace();
    let kib = words.find(|&word| word == "MemTotal:").and(words.next());
    kib.and_then(|kib| kib.parse().ok()).unwrap_or(0) >> 10
}
