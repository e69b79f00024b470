//! JUnit XML: a test case for each rule, so that a CI server can follow a rule from run to run.

use std::io;

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesStart, BytesText, Event};

use super::github::{MARKUP_ESCAPES, defuse};
use super::{Finding, Report, Status, Verdict, summary, text};
use crate::collections::HashMap;
use crate::rule::Rule;
use crate::text::{Style, printable};

#[derive(Clone, Copy, Default, PartialEq)]
enum CaseResult {
    #[default]
    Passed,
    Skipped,
    Failure,
    Error,
}

#[derive(Default)]
struct Case {
    name: String,
    result: CaseResult,
    /// Why it did not pass, in one line.
    message: String,
    /// The body of a failure, or the output of a case that passes.
    account: String,
    /// The rule whose violation fails it.
    rule: Option<Rule>,
    /// A file and a line.
    place: Option<(String, u64)>,
}

type Suite = (&'static str, Vec<Case>);

pub(crate) fn render(report: &Report, style: &Style) -> String {
    let mut suites = vec![
        ("crdtcheck", vec![verdict_case(report, style)]),
        ("crdtcheck.rules", Vec::from_iter(Rule::ALL.iter().map(|&rule| rule_case(report, rule)))),
    ];
    if !report.runs.is_empty() {
        suites.push(("crdtcheck.runs", Vec::from_iter(run_cases(report))));
    }
    let mut writer = Writer::new_with_indent(Vec::new(), b' ', 4);
    // Writing to memory cannot fail.
    let _ = write_suites(&mut writer, &suites);
    let xml = String::from_utf8_lossy(writer.get_ref());
    // GitLab and Jenkins would attach the file that such a marker names.
    let xml = xml.replace("[[ATTACHMENT|", "[\\u005bATTACHMENT|") + "\n";
    defuse(&xml, MARKUP_ESCAPES).into_owned()
}

fn write_suites(writer: &mut Writer<Vec<u8>>, suites: &[Suite]) -> io::Result<()> {
    writer.write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))?;
    let root = counted("testsuites", "crdtcheck", suites);
    writer.write_event(Event::Start(root.borrow()))?;
    for suite @ (name, cases) in suites {
        let start = counted("testsuite", name, std::slice::from_ref(suite));
        writer.write_event(Event::Start(start.borrow()))?;
        cases.iter().try_for_each(|case| write_case(writer, name, case))?;
        writer.write_event(Event::End(start.to_end()))?;
    }
    writer.write_event(Event::End(root.to_end()))
}

/// A start tag that counts the cases of `suites`.
fn counted<'a>(tag: &'a str, name: &str, suites: &[Suite]) -> BytesStart<'a> {
    let cases = suites.iter().flat_map(|(_, cases)| cases);
    let with = |result| cases.clone().filter(|case| case.result == result).count().to_string();
    BytesStart::new(tag).with_attributes([
        ("name", name),
        ("tests", &cases.clone().count().to_string()),
        ("skipped", &with(CaseResult::Skipped)),
        ("failures", &with(CaseResult::Failure)),
        ("errors", &with(CaseResult::Error)),
    ])
}

fn write_case(writer: &mut Writer<Vec<u8>>, suite: &str, case: &Case) -> io::Result<()> {
    let mut start = BytesStart::new("testcase")
        .with_attributes([("name", &*printable(&case.name)), ("classname", suite)]);
    if let Some((file, line)) = &case.place {
        start.extend_attributes([("file", &*printable(file)), ("line", &line.to_string())]);
    }
    let tag = match case.result {
        CaseResult::Passed if case.account.is_empty() => {
            return writer.write_event(Event::Empty(start));
        }
        CaseResult::Passed => "system-out",
        CaseResult::Skipped => "skipped",
        CaseResult::Failure => "failure",
        CaseResult::Error => "error",
    };
    writer.write_event(Event::Start(start.borrow()))?;
    let message = printable(&case.message);
    let message = (case.result != CaseResult::Passed).then_some(("message", &*message));
    let rule = case.rule.map(|rule| ("type", rule.name()));
    let detail = writer.create_element(tag).with_attributes(message.into_iter().chain(rule));
    match case.account.is_empty() {
        true => detail.write_empty()?,
        false => detail.write_text_content(BytesText::new(&case.account))?,
    };
    writer.write_event(Event::End(start.to_end()))
}

fn result_of(verdict: Verdict) -> CaseResult {
    match verdict {
        Verdict::Converged | Verdict::Consistent => CaseResult::Passed,
        Verdict::Violated => CaseResult::Failure,
        Verdict::Error => CaseResult::Error,
    }
}

/// Fails exactly when the exit code does, whichever findings are left out.
fn verdict_case(report: &Report, style: &Style) -> Case {
    let errors = report.errors.iter().map(|error| text::error(error, &Style::PLAIN));
    let mut account = String::from_iter(errors);
    let message = match report.is_bare_failure() {
        true => account.lines().next().unwrap_or_default().to_owned(),
        false => {
            account += &summary::render(report, style);
            summary::verdict(report)
        }
    };
    let result = result_of(report.verdict);
    Case { name: "verdict".into(), result, message, account, ..Case::default() }
}

fn rule_case(report: &Report, rule: Rule) -> Case {
    let passed = Case { name: rule.name().into(), ..Case::default() };
    match report.status(rule) {
        Status::Violated => violated_case(report, rule),
        Status::Holds => passed,
        Status::Skipped => {
            let reason = report.skipped.get(&rule).map_or("nothing was judged", |why| &why.reason);
            Case { result: CaseResult::Skipped, message: reason.into(), ..passed }
        }
    }
}

/// A rule that is broken only by warnings passes, with those as its output.
fn violated_case(report: &Report, rule: Rule) -> Case {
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
    let fails = first.map_or(has_omitted_errors, |finding| finding.is_error());
    let site = first.map(|first| &first.site).filter(|site| !super::is_stream(&site.file));
    Case {
        name: rule.name().into(),
        result: if fails { CaseResult::Failure } else { CaseResult::Passed },
        message,
        account,
        rule: fails.then_some(rule),
        place: site.map(|site| (site.file.clone(), site.line)),
    }
}

/// Under `--each`, a case for each path.
fn run_cases(report: &Report) -> impl Iterator<Item = Case> {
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
        let (result, message) = (result_of(run.verdict), run.verdict.name().into());
        Case { name, result, message, account, ..Case::default() }
    })
}
