//! `crdtcheck why`

use std::path::PathBuf;

use super::input::{InputFlags, docs_with};
use super::output::AnswerFormat;
use crate::error::{Error, Result};
use crate::input::parse_id;
use crate::report::text::{BOLD, CYAN};
use crate::trace::{Doc, IdIx};

/// Say whether one message happens before another, and why
#[derive(clap::Args)]
#[command(after_help = "\
An id is given as JSON, or as a bare string. The id of an element or tag stands for its message.

Examples:
  crdtcheck why run.jsonl 17 23
  crdtcheck why logs/ 3@alice '[4,\"bob\"]' --doc notes")]
pub(super) struct Args {
    /// Files, folders, or - for standard input, and then two ids
    #[arg(required = true, num_args = 1.., value_name = "PATH… ID1 ID2", allow_negative_numbers = true)]
    words: Vec<PathBuf>,
    /// The document, if several have these ids
    #[arg(long)]
    doc: Option<String>,
    #[arg(long, default_value = "text")]
    format: AnswerFormat,
    #[command(flatten)]
    input: InputFlags,
}

/// The paths, and the two words after them.
pub(super) fn last_two<'a>(
    words: &'a [PathBuf],
    what: &str,
) -> Result<(&'a [PathBuf], [String; 2])> {
    match words.split_last_chunk::<2>().filter(|(paths, _)| !paths.is_empty()) {
        Some((paths, last)) => Ok((paths, last.each_ref().map(|word| word.display().to_string()))),
        None => Err(Error::new(format!("give the trace and then two {what}"))),
    }
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let (paths, ids) = last_two(&self.words, "ids")?;
        let checker = self.input.load(paths)?;
        for id in &ids {
            docs_with(&checker, self.doc.as_deref(), &format!("the id {id}"), |doc| {
                find(doc, id).is_some()
            })?;
        }
        let has_both = |doc: &Doc| ids.iter().all(|id| find(doc, id).is_some());
        let [doc] = docs_with(&checker, self.doc.as_deref(), "both ids", has_both)?[..] else {
            return Err(Error::new("several documents have these ids; choose one with --doc"));
        };
        let judged = checker.judged(doc);
        let [Some(one), Some(other)] =
            ids.each_ref().map(|id| judged.execution.message(find(judged.doc, id)?))
        else {
            return Err(Error::new("one of the ids is never broadcast or delivered"));
        };
        let answer = judged.relate(one, other);
        self.format.print(&answer, |style| {
            let mut out = style.paint(BOLD, &answer.message) + "\n";
            let reasons = answer.chain.iter().map(|step| &step.reason);
            for sentence in reasons.chain(answer.explanation.iter().map(|point| &point.text)) {
                style.line(&mut out, (CYAN, "  - "), sentence);
            }
            out
        })
    }
}

/// The message that `word` names: by its own id first, else by an element or tag in it.
fn find(doc: &Doc, word: &str) -> Option<IdIx> {
    let readings = [word.as_bytes().to_vec(), crate::json::quoted(word.as_bytes()).into_bytes()];
    let ids = Vec::from_iter(readings.iter().filter_map(|text| doc.ids.find(&parse_id(text)?)));
    let sent = ids.iter().copied().find(|&id| doc.send_of(id).is_some());
    let creating = || {
        let mut slots = doc.objects.values().flat_map(|object| object.slots.values());
        let op = slots.find_map(|slot| slot.creator.filter(|_| ids.contains(&slot.id)))?;
        Some(doc.sent(op).id)
    };
    sent.or_else(creating).or(ids.first().copied())
}
