//! Ways to spoil a run. None promises a fault; the model says what came of it.

use std::collections::BTreeSet;

use crdtcheck::{Datatype, Order};

use super::dice::Dice;
use super::extended::judge;
use super::trace::{Action, Id, Line, Op, Shown, Trace, What};

/// Up to `most` changes, after which the reads may be made those of a faithful implementation.
pub fn damage(trace: &mut Trace, most: usize, dice: &mut Dice) {
    for _ in 0..=dice.below(most) {
        (0..20).find_map(|_| change(trace, dice));
    }
    if trace.objects[0] != Datatype::List && dice.one_in(2) {
        make_reads_faithful(trace);
    }
}

/// Makes each read show the model's state, where there is one.
pub fn make_reads_faithful(trace: &mut Trace) {
    for (line, right) in judge(trace).map(|judged| judged.at_reads).unwrap_or_default() {
        if let What::Read { value, digest, .. } = &mut trace.lines[line].what {
            (*value, *digest) = (Some(right), None);
        }
    }
}

/// Keeps the lines of each node in order, and mixes the nodes anew.
pub fn interleave(trace: &mut Trace, dice: &mut Dice) {
    let mut turns = Vec::from_iter(trace.lines.iter().map(|line| line.node));
    match dice.below(4) {
        0 => turns.sort_unstable(),
        1 => turns.sort_unstable_by(|a, b| b.cmp(a)),
        _ => dice.shuffle(&mut turns),
    }
    let mut logs = vec![Vec::new(); turns.iter().max().map_or(0, |last| last + 1)];
    trace.lines.drain(..).rev().for_each(|line| logs[line.node].push(line));
    trace.lines = turns.into_iter().filter_map(|node| logs[node].pop()).collect();
}

/// Keeps a window of each node's lines, and the first line if nothing else is left.
pub fn cut_windows(trace: &mut Trace, dice: &mut Dice) {
    let first = trace.lines.iter().find(|line| line.what != What::Note).cloned();
    for node in BTreeSet::from_iter(trace.lines.iter().map(|line| line.node)) {
        let count = trace.lines.iter().filter(|line| line.node == node).count();
        let from = if dice.one_in(3) { 0 } else { dice.below(count) };
        let to = if dice.one_in(2) { count } else { from + dice.below(count - from + 1) };
        let mut positions = 0..;
        trace.lines.retain(|l| l.node != node || (from..to).contains(&positions.next().unwrap()));
    }
    if trace.lines.iter().all(|line| line.what == What::Note) {
        trace.lines.extend(first);
    }
    trace.partial = true;
}

/// `None` if the change that it tried does not fit the line that it picked.
fn change(trace: &mut Trace, dice: &mut Dice) -> Option<()> {
    let lines = &mut trace.lines;
    let (at, to) = (dice.below(lines.len()), dice.below(lines.len()));
    let (node, other) = (lines[at].node, lines[to].clone());
    // A list may not have a value twice.
    let copyable =
        trace.objects[0] != Datatype::List || !matches!(lines[at].what, What::Broadcast { .. });
    match dice.below(16) {
        0 | 1 if lines.iter().filter(|line| line.what != What::Note).count() > 1 => {
            lines.remove(at);
        }
        2 | 3 => {
            let line = lines.remove(at);
            lines.insert(to, line);
        }
        4 | 5 => {
            let next = (at + 1..lines.len()).find(|&next| lines[next].node == node)?;
            lines.swap(at, next);
        }
        6 if copyable => lines.insert(to, lines[at].clone()),
        7 if copyable => lines.insert(to, Line { node: other.node, what: lines[at].what.clone() }),
        8 if dice.one_in(2) => lines.insert(at, Line { node, what: What::Restart }),
        8 => lines[at].node = other.node,
        9 if dice.one_in(2) => trace.order = dice.of(&[Order::Causal, Order::Fifo, Order::Deps]),
        _ => {
            let id = some_id(lines, dice);
            return rewrite(&mut lines[at].what, id, &trace.objects, dice);
        }
    }
    Some(())
}

fn some_id(lines: &[Line], dice: &mut Dice) -> Id {
    let ids = lines.iter().flat_map(|line| match &line.what {
        What::Broadcast { id, ops, .. } => ops.iter().filter_map(Op::creates).chain([id]).collect(),
        _ => Vec::new(),
    });
    dice.pick(ids).filter(|_| !dice.one_in(8)).cloned().unwrap_or(Id::Text("nobody".into()))
}

fn rewrite(what: &mut What, new: Id, objects: &[Datatype], dice: &mut Dice) -> Option<()> {
    match (what, dice.below(6)) {
        (What::Broadcast { deps, .. }, 0) => deps.push(new),
        (What::Broadcast { id, ops, batch, .. }, 1) => {
            if let (false, Action::Insert { id, .. } | Action::Add { id, .. }) =
                (batch, &mut ops.first_mut()?.action)
            {
                *id = new.clone();
            }
            *id = new;
        }
        (What::Broadcast { ops, .. }, _) | (What::Deliver { ops: Some(ops), .. }, 0..4) => {
            let op = dice.pick(ops)?;
            rewrite_action(&mut op.action, new, dice);
        }
        (What::Deliver { id, .. }, 4) => *id = new,
        (What::Read { digest: Some(digest), .. }, 0..3) => *digest ^= 1,
        (What::Read { value: Some(Shown::Number(number)), .. }, _) => *number += 1,
        (What::Read { object, value: Some(Shown::Items(items)), .. }, how) => {
            let (at, to) = (dice.below(items.len() + 1), dice.below(items.len() + 1));
            match how {
                0 if objects[*object] != Datatype::Counter => items.insert(at, 'x'),
                1 => items.insert(to, *items.get(at)?),
                2 if at < items.len() => _ = items.remove(at),
                _ if at != to && at.max(to) < items.len() => items.swap(at, to),
                _ => return None,
            }
        }
        (What::Snapshot(id) | What::Merge(id), other) => *id = other,
        _ => return None,
    }
    Some(())
}

fn rewrite_action(action: &mut Action, new: Id, dice: &mut Dice) {
    match (action, dice.below(3)) {
        (Action::Insert { id, .. }, 0) | (Action::Add { id, .. }, 0 | 1) => *id = new,
        (Action::Insert { after, .. }, _) => *after = (!dice.one_in(4)).then_some(new),
        (Action::Delete { target }, _) => *target = new,
        (Action::Remove { tags: Some(tags), .. }, 0) => _ = tags.pop_first(),
        (Action::Remove { tags: Some(tags), .. }, 1) => _ = tags.insert(new),
        (Action::Add { value, .. } | Action::Remove { value, .. }, _) => {
            *value = dice.of(&['x', 'y']);
        }
        (Action::Count { by }, _) => *by += 1,
    }
}
