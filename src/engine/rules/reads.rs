//! Our rules on what an implementation shows.

use crate::datatype::{Datatype, agree, array, children_agree, is_blank};
use crate::engine::reads::Form;
use crate::engine::replica::PendingEdit;
use crate::engine::{Execution, ViolationKind};
use crate::trace::{Doc, ReadIx, SendIx};

/// `pre @ [Read v] @ suf = history i  ⟹  v = value (apply_operations pre)`
pub(in crate::engine) fn read_matches_reference(
    execution: &Execution,
    doc: &Doc,
    read: ReadIx,
) -> Option<ViolationKind> {
    let site = execution.reads[read]?;
    if site.right != Some(false) {
        return (site.right_values == Some(false)).then_some(ViolationKind::WrongValues { read });
    }
    let shown = |read: ReadIx| doc.reads[read].value.map(|value| doc.shown.get(value));
    let (object, value) = (doc.reads[read].object, shown(read)?);
    let first = execution.reads.first_like(doc, read, Form::of_value(value));
    let twin = first.filter(|&first| {
        shown(first).is_some_and(|theirs| {
            execution.reads_agree(doc, object, [theirs, value], site.is_touched)
        })
    });
    Some(ViolationKind::WrongRead { read, twin: twin.unwrap_or(read) })
}

/// `[Read v, Broadcast m, Deliver m, Read w] in history i  ⟹  w = edit m v`
pub(in crate::engine) fn edit_takes_effect(
    doc: &Doc,
    before: Vec<u8>,
    send: SendIx,
    read: ReadIx,
) -> Option<ViolationKind> {
    let (edits, shown) = (&doc.edits[&send], doc.shown.get(doc.reads[read].value?));
    let expected = edits
        .iter()
        .try_fold(before, |value, &edit| edit.kind.operations().edited(doc, &value, edit));
    let datatype = edits.first().map(|&edit| Datatype::of(edit, None));
    let took_effect = expected.as_ref().is_some_and(|value| {
        agree(datatype, value, shown) || children_agree(doc, doc.reads[read].object, [value, shown])
    });
    (!took_effect).then(|| ViolationKind::EditLost { send, read, expected: Box::new(expected) })
}

/// What the author saw before an edit, with a sequence as an array of its elements. `after` is
/// the read that follows the edit.
pub(in crate::engine) fn value_before(
    execution: &Execution,
    doc: &Doc,
    edit: &PendingEdit,
    after: ReadIx,
) -> Option<Vec<u8>> {
    let object = doc.reads[after].object;
    let read =
        edit.read_before.and_then(|read| Some((read, doc.shown.get(doc.reads[read].value?))));
    let is_ordered_by_reads =
        execution.datatype(doc, object).is_some_and(|own| own.definition().named_by_value);
    match read {
        Some((_, value)) if is_blank(value) || !value.starts_with(b"\"") => Some(value.to_vec()),
        // Where the elements of a wrong text begin and end is anyone's guess.
        Some((read, _)) if execution.reads[read]?.right != Some(true) => None,
        _ if edit.states_before.as_ref()?.of(object).is_none() => Some(b"[]".to_vec()),
        _ if is_ordered_by_reads && doc.objects[object].children.is_empty() => {
            let read = read?.0;
            let order = execution
                .reads
                .orders
                .iter()
                .rfind(|order| (order.read, order.object) == (read, object))?;
            Some(array(order.slots.as_ref()?.iter().map(|&slot| doc.slot_value(object, slot))))
        }
        // Where several values are allowed, the read after the edit shows which ones were taken.
        _ if doc.objects[object].children.is_empty() => {
            let objects = execution.references.objects(doc, edit.states_before.as_ref()?);
            Some(objects.nearest(object, doc.shown.get(doc.reads[after].value?)))
        }
        _ => None,
    }
}
