//! What the broadcast operations tell of their objects, and refusing what has no meaning.

use super::adder::Adder;
use super::*;
use crate::datatype::Admits;
use crate::text::brief;

impl Adder<'_> {
    /// Notes what a broadcast operation tells of its object.
    #[inline(always)]
    pub(super) fn register(&mut self, op: OpIx) -> Result<()> {
        let Op { object: object_ix, action } = self.doc.ops[op];
        let datatype = Datatype::of(action, self.declared);
        if self.doc.objects[object_ix].datatype != Some(datatype) {
            self.give_datatype(object_ix, datatype)?;
        }
        if action.stamp().is_some() || action.child().is_some() {
            self.index_links(op);
        }
        let (object, is_stamped) = (&mut self.doc.objects[object_ix], action.stamp().is_some());
        if action.content().is_some() && *object.is_stamped.get_or_insert(is_stamped) != is_stamped
        {
            let (name, noun) = (self.named(object_ix), action.kind.spec().name);
            return Err(Error::new(format!(
                "{name} has a {noun} with a `stamp` and one without; stamp all of them or none"
            )));
        }
        let Some(slot) = action.creates() else { return Ok(()) };
        object.slots[slot].creator.get_or_insert(op);
        if let Some(value) = action.value().filter(|_| datatype.definition().named_by_value)
            && *object.by_value.entry(value).or_insert(slot) != slot
        {
            let (value, name) = (self.doc.spell_value(value), datatype.name());
            return Err(Error::new(format!(
                "the value {value} is inserted twice into one {name}; under the datatype `{name}` \
                 a read names elements by their values, so each must be unique"
            )));
        }
        Ok(())
    }

    fn index_links(&mut self, op: OpIx) {
        let (Op { object, action }, doc) = (self.doc.ops[op], &mut *self.doc);
        if let Some(child) = action.child() {
            doc.objects[object].children.entry(action.key()).or_default().push(op);
            doc.objects[child].named_by.push(op);
            doc.has_new_links = true;
        }
        if let Some(stamp) = action.stamp() {
            let first = doc.ops[*doc.first_stamps.reach(stamp).get_or_insert(op)];
            if (first.object, first.action.key()) != (object, action.key()) {
                doc.more_stamps.entry((object, action.key(), stamp)).or_insert(op);
            }
        }
    }

    #[cold]
    fn give_datatype(&mut self, object: ObjectIx, datatype: Datatype) -> Result<()> {
        let (bound, found) = (self.doc.bound_to(object, self.declared), datatype.name());
        if let Some(expected) = bound.filter(|&bound| bound != datatype).map(Datatype::name) {
            return Err(Error::new(format!(
                "this operation belongs to the datatype {found}, but the run's datatype is \
                 {expected}; leave `datatype` out to mix objects of several types"
            )));
        }
        match self.doc.objects[object].datatype.replace(datatype).map(Datatype::name) {
            Some(earlier) => Err(Error::new(format!(
                "{} has operations of two datatypes, {earlier} and {found}; give each its own `object`",
                self.named(object)
            ))),
            None => Ok(()),
        }
    }

    fn named(&self, object: ObjectIx) -> String {
        let name = self.doc.object_bytes(object).map(|name| format!("object {:?}", brief(name)));
        name.unwrap_or("the unnamed object".into())
    }
}

impl Doc {
    /// The datatype that a run which declares `declared` leaves an object no choice but to have.
    pub fn bound_to(&self, object: ObjectIx, declared: Option<Datatype>) -> Option<Datatype> {
        declared.filter(|declared| match declared.definition().admits {
            Admits::Nothing => true,
            Admits::NamedObjects => self.object_bytes(object).is_none(),
            Admits::Anything => false,
        })
    }
}
