//! The sequences of a generated trace. They order their elements as an RGA does.

use std::fmt::Write;
use std::rc::Rc;

use super::{ListWish, Made, Screen};
use crate::datatype::ElementOrder;
use crate::datatype::simulate::{
    Cast, MessageIds, NodeNumber, Replicas, Stage, Wish, own, write_array,
};
use crate::json::JsonObject;

/// A list this long gets deletes in place of inserts, so that the size of a read is bounded.
const LONGEST: usize = 200;

/// An element goes by the number of the message that inserted it.
#[derive(Clone, Copy)]
enum ListOp {
    Insert { after: Option<usize>, letter: char },
    Delete { target: usize },
}

pub(super) struct Lists {
    has_unique_values: bool,
    ops: Vec<ListOp>,
    screens: Vec<Screen>,
    /// All elements. Inserts commute, so each replica's list is a part of this one.
    order: ElementOrder,
}

/// A wish that is no user's: it leaves the cursor alone, and may make the list too long.
pub(super) fn exactly(wish: ListWish) -> ListWish {
    ListWish { made: Some(Made { names: Vec::new(), left: Rc::default() }), ..wish }
}

impl Lists {
    pub fn new(nodes: usize, has_unique_values: bool) -> Self {
        let screens = vec![Screen::default(); nodes];
        Self { has_unique_values, ops: Vec::new(), screens, order: ElementOrder::default() }
    }

    fn write_element(&self, out: &mut String, element: usize) {
        if let ListOp::Insert { letter, .. } = self.ops[element] {
            out.extend(['"', letter]);
            if self.has_unique_values {
                let _ = write!(out, "{element}");
            }
            out.push('"');
        }
    }
}

impl Replicas for Lists {
    fn prepare(&mut self, node: NodeNumber, wish: &Wish, ids: &MessageIds) {
        let (wish, Screen { elements, cursor }): (&ListWish, _) =
            (own(wish), &mut self.screens[node]);
        let (len, is_users) = (elements.len(), wish.made.is_none());
        let mut index = wish.spot.index(len, *cursor);
        if len > 0 && (wish.deletes || is_users && len >= LONGEST) {
            index = index.min(len - 1);
            self.ops.push(ListOp::Delete { target: elements[index] });
        } else {
            let after = index.checked_sub(1).map(|left| elements[left]);
            let is_less = |one: u32, other: u32| ids.key(one as usize) < ids.key(other as usize);
            self.order.insert(self.ops.len() as u32, after.map(|left| left as u32), &is_less);
            self.ops.push(ListOp::Insert { after, letter: wish.letters[0].unwrap_or('?') });
            index += 1;
        }
        if is_users {
            *cursor = index;
        }
    }

    fn apply(&mut self, node: NodeNumber, message: usize, _: &MessageIds) {
        let elements = &mut self.screens[node].elements;
        match self.ops[message] {
            ListOp::Insert { after, .. } => {
                let own = self.order.rank(message as u32);
                let is_before = |&other: &usize| self.order.rank(other as u32) < own;
                // Mostly it belongs right behind its anchor, which saves the search.
                let anchor = elements.iter().position(|&other| Some(other) == after);
                let mut at = anchor.map_or(0, |anchor| anchor + 1);
                if elements.get(at).is_some_and(is_before) {
                    at += elements[at..].partition_point(is_before);
                }
                elements.insert(at, message);
            }
            ListOp::Delete { target } => elements.retain(|&element| element != target),
        }
    }

    fn write_op(&self, out: &mut String, message: usize, ids: &MessageIds) {
        match self.ops[message] {
            ListOp::Insert { after, .. } => {
                out.push_str(r#"{"type":"insert","after":"#);
                match after {
                    Some(left) => ids.write(out, left),
                    None => out.push_str("null"),
                }
                out.push_str(r#","value":"#);
                self.write_element(out, message);
            }
            ListOp::Delete { target } => {
                out.push_str(r#"{"type":"delete","target":"#);
                ids.write(out, target);
            }
        }
        out.push('}');
    }

    fn write_value(&self, out: &mut String, node: NodeNumber) {
        let elements = &self.screens[node].elements;
        write_array(out, elements, |out, &element| self.write_element(out, element));
    }
}

pub(in crate::datatype) fn delete_an_unseen_element(stage: &mut Stage, cast: &Cast) {
    let second = stage.prepare(cast.a, &cast.other);
    stage.own::<Lists>().ops[second] = ListOp::Delete { target: cast.first };
    stage.send_ahead(cast, second);
}

pub(in crate::datatype) fn mistake_insert(stage: &mut Stage, cast: &Cast) {
    stage.mistake_edit(cast, &JsonObject::of("type", "insert").with("index", 0).with("value", "!"));
}

/// A read swaps two elements of which one was put right behind the other.
pub(in crate::datatype) fn swap_neighbours(stage: &mut Stage, &Cast { a, b, first, .. }: &Cast) {
    stage.publish(a, first, None);
    let second = stage.prepare(b, &(Rc::new(exactly(ListWish::insert(1, "!"))) as Wish));
    stage.publish(b, second, None);
    stage.own::<Lists>().screens[b].elements.swap(0, 1);
    stage.read(b, "");
    stage.own::<Lists>().screens[b].elements.swap(0, 1);
}
