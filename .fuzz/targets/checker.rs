//! The bytes choose a run and the damage to it; the engine must judge it as the literal model does.

#![no_main]

#[allow(dead_code)]
#[path = "../../tests/model/oracle/mod.rs"]
mod oracle;

use oracle::compare::{agree, damaged};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (trace, mut dice) = damaged(bytes, 0);
    agree(&trace, &mut dice);
});
