//! Any text as a size, a time and a share.

#![no_main]

use tiering::units::{parse_duration, parse_share, parse_size};

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(bytes) = parse_size(text) {
        assert_eq!(parse_size(&bytes.to_string()), Ok(bytes));
    }
    if let Ok(share) = parse_share(text) {
        assert!((0.0..=1.0).contains(&share));
    }
    let _ = parse_duration(text);
});
