//! Reference states at chosen moments, for `replay`.

use serde::Serialize;
use serde_json::value::RawValue;

use super::JudgedDoc;
use crate::collections::{HashSet, Sort};
use crate::datatype::{Evidence, States};
use crate::network::Prefix;
use crate::trace::{EventIx, NodeIx, ObjectIx};

#[derive(Serialize)]
pub(crate) struct NodeState {
    pub doc: Option<String>,
    pub node: String,
    pub object: Option<String>,
    /// `None` if the reference stopped before.
    pub value: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped: Option<String>,
}

impl JudgedDoc<'_> {
    /// What `node` has delivered after its last event that `is_past` accepts.
    pub fn prefix_at(&self, node: NodeIx, is_past: impl Fn(EventIx) -> bool) -> Option<Prefix> {
        let events = &self.doc.logs[node].events;
        let done = events.iter().rposition(|event| is_past(event.at)).map_or(0, |last| last + 1);
        let mut histories = self.execution.network.histories.iter().rev();
        let (history, held) =
            histories.find(|(_, held)| held.node == node && held.events.start <= done)?;
        if done >= held.events.end.min(events.len()) {
            return Some(self.execution.network.whole(history));
        }
        let past = HashSet::from_iter(events[held.events.start..done].iter().map(|event| event.at));
        let sites = self.execution.delivery_sites(self.doc, history);
        Some(Prefix {
            history,
            len: sites.iter().take_while(|(_, at)| past.contains(at)).count() as u32,
        })
    }

    /// The reference state of `object` after `prefix`, or why there is none.
    fn states_at(&mut self, prefix: Prefix, object: ObjectIx) -> Result<States, String> {
        let replica = &self.execution.replicas[prefix.history];
        let Some(stop) = replica.stop else {
            if prefix == self.execution.network.whole(prefix.history) {
                return Ok(replica.states.clone());
            }
            return Ok(self.execution.states_after(self.doc, prefix, object).unwrap_or_default());
        };
        let why =
            format!("the reference stopped on {}, because {}", self.line(stop.at), stop.because);
        let is_before = prefix.len < stop.seen;
        is_before
            .then(|| self.execution.states_after(self.doc, prefix, object))
            .flatten()
            .ok_or(why)
    }

    /// What a read of `object` should show after `prefix`, or why that is not known.
    pub fn value_at(&mut self, prefix: Prefix, object: ObjectIx) -> Result<Vec<u8>, String> {
        let states = self.states_at(prefix, object)?;
        Ok(self.execution.value_in(self.doc, object, &states))
    }

    /// Every object's reference state after `prefix`, by name.
    pub fn states(&mut self, prefix: Prefix) -> Vec<NodeState> {
        let (doc, node) = (self.doc, self.execution.network.histories[prefix.history].node);
        let unknown = match self.execution.terms.partial {
            true => Some("the logs are a window of a longer run"),
            false => doc.logs[node].is_states_only().then_some("it logs only `state` events"),
        };
        let mut objects = Vec::from_iter(doc.objects.keys());
        objects.order_by_key(|&object| doc.object_bytes(object));
        Vec::from_iter(objects.into_iter().map(|object| {
            let value = match unknown {
                Some(why) => Err(why.into()),
                None => self.value_at(prefix, object),
            };
            let value = value.and_then(|value| {
                let text = String::from_utf8_lossy(&value).into_owned();
                RawValue::from_string(text).map_err(|why| why.to_string())
            });
            let (node, object) = (doc.node_name(node), doc.object_name(object));
            NodeState {
                doc: doc.doc_name(),
                node,
                object,
                stopped: value.clone().err(),
                value: value.ok(),
            }
        }))
    }
}
