//! Objects inside objects: who names whom as a child, and the limits on that.

use smallvec::SmallVec;

use super::*;
use crate::collections::{Index, Sort};
use crate::json::pointer_step;
use crate::text::brief;

/// How many objects deep children may lie.
pub(crate) const MAX_NESTING: usize = 256;

impl Doc {
    fn links(&self, object: ObjectIx) -> impl Iterator<Item = (OpIx, ObjectIx)> {
        let ops = self.objects[object].children.values().flatten();
        ops.filter_map(|&op| Some((op, self.ops[op].action.child()?)))
    }

    /// `object` and all that `next` leads to from there.
    fn reached<I: Iterator<Item = ObjectIx>>(
        &self,
        object: ObjectIx,
        next: impl Fn(ObjectIx) -> I,
    ) -> HashSet<ObjectIx> {
        let (mut reached, mut wanted) = (HashSet::default(), vec![object]);
        while let Some(object) = wanted.pop() {
            wanted.extend(reached.insert(object).then(|| next(object)).into_iter().flatten());
        }
        reached
    }

    /// `object` and every object that a read of it can show.
    pub fn with_descendants(&self, object: ObjectIx) -> HashSet<ObjectIx> {
        self.reached(object, |parent| self.links(parent).map(|(_, child)| child))
    }

    /// `object` and every object whose read can show it.
    pub fn with_ancestors(&self, object: ObjectIx) -> SmallVec<[ObjectIx; 4]> {
        let parents =
            |child: ObjectIx| self.objects[child].named_by.iter().map(|&op| self.ops[op].object);
        // Nearly every child has one parent, and then there is nothing to search.
        let (mut line, mut last) = (SmallVec::new(), object);
        while line.len() < MAX_NESTING {
            line.push(last);
            match self.objects[last].named_by[..] {
                [] => return line,
                [only] => last = self.ops[only].object,
                _ => break,
            }
        }
        SmallVec::from_iter(self.reached(object, parents))
    }

    /// The JSON pointer to what `op` writes, from the outermost object. `-` stands for an index.
    pub fn pointer_to(&self, op: OpIx) -> String {
        let outwards = std::iter::successors(Some(op), |&op| {
            self.objects[self.ops[op].object].named_by.first().copied()
        });
        let steps = outwards.take(MAX_NESTING).map(|op| match self.ops[op].action {
            action if action.creates().is_some() => "/-".into(),
            action => {
                action.key().map(|key| pointer_step(self.values.get(key))).unwrap_or_default()
            }
        });
        String::from_iter(Vec::from_iter(steps).into_iter().rev())
    }

    /// Fails at a broadcast that makes an object contain itself, or lie too deep.
    pub(super) fn check_nesting(&self) -> Result<(), (EventIx, String)> {
        // Objects are peeled off from the outside in. What stays lies on or inside a cycle.
        let mut parents = Vec::from_iter(self.objects.values().map(|object| object.named_by.len()));
        let mut level =
            Vec::from_iter(self.objects.keys().filter(|object| parents[object.ix()] == 0));
        for depth in 1.. {
            let mut links = Vec::from_iter(level.iter().flat_map(|&object| self.links(object)));
            links.order();
            let Some(&(op, _)) = links.first() else { break };
            if depth == MAX_NESTING {
                return Err((
                    self.sent(op).at,
                    format!("the limit is {MAX_NESTING} objects inside each other"),
                ));
            }
            level.clear();
            for (_, child) in links {
                parents[child.ix()] -= 1;
                level.extend((parents[child.ix()] == 0).then_some(child));
            }
        }
        let is_left = |object: ObjectIx| parents[object.ix()] > 0;
        let (mut path, mut met) = (Vec::new(), HashMap::default());
        let Some(mut object) = self.objects.keys().find(|&object| is_left(object)) else {
            return Ok(());
        };
        while *met.entry(object).or_insert(path.len()) == path.len() {
            let Some(&op) =
                self.objects[object].named_by.iter().find(|&&op| is_left(self.ops[op].object))
            else {
                break;
            };
            path.push(op);
            object = self.ops[op].object;
        }
        let Some(&closing) = path[met[&object]..].iter().max() else { return Ok(()) };
        let name = self.ops[closing].action.child().and_then(|child| self.object_bytes(child));
        let why = format!(
            "this makes the object \"{}\" contain itself; a `child` cannot be its own ancestor",
            brief(name.unwrap_or_default())
        );
        Err((self.sent(closing).at, why))
    }
}
