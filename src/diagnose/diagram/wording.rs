//! What a diagram says of one event.

use crate::diagnose::Scene;
use crate::diagnose::diff::common_ends;
use crate::report::diagram::{Kind, Mark};
use crate::text::{brief, listed};
use crate::trace::*;

impl Scene<'_> {
    /// The kind of an event, and its id, value or text.
    pub(super) fn subject(&self, step: Step) -> (Kind, String) {
        let doc = self.doc;
        match step {
            Step::Broadcast(send) => (Kind::Broadcast, doc.spell_id(doc.sends[send].id)),
            Step::Deliver(id) => (Kind::Deliver, doc.spell_id(id)),
            Step::DeliverCopy(copy) => (Kind::Deliver, doc.spell_id(doc.copies[copy].id)),
            Step::Read(read) => {
                let shown = doc.reads[read].value.or(doc.reads[read].digest);
                (Kind::Read, shown.map(|shown| brief(doc.shown.get(shown))).unwrap_or_default())
            }
            Step::Snapshot(id) => (Kind::Snapshot, self.snapshot(id)),
            Step::Merge(id) => (Kind::Merge, self.snapshot(id)),
            Step::Restart => (Kind::Restart, String::new()),
            Step::Note(text) => (Kind::Note, self.value(text)),
            Step::Error(text) => (Kind::Error, self.value(text)),
        }
    }

    /// Long reads that a finding compares look alike when cut short, so this labels each with the
    /// stretch where it first differs from the first of them.
    pub(super) fn contrast(&self, mut reads: Vec<(&mut Mark, ReadIx)>) {
        const LEAD: usize = 5;
        const SHOWN: usize = 16;
        let value = |read: ReadIx| self.doc.reads[read].value.map(|text| self.doc.shown.get(text));
        reads.sort_by_key(|(mark, _)| std::cmp::Reverse(mark.role));
        let values = Vec::from_iter(reads.iter().filter_map(|&(_, read)| value(read)));
        let others = values.iter().filter(|other| **other != values[0]);
        let Some(shared) = others.map(|other| common_ends(values[0], other).0).min() else {
            return;
        };
        for (mark, read) in reads {
            let Some(text) = value(read).map(String::from_utf8_lossy) else { continue };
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
        let Some(Op { object, action }) = ops.iter().next().map(|op| self.doc.ops[op]) else {
            return String::new();
        };
        let first = match action {
            Action::Insert { value, .. } => format!("insert {}", self.value(value)),
            Action::Delete { target } => format!("delete {}", self.slot(object, target)),
            Action::Add { value, .. } => format!("add {}", self.value(value)),
            Action::Remove { value, .. } | Action::RemoveObserved { value } => {
                format!("remove {}", self.value(value))
            }
            Action::Count(by) if by.get() < 0 => format!("decrement {}", -by.get()),
            Action::Count(by) => format!("increment {}", by.get()),
            Action::Plain(text) => self.value(text),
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
        let (doc, (kind, subject)) = (self.doc, self.subject(step));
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
        let deed = match (kind, step) {
            (Kind::Broadcast, _) if self.run.terms.settings.implicit() => {
                format!("broadcasts and delivers {subject}{ops}")
            }
            (Kind::Broadcast, _) => format!("broadcasts {subject}{ops}"),
            (Kind::Deliver, _) => format!("delivers {subject}{from}{ops}"),
            (_, Step::Read(read)) if doc.reads[read].value.is_none() => "reads a digest".into(),
            (Kind::Read, _) => "reads its state".into(),
            (Kind::Snapshot, _) => format!("takes the snapshot {subject}"),
            (Kind::Merge, _) => format!("merges the snapshot {subject}{from}"),
            (Kind::Restart, _) => "restarts with an empty state".into(),
            (Kind::Note, _) => format!("notes: {subject}"),
            (Kind::Error, _) => format!("fails: {subject}"),
        };
        format!("{} {deed}", doc.spell_node(node))
    }
}
