//! The reads and states that nodes log.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::super::reference::Replica;
use super::super::show::Viewer;
use super::super::trace::{Shown, What};
use super::World;

impl World<'_, '_> {
    pub fn read(&mut self, node: usize) {
        let object = self.some_object();
        let mut shown = self.show(node, object, self.shape.respelled_reads);
        if shown.values.is_none() || self.trace.opaque || !self.dice.one_in(3) {
            shown.values = None;
        } else if self.dice.one_in(2) {
            shown.value = None;
        }
        self.log(node, What::Read(shown));
    }

    pub fn state(&mut self, node: usize) {
        let object = self.some_object();
        // Only an operation is sure to tell the object's datatype.
        let respelled = self.shape.respelled_states && self.nodes[node].state[object].touched;
        let shown = Shown { values: None, ..self.show(node, object, respelled) };
        self.log(node, What::State { version: hash(&self.nodes[node].has), shown });
    }

    fn some_object(&mut self) -> usize {
        if self.dice.one_in(2) { 0 } else { self.dice.below(self.trace.objects.len()) }
    }

    fn show(&mut self, node: usize, object: usize, respelled: bool) -> Shown {
        let stamped = Vec::from_iter(self.shape.stamps.iter().map(|stamps| stamps.count()));
        let objects = &self.nodes[node].state;
        let replica = &Replica { datatypes: &self.trace.objects, stamped: &stamped, objects };
        let mut viewer = Viewer { replica, lists: &self.lists, dice: None };
        let digest = self.dice.one_in(4).then(|| hash(&viewer.value(object).to_string()));
        let has_value = digest.is_none() || self.dice.one_in(2);
        viewer.dice = (respelled && !self.trace.opaque).then_some(&mut *self.dice);
        let value = has_value.then(|| viewer.value(object));
        Shown { object, value, values: viewer.values(object), digest }
    }
}

fn hash(value: &impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}
