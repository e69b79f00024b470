//! The data of space-time diagrams: choose events, order them, and say what is known of each.

mod choice;
mod states;
mod timeline;
mod wording;

use choice::{Choice, event_count, is_small};
pub(crate) use states::Effort;
use states::{Prefixes, Wanted, object_of};
use timeline::{Spot, Timeline};

use super::JudgedDoc;
use crate::collections::{HashMap, Index, Sort};
use crate::network::Prefix;
use crate::report::Finding;
use crate::report::diagram::{Arrow, Diagram, Lane, Mark, Role};
use crate::rule::Rule;
use crate::text::shorten;
use crate::trace::{ObjectIx, OpIx, Position, Step, Trace, Verbatim};

/// The most characters of a source line that are shown.
const SOURCE: usize = 320;

/// How many diagrams of a document get their states before the others.
const LEADING: usize = 3;

/// A diagram that still lacks reference states, and for each mark what it takes to find one.
struct Draft {
    diagram: Diagram,
    moments: Vec<(Step, Prefix, Option<ObjectIx>)>,
}

impl JudgedDoc<'_> {
    /// Gives each of `findings` a diagram of about `most` events. With `overview`, returns one of
    /// the document too, unless it would add nothing to theirs.
    pub fn draw(
        &mut self,
        mut findings: Vec<&mut Finding>,
        most: usize,
        overview: bool,
        effort: &mut Effort,
    ) -> Option<Diagram> {
        let (timeline, mut prefixes) = (Timeline::new(self), Prefixes::new(self));
        let mut draft = |choice| self.draft(choice, &timeline, &mut prefixes);
        let choices = findings.iter().map(|finding| Choice::around(self, &timeline, finding, most));
        let mut drafts = Vec::from_iter(choices.map(&mut draft));
        let adds_something = findings.is_empty()
            || is_small(self.doc) && !drafts.iter().any(|draft| draft.diagram.is_whole());
        if overview && adds_something {
            drafts.push(draft(Choice::overview(self, &timeline, &findings)));
        }
        let wanted = drafts.iter_mut().enumerate().flat_map(|(index, draft)| {
            let marks = draft.diagram.marks.iter_mut().zip(&draft.moments);
            let misread = findings.get(index).filter(|it| it.rule == Rule::ReadMatchesReference);
            marks.filter_map(move |(mark, &(step, prefix, object))| {
                let is_own = |it: &&&mut Finding| it.site.event == mark.cited.event;
                let diff = misread.filter(is_own).and_then(|finding| finding.diff.as_ref());
                Some(Wanted {
                    mark,
                    diff,
                    is_leading: index < LEADING,
                    step,
                    prefix,
                    object: object?,
                })
            })
        });
        self.add_references(Vec::from_iter(wanted), effort);
        let mut diagrams = drafts.into_iter().map(|draft| draft.diagram);
        for finding in &mut findings {
            finding.diagram = diagrams.next().map(Box::new);
        }
        diagrams.next()
    }

    fn draft(&self, choice: Choice, timeline: &Timeline, prefixes: &mut Prefixes) -> Draft {
        let doc = self.doc;
        let mut spots = Vec::from_iter(choice.spots.keys().copied());
        spots.order_by_key(|&spot| timeline.rank(spot));
        let mut nodes = Vec::from_iter(choice.nodes.iter().copied());
        nodes.order_by_key(|&node| natural(doc.node_names.get(node)));
        let steps = Vec::from_iter(spots.iter().map(|spot| spot.event(doc).step()));
        let usual_object = steps.iter().find_map(|&step| object_of(doc, step));
        let usual_object = usual_object.or(doc.objects.keys().next());

        let (mut marks, mut moments, mut drawn) = (Vec::new(), Vec::new(), vec![0; nodes.len()]);
        for ((&spot, &step), past) in spots.iter().zip(&steps).zip(timeline.pasts(&spots)) {
            let lane = nodes.iter().position(|&node| node == spot.node).unwrap_or_default();
            let (index, source) = (spot.index as usize, timeline.source(doc, spot));
            let (role, remark) = choice.spots[&spot].clone();
            let (prefix, object) =
                (prefixes.after(self, spot), object_of(doc, step).or(usual_object));

            marks.push(Mark {
                lane,
                hidden_before: index - std::mem::replace(&mut drawn[lane], index + 1),
                kind: step.kind(),
                role,
                subject: self.subject(step),
                gist: self.gist(step),
                remark,
                sentence: self.sentence(spot.node, step, source.map(|s| (s.node, s.event(doc)))),
                cited: self.cited(spot.event(doc).at),
                source: String::new(),
                from_elsewhere: source.is_some_and(|source| !choice.spots.contains_key(&source)),
                past,
                state: self.plain_state(step, prefix, object),
            });
            moments.push((step, prefix, object));
        }
        let named = marks.iter_mut().zip(steps).filter(|(mark, _)| mark.role > Role::Context);
        self.contrast(Vec::from_iter(
            named.filter_map(|(mark, step)| Some((mark, doc.shown_at(step)?))),
        ));
        let lanes = nodes.iter().zip(drawn).map(|(&node, drawn)| Lane {
            node: doc.spell_node(node),
            hidden_after: doc.logs[node].events.len() - drawn,
        });
        let diagram = Diagram {
            origin: self.index,
            doc: doc.doc_name(),
            lanes: Vec::from_iter(lanes),
            marks,
            arrows: self.arrows(&spots, timeline),
            events: event_count(doc),
            nodes: doc.logs.len(),
        };
        Draft { diagram, moments }
    }

    fn arrows(&self, spots: &[Spot], timeline: &Timeline) -> Vec<Arrow> {
        /// How many of the senders that share an id get an arrow to one delivery.
        const MAX_DOUBTFUL: usize = 3;
        let (doc, mut arrows) = (self.doc, Vec::new());
        for (to, &spot) in spots.iter().enumerate() {
            let (source, step) = (timeline.source(doc, spot), spot.event(doc).step());
            let could_be = |other: Spot| match other.event(doc).step() {
                _ if source.is_some() => source == Some(other),
                Step::Broadcast(send) => doc.delivered_by(step) == Some(doc.sends[send].id),
                Step::Snapshot(id) => step == Step::Merge(id),
                _ => false,
            };
            let senders = (0..spots.len()).filter(|&from| could_be(spots[from])).take(MAX_DOUBTFUL);
            arrows.extend(senders.map(|from| Arrow { from, to, is_doubtful: source.is_none() }));
        }
        arrows
    }
}

/// Sorts `n2` before `n10`.
fn natural(name: &[u8]) -> (&[u8], usize, &[u8]) {
    let digits = name.iter().rev().take_while(|byte| byte.is_ascii_digit()).count();
    (&name[..name.len() - digits], digits, name)
}

/// `fetch` gives the text at some positions. An event without one is written out from the trace.
pub(crate) fn quote_marks(
    mut diagrams: Vec<&mut Diagram>,
    trace: &Trace,
    fetch: impl FnOnce(&[Position]) -> HashMap<Position, String>,
) {
    let position = |mark: &Mark| mark.cited.event.map(|event| trace.positions.get(event));
    let marks = diagrams.iter().flat_map(|diagram| &diagram.marks);
    let texts = fetch(&Vec::from_iter(marks.filter_map(position)));
    for diagram in &mut diagrams {
        let doc = &trace.docs[diagram.origin];
        for mark in &mut diagram.marks {
            let rewritten =
                || {
                    let spot = Spot::of(doc, mark.cited.event?)?;
                    let step = spot.event(doc).step();
                    // More operations than these would not fit anyway.
                    let end = doc.ops_at(step).range().start + SOURCE / 8;
                    Some(doc.write_step(spot.node, (step, None), &Verbatim(doc), &|op: OpIx| {
                        op.ix() < end
                    }))
                };
            let text = position(mark).and_then(|at| texts.get(&at).cloned()).or_else(rewritten);
            mark.source = shorten(&text.unwrap_or_default(), SOURCE).into_owned();
        }
    }
}
