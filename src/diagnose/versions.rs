//! Explaining `state` events that differ at one version, or end at different ones.

use std::cmp::Reverse;

use super::JudgedDoc;
use crate::collections::Sort;
use crate::datatype::Evidence;
use crate::engine::Versions;

use crate::report::{Finding, Focus, Point, PointKind, Site};
use crate::text::{brief, count, listed};
use crate::trace::{NodeIx, StateEvent, StateIx, Step};

/// How many nodes are named on each side.
const MAX_NAMED: usize = 4;
/// Among how many of one node's last agreements the latest for both is sought.
const MAX_AGREEMENTS: usize = 16;

impl JudgedDoc<'_> {
    fn versions(&self) -> &Versions {
        self.versions.get_or_init(|| Versions::of(self.doc))
    }

    fn stater(&self, state: StateIx) -> String {
        self.doc.spell_node(self.doc.states[state].node)
    }

    fn version(&self, state: StateIx) -> String {
        brief(self.doc.versions.get(self.doc.states[state].version))
    }

    /// `ann (line 3) and cat (line 4)`
    fn staters(&self, states: &[StateIx]) -> String {
        let name = |(index, &state): (usize, &StateIx)| match index < MAX_NAMED {
            true => format!("{} ({})", self.stater(state), self.line(self.doc.states[state].at)),
            false => String::new(),
        };
        listed(states.iter().enumerate().map(name), MAX_NAMED)
    }

    fn state_point(&self, kind: PointKind, text: String, states: &[StateIx]) -> Point {
        self.point(
            kind,
            text,
            &Vec::from_iter(
                states.iter().take(2 * MAX_NAMED).map(|&state| self.doc.states[state].at),
            ),
        )
    }

    pub(super) fn version_differs(&self, state: StateIx, other: StateIx, finding: &mut Finding) {
        let (doc, pair) = (self.doc, [other, state]);
        let ([early, late], [first, second]) =
            (pair.map(|one| doc.states[one]), pair.map(|one| self.stater(one)));
        let values = early.shown.value.zip(late.shown.value);
        let values = values.filter(|&(one, other)| {
            !self.execution.values_agree(doc, late.shown.object, one, other)
        });
        let Some((one, two)) = values.or(early.shown.digest.zip(late.shown.digest)) else { return };
        let (field, shown) = (
            if values.is_some() { "value" } else { "digest" },
            [one, two].map(|text| doc.shown.get(text)),
        );
        let (what, version) =
            (format!("{field}s{}", doc.of(late.shown.object)), self.version(state));
        let (message, help) = match early.node == late.node {
            true => (
                format!("{first} showed two different {what} at the version {version}"),
                self.why_one_node_changed(early, late),
            ),
            false => (
                format!(
                    "{first} and {second} show different {what} at the same version, {version}"
                ),
                "the two have the same messages by their own account, so look for a value changed in \
                 place, an actor or client id that two replicas share, or a fault in the library",
            ),
        };
        finding.say(message, format!("{second} shows this"), help);
        finding.site.focus = Focus::Field(field);
        finding.related.push(Site {
            focus: Focus::Field(field),
            ..self.site(early.at, &format!("{first} shows this"))
        });
        let sides = [(&first[..], shown[0]), (&second[..], shown[1])];
        finding.diff = Some(self.diff(late.shown.object, sides));
        if early.node != late.node {
            finding.explanation.push(self.sides_of(pair));
        }
        finding.explanation.extend(self.places(late.shown.object, sides));
        self.add_last_agreement(state, other, finding);
    }

    fn why_one_node_changed(&self, early: StateEvent, late: StateEvent) -> &'static str {
        let [Some((_, one)), Some((_, other))] =
            [early.at, late.at].map(|at| self.doc.find_event(at))
        else {
            return "";
        };
        let between = &self.doc.logs[late.node].events[one.min(other)..one.max(other)];
        match between.iter().any(|event| matches!(event.step(), Step::Restart | Step::Loaded)) {
            true => {
                "it restarted or loaded in between, so compare what it saves with what it loads"
            }
            false => {
                "its state changed without a new version: look for a value changed in place, a version \
                 that leaves some changes out, or a set that is not sorted before it is logged"
            }
        }
    }

    /// Who stands alone, or how the nodes are divided.
    fn sides_of(&self, pair: [StateIx; 2]) -> Point {
        let group = self.versions().group(self.doc, pair[0]);
        let mut camps = pair.map(|state| self.execution.camp(self.doc, group, state));
        camps.order_by_key(Vec::len);
        let ([fewer, most], all) =
            (camps.each_ref().map(|camp| self.staters(camp)), camps.concat());
        let (kind, text) = match camps.each_ref().map(Vec::len) {
            [1, 1] => (
                PointKind::Tie,
                "no third node agrees with either, so the logs do not say which is right".into(),
            ),
            [1, _] => (PointKind::Alone, format!("{fewer} stands alone against {most}")),
            [one, other] if one < other => {
                (PointKind::Majority, format!("{most} agree against {fewer}"))
            }
            _ => (PointKind::Tie, format!("{fewer} agree against as many others: {most}")),
        };
        self.state_point(kind, text, &all)
    }

    /// The last two states, of the nodes of `state` and of `other`, that agree before `state`.
    pub fn last_agreement(&self, state: StateIx, other: StateIx) -> Option<[StateIx; 2]> {
        let (doc, ours, theirs) = (self.doc, self.doc.states[state], self.doc.states[other].node);
        let (_, index) = doc.find_event(ours.at)?;
        let agreements = doc.logs[ours.node].events[..index].iter().rev().filter_map(|event| {
            let Step::State(earlier) = event.step() else { return None };
            let StateEvent { version, shown, .. } = doc.states[earlier];
            let is_earlier = version != ours.version && shown.object == ours.shown.object;
            let mut group =
                self.versions().group(doc, earlier).iter().copied().filter(|_| is_earlier);
            let agrees = |&peer: &StateIx| {
                peer != earlier
                    && doc.states[peer].node == theirs
                    && self.execution.states_agree(doc, earlier, peer) == Some(true)
            };
            Some([earlier, group.find(agrees)?])
        });
        // A node that reopens a document passes through old versions, so its own order is not enough.
        let place = |state: StateIx| doc.find_event(doc.states[state].at).map(|(_, index)| index);
        agreements
            .take(MAX_AGREEMENTS)
            .min_by_key(|pair| Reverse(pair.map(place).into_iter().min()))
    }

    fn add_last_agreement(&self, state: StateIx, other: StateIx, finding: &mut Finding) {
        let Some(mut pair) = self.last_agreement(state, other) else {
            let is_one_node = self.doc.states[state].node == self.doc.states[other].node;
            let text = "the logs hold no earlier version on which the two agree".into();
            return finding
                .explanation
                .extend((!is_one_node).then(|| self.point(PointKind::NoAgreement, text, &[])));
        };
        pair.order();
        let time = pair.iter().rev().find_map(|&state| self.doc.states[state].time);
        let time =
            time.map(|time| format!(", at {}", brief(self.doc.shown.get(time)).trim_matches('"')));
        let [one, other] = pair.map(|state| self.doc.states[state].at);
        let (version, lines) =
            (self.version(pair[0]), format!("{} and {}", self.line(one), self.line(other)));
        let text = format!(
            "they last agreed on the version {version}{} ({lines})",
            time.unwrap_or_default()
        );
        finding.explanation.push(self.state_point(PointKind::LastAgreement, text, &pair));
        finding.related.extend([one, other].map(|at| Site {
            focus: Focus::Field("version"),
            ..self.site(at, "they agreed here")
        }));
    }

    pub(super) fn last_versions_differ(
        &self,
        state: StateIx,
        other: StateIx,
        finding: &mut Finding,
    ) {
        let [first, second] = [other, state].map(|one| self.stater(one));
        finding.say(
            format!("{first} and {second} end at different versions"),
            format!("{second} ends here"),
            "if the nodes had time to sync before the logs end, an update was lost on its way or \
             never sent; log `broadcast`, `receive` and `deliver` at every node to see which",
        );
        finding.site.focus = Focus::Field("version");
        let at = self.doc.states[other].at;
        finding.related.push(Site {
            focus: Focus::Field("version"),
            ..self.site(at, &format!("{first} ends here"))
        });
        finding.explanation.extend(self.last_versions(&Vec::from_iter(self.doc.logs.keys())));
        self.add_last_agreement(state, other, finding);
    }

    /// One sentence for each version at which some of `nodes` end.
    pub(super) fn last_versions(&self, nodes: &[NodeIx]) -> Vec<Point> {
        let mut lasts = Vec::from_iter(
            nodes.iter().filter_map(|&node| self.execution.last_state(self.doc, node)),
        );
        let version = |state: &StateIx| self.doc.states[*state].version;
        lasts.order_by_key(version);
        let groups = Vec::from_iter(lasts.chunk_by(|one, next| version(one) == version(next)));
        let mut points = Vec::from_iter(groups.iter().take(MAX_NAMED).map(|states| {
            let verb = if states.len() == 1 { "ends" } else { "end" };
            let text = format!(
                "{} {verb} at the version {}",
                self.staters(states),
                self.version(states[0])
            );
            self.state_point(PointKind::LastVersion, text, states)
        }));
        let more = groups.len() - points.len();
        points.extend((more > 0).then(|| {
            self.point(
                PointKind::More,
                format!("others end at {}", count(more, "more version")),
                &[],
            )
        }));
        points
    }

    /// Two states of these nodes at the first version on which they differ, and on how many
    /// versions they could be compared.
    pub(super) fn first_differing_states(
        &self,
        nodes: [NodeIx; 2],
    ) -> (Option<[StateIx; 2]>, usize) {
        let (doc, mut compared) = (self.doc, 0);
        let pair = self.versions().groups(doc).find_map(|group| {
            let of = |side: usize| {
                group.iter().copied().filter(move |&state| doc.states[state].node == nodes[side])
            };
            // Holding each side's first state to all of the other's finds any disagreement.
            let firsts = [of(0).next()?, of(1).next()?];
            let pairs =
                of(1).map(|other| [firsts[0], other]).chain(of(0).map(|one| [one, firsts[1]]));
            let mut outcomes = pairs
                .filter_map(|[one, other]| {
                    Some(([one, other], self.execution.states_agree(doc, one, other)?))
                })
                .peekable();
            compared += usize::from(outcomes.peek().is_some());
            outcomes.find(|(_, agrees)| !agrees).map(|(pair, _)| pair)
        });
        (pair, compared)
    }

    pub(super) fn shared_author(&self, state: StateIx, first: StateIx, finding: &mut Finding) {
        let [one, other] = [first, state].map(|state| self.stater(state));
        let id =
            self.doc.states[state].edits_as.map(|id| self.doc.spell_id(id)).unwrap_or_default();
        finding.say(
            format!("{one} and {other} both edit under the id {id}"),
            format!("{other} edits under it too"),
            "give every replica an actor or client id of its own; a copied configuration or a cloned \
             state shares one, and each then takes the other's edits for its own",
        );
        finding.site.focus = Focus::Field("edits_as");
        let site = self.site(self.doc.states[first].at, &format!("{one} edits under this id"));
        finding.related.push(Site { focus: Focus::Field("edits_as"), ..site });
    }
}
