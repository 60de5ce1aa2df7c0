//! Any bytes as the daemon's state. What it accepts, it must be able to store and read again.

#![no_main]

use api::daemon::State;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(state) = State::parse(bytes) {
        State::parse(&state.to_bytes()).unwrap();
    }
});
