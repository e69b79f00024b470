//! Putting a [`Contrast`] into words. A sentence names a cause only if nothing else sets the two
//! histories apart; otherwise it says what does.

use super::JudgedDoc;
use super::contrast::Contrast;
use super::diff::reordered_at;
use super::reads::Placed;
use crate::collections::Sort;
use crate::datatype::Evidence;
use crate::engine::ReadSite;
use crate::network::MsgIx;
use crate::report::{Finding, PointKind};
use crate::text::{count, grouped, listed};
use crate::trace::{EventIx, Step};

const READ_MORE: &str = "to narrow it down, log a read after each delivery";

impl JudgedDoc<'_> {
    /// Says what the evidence shows about two reads on the same messages that differ.
    pub(super) fn add_cause(&self, reads: [Placed; 2], digests: bool, finding: &mut Finding) {
        let contrast = self.clearest_contrast(reads, digests);
        let (sites, is_by_merge) = (contrast.sites(), contrast.merge_count() > 0);
        for ((_, own), stand_in) in reads.into_iter().zip(sites) {
            if own.at != stand_in.at {
                let ([one, other], line) = (self.told_apart(stand_in, own), self.line(stand_in.at));
                let text = format!("on {line}, {one} reads the same as {other}");
                finding.explanation.push(self.point(PointKind::Witness, text, &[stand_in.at]));
            }
        }
        let undelivered = sites.into_iter().find_map(|site| self.add_pending(site, finding));
        let has_suspects = !contrast.swaps.is_empty() || contrast.written_count() > 0;
        finding.help = match contrast.agreed {
            Some(agreed) if contrast.since == 0 => {
                let side = usize::from(!self.agree_in(digests, agreed[1].0, contrast.reads[1].0));
                let help = self.add_change(agreed[side].1, sites[side], finding).or(undelivered);
                help.unwrap_or(
                    "the state changed without a delivery: log every change, local ones too",
                )
                .into()
            }
            _ if !contrast.swaps.is_empty() => self.add_swaps(&contrast, digests, finding),
            _ if is_by_merge => self.add_merges(&contrast, finding).into(),
            _ if has_suspects => self.add_authors(&contrast, finding),
            _ => undelivered.map_or_else(|| self.add_same_order(&contrast, finding), String::from),
        };
        let is_quoted = |at| finding.related.iter().any(|site| site.event == Some(at));
        let restart = self.restart_between(sites[0], sites[1]).filter(|&at| !is_quoted(at));
        finding.related.extend(restart.map(|at| self.site(at, "the restart")));

        // If only the order has changed since they agreed, the operations are about order.
        let [one, other] = contrast.reads.map(|(read, _)| self.shown(read, false));
        let before = contrast.agreed.map(|[(read, _), _]| self.shown(read, false));
        let is_about_order = contrast.since > 0
            && before.is_some_and(|before| before == one || reordered_at(before, one).is_some());
        if !self.execution.interprets() && !is_about_order && reordered_at(one, other).is_some() {
            finding.help += "; if the array stands for a set, sort it before logging it";
        }
    }

    /// Names what lies between two reads on the same messages, of which the later `grew` from the
    /// earlier. Returns what to do about it, if there is anything.
    pub(super) fn add_change(
        &self,
        earlier: ReadSite,
        grew: ReadSite,
        finding: &mut Finding,
    ) -> Option<&'static str> {
        let is_loaded = earlier.after.history != grew.after.history;
        let merges = self.merges_between(Some(earlier), grew);
        let mut steps = Vec::new();
        for merge in merges {
            if is_loaded && !merge.positions.is_empty() {
                let Some(Step::Merge(snapshot)) = self.step_at(merge.at) else { continue };
                steps.extend(self.doc.taken(snapshot).map(|taken| (taken.at, "the snapshot")));
                steps.extend(self.restart_between(earlier, grew).map(|at| (at, "the restart")));
                steps.push((merge.at, "the load"));
            } else {
                steps.push((merge.at, "the merge"));
            }
        }
        let events = self.events_before(grew.after.history, grew.at).iter().rev();
        let events = events.take_while(|event| event.at != earlier.at);
        let repeats = events.filter(|event| self.doc.delivered_by(event.step()).is_some());
        steps.extend(repeats.take(3).map(|event| (event.at, "the repeated delivery")));
        steps.first()?;

        let named =
            listed(steps.iter().map(|&(at, what)| format!("{what} on {}", self.line(at))), 4);
        let text = format!(
            "the value changed across {named}, though no message came that {} did not have on {}",
            self.node(earlier.after.history),
            self.line(earlier.at)
        );
        steps.truncate(4);
        let events = Vec::from_iter(steps.iter().map(|&(at, _)| at).chain([earlier.at]));
        finding.explanation.push(self.point(PointKind::Changed, text, &events));
        finding.related.extend(steps.iter().map(|&(at, what)| self.site(at, what)));
        Some(match (is_loaded, merges.is_empty()) {
            (true, _) => {
                "a snapshot must load as the state that was saved: look at what saving \
                          leaves out, and at what loading works out anew"
            }
            (_, false) => "merging what a replica already has must change nothing",
            (_, true) => "delivering a message again must change nothing",
        })
    }

    /// The restart that began the later history, if both reads are one node's.
    fn restart_between(&self, one: ReadSite, other: ReadSite) -> Option<EventIx> {
        let (one_history, other_history) = (one.after.history, other.after.history);
        let later = &self.execution.network.histories[one_history.max(other_history)];
        let restart = self.doc.logs[later.node].events.get(later.events.start.checked_sub(1)?)?;
        (one_history != other_history && self.is_one_node(one, other)).then_some(restart.at)
    }

    /// Under explicit local delivery, a read may show an edit that is not delivered yet.
    fn add_pending(&self, site: ReadSite, finding: &mut Finding) -> Option<&'static str> {
        let reach = if self.execution.terms.settings.implicit() { 0 } else { 256 };
        let mut delivered = Vec::new();
        let mut events = self.events_before(site.after.history, site.at).iter().rev().take(reach);
        let send = events.find_map(|event| {
            delivered.extend(self.doc.delivered_by(event.step()));
            let Step::Broadcast(send) = event.step() else { return None };
            Some(self.doc.sends[send]).filter(|send| !delivered.contains(&send.id))
        })?;
        let text = format!(
            "{} had broadcast {} on {}, but not delivered it, when it read on {}",
            self.node(site.after.history),
            self.doc.spell_id(send.id),
            self.line(send.at),
            self.line(site.at)
        );
        finding.explanation.push(self.point(PointKind::Recording, text, &[send.at, site.at]));
        Some("if an edit shows at once, log its local delivery before the read")
    }

    /// `since they agreed on line 4 and line 5, `, or nothing if the whole histories are meant.
    fn since_agreed(&self, contrast: &Contrast) -> String {
        let since = match contrast.agreed.map(|reads| reads.map(|(_, site)| self.line(site.at))) {
            None => String::new(),
            Some([one, other]) if one == other => format!("since {one}, "),
            Some([one, other]) => format!("since they agreed on {one} and {other}, "),
        };
        match contrast.relevant < contrast.since {
            true => since + "leaving out messages about other keys or objects, ",
            false => since,
        }
    }

    fn names(&self, contrast: &Contrast) -> [String; 2] {
        self.told_apart(contrast.reads[0].1, contrast.reads[1].1)
    }

    fn add_swaps(&self, contrast: &Contrast, digests: bool, finding: &mut Finding) -> String {
        let (since, [one, other]) = (self.since_agreed(contrast), self.names(contrast));
        let telling = self.telling_swaps(contrast, digests);
        let pair = *telling.first().unwrap_or(&contrast.swaps[0]);
        let is_single = !contrast.has_more_swaps && telling.len() == 1;
        let is_concurrent =
            || self.execution.network.chain(pair[0].min(pair[1]), pair[0].max(pair[1])).is_none();
        let is_concurrent = is_single && is_concurrent();
        let merged = contrast.merges.iter().flatten();
        let is_merged = |&message: &MsgIx| {
            let mut deliveries =
                contrast.sites().into_iter().map(|site| self.delivery(site.after.history, message));
            deliveries.any(|at| merged.clone().any(|merge| Some(merge.at) == at))
        };
        let is_all = contrast.merge_count() + contrast.written_count() == 0;

        let pairs = match contrast.has_more_swaps {
            true => format!("more than {}", count(contrast.swaps.len(), "pair")),
            false => count(contrast.swaps.len(), "pair"),
        };
        let two = if is_concurrent { "two concurrent messages" } else { "two messages" };
        let opposite =
            format!("{since}{one} and {other} applied {pairs} of messages in opposite orders");
        let claim = match (contrast.swaps.len(), is_single) {
            (1, true) if is_all => format!(
                "{since}{one} and {other} differ only in the order of {two}, so these do not commute"
            ),
            (1, true) => format!(
                "{since}{one} and {other} applied only {two} in opposite orders, which suggests \
                 that these do not commute"
            ),
            (_, true) => format!(
                "{opposite}; at the other replicas the value goes with the order of only {two}, \
                 which suggests that these do not commute"
            ),
            (1, false) => opposite,
            (_, false) => format!("{opposite}, of which one may not commute, for instance"),
        };
        let [first, second] = pair.map(|message| self.message_on_line(message));
        let text = format!("{claim}: {one} applied {first} first, and {other} {second}");
        let kind = if is_single { PointKind::NotCommuting } else { PointKind::OppositeOrders };
        finding.explanation.push(self.point(kind, text, &self.broadcasts(&pair)));
        for (message, name) in pair.into_iter().zip([&one, &other]) {
            self.quote_message(message, &format!("{name} applies this first"), finding);
        }

        let merge_help = (contrast.merge_count() > 0).then(|| self.add_merges(contrast, finding));
        if let Some(authors) = self.authors(contrast) {
            let text = format!("besides, {authors}, and an author may apply a message differently");
            finding.explanation.push(self.point(PointKind::AuthorAndReceiver, text, &[]));
        }
        match merge_help {
            Some(help) if is_single && pair.iter().any(is_merged) => help.into(),
            _ if is_concurrent => {
                "concurrent operations must give the same state in either order: \
                                   look at how each of these two is applied after the other"
                    .into()
            }
            _ if is_single => format!(
                "{} happens before {}: deliver them in that order, or make them commute",
                self.msg(pair[0].min(pair[1])),
                self.msg(pair[0].max(pair[1]))
            ),
            Some(_) => format!("the order or a merge may be at fault; {READ_MORE} and merge"),
            None => format!(
                "the state must not depend on the order of concurrent messages; {READ_MORE}"
            ),
        }
    }

    fn add_merges(&self, contrast: &Contrast, finding: &mut Finding) -> &'static str {
        let sides = self.names(contrast).into_iter().zip(&contrast.merges);
        let sides = Vec::from_iter(sides.map(|(name, merges)| {
            let Some(last) = merges.last() else { return format!("{name} merged nothing") };
            let (got, line) =
                (merges.iter().map(|m| m.positions.len()).sum::<usize>(), self.line(last.at));
            match merges.len() {
                1 => format!("{name} got {} by the merge on {line}", count(got, "new message")),
                all => format!(
                    "{name} got {} by {}, the last on {line}",
                    count(got, "new message"),
                    count(all, "merge")
                ),
            }
        }));
        let text = format!("{}{}", self.since_agreed(contrast), sides.join(", and "));
        let lasts = Vec::from_iter(contrast.merges.iter().filter_map(|all| Some(all.last()?.at)));
        finding.explanation.push(self.point(PointKind::ByMerge, text, &lasts));
        finding.related.extend(lasts.iter().map(|&at| self.site(at, "the merge")));
        match lasts.len() {
            1 => "merging a snapshot must give the state that applying its messages gives",
            _ => "the result of merging must not depend on which state is merged into which",
        }
    }

    /// `ann wrote 2 messages that ben received`, if either wrote any.
    fn authors(&self, contrast: &Contrast) -> Option<String> {
        let names = self.names(contrast);
        let sides = (0..2).filter(|&side| !contrast.written[side].is_empty()).map(|side| {
            let messages = count(contrast.written[side].len(), "message");
            format!("{} wrote {messages} that {} received", names[side], names[1 - side])
        });
        (contrast.written_count() > 0).then(|| listed(sides, 2))
    }

    fn add_authors(&self, contrast: &Contrast, finding: &mut Finding) -> String {
        let (since, names) = (self.since_agreed(contrast), self.names(contrast));
        let written = [0, 1]
            .into_iter()
            .flat_map(|side| contrast.written[side].iter().map(move |&m| (m, side)));
        let mut written = Vec::from_iter(written);
        written.order();
        let (message, side) = written[0];
        let (author, receiver, named) =
            (&names[side], &names[1 - side], self.message_on_line(message));
        let same = self.same_order(contrast);
        let text = match (contrast.relevant, written.len()) {
            (1, _) => format!(
                "{since}each applied one message, {named}: {author} wrote it and {receiver} \
                 received it, so its author and a receiver applied it differently"
            ),
            (_, 1) => format!(
                "{same}; {author} wrote one of them, {named}, and {receiver} received it, which \
                 suggests that its author and a receiver applied it differently"
            ),
            _ => format!(
                "{same}; {}, which suggests that an author and a receiver applied one of those \
                 differently; the first is {named}",
                self.authors(contrast).unwrap_or_default()
            ),
        };
        finding.explanation.push(self.point(
            PointKind::AuthorAndReceiver,
            text,
            &self.broadcasts(&[message]),
        ));
        for &(message, side) in written.iter().take(3) {
            let label = format!("{} wrote this, {} received it", names[side], names[1 - side]);
            self.quote_message(message, &label, finding);
        }
        self.add_earlier_order(contrast, finding);
        let help = "making an edit and receiving it must give the same state: compare the code for \
                    the two, and check that the message carries all that the edit did";
        if written.len() == 1 { help.into() } else { format!("{help}; {READ_MORE}") }
    }

    fn add_same_order(&self, contrast: &Contrast, finding: &mut Finding) -> String {
        if contrast.since == 0 {
            let text = "neither has delivered anything".into();
            finding.explanation.push(self.point(PointKind::SameOrder, text, &[]));
            return "replicas must start from one state; log what fills a replica as a message"
                .into();
        }
        let text = format!("{}, and neither wrote any or merged", self.same_order(contrast));
        finding.explanation.push(self.point(PointKind::SameOrder, text, &[]));
        let last = self
            .execution
            .network
            .log_from(contrast.reads[0].1.after, contrast.reads[0].1.after.len - 1);
        if let (1, &[only]) = (contrast.since, &last[..]) {
            self.quote_message(only, "both received this", finding);
        }
        match self.add_earlier_order(contrast, finding) {
            true => "log a digest of the whole state, with what reads do not show, to find where they parted",
            false => "the order is not the cause, so the state depends on something that the trace \
                      does not show, such as which messages were applied in one call, a clock, or \
                      the replica's id",
        }
        .into()
    }

    fn same_order(&self, contrast: &Contrast) -> String {
        let (since, [one, other]) = (self.since_agreed(contrast), self.names(contrast));
        match contrast.relevant {
            0 => format!("{since}{one} and {other} applied nothing"),
            1 => format!("{since}{one} and {other} applied the same message"),
            all => format!(
                "{since}{one} and {other} applied the same {} messages in the same order",
                grouped(all.into())
            ),
        }
    }

    /// Equal reads do not prove equal states, so an earlier difference in order is not cleared.
    fn add_earlier_order(&self, contrast: &Contrast, finding: &mut Finding) -> bool {
        let differs = !self.began_alike(contrast);
        let text = "they had applied earlier messages in different orders, which may have left a \
                    difference that no read showed";
        finding
            .explanation
            .extend(differs.then(|| self.point(PointKind::OppositeOrders, text.into(), &[])));
        differs
    }

    fn broadcasts(&self, messages: &[MsgIx]) -> Vec<EventIx> {
        Vec::from_iter(messages.iter().filter_map(|&message| Some(self.send_of(message)?.at)))
    }

    /// `the add of "x" on line 7`, or `message 3 on line 7` if it has several operations or none.
    pub(super) fn message_on_line(&self, message: MsgIx) -> String {
        let Some(send) = self.send_of(message) else {
            return format!("message {}", self.msg(message));
        };
        match send.ops.iter().next().filter(|_| send.ops.len() == 1) {
            Some(op) => self.op_on_line(op),
            None => format!("message {} on {}", self.msg(message), self.line(send.at)),
        }
    }

    pub(super) fn quote_message(&self, message: MsgIx, label: &str, finding: &mut Finding) {
        finding.related.extend(self.send_of(message).map(|send| {
            let only = send.ops.iter().next().filter(|_| send.ops.len() == 1);
            only.map_or_else(|| self.site(send.at, label), |op| self.op_site(op, label))
        }));
    }
}
