//! Making a failing run small by playing simpler ones.
//!
//! What an implementation would have answered cannot be guessed, so every candidate is played and
//! judged afresh, and the result is always a run that really failed.

use super::{Failure, Session};
use crate::simulate::script::{Edit, Label, Node, Script, Step, Wish};

/// Costly passes are tried only on a script with no more edits than this.
const FEW: usize = 24;

struct Shrinker<'a, 'b> {
    session: &'a mut Session<'b>,
    best: Failure,
    script: Script,
}

pub(super) fn shrink(session: &mut Session, failure: Failure) -> Failure {
    let mut shrinker = Shrinker { session, script: failure.script(), best: failure };
    shrinker.straighten();
    loop {
        let before = size(&shrinker.script);
        shrinker.drop_nodes();
        shrinker.drop_steps(|step| matches!(step, Step::Snapshot(..) | Step::Restart(_)));
        shrinker.drop_steps(|step| matches!(step, Step::Edit(..)));
        shrinker.join_nodes();
        shrinker.drop_steps(|step| matches!(step, Step::Deliver(..) | Step::Merge(..)));
        shrinker.drop_steps(|step| matches!(step, Step::Read(_)));
        if size(&shrinker.script) == before {
            shrinker.simplify_edits();
            shrinker.drop_pairs();
        }
        if size(&shrinker.script) == before {
            return shrinker.best;
        }
    }
}

/// What a reader has to take in, the weightiest first.
pub(super) fn size(script: &Script) -> (usize, usize, usize, u64) {
    let oddness = edits(script).map(|(.., edit)| match edit {
        Edit::Insert { index, value, .. } => index as u64 + u64::from(value),
        Edit::Delete { .. } => 0,
        Edit::Add(member) | Edit::Remove(member) => member as u64,
        Edit::Count(by) => by.unsigned_abs() + u64::from(by < 0),
    });
    (edits(script).count(), script.nodes, script.steps.len(), oddness.sum())
}

fn edits(script: &Script) -> impl Iterator<Item = (Node, Label, Edit)> {
    script.steps.iter().filter_map(|step| match *step {
        Step::Edit(node, label, Wish::Exactly(edit)) => Some((node, label, edit)),
        _ => None,
    })
}

fn map_edits(script: &Script, mut change: impl FnMut(&mut Node, Label, &mut Edit)) -> Script {
    let mut script = script.clone();
    for step in &mut script.steps {
        if let Step::Edit(node, label, Wish::Exactly(edit)) = step {
            change(node, *label, edit);
        }
    }
    script
}

/// An insert that loses its left neighbour takes that one's place.
fn without(script: &Script, mut is_dropped: impl FnMut(usize, &Step) -> bool) -> Script {
    let (mut steps, mut heirs) = (Vec::new(), Vec::<(Label, Option<Label>)>::new());
    for (at, mut step) in script.steps.iter().copied().enumerate() {
        let is_dropped = is_dropped(at, &step);
        if let Step::Edit(_, label, Wish::Exactly(Edit::Insert { after, .. })) = &mut step {
            *after = heirs.iter().find(|(gone, _)| Some(*gone) == *after).map_or(*after, |h| h.1);
            heirs.extend(is_dropped.then_some((*label, *after)));
        }
        steps.extend((!is_dropped).then_some(step));
    }
    Script { nodes: script.nodes, steps }
}

/// Gives the steps of `gone` to `heir`, and closes the gap in the names, which keep their order.
fn renamed(mut script: Script, gone: Node, heir: Node) -> Script {
    let closes = script.nodes > 2;
    for node in script.steps.iter_mut().map(Step::node_mut) {
        *node = if *node == gone { heir } else { *node };
        *node -= usize::from(closes && *node > gone);
    }
    script.nodes -= usize::from(closes);
    script
}

impl Shrinker<'_, '_> {
    /// Keeps `script` if it fails too, and is smaller.
    fn attempt(&mut self, script: Script) -> bool {
        if script == self.script {
            return false;
        }
        let Some(failure) = self.session.retry(script) else { return false };
        let script = failure.script();
        let is_smaller = size(&script) < size(&self.script);
        if is_smaller {
            (self.best, self.script) = (failure, script);
        }
        is_smaller
    }

    /// If a fault needs a high clock, no edit of a tangled run can go. One node that makes all but
    /// the last few edits gets there with far fewer.
    fn straighten(&mut self) {
        let Script { nodes, steps } = self.script.clone();
        let places = (0..steps.len()).filter(|&at| matches!(steps[at], Step::Edit(..)));
        let places = Vec::from_iter(places);
        for &split in places.iter().skip(FEW).rev().take(6) {
            let early = Script { nodes, steps: steps[..split].to_vec() };
            let mut straight = Vec::new();
            for (_, label, edit) in edits(&early) {
                straight.push(Step::Edit(0, label, Wish::Exactly(edit)));
                straight.extend((1..nodes).map(|node| Step::Deliver(node, label)));
            }
            straight.extend(&steps[split..]);
            if self.attempt(Script { nodes, steps: straight }) {
                return;
            }
        }
    }

    fn drop_nodes(&mut self) {
        for gone in (0..self.script.nodes).rev() {
            let rest = without(&self.script, |_, step| *step.clone().node_mut() == gone);
            self.attempt(renamed(rest, gone, gone));
        }
    }

    fn join_nodes(&mut self) {
        for gone in (0..self.script.nodes).rev() {
            let mut heirs = (0..self.script.nodes).filter(|&heir| heir != gone);
            heirs.any(|heir| self.attempt(renamed(self.script.clone(), gone, heir)));
        }
    }

    /// Tries to do without all the steps of a sort, then each half of them, and so on.
    fn drop_steps(&mut self, is_of_sort: impl Fn(&Step) -> bool) {
        let places = |script: &Script| {
            Vec::from_iter((0..script.steps.len()).filter(|&at| is_of_sort(&script.steps[at])))
        };
        let mut width = places(&self.script).len();
        while width > 0 {
            let mut start = 0;
            while let Some(rest @ [_, ..]) = places(&self.script).get(start..) {
                let dropped = &rest[..width.min(rest.len())];
                let script = without(&self.script, |at, _| dropped.binary_search(&at).is_ok());
                start += if self.attempt(script) { 0 } else { width };
            }
            width = if width == 1 { 0 } else { width.div_ceil(2) };
        }
    }

    /// Two clocks that tie go on doing so only if each loses an edit.
    fn drop_pairs(&mut self) {
        let labels = Vec::from_iter(edits(&self.script).map(|(_, label, _)| label));
        for (done, &one) in labels.iter().enumerate().filter(|_| labels.len() <= FEW) {
            for &other in &labels[..done] {
                let pair = [one, other];
                let is_dropped =
                    |_, step: &Step| matches!(step, Step::Edit(_, at, _) if pair.contains(at));
                if self.attempt(without(&self.script, is_dropped)) {
                    return;
                }
            }
        }
    }

    fn simplify_edits(&mut self) {
        let mut letters = plain_letters();
        self.attempt(map_edits(&self.script, |_, _, edit| match edit {
            Edit::Insert { value, .. } => *value = letters.next().unwrap_or(*value),
            Edit::Add(member) | Edit::Remove(member) => *member = 0,
            Edit::Count(by) => *by = by.signum(),
            Edit::Delete { .. } => {}
        }));
        let all = Vec::from_iter(edits(&self.script));
        for &(_, label, _) in all.iter().filter(|_| all.len() <= FEW) {
            let Some((.., edit)) = edits(&self.script).find(|edit| edit.1 == label) else {
                continue;
            };
            for (author, simpler) in self.alternatives(edit) {
                self.attempt(map_edits(&self.script, |node, other, edit| {
                    if other == label {
                        (*node, *edit) = (author.unwrap_or(*node), simpler);
                    }
                }));
            }
        }
    }

    /// The edit by another author, or a plainer edit.
    fn alternatives(&self, edit: Edit) -> Vec<(Option<Node>, Edit)> {
        let is_free = |letter: &char| {
            edits(&self.script)
                .all(|(.., edit)| !matches!(edit, Edit::Insert { value, .. } if value == *letter))
        };
        let plainer = match edit {
            Edit::Insert { index, after, value } => vec![
                Edit::Insert { index: 0, after: None, value },
                Edit::Insert {
                    index,
                    after,
                    value: plain_letters().find(is_free).unwrap_or(value),
                },
            ],
            Edit::Count(by) => vec![Edit::Count(by.signum()), Edit::Count(1)],
            _ => Vec::new(),
        };
        let moved = (0..self.script.nodes).map(|node| (Some(node), edit));
        Vec::from_iter(moved.chain(plainer.into_iter().map(|edit| (None, edit))))
    }
}

/// In rising order, and more than any run has edits.
fn plain_letters() -> impl Iterator<Item = char> {
    ('a'..='z').chain('а'..='я').chain('一'..='龥')
}
