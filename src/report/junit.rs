//! JUnit XML: a test case for each rule, so that a CI server can follow a rule from run to run.

use quick_junit::{NonSuccessKind, TestCase, TestCaseStatus, TestSuite};

use super::github::{MARKUP_ESCAPES, defuse};
use super::{Finding, Report, Status, Verdict, summary, text};
use crate::collections::HashMap;
use crate::rule::Rule;
use crate::text::{Style, printable};

pub(crate) fn render(report: &Report, style: &Style) -> String {
    let mut suites = quick_junit::Report::new("crdtcheck");
    suites.add_test_suite(suite("crdtcheck", [verdict_case(report, style)]));
    suites.add_test_suite(suite("crdtcheck.rules", Rule::ALL.map(|rule| rule_case(report, rule))));
    if !report.runs.is_empty() {
        suites.add_test_suite(suite("crdtcheck.runs", run_cases(report)));
    }
    // Writing to memory cannot fail.
    let xml = suites.to_string().unwrap_or_default();
    // GitLab and Jenkins would attach the file that such a marker names.
    let xml = xml.trim_end().replace("[[ATTACHMENT|", "[\\u005bATTACHMENT|") + "\n";
    defuse(&xml, MARKUP_ESCAPES).into_owned()
}

fn suite(name: &str, cases: impl IntoIterator<Item = TestCase>) -> TestSuite {
    let mut suite = TestSuite::new(name);
    for mut case in cases {
        case.set_classname(name);
        suite.add_test_case(case);
    }
    suite
}

fn explained(mut status: TestCaseStatus, message: &str, description: &str) -> TestCaseStatus {
    status.set_message(printable(message));
    if !description.is_empty() {
        status.set_description(description);
    }
    status
}

fn status_of(verdict: Verdict) -> TestCaseStatus {
    match verdict {
        Verdict::Converged | Verdict::Consistent => TestCaseStatus::success(),
        Verdict::Violated => TestCaseStatus::non_success(NonSuccessKind::Failure),
        Verdict::Error => TestCaseStatus::non_success(NonSuccessKind::Error),
    }
}

/// Fails exactly when the exit code does, whichever findings are left out.
fn verdict_case(report: &Report, style: &Style) -> TestCase {
    let errors = report.errors.iter().map(|error| text::error(error, &Style::PLAIN));
    let mut account = String::from_iter(errors);
    let message = match report.is_bare_failure() {
        true => account.lines().next().unwrap_or_default().to_owned(),
        false => {
            account += &summary::render(report, style);
            summary::verdict(report)
        }
    };
    let mut case =
        TestCase::new("verdict", explained(status_of(report.verdict), &message, &account));
    if report.passed() {
        case.set_system_out(account);
    }
    case
}

fn rule_case(report: &Report, rule: Rule) -> TestCase {
    let status = match report.status(rule) {
        Status::Violated => return violated_case(report, rule),
        Status::Holds => TestCaseStatus::success(),
        Status::Skipped => {
            let reason = report.skipped.get(&rule).map_or("nothing was judged", |why| &why.reason);
            explained(TestCaseStatus::skipped(), reason, "")
        }
    };
    TestCase::new(rule.name(), status)
}

/// A rule that is broken only by warnings passes, with those as its output.
fn violated_case(report: &Report, rule: Rule) -> TestCase {
    let own = Vec::from_iter(report.findings.iter().filter(|finding| finding.rule == rule));
    let leads_to_rule = |finding: &&Finding| finding.folded.iter().any(|led| led.rule == rule);
    let causes = Vec::from_iter(report.findings.iter().filter(leads_to_rule));
    let shown = if own.is_empty() { &causes } else { &own };
    let first = shown.iter().min_by_key(|finding| finding.severity);
    let message = match first {
        Some(finding) if finding.rule == rule => text::headline(finding),
        Some(cause) => format!("follows from {}: {}", cause.rule, text::headline(cause)),
        None => "its findings are omitted; --max-findings shows more".into(),
    };
    let account = match own.is_empty() {
        true => printable(&message).into_owned(),
        false => Vec::from_iter(own.iter().map(|finding| finding.to_string())).join("\n"),
    };
    let shown_errors = report.findings.iter().filter(|finding| finding.is_error()).count();
    let has_omitted_errors = report.counts.errors > shown_errors as u64;
    let mut case = TestCase::new(rule.name(), TestCaseStatus::success());
    if first.map_or(has_omitted_errors, |finding| finding.is_error()) {
        case.status = explained(status_of(Verdict::Violated), &message, &account);
        case.status.set_type(rule.name());
    } else {
        case.set_system_out(account);
    }
    if let Some(site) = first.map(|first| &first.site).filter(|at| !super::is_stream(&at.file)) {
        case.extra.insert("file".into(), printable(&site.file).into());
        case.extra.insert("line".into(), site.line.to_string().into());
    }
    case
}

/// Under `--each`, a case for each path.
fn run_cases(report: &Report) -> impl Iterator<Item = TestCase> {
    let mut times_met = HashMap::<_, u64>::default();
    report.runs.iter().map(move |run| {
        // GitLab keeps only the first case of a name.
        let name = match *times_met.entry(&run.path).and_modify(|times| *times += 1).or_insert(1) {
            1 => run.path.clone(),
            times => format!("{} ({times})", run.path),
        };
        let is_within = |file: &str| match &*run.path {
            "-" => super::is_stream(file),
            path => std::path::Path::new(file).starts_with(path),
        };
        let errors = report.errors.iter().filter(|e| e.0.file.as_deref().is_some_and(is_within));
        let findings = report.findings.iter().filter(|finding| is_within(&finding.site.file));
        let errors = errors.map(|error| text::error(error, &Style::PLAIN));
        let account = String::from_iter(errors.chain(findings.map(Finding::to_string)));
        let status = explained(status_of(run.verdict), run.verdict.name(), &account);
        TestCase::new(printable(&name), status)
    })
}
