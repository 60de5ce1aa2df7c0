//! The `key=value` words after the plugin's name on QEMU's command line.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use anyhow::Context;

/// The plugin's settings.
pub struct Arguments(Vec<Vec<u8>>);

impl Arguments {
    pub fn new(words: impl Iterator<Item = Vec<u8>>) -> Self {
        Self(words.collect())
    }

    pub fn path(&self, key: &str) -> Option<&Path> {
        let mut words = self.0.iter();
        let value = words.find_map(|word| word.strip_prefix(key.as_bytes())?.strip_prefix(b"="));
        value.map(|value| OsStr::from_bytes(value).as_ref())
    }

    pub fn number(&self, key: &str) -> anyhow::Result<u64> {
        let number = self.path(key).and_then(|text| text.to_str()?.parse().ok());
        number.with_context(|| format!("{key}= needs a whole number"))
    }
}
