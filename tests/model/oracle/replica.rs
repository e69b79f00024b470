//! The reference state of one history: the paper's datatypes, with objects, `by`, tags that are
//! cancelled before they arrive, `list`, and the writes of maps and registers.

use std::collections::BTreeSet;
use std::mem::take;
use std::rc::Rc;

use crdtcheck::{Datatype, Order};

use super::maps::{Origin, Sent, Writes};
use super::paper::{Elt, OrSet, RgaOp, SetOp, State};
use super::trace::{Action, Content, Id, Op, Trace};

#[derive(Clone, Default)]
pub struct Object {
    /// For a `list`, in the order of arrival.
    pub elements: Vec<Elt<Id, Content>>,
    set: OrSet<Id>,
    pub sum: i128,
    pub writes: Writes,
    deleted: BTreeSet<Id>,
    cancelled: BTreeSet<(char, Id)>,
    pub touched: bool,
}

impl Object {
    pub fn visible(&self) -> impl Iterator<Item = &Elt<Id, Content>> {
        self.elements.iter().filter(|element| !element.2)
    }

    pub fn tags(&self, value: char) -> BTreeSet<Id> {
        self.set.get(&value).cloned().unwrap_or_default()
    }

    pub fn members(&self) -> impl Iterator<Item = char> {
        self.set.iter().filter(|(_, tags)| !tags.is_empty()).map(|(&value, _)| value)
    }

    /// Whether the operation may be broadcast in this state, whatever its message's id.
    pub fn valid(&self, op: &Op) -> bool {
        let any = Id::Integer(0);
        let id = op.creates().unwrap_or(&any);
        rga_op(op).is_none_or(|oper| self.elements.valid_msg(id, &oper))
            && set_op(op).is_none_or(|oper| self.set.valid_msg(id, &oper))
    }

    /// `None` if the interpreter fails. A remove must have its tags.
    pub fn apply(&mut self, op: &Op, origin: Origin, trace: &Trace) -> Option<()> {
        self.touched = true;
        let list = trace.objects[op.object] == Datatype::List;
        match &op.action {
            Action::Count { by } => self.sum += i128::from(*by),
            Action::Write(write) => {
                self.writes.0.push(Rc::new(Sent { write: write.clone(), origin }))
            }
            Action::Insert { id, value, .. } if list => {
                self.elements.push((id.clone(), value.clone(), self.deleted.contains(id)));
            }
            Action::Delete { target } if list => {
                self.deleted.insert(target.clone());
                self.elements.iter_mut().for_each(|e| e.2 |= e.0 == *target);
            }
            Action::Insert { .. } | Action::Delete { .. } => {
                self.elements = take(&mut self.elements).interp(&rga_op(op)?)?;
            }
            Action::Add { id, value } if self.cancelled.contains(&(*value, id.clone())) => {}
            Action::Add { .. } => self.set = take(&mut self.set).interp(&set_op(op)?)?,
            Action::Remove { value, tags } => {
                if trace.order != Order::Causal {
                    self.cancelled.extend(tags.iter().flatten().map(|tag| (*value, tag.clone())));
                }
                self.set = take(&mut self.set).interp(&set_op(op)?)?;
            }
        }
        Some(())
    }

    /// The operation, with the tags that a remove leaves out taken from this state.
    pub fn complete(&self, op: &Op) -> Op {
        let mut op = op.clone();
        if let Action::Remove { value, tags } = &mut op.action {
            tags.get_or_insert_with(|| self.tags(*value));
        }
        op
    }
}

pub fn rga_op(op: &Op) -> Option<RgaOp<Id, Content>> {
    match op.action.clone() {
        Action::Insert { id, after, value } => Some(RgaOp::Insert((id, value, false), after)),
        Action::Delete { target } => Some(RgaOp::Delete(target)),
        _ => None,
    }
}

pub fn set_op(op: &Op) -> Option<SetOp<Id>> {
    match op.action.clone() {
        Action::Add { id, value } => Some(SetOp::Add(id, value)),
        Action::Remove { value, tags } => Some(SetOp::Rem(tags?, value)),
        _ => None,
    }
}
