//! `crdtcheck diff`

use std::path::PathBuf;

use super::input::{InputFlags, docs_with, require_node};
use super::output::AnswerFormat;
use super::why::last_two;
use crate::diagnose::Comparison;
use crate::error::{Error, Result};
use crate::report::PointKind;
use crate::report::text::{self, BOLD, CYAN, Style};
use crate::text::{count, listed, shorten};
use crate::trace::Doc;

/// Compare two nodes: their messages, their states, and where they first disagreed
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crdtcheck diff run.jsonl alice bob")]
pub(super) struct Args {
    /// Files, folders, or - for standard input, and then two nodes
    #[arg(required = true, num_args = 1.., value_name = "PATH… NODE1 NODE2", allow_negative_numbers = true)]
    words: Vec<PathBuf>,
    /// The document, if both nodes take part in several
    #[arg(long)]
    doc: Option<String>,
    #[arg(long, default_value = "text")]
    format: AnswerFormat,
    #[command(flatten)]
    input: InputFlags,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let (paths, names) = last_two(&self.words, "nodes")?;
        let checker = self.input.load(paths)?;
        names.iter().try_for_each(|name| require_node(&checker, name))?;
        let has_both = |doc: &Doc| names.iter().all(|name| doc.find_node(name).is_some());
        let docs = docs_with(&checker, self.doc.as_deref(), "both nodes", has_both)?;
        let [doc] = docs[..] else {
            let docs = listed(docs.iter().filter_map(|&doc| checker.trace.docs[doc].doc_name()), 8);
            return Err(Error::new(format!(
                "both nodes are in several documents; choose one of {docs} with --doc"
            )));
        };
        let mut judged = checker.judged(doc);
        let current =
            |name: &String| Some(judged.prefix_at(judged.doc.find_node(name)?, |_| true)?.history);
        let histories = match names.each_ref().map(current) {
            [Some(one), Some(other)] if one != other => [one, other],
            _ => return Err(Error::new("give two different nodes")),
        };
        let answer = judged.compare(histories);
        self.format.print(&answer, |style| render(&answer, style))
    }
}

fn render(answer: &Comparison, style: &Style) -> String {
    let mut out = String::new();
    let shared = format!("both have {}", count(answer.shared_messages, "message"));
    // A log of states says nothing of messages.
    let has_messages = answer.shared_messages + answer.only[0].count + answer.only[1].count > 0;
    if has_messages || !answer.explanation.iter().any(|point| point.kind == PointKind::LastVersion)
    {
        style.line(&mut out, (BOLD, "messages: "), &shared);
    }
    for only in answer.only.iter().filter(|only| only.count > 0) {
        let named = only.messages.iter().map(|message| match &message.delivered {
            Some(place) => format!("{} ({}:{})", message.id, place.file, place.line),
            None => message.id.clone(),
        });
        let all = named.chain(std::iter::repeat(String::new())).take(only.count as usize);
        let sentence = format!("only {} has {}", shorten(&only.node, 60), listed(all, 8));
        style.line(&mut out, (CYAN, "  - "), &sentence);
    }
    if answer.differences.is_empty() {
        style.line(&mut out, (BOLD, "state: "), "no difference is seen");
    }
    for diffs in answer.differences.chunk_by(|one, next| one.object == next.object) {
        let object = diffs[0].object.as_ref().map(|name| format!("{} ", shorten(name, 60)));
        style.line(&mut out, (BOLD, "state: "), &format!("{}differs", object.unwrap_or_default()));
        out.extend(diffs.iter().map(|diff| text::diff(diff, style)));
    }
    for point in &answer.explanation {
        style.line(&mut out, (BOLD, "note: "), &point.text);
    }
    if let Some(first) = &answer.first_disagreement {
        let places = first.reads.each_ref().map(|read| format!("{}:{}", read.file, read.line));
        let sentence = format!("{} ({})", first.message, places.join(" and "));
        style.line(&mut out, (BOLD, "first disagreement: "), &sentence);
        out.extend(first.diff.iter().map(|diff| text::diff(diff, style)));
        for point in &first.explanation {
            style.line(&mut out, (CYAN, "  - "), &point.text);
        }
    }
    out
}
