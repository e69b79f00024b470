//! Wording for deliveries that come at the wrong moment.

use super::JudgedDoc;
use super::missing::Fate;
use crate::datatype::Evidence;
use crate::engine::{Awaited, Wait, source};
use crate::network::{HistoryIx, MsgIx};
use crate::report::{ChainStep, Finding, Focus, PointKind, Site};
use crate::text::count;
use crate::trace::IdIx;

impl JudgedDoc<'_> {
    pub(super) fn too_early(
        &self,
        history: HistoryIx,
        message: MsgIx,
        missing: MsgIx,
        finding: &mut Finding,
    ) {
        let (node, early, needed) = (self.node(history), self.msg(message), self.msg(missing));
        finding.say(
            format!("{node} delivered {early} without first delivering {needed}"),
            format!("{node} does not have {needed} yet"),
            format!(
                "hold {early} back at {node} until {needed} has been delivered; if the library \
                 buffers it, log the delivery when it is applied, not when it arrives"
            ),
        );
        match self.delivery(history, missing) {
            Some(late) => {
                finding.related.push(self.site(late, &format!("{needed} comes only here")))
            }
            None => {
                let fate = self.fate(history, self.execution.network.messages[missing].id);
                finding.explanation.push(self.tell_fate(&node, &needed, fate));
            }
        }
        self.add_chain(missing, message, finding);
    }

    pub(super) fn before_dep(
        &self,
        history: HistoryIx,
        message: MsgIx,
        dep: IdIx,
        finding: &mut Finding,
    ) {
        let (node, early, needed) = (self.node(history), self.msg(message), self.doc.spell_id(dep));
        finding.say(
            format!("{node} delivered {early} before {needed}, which is among its `deps`"),
            format!("{needed} is not delivered yet"),
            format!("hold {early} back until all its dependencies are delivered"),
        );
        finding.related.extend(self.send_of(message).map(|send| Site {
            focus: Focus::Field("deps"),
            ..self.site(send.at, &format!("depends on {needed}"))
        }));
        if self.doc.send_of(dep).is_none() {
            let text = format!("no broadcast has the id {needed}");
            finding.explanation.push(self.point(PointKind::NeverDelivered, text, &[]));
        }
        let late = self.execution.message(dep).and_then(|dep| self.delivery(history, dep));
        let fate = Some(self.fate(history, dep))
            .filter(|fate| late.is_none() && !matches!(fate, Fate::Undelivered));
        finding.explanation.extend(fate.map(|fate| self.tell_fate(&node, &needed, fate)));
        finding.related.extend(late.map(|late| self.site(late, "delivered only here")));
    }

    pub(super) fn too_late(
        &self,
        history: HistoryIx,
        message: MsgIx,
        overtaken_by: MsgIx,
        finding: &mut Finding,
    ) {
        let (node, late, early) = (self.node(history), self.msg(message), self.msg(overtaken_by));
        finding.say(
            format!("{node} delivered {late} after {early}, which it happens before"),
            "delivered too late",
            format!("hold {early} back at {node} until {late} has been delivered"),
        );
        let before = self.delivery(history, overtaken_by);
        finding.related.extend(before.map(|at| self.site(at, "delivered too early")));
        self.add_chain(message, overtaken_by, finding);
    }

    fn add_chain(&self, earlier: MsgIx, later: MsgIx, finding: &mut Finding) {
        let links = self.execution.network.chain(earlier, later).unwrap_or_default();
        let (steps, sites) = self.chain(&links);
        finding.chain = steps;
        finding.related.extend(sites);
    }

    pub(super) fn cycle(&self, waits: &[Wait], finding: &mut Finding) {
        const SHOWN: usize = 8;
        let words = |awaited| match awaited {
            Awaited::Broadcast(id) => ("delivered", "broadcast", self.doc.spell_id(id)),
            Awaited::Snapshot(id) => {
                ("merged", "took", format!("snapshot {}", self.doc.spell_snapshot(id)))
            }
        };
        let (node, (got, made, what)) = (self.node(waits[0].history), words(waits[0].awaited));
        match waits.len() {
            1 => finding.say(
                format!("{node} {got} {what} before it {made} it"),
                format!("{got} first"),
                "log the broadcast or snapshot first; if the lines are out of order, number them \
                 with `seq`",
            ),
            steps => finding.say(
                format!(
                    "{node} {got} {what}, which comes about only as a result of that: \
                     happens-before has a cycle of {}",
                    count(steps, "step")
                ),
                "on a cycle",
                "no run can do this: some node's lines are out of order (number them with `seq`), \
                 or an id is used for two messages",
            ),
        }
        for (index, wait) in waits.iter().enumerate().rev().take(SHOWN) {
            let released = waits[(index + waits.len() - 1) % waits.len()].awaited;
            let Some((_, then)) = source(self.doc, released) else { continue };
            let (node, (got, _, earlier)) = (self.node(wait.history), words(wait.awaited));
            let (_, made, later) = words(released);
            let (first, second) = (self.line(wait.at), self.line(then));
            let reason =
                format!("{node} {got} {earlier} on {first}, then {made} {later} on {second}");
            finding.related.push(self.site(wait.at, &format!("{node} {got} {earlier}")));
            finding.related.push(self.site(then, &format!("then {node} {made} {later}")));
            finding.chain.push(ChainStep { earlier, later, node, reason });
        }
    }
}
