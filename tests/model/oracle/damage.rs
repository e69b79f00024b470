//! Ways to spoil a run. None promises a fault; the model says what came of it.

use std::collections::BTreeSet;

use crdtcheck::Order;
use serde_json::{Value, json};

use super::dice::Dice;
use super::extended::judge;
use super::reference::{blanks, items};
use super::trace::{Action, Content, Id, Line, Op, Shown, Trace, What, Write};

/// Up to `most` changes, after which the reads may be made those of a faithful implementation.
pub fn damage(trace: &mut Trace, most: usize, dice: &mut Dice) {
    for _ in 0..=dice.below(most) {
        (0..20).find_map(|_| change(trace, dice));
    }
    if !trace.has_lists() && dice.one_in(2) {
        make_reads_faithful(trace);
    }
}

/// Makes each read show the model's state, where there is one.
pub fn make_reads_faithful(trace: &mut Trace) {
    for (line, right) in judge(trace).map(|judged| judged.at_reads).unwrap_or_default() {
        trace.lines[line].what = What::Read(right);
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
    let first = trace.lines.iter().find(|line| line.what.counts()).cloned();
    for node in BTreeSet::from_iter(trace.lines.iter().map(|line| line.node)) {
        let count = trace.lines.iter().filter(|line| line.node == node).count();
        let from = if dice.one_in(3) { 0 } else { dice.below(count) };
        let to = if dice.one_in(2) { count } else { from + dice.below(count - from + 1) };
        let mut positions = 0..;
        trace.lines.retain(|l| l.node != node || (from..to).contains(&positions.next().unwrap()));
    }
    if !trace.has(What::counts) {
        trace.lines.extend(first);
    }
    trace.partial = true;
}

/// Numbers the lines and loses some, but never all that count.
pub fn lose_lines(trace: &mut Trace, dice: &mut Dice) {
    let (kept, rarity) =
        (trace.lines.iter().position(|line| line.what.counts()), dice.of(&[4, 12]));
    for (at, line) in trace.lines.iter_mut().enumerate() {
        if Some(at) != kept && dice.one_in(if line.what == What::Restart { 3 } else { rarity }) {
            line.what = What::Lost;
        }
    }
    trace.numbered = true;
}

/// Keeps some of the `state` events and restarts, if there are any states, and nothing else.
pub fn sample_states(trace: &mut Trace, dice: &mut Dice) {
    let is_state = |line: &Line| matches!(line.what, What::State { .. });
    let (mut sample, rarity) = (trace.lines.clone(), dice.of(&[2, 5, 100]));
    sample.retain(|line| (is_state(line) || line.what == What::Restart) && !dice.one_in(rarity));
    if sample.iter().any(is_state) {
        trace.lines = sample;
    }
}

/// `None` if the change that it tried does not fit the line that it picked.
fn change(trace: &mut Trace, dice: &mut Dice) -> Option<()> {
    let has_lists = trace.has_lists();
    let lines = &mut trace.lines;
    let (at, to) = (dice.below(lines.len()), dice.below(lines.len()));
    let (node, other) = (lines[at].node, lines[to].clone());
    // A list may not have a value twice.
    let copyable = !has_lists || !matches!(lines[at].what, What::Broadcast { .. });
    match dice.below(20) {
        0 | 1 if lines.iter().filter(|line| line.what.counts()).count() > 1 => {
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
        10 => {
            let id = some_id(lines, dice);
            let new = [What::Saved, What::Loaded, What::Loaded, What::Receive(id), What::Failure];
            lines.insert(at, Line { node, what: dice.pick(new)? });
        }
        11 => return share_stamp(lines, dice),
        12 => {
            // The last thing that a node loads.
            let end = dice.pick((1..lines.len()).filter(|&at| lines[at].what == What::Loaded))?;
            lines.remove(end - 1);
        }
        _ => {
            let id = some_id(lines, dice);
            return rewrite(&mut lines[at].what, id, dice);
        }
    }
    Some(())
}

/// Gives a write the stamp of another.
fn share_stamp(lines: &mut [Line], dice: &mut Dice) -> Option<()> {
    let ops = lines.iter_mut().flat_map(|line| match &mut line.what {
        What::Broadcast { ops, .. } => &mut ops[..],
        _ => &mut [],
    });
    let mut stamps = Vec::from_iter(ops.filter_map(|op| match &mut op.action {
        Action::Write(write) => write.stamp.as_mut(),
        _ => None,
    }));
    let (from, to) = (dice.pick(0..stamps.len())?, dice.below(stamps.len()));
    *stamps[to] = stamps[from].clone();
    Some(())
}

fn some_id(lines: &[Line], dice: &mut Dice) -> Id {
    let ids = lines.iter().flat_map(|line| match &line.what {
        What::Broadcast { id, ops, .. } => ops.iter().filter_map(Op::creates).chain([id]).collect(),
        _ => Vec::new(),
    });
    dice.pick(ids).filter(|_| !dice.one_in(8)).cloned().unwrap_or(Id::Text("nobody".into()))
}

fn rewrite(what: &mut What, new: Id, dice: &mut Dice) -> Option<()> {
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
        (What::Deliver { id, .. }, 4) | (What::Receive(id), _) => *id = new,
        (What::State { version, .. }, 0) => *version = dice.below(2) as u64,
        (What::Read(shown) | What::State { shown, .. }, _) => return spoil(shown, dice),
        (What::Snapshot(id) | What::Merge(id) | What::ReceiveSnapshot(id), other) => *id = other,
        _ => return None,
    }
    Some(())
}

pub fn spoil(shown: &mut Shown, dice: &mut Dice) -> Option<()> {
    match (shown, dice.below(3)) {
        (Shown { digest: Some(digest), .. }, 0) => *digest ^= 1,
        (Shown { values: Some(values), .. }, 1) => {
            spoil_value(values, dice)?;
            // An optional field that is `null` is not there.
            if values.is_null() {
                *values = json!([]);
            }
        }
        (shown, _) => spoil_value(shown.value.as_mut()?, dice)?,
    }
    Some(())
}

/// Changes the value at one place, at any depth.
fn spoil_value(value: &mut Value, dice: &mut Dice) -> Option<()> {
    match (&mut *value, dice.below(8)) {
        (_, 7) if dice.one_in(2) => *value = dice.pick(blanks())?,
        (Value::Number(number), _) => *value = json!(number.as_i64()? + 1),
        (Value::Object(map), 0) => _ = map.insert(dice.of(&["k", "l"]).into(), json!("x")),
        (Value::Object(map), 1) => _ = map.remove(&dice.pick(map.keys().cloned())?),
        (Value::Object(map), _) => spoil_value(dice.pick(map.values_mut())?, dice)?,
        (Value::Array(items), 0..3) if items.iter().any(|item| !item.is_string()) => {
            spoil_value(dice.pick(items.iter_mut().filter(|item| !item.is_string()))?, dice)?;
        }
        (Value::Array(items), _) => spoil_items(items, dice)?,
        (Value::String(_), _) => {
            let mut letters = items(value)?;
            spoil_items(&mut letters, dice)?;
            *value = json!(String::from_iter(letters.iter().filter_map(Value::as_str)));
        }
        _ => *value = json!("x"),
    }
    Some(())
}

fn spoil_items(items: &mut Vec<Value>, dice: &mut Dice) -> Option<()> {
    let (at, to) = (dice.below(items.len() + 1), dice.below(items.len() + 1));
    match dice.below(6) {
        0 => items.insert(at, json!("x")),
        1 => items.insert(to, items.get(at)?.clone()),
        2 if at < items.len() => _ = items.remove(at),
        _ if at != to && at.max(to) < items.len() => items.swap(at, to),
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
        (Action::Write(Write { stamp: Some(stamp), .. }), 0) => *stamp = new,
        (Action::Write(Write { key: Some(key), .. }), 1) => *key = dice.of(&["k", "l"]).into(),
        (Action::Write(Write { content, .. }), _) => {
            *content = content.as_ref().map(|_| Content::from('x')).filter(|_| !dice.one_in(3));
        }
    }
}
