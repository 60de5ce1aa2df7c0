//! A VM's drives and network interfaces.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use tiering::suggest::excerpt;

/// A virtio block device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DriveConfig {
    /// Its name. The guest reads the first 20 bytes as the serial number.
    pub id: String,
    /// The file or block device that holds its data.
    pub path: PathBuf,
    /// Whether the guest may only read it.
    pub read_only: bool,
    /// Whether it holds the root file system. It is then `/dev/vda`, and the kernel's command line
    /// gets `root=` unless it has one.
    pub root: bool,
    /// The partition of a root drive that holds the root file system.
    pub partuuid: Option<String>,
}

impl DriveConfig {
    /// A writable drive that is not the root.
    pub fn new(id: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        Self {
            id: id.into(),
            path: path.into(),
            read_only: false,
            root: false,
            partuuid: None,
        }
    }
}

/// A virtio network device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NetConfig {
    /// Its name.
    pub id: String,
    /// The host's TAP device.
    pub tap: String,
    /// The guest's address; without one, the guest makes one up.
    pub mac: Option<MacAddress>,
}

/// An Ethernet address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MacAddress(pub [u8; 6]);

/// Text that is not an Ethernet address.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a MAC address, such as 06:00:ac:10:00:02")]
pub struct MacAddressError(String);

impl FromStr for MacAddress {
    type Err = MacAddressError;

    fn from_str(text: &str) -> Result<Self, MacAddressError> {
        let octet = |part: &str| {
            let is_hex = part.len() == 2 && part.bytes().all(|b| b.is_ascii_hexdigit());
            u8::from_str_radix(part, 16).ok().filter(|_| is_hex)
        };
        let octets: Option<Vec<u8>> = text.trim().split([':', '-']).map(octet).collect();
        let octets = octets.and_then(|octets| octets.try_into().ok());
        octets
            .map(Self)
            .ok_or_else(|| MacAddressError(excerpt(text)))
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mac_address_prints_in_one_form() {
        let mac: MacAddress = "06-00-AC-10-00-02".parse().unwrap();
        assert_eq!(mac.to_string(), "06:00:ac:10:00:02");
    }

    #[test]
    fn malformed_mac_addresses_are_refused() {
        for text in ["", "06:00:ac:10:00", "06:00:ac:10:00:+2", "6:0:a:1:0:2"] {
            assert!(text.parse::<MacAddress>().is_err(), "{text}");
        }
    }
}
