//! What a diagram says of one event.

use crate::collections::{Sort, common_start};
use crate::datatype::Evidence;
use crate::diagnose::JudgedDoc;
use crate::report::diagram::Mark;
use crate::text::{brief, listed, text_of};
use crate::trace::*;

impl JudgedDoc<'_> {
    /// An event's id, value or text.
    pub(super) fn subject(&self, step: Step) -> String {
        let doc = self.doc;
        match step {
            Step::Broadcast(send) => doc.spell_id(doc.sends[send].id),
            Step::Deliver(id) => doc.spell_id(id),
            Step::DeliverCopy(copy) => doc.spell_id(doc.copies[copy].id),
            Step::Read(read) => {
                let shown = doc.reads[read].value.or(doc.reads[read].digest);
                shown.map(|shown| brief(doc.shown.get(shown))).unwrap_or_default()
            }
            Step::Snapshot(id) | Step::Merge(id) => doc.spell_snapshot(id),
            Step::State(state) => {
                let shown = doc.states[state].shown;
                shown
                    .value
                    .or(shown.digest)
                    .map(|shown| brief(doc.shown.get(shown)))
                    .unwrap_or_default()
            }
            Step::Receive(receipt) => match doc.receipts[receipt] {
                Receipt::Message(id, _) => doc.spell_id(id),
                Receipt::Snapshot(id) => format!("snapshot {}", doc.spell_snapshot(id)),
            },
            Step::Restart | Step::Saved | Step::Loaded => String::new(),
            Step::Note(text) | Step::Error(text) => doc.spell_value(text),
        }
    }

    /// Long reads that a finding compares look alike when cut short, so this labels each with the
    /// stretch where it first differs from the first of them.
    pub(super) fn contrast(&self, mut reads: Vec<(&mut Mark, Read)>) {
        const LEAD: usize = 5;
        const SHOWN: usize = 16;
        let value = |read: Read| read.value.or(read.digest).map(|text| self.doc.shown.get(text));
        reads.order_by_key(|(mark, _)| std::cmp::Reverse(mark.role));
        let values = Vec::from_iter(reads.iter().filter_map(|&(_, read)| value(read)));
        let others = values.iter().filter(|other| **other != values[0]);
        let Some(shared) = others.map(|other| common_start(values[0], other)).min() else {
            return;
        };
        for (mark, read) in reads {
            let Some(text) = value(read).map(text_of) else { continue };
            let start = text.floor_char_boundary(shared.saturating_sub(LEAD));
            if start > LEAD && text.chars().nth(SHOWN + 2).is_some() {
                let mut rest = text[start..].chars();
                let stretch = String::from_iter(rest.by_ref().take(SHOWN));
                mark.subject = format!("…{stretch}{}", rest.next().map_or("", |_| "…"));
            }
        }
    }

    /// `add "tea"`, for a broadcast.
    pub(super) fn gist(&self, step: Step) -> String {
        let Step::Broadcast(send) = step else { return String::new() };
        let ops = self.doc.sends[send].ops;
        let Some(first) = ops.iter().next().map(|op| self.doc.words(op).in_short()) else {
            return String::new();
        };
        if ops.len() > 1 { first + ", …" } else { first }
    }

    /// What happens at an event; `source` is its one broadcast or snapshot.
    pub(super) fn sentence(
        &self,
        node: NodeIx,
        step: Step,
        source: Option<(NodeIx, Event)>,
    ) -> String {
        let (doc, subject) = (self.doc, self.subject(step));
        let from = source
            .map_or(", which has no one source in the trace".into(), |(node, sent)| {
                format!(" from {} ({})", doc.spell_node(node), self.line(sent.at))
            });
        let ops = doc.ops_at(source.map_or(step, |(_, sent)| sent.step()));
        let ops = match ops.len() {
            0 => String::new(),
            1 | 2 => format!(": {}", listed(ops.iter().map(|op| self.op(op)), 2)),
            all => {
                let first = String::from_iter(ops.iter().take(1).map(|op| self.op(op)));
                format!(": {first} and {} more", all - 1)
            }
        };
        let deed = match step {
            Step::Broadcast(_) if self.execution.terms.settings.implicit() => {
                format!("broadcasts and delivers {subject}{ops}")
            }
            Step::Broadcast(_) => format!("broadcasts {subject}{ops}"),
            Step::Deliver(_) | Step::DeliverCopy(_) => format!("delivers {subject}{from}{ops}"),
            Step::Read(read) if doc.reads[read].value.is_none() => "reads a digest".into(),
            Step::Read(_) => "reads its state".into(),
            Step::Snapshot(_) => format!("takes the snapshot {subject}"),
            Step::Merge(_) => format!("merges the snapshot {subject}{from}"),
            Step::Restart => "restarts with an empty state".into(),
            Step::State(state) => {
                format!(
                    "shows its state at the version {}",
                    brief(doc.versions.get(doc.states[state].version))
                )
            }
            Step::Receive(_) => format!("receives {subject}"),
            Step::Saved => "has saved all that it has delivered".into(),
            Step::Loaded => "has finished loading".into(),
            Step::Note(_) => format!("notes: {subject}"),
            Step::Error(_) => format!("fails: {subject}"),
        };
        format!("{} {deed}", doc.spell_node(node))
    }
}
