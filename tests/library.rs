//! What the library does with or without its default features. `.ci/steps/slim` runs it without.

use crdtcheck::{Checker, Error, Options, Report, Rule, Verdict};

const BROKEN: &str = "traces/broken/read_matches_reference.jsonl";

fn judged(path: impl AsRef<std::path::Path>) -> Result<Report, Error> {
    let mut checker = Checker::new(Options::new());
    checker.push_file(path)?;
    checker.finish()
}

#[test]
fn a_trace_is_judged_and_its_fault_explained() {
    assert!(judged("traces/valid/counter.jsonl").unwrap().passed());
    let report = judged(BROKEN).unwrap();
    assert_eq!(report.verdict(), Verdict::Violated);
    assert_eq!(report.findings()[0].rule(), Rule::ReadMatchesReference);
    let text = report.to_string();
    assert!(text.contains("╰── the wrong read") && text.contains("verdict:  violated"), "{text}");
    assert_eq!(serde_json::to_value(&report).unwrap()["verdict"], "violated");
}

#[test]
fn gzip_is_always_read() {
    assert!(judged("tests/compatibility/0.1/array.json.gz").is_ok());
}

#[test]
fn zstd_is_read_or_refused_with_the_feature_that_it_needs() {
    let file = tempfile::NamedTempFile::new().unwrap();
    zstd::stream::copy_encode(std::fs::File::open(BROKEN).unwrap(), &file, 1).unwrap();
    let outcome = judged(file.path());
    if cfg!(feature = "zstd") {
        assert_eq!(outcome.unwrap().verdict(), Verdict::Violated);
    } else {
        let error = outcome.unwrap_err().to_string();
        assert!(error.contains("without its `zstd` feature"), "{error}");
    }
}
