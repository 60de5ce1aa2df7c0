//! Any bytes as a trace, with and without a page size.

#![no_main]

use std::num::NonZeroU64;

use tiering::trace::{Options, Trace};

/// A few bytes can ask for millions of references, which would only slow the fuzzer down.
const MOST_REPLAYED: usize = 1000;

fn is_short(trace: Trace<'_>) -> bool {
    let Trace::References(mut source) = trace else {
        return false;
    };
    let mut batch = Vec::new();
    source.read(&mut batch).is_ok() && batch.len() <= MOST_REPLAYED
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for page_size in [None, NonZeroU64::new(1000)] {
        let format = None;
        let open = || Trace::open(bytes, Options { format, page_size });
        if open().is_ok_and(is_short) && page_size.is_none() {
            tiervm_fuzz::replay(open().unwrap());
        }
    }
});
