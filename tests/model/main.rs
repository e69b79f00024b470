//! Holds the engine to a literal transcription of the paper, on seeded runs.
//!
//! `MODEL_SCALE=20 cargo test --test model` tries twenty times as many.

mod agreement;
mod commands;
mod datatypes;
mod edits;
mod folding;
mod invariance;
mod lists;
mod long_runs;
mod maps;
mod oracle;
mod plain;
mod regressions;
mod windows;

/// The seeds for a test that wants `count` of them.
fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("MODEL_SCALE").map_or(1, |scale| scale.parse().expect("a number"))
}
