//! Any bytes give a report or an error, and the scanner takes for JSON what serde_json does.

#![no_main]

#[allow(dead_code, unused_imports)]
#[path = "../../src/collections/mod.rs"]
mod collections;
#[allow(dead_code, unused_imports)]
#[path = "../../src/json/mod.rs"]
mod json;

use crdtcheck::{Checker, Options};
use json::{Scanner, Unreadable};
use serde::de::IgnoredAny;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let options = Options::new().partial(bytes.len().is_multiple_of(8));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut checker = Checker::new(options.clone());
    let refused = checker.push_file(&file).is_err();
    finish(checker, refused);

    if let Ok(text) = str::from_utf8(bytes) {
        let mut checker = Checker::new(options);
        let refused = checker.push_json(text).is_err();
        finish(checker, refused);
        text.lines().chain([text]).for_each(scan);
    }
});

fn finish(checker: Checker, refused: bool) {
    let text = match checker.finish() {
        Ok(report) => {
            assert!(!refused, "refused input got a verdict");
            assert_eq!(report.passed(), !report.findings().iter().any(|found| found.is_error()));
            serde_json::to_string(&report).unwrap();
            report.to_string()
        }
        Err(error) => error.to_string(),
    };
    assert!(!text.is_empty() && !text.contains('\x1b'), "{text:?}");
}

fn scan(text: &str) {
    let scanned = Scanner::whole(text.as_bytes());
    if scanned == Err(Unreadable::TooDeep) {
        return assert!(text.matches(['[', '{']).count() > json::MAX_DEPTH as usize);
    }
    assert_eq!(scanned.is_ok(), serde_json::from_str::<IgnoredAny>(text).is_ok(), "{text:?}");
    if scanned.is_ok() {
        let canonical = json::canonical(text.as_bytes()).unwrap();
        assert_eq!(json::canonical(&canonical).as_ref(), Ok(&canonical), "{text:?}");
    }
}
