//! SARIF 2.1.0, for code scanning and editors. Section numbers are those of the OASIS standard.

use std::path::{Component, Path};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::text::{self, Style};
use super::{Finding, Report, Site, about, summary};
use crate::collections::HashMap;
use crate::rule::{Level, Rule};
use crate::text::{count, printable};

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

/// All but the unreserved characters of RFC 3986.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub(crate) fn render(report: &Report) -> String {
    let mut run = json!({
        "tool": {"driver": {
            "name": "crdtcheck",
            "semanticVersion": env!("CARGO_PKG_VERSION"),
            "rules": Rule::ALL.map(descriptor),
        }},
        "invocations": [{
            "executionSuccessful": report.errors.is_empty(),
            "exitCode": report.verdict.exit_code(),
            "exitCodeDescription": summary::verdict(report),
            "toolExecutionNotifications": notifications(report),
        }],
        "properties": {"verdict": report.verdict},
    });
    // GitHub refuses a run without the list, so only `executionSuccessful` tells a failed run.
    let mut met = HashMap::default();
    run["results"] = report.findings.iter().map(|finding| result(finding, &mut met)).collect();
    if !report.rules.is_empty() {
        run["properties"]["rules"] = json!(report.rules);
        run["properties"]["counts"] = json!(report.counts);
    }
    format!("{:#}\n", json!({"$schema": SCHEMA, "version": "2.1.0", "runs": [run]}))
}

fn descriptor(rule: Rule) -> Value {
    let about = about(rule);
    let level = if rule.default_level() == Level::Warn { "warning" } else { "error" };
    let help = format!(
        "{}\n\n{} ({})\n\n`crdtcheck explain {rule}` shows a small trace that breaks it.",
        about.meaning, about.formal, about.source
    );
    json!({
        "id": rule,
        "shortDescription": message(&format!("The rule {rule} is broken.")),
        "fullDescription": message(about.meaning),
        "help": message(&help),
        "defaultConfiguration": {"level": level, "enabled": rule.default_level() != Level::Allow},
    })
}

/// `met` counts the fingerprints so far.
fn result(finding: &Finding, met: &mut HashMap<String, u32>) -> Value {
    let mut lines = vec![printable(&text::headline(finding)).into_owned() + "."];
    lines.extend(finding.diff.iter().map(|diff| text::diff(diff, &Style::PLAIN).trim_end().into()));
    lines.extend(text::reasons(finding).map(|reason| format!("- {}", printable(reason))));
    lines.extend(text::consequences(finding).map(|led| format!("led to: {}", printable(&led))));
    lines.extend((!finding.help.is_empty()).then(|| format!("help: {}", printable(&finding.help))));
    // Code scanning shows only those related locations that the message links to.
    let mut text = escaped(&lines.join("\n"), !finding.related.is_empty());
    for (site, id) in finding.related.iter().zip(1..) {
        let label = if site.label.is_empty() { "related" } else { &site.label };
        text += &format!("\n[{}]({id})", escaped(&printable(label), true));
    }
    let related = finding.related.iter().zip(1..).map(|(site, id)| {
        let mut related = labelled(site);
        related["id"] = json!(id);
        related
    });
    json!({
        "ruleId": finding.rule,
        "ruleIndex": finding.rule as usize,
        "level": finding.severity,
        "message": {"text": text},
        "partialFingerprints": {"primaryLocationLineHash": fingerprint(finding, met)},
        "locations": [labelled(&finding.site)],
        "relatedLocations": Vec::from_iter(related),
        "properties": {"doc": finding.doc, "node": finding.site.node},
    })
}

/// Names a finding across runs, wherever its line has moved. It stands under the only key that code
/// scanning reads, and in that key's form: a hash, and a number that tells equal hashes apart.
fn fingerprint(finding: &Finding, met: &mut HashMap<String, u32>) -> String {
    let facts = json!([finding.rule, finding.doc, finding.site.node, finding.message]);
    let hash =
        data_encoding::HEXLOWER.encode(&hmac_sha256::Hash::hash(facts.to_string().as_bytes())[..8]);
    let nth = met.entry(hash.clone()).and_modify(|nth| *nth += 1).or_insert(1);
    format!("{hash}:{nth}")
}

/// All that is not a finding: unusable input, warnings, and what was left out or not judged.
fn notifications(report: &Report) -> Vec<Value> {
    let notice = |level, text: &str| json!({"level": level, "message": message(&printable(text))});
    let mut all = Vec::from_iter(report.errors.iter().map(|error| {
        let mut notice = notice("error", &error.to_string());
        if let Some(file) = &error.0.file {
            notice["locations"] = json!([location(file, error.0.line)]);
        }
        notice
    }));
    all.extend(report.warnings.iter().map(|warning| notice("warning", warning)));
    if report.omitted_findings > 0 {
        let more = count(report.omitted_findings, "more finding");
        all.push(notice("warning", &format!("{more}; --max-findings shows more")));
    }
    all.extend(report.notes.iter().map(|note| notice("note", note)));
    all.extend(report.skipped.iter().map(|(&rule, why)| {
        let level = if why.incomplete { "warning" } else { "note" };
        let mut notice = notice(level, &format!("{rule} was skipped: {}", why.reason));
        notice["associatedRule"] = json!({"id": rule, "index": rule as usize});
        notice
    }));
    all
}

fn message(text: &str) -> Value {
    json!({"text": escaped(text, false)})
}

/// Text in which nothing reads as a placeholder (3.11.5) or as part of a link (3.11.6).
fn escaped(text: &str, is_beside_links: bool) -> String {
    let mut text = text.replace('{', "{{").replace('}', "}}");
    if is_beside_links || text.contains("](") {
        text = text.replace('\\', "\\\\").replace('[', "\\[").replace(']', "\\]");
    }
    text
}

fn labelled(site: &Site) -> Value {
    let mut location = location(&site.file, Some(site.line));
    if !site.label.is_empty() {
        location["message"] = message(&printable(&site.label));
    }
    location
}

/// Standard input keeps its made-up name, since code scanning refuses a result without a file.
fn location(file: &str, line: Option<u64>) -> Value {
    let mut physical = json!({"artifactLocation": {"uri": uri(file)}});
    if let Some(line @ 1..) = line {
        physical["region"] = json!({"startLine": line});
    }
    json!({"physicalLocation": physical})
}

/// A relative path stays relative; an absolute one becomes a `file` URI without dot segments (3.10.2).
fn uri(file: &str) -> String {
    let (path, mut segments) = (Path::new(file), Vec::<String>::new());
    for component in path.components() {
        let name = component.as_os_str().to_string_lossy();
        match component {
            Component::RootDir | Component::CurDir => {}
            Component::ParentDir if path.has_root() => _ = segments.pop(),
            // A drive keeps its colon.
            Component::Prefix(_) => {
                segments.push(name.trim_start_matches(['\\', '?']).replace('\\', "/"));
            }
            _ => segments.push(utf8_percent_encode(&name, RESERVED).to_string()),
        }
    }
    match path.has_root() {
        true => format!("file:///{}", segments.join("/")),
        false if segments.is_empty() => ".".into(),
        false => segments.join("/"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_part_of_a_path_reads_as_a_scheme_query_or_fragment() {
        assert_eq!(uri("./logs//a b#1?.jsonl"), "logs/a%20b%231%3F.jsonl");
        assert_eq!(uri("http:50%é"), "http%3A50%25%C3%A9");
        assert_eq!(uri("../run.jsonl"), "../run.jsonl");
        assert_eq!(uri("//var/log/../run.jsonl"), "file:///var/run.jsonl");
    }
}
