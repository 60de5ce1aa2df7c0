//! Any bytes as a config file, up to the point where the host would be touched.

#![no_main]

use api::instance::ConfigFile;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let shown = match ConfigFile::parse(bytes).map(|file| file.to_setup()) {
        Ok(Ok(setup)) => setup.to_config().err().map(|error| error.to_string()),
        Ok(Err(error)) => Some(error.to_string()),
        Err(error) => Some(error.to_string()),
    };
    assert_ne!(shown.as_deref(), Some(""));
});
