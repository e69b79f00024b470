//! Making a failing run small by playing simpler ones.
//!
//! What an implementation would have answered cannot be guessed, so every candidate is played and
//! judged afresh, and the result is always a run that really failed.

use fastrand::Rng;

use super::played::Played;
use super::session::Session;
use crate::datatype::simulate::{NodeNumber, Wish};
use crate::simulate::script::{NodeAction, Script};

/// Costly passes are tried only on a script with no more edits than this.
const FEW: usize = 24;
/// Sampling ends after so many tries without a gain.
const MOST_SAMPLES: usize = 600;

struct Shrinker<'a, 'b> {
    session: &'a mut Session<'b>,
    best: Played,
    script: Script,
}

/// Leaves out what the failure does not need.
pub(super) fn prune(session: &mut Session, failure: Played) -> Played {
    let mut shrinker = Shrinker { session, script: failure.script(), best: failure };
    shrinker.lighten();
    shrinker.straighten();
    shrinker.repeat(|it| it.drop_all());
    shrinker.repeat(|it| {
        it.make_all_plain();
        it.drop_pairs();
        it.move_edits();
    });
    shrinker.best
}

/// Tries random handfuls of the edits with other arguments, until at most `enough` are left. An edit
/// that means something else once others are left out defeats [`prune`], but may hit its mark so.
pub(super) fn sample(session: &mut Session, mut failure: Played, enough: usize) -> Played {
    let (mut rng, mut misses) = (Rng::with_seed(0), 0);
    while failure.edits() > enough && misses < MOST_SAMPLES && !session.is_spent() {
        let Some(script) = handful(&failure, &mut rng) else { break };
        misses += 1;
        if let Some(other) = session.fails(&script).filter(|it| it.edits() < failure.edits()) {
            (failure, misses) = (prune(session, other), 0);
        }
    }
    failure
}

/// The last edit, and a few of those before it. `None` if the edits have no arguments to vary.
fn handful(failure: &Played, rng: &mut Rng) -> Option<Script> {
    let mut kept = places(&failure.script(), is_edit);
    let last = kept.pop()?;
    if rng.bool() {
        kept.drain(..kept.len().saturating_sub(FEW / 2));
    }
    rng.shuffle(&mut kept);
    kept.truncate(rng.usize(2..10).min(failure.edits() - 2));
    kept.push(last);
    let (keeps_states, mut actions) = (failure.edits() <= 2 * FEW && rng.bool(), Vec::new());
    for (at, taken) in failure.taken.iter().enumerate() {
        let action = match &taken.action {
            NodeAction::Edit(label, wishes) if kept.contains(&at) => {
                let varied = wishes.iter().map(|wish| wish.varied(rng));
                NodeAction::Edit(*label, varied.collect::<Option<_>>()?)
            }
            NodeAction::Edit(..) | NodeAction::Read => continue,
            NodeAction::Merge(_) if !keeps_states => {
                actions
                    .extend(taken.brought.iter().map(|&it| (taken.node, NodeAction::Deliver(it))));
                continue;
            }
            NodeAction::Snapshot(_) | NodeAction::Restart | NodeAction::Collect
                if !keeps_states =>
            {
                continue;
            }
            other => other.clone(),
        };
        actions.push((taken.node, action));
    }
    Some(Script { nodes: failure.nodes, actions })
}

/// Makes the edits of a pruned failure as plain as they can be.
pub(super) fn polish(session: &mut Session, failure: Played) -> Played {
    let mut shrinker = Shrinker { session, script: failure.script(), best: failure };
    shrinker.repeat(|it| {
        it.simplify_edits();
        it.drop_pairs();
        it.move_edits();
    });
    shrinker.best
}

/// What a reader has to take in, the weightiest first.
fn size(script: &Script) -> (usize, usize, usize, usize, u64) {
    let weights = script.actions.iter().map(|(_, action)| match action {
        NodeAction::Edit(_, wishes) => (usize::from(wishes.len() > 1), 1),
        NodeAction::Batch(labels) => (1, labels.len()),
        NodeAction::Deliver(_) | NodeAction::Read => (0, 1),
        NodeAction::Snapshot(_)
        | NodeAction::Merge(_)
        | NodeAction::Restart
        | NodeAction::Collect => (1, 1),
    });
    let (special, actions) = weights.fold((0, 0), |sum, it| (sum.0 + it.0, sum.1 + it.1));
    let oddness = script.wishes().map(|wish| wish.oddness()).sum();
    (script.wishes().count(), special, script.nodes, actions, oddness)
}

fn is_edit(action: &NodeAction) -> bool {
    matches!(action, NodeAction::Edit(..))
}

fn is_read(action: &NodeAction) -> bool {
    matches!(action, NodeAction::Read)
}

fn places(script: &Script, is_of_sort: impl Fn(&NodeAction) -> bool) -> Vec<usize> {
    Vec::from_iter((0..script.actions.len()).filter(|&at| is_of_sort(&script.actions[at].1)))
}

fn without(script: &Script, is_dropped: impl Fn(usize, NodeNumber) -> bool) -> Script {
    let kept = script.actions.iter().enumerate().filter(|(at, (node, _))| !is_dropped(*at, *node));
    Script { nodes: script.nodes, actions: kept.map(|(_, action)| action.clone()).collect() }
}

/// Puts other actions of the same node in the place of one.
fn replaced(script: &Script, at: usize, others: impl IntoIterator<Item = NodeAction>) -> Script {
    let (mut script, node) = (script.clone(), script.actions[at].0);
    script.actions.splice(at..=at, others.into_iter().map(|action| (node, action)));
    script
}

/// Changes each wish, which is given with its number in the script.
fn with_wishes(script: &Script, change: impl Fn(usize, &Wish) -> Wish) -> Script {
    let (mut script, mut numbers) = (script.clone(), 0..);
    for (_, action) in &mut script.actions {
        if let NodeAction::Edit(_, wishes) = action {
            wishes.iter_mut().zip(&mut numbers).for_each(|(wish, at)| *wish = change(at, wish));
        }
    }
    script
}

/// Gives the actions of `gone` to `heir`, and closes the gap in the names, which keep their order.
fn renamed(mut script: Script, gone: NodeNumber, heir: NodeNumber) -> Script {
    let closes = script.nodes > 2;
    for (node, _) in &mut script.actions {
        *node = if *node == gone { heir } else { *node };
        *node -= usize::from(closes && *node > gone);
    }
    script.nodes -= usize::from(closes);
    script
}

impl Shrinker<'_, '_> {
    /// Keeps `script` if it fails too, and is smaller.
    fn attempt(&mut self, script: Script) -> bool {
        if self.session.is_spent() {
            return false;
        }
        let edits = self.best.edits();
        (self.session.settings.progress)(format_args!("shrinking a failure of {edits} edits"));
        let Some(failure) = self.session.fails(&script) else { return false };
        let script = failure.script();
        let is_smaller = size(&script) < size(&self.script);
        if is_smaller {
            (self.best, self.script) = (failure, script);
        }
        is_smaller
    }

    /// Runs `pass` until it gains nothing. After a gain, something else may have become needless.
    fn repeat(&mut self, pass: impl Fn(&mut Self)) {
        loop {
            let before = size(&self.script);
            pass(self);
            if size(&self.script) == before {
                return;
            }
            self.drop_all();
        }
    }

    fn drop_all(&mut self) {
        self.drop_nodes();
        self.drop_actions(|it| {
            matches!(it, NodeAction::Snapshot(_) | NodeAction::Restart | NodeAction::Collect)
        });
        self.drop_actions(is_edit);
        self.take_apart();
        self.join_nodes();
        self.drop_actions(|it| {
            matches!(it, NodeAction::Deliver(_) | NodeAction::Batch(_) | NodeAction::Merge(_))
        });
        self.drop_actions(is_read);
    }

    /// A long run is costly to play. So first try to do without all merges and batches, all needless
    /// reads and most nodes, in a few big steps.
    fn lighten(&mut self) {
        if self.best.edits() <= FEW {
            return;
        }
        let mut actions = Vec::new();
        for taken in &self.best.taken {
            let singly = |label: &usize| (taken.node, NodeAction::Deliver(*label));
            match &taken.action {
                NodeAction::Merge(_) => actions.extend(taken.brought.iter().map(singly)),
                NodeAction::Batch(labels) => actions.extend(labels.iter().map(singly)),
                NodeAction::Snapshot(_) | NodeAction::Restart | NodeAction::Collect => {}
                other => actions.push((taken.node, other.clone())),
            }
        }
        self.attempt(Script { nodes: self.script.nodes, actions });
        let (script, reads) = (&self.script, places(&self.script, is_read));
        let needless = &reads[..reads.len().saturating_sub(1)];
        self.attempt(without(script, |at, _| needless.binary_search(&at).is_ok()));
        self.drop_nodes();
        self.join_nodes();
    }

    /// If a fault needs a high clock, no edit of a tangled run can go. One node that makes all but
    /// the last few edits gets there with far fewer.
    fn straighten(&mut self) {
        let Script { nodes, actions } = self.script.clone();
        for split in places(&self.script, is_edit).into_iter().skip(FEW).rev().take(6) {
            let mut straight = Vec::new();
            for (_, action) in &actions[..split] {
                if let NodeAction::Edit(label, _) = action {
                    straight.push((0, action.clone()));
                    straight.extend((1..nodes).map(|node| (node, NodeAction::Deliver(*label))));
                }
            }
            straight.extend_from_slice(&actions[split..]);
            if self.attempt(Script { nodes, actions: straight }) {
                return;
            }
        }
    }

    fn drop_nodes(&mut self) {
        for gone in (0..self.script.nodes).rev() {
            let rest = without(&self.script, |_, node| node == gone);
            if self.script.nodes > 2 || rest.actions.len() < self.script.actions.len() {
                self.attempt(renamed(rest, gone, gone));
            }
        }
    }

    fn join_nodes(&mut self) {
        for gone in (0..self.script.nodes).rev() {
            let acts = self.script.actions.iter().any(|(node, _)| *node == gone);
            let mut heirs = (0..self.script.nodes).filter(|&heir| acts && heir != gone);
            heirs.any(|heir| self.attempt(renamed(self.script.clone(), gone, heir)));
        }
    }

    /// Tries to do without all the actions of a sort, then each half of them, and so on.
    fn drop_actions(&mut self, is_of_sort: impl Fn(&NodeAction) -> bool) {
        let mut width = places(&self.script, &is_of_sort).len();
        while width > 0 {
            let mut start = 0;
            while let Some(rest @ [_, ..]) = places(&self.script, &is_of_sort).get(start..) {
                let dropped = &rest[..width.min(rest.len())];
                let script = without(&self.script, |at, _| dropped.binary_search(&at).is_ok());
                start += if self.attempt(script) { 0 } else { width };
            }
            width = if width == 1 { 0 } else { width.div_ceil(2) };
        }
    }

    /// Tries transactions, batches and merges in smaller pieces.
    fn take_apart(&mut self) {
        let mut at = 0;
        while at < self.script.actions.len() {
            let mut choices = self.pieces(at).into_iter();
            at += usize::from(!choices.any(|it| self.attempt(replaced(&self.script, at, it))));
        }
    }

    fn pieces(&self, at: usize) -> Vec<Vec<NodeAction>> {
        fn less_one<T: Clone>(all: &[T]) -> impl Iterator<Item = Vec<T>> {
            let gaps = (0..all.len()).filter(|_| (2..=FEW).contains(&all.len()));
            gaps.map(|gap| [&all[..gap], &all[gap + 1..]].concat())
        }
        let singly =
            |labels: &[usize]| Vec::from_iter(labels.iter().copied().map(NodeAction::Deliver));
        match &self.script.actions[at].1 {
            NodeAction::Edit(label, wishes) => {
                let mut choices = Vec::from_iter(
                    less_one(wishes).map(|rest| vec![NodeAction::Edit(*label, rest)]),
                );
                // The last edit keeps the label, and its delivery brings the others along.
                if let [firsts @ .., last] = &wishes[..]
                    && !firsts.is_empty()
                {
                    let labels = self.unused_label()..;
                    let edits = labels.zip(firsts).chain([(*label, last)]);
                    choices.push(
                        edits.map(|(it, wish)| NodeAction::Edit(it, vec![wish.clone()])).collect(),
                    );
                }
                choices
            }
            NodeAction::Batch(labels) => {
                let smaller = less_one(labels).map(|rest| vec![NodeAction::Batch(rest)]);
                Vec::from_iter([singly(labels)].into_iter().chain(smaller))
            }
            NodeAction::Merge(_) => vec![singly(&self.best.taken[at].brought)],
            NodeAction::Deliver(_)
            | NodeAction::Read
            | NodeAction::Snapshot(_)
            | NodeAction::Restart
            | NodeAction::Collect => Vec::new(),
        }
    }

    fn unused_label(&self) -> usize {
        let labels = self.script.actions.iter().filter_map(|(_, action)| match action {
            NodeAction::Edit(label, _) => Some(label + 1),
            _ => None,
        });
        labels.max().unwrap_or_default()
    }

    /// The places of the edits, unless there are many.
    fn few_edits(&self) -> Vec<usize> {
        Some(places(&self.script, is_edit)).filter(|all| all.len() <= FEW).unwrap_or_default()
    }

    /// Two clocks that tie go on doing so only if each loses an edit.
    fn drop_pairs(&mut self) {
        let edits = self.few_edits();
        for (done, &one) in edits.iter().enumerate() {
            for &other in &edits[..done] {
                if self.attempt(without(&self.script, |at, _| at == one || at == other)) {
                    return;
                }
            }
        }
    }

    /// Has each edit made by another node.
    fn move_edits(&mut self) {
        for at in self.few_edits() {
            let author = self.script.actions[at].0;
            for node in (0..self.script.nodes).filter(|&node| node != author) {
                let mut script = self.script.clone();
                script.actions[at].0 = node;
                if self.attempt(script) {
                    return;
                }
            }
        }
    }

    fn make_all_plain(&mut self) {
        let plain = with_wishes(&self.script, |_, wish| wish.plainest());
        if size(&plain) < size(&self.script) {
            self.attempt(plain);
        }
    }

    fn simplify_edits(&mut self) {
        let mut number = 0;
        while number < self.best.edits() && self.best.edits() <= FEW {
            let wish = Vec::from_iter(self.script.wishes())[number].clone();
            let mut simpler = wish.simpler().into_iter().filter(|it| it.oddness() < wish.oddness());
            let is_simplified = simpler.any(|simpler| {
                let put = |at, old: &Wish| if at == number { simpler.clone() } else { old.clone() };
                self.attempt(with_wishes(&self.script, put))
            });
            number += usize::from(!is_simplified);
        }
    }
}
