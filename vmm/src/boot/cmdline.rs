//! Puts the kernel's command line together.

use crate::config::{DEFAULT_CMDLINE, DriveConfig};

/// The command line for a kernel that was given `text`, naming the root drive if `text` does not.
pub(super) fn compose(text: Option<&str>, drives: &[DriveConfig]) -> String {
    let text = text.unwrap_or(DEFAULT_CMDLINE);
    let has = |wanted: fn(&str) -> bool| kernel_words(text).any(wanted);
    let mut parts = Vec::new();
    if let Some(root) = drives.iter().find(|drive| drive.root) {
        if !has(|word| word.starts_with("root=")) {
            parts.push(match &root.partuuid {
                Some(id) => format!("root=PARTUUID={id}"),
                None => "root=/dev/vda".to_owned(),
            });
        }
        if !has(|word| word == "ro" || word == "rw") {
            parts.push(if root.read_only { "ro" } else { "rw" }.to_owned());
        }
    }
    // Ours come first, since whatever follows a `--` in the user's text belongs to init.
    parts.push(text.to_owned());
    parts.join(" ")
}

/// Whether Linux, given `cmdline`, marks the reset after a panic as warm and no other.
pub(super) fn marks_panics(cmdline: &str) -> bool {
    let modes = || {
        let settings = kernel_words(cmdline).filter_map(|word| word.strip_prefix("reboot="));
        settings.flat_map(|modes| modes.split(','))
    };
    modes().any(|mode| mode.starts_with("panic_w")) && !modes().any(|mode| mode.starts_with('w'))
}

fn kernel_words(cmdline: &str) -> impl Iterator<Item = &str> {
    cmdline.split_whitespace().take_while(|&word| word != "--")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn root(read_only: bool, partuuid: Option<&str>) -> [DriveConfig; 1] {
        [DriveConfig {
            root: true,
            read_only,
            partuuid: partuuid.map(str::to_owned),
            ..DriveConfig::new("root", "disk")
        }]
    }

    #[test]
    fn text_reaches_the_kernel_unchanged_without_a_root_drive() {
        let drives = [DriveConfig::new("data", "disk")];
        assert_eq!(compose(Some("a=\"b  c\""), &drives), "a=\"b  c\"");
    }

    #[test]
    fn root_drive_is_named_before_the_arguments_of_init() {
        let cmdline = compose(Some("quiet -- root=x ro"), &root(false, None));
        assert_eq!(cmdline, "root=/dev/vda rw quiet -- root=x ro");
        let cmdline = compose(Some("quiet"), &root(true, Some("0e-01")));
        assert_eq!(cmdline, "root=PARTUUID=0e-01 ro quiet");
    }

    #[test]
    fn users_own_root_is_kept() {
        let text = "root=LABEL=x ro";
        assert_eq!(compose(Some(text), &root(false, None)), text);
    }

    #[test]
    fn warm_reset_means_a_panic_only_if_reboots_are_cold() {
        assert!(marks_panics(DEFAULT_CMDLINE));
        assert!(!marks_panics("reboot=k panic=1"));
        assert!(!marks_panics("reboot=warm,panic_warm"));
    }
}
