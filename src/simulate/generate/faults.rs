//! For each rule, a few events that break it and as little else as possible.

use super::{Recipe, Writer};
use crate::error::{Error, Result};
use crate::rule::Rule::{self, *};
use crate::simulate::script::{Edit, Kind, Label, Node};

pub(super) fn check_possible(rule: Rule, recipe: &Recipe) -> Result<()> {
    let why = match (rule, recipe.kind) {
        (BroadcastOnlyValidMsgs, Kind::Counter) => "every operation of a counter is valid",
        (ListOrder, kind) if kind != Kind::List => "it applies only to --datatype list",
        (RgaIdOrder, kind) if kind != Kind::Rga => "it applies only to --datatype rga",
        (MsgIdUnique | CausalDelivery | HbConsistent | EventualDelivery, _) if recipe.nodes < 2 => {
            "that takes --nodes 2 or more"
        }
        _ => return Ok(()),
    };
    Err(Error::new(format!("this trace cannot break {rule}: {why}")))
}

/// Whether the fault leaves the nodes with different messages, so that more would break other rules.
pub(super) fn ends_the_run(rule: Rule) -> bool {
    matches!(
        rule,
        DeliveryHasACause | DeliverLocally | CausalDelivery | EventualDelivery | SecProgress
    )
}

/// No fault takes more than two messages and two other events.
pub(super) fn most_events(nodes: u64) -> u64 {
    2 * (nodes + 1) + 2
}

impl Writer<'_> {
    /// Every node has every message so far. `a` and `b` differ unless there is only one node.
    pub(super) fn plant(&mut self, rule: Rule, a: Node, b: Node) {
        let (edit, other_edit) = (self.harmless('?', 1), self.harmless('!', 2));
        let first = self.replicas.prepare(a, edit);
        match rule {
            HistoriesDistinct => {
                self.publish(a, first, None);
                self.log_delivery(b, first, "");
            }
            DeliveryHasACause => self.log_delivery(b, first, ""),
            DeliverLocally => self.publish(a, first, Some(a)),
            EventualDelivery => self.publish(a, first, Some(b)),
            MsgIdUnique => {
                self.broadcast(b, first, "");
                self.publish(a, first, None);
            }
            CausalDelivery | HbConsistent => {
                self.publish(a, first, Some(b));
                let second = self.replicas.prepare(a, other_edit);
                self.publish(a, second, None);
                if rule == HbConsistent {
                    self.deliver(b, first);
                }
            }
            BroadcastOnlyValidMsgs => {
                // The sender undoes a message that it has not delivered yet.
                let undo = match edit {
                    Edit::Add(member) => Edit::Remove(member),
                    _ => Edit::Delete { index: 0, target: first },
                };
                let second = self.replicas.prepare(a, undo);
                self.replicas.observe(second, first);
                self.broadcast(a, first, "");
                self.broadcast(a, second, "");
                self.spread(first, None);
                self.spread(second, None);
            }
            SecProgress => {
                self.publish(a, first, Some(b));
                self.log_delivery(b, first, r#","error":"the operation could not be applied""#);
            }
            SecConvergence => {
                self.publish(a, first, None);
                self.read(a, r#","digest":"5e1f""#);
                self.read(b, r#","digest":"07b3""#);
            }
            ReadMatchesReference | ListOrder => {
                self.publish(a, first, None);
                self.misread(rule, b, first, other_edit);
            }
            DeclaredOrder => {
                let second = self.replicas.prepare(b, other_edit);
                let mut deps = String::from(r#","deps":["#);
                self.replicas.write_id(&mut deps, second);
                self.broadcast(a, first, &(deps + "]"));
                self.deliver(a, first);
                self.publish(b, second, None);
                self.spread(first, Some(a));
            }
            EditTakesEffect => {
                // An add of a present value would change nothing, so this one is never present.
                let meant = match edit {
                    Edit::Add(_) => r#"{"type":"add","value":"meant"}"#.into(),
                    _ => other_edit.to_string(),
                };
                self.read(a, "");
                self.broadcast(a, first, &format!(r#","edit":{meant}"#));
                self.spread(first, None);
                self.read(a, "");
            }
            RgaIdOrder => {
                self.publish(a, first, None);
                let second = self.replicas.prepare_at(a, other_edit, 0);
                self.publish(a, second, None);
            }
        }
    }

    /// An edit that can be applied in any state.
    fn harmless(&self, value: char, number: usize) -> Edit {
        match self.recipe.kind {
            Kind::Rga | Kind::List => Edit::Insert { index: 0, after: None, value },
            Kind::Orset => Edit::Add(number),
            Kind::Counter => Edit::Count(number as i64),
        }
    }

    /// Logs a wrong read at `node`, on a set of messages that no other read is made on.
    fn misread(&mut self, rule: Rule, node: Node, first: Label, edit: Edit) {
        if rule == ListOrder {
            // The read swaps two elements of which one was put right behind the other.
            let behind = Edit::Insert { index: 1, after: Some(first), value: '!' };
            let second = self.replicas.prepare(node, behind);
            self.publish(node, second, None);
            self.replicas.view(node).elements.swap(0, 1);
            self.read(node, "");
            return self.replicas.view(node).elements.swap(0, 1);
        }
        // The node shows an edit that it has yet to make, or lacks a value that it was just given.
        let second = self.replicas.prepare(node, edit);
        if let Edit::Add(_) = edit {
            let members = std::mem::take(&mut self.replicas.view(node).members);
            self.read(node, "");
            self.replicas.view(node).members = members;
            return self.publish(node, second, None);
        }
        self.replicas.apply(node, second);
        self.read(node, "");
        self.broadcast(node, second, "");
        self.log_delivery(node, second, "");
        self.spread(second, Some(node));
    }

    fn publish(&mut self, author: Node, label: Label, except: Option<Node>) {
        self.broadcast(author, label, "");
        self.spread(label, except);
    }

    fn spread(&mut self, label: Label, except: Option<Node>) {
        let nodes = (0..self.recipe.nodes).filter(|&node| Some(node) != except);
        nodes.for_each(|node| self.deliver(node, label));
    }
}
