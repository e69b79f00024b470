//! Explaining a read in a window that does not follow from the one before it.

use super::JudgedDoc;
use crate::datatype::{Evidence, Misread, States, Stretch};
use crate::report::{Finding, PointKind};
use crate::text::count;
use crate::trace::{OpIx, ReadIx};

impl JudgedDoc<'_> {
    pub(super) fn jumped(
        &self,
        read: ReadIx,
        previous: ReadIx,
        ops: &[OpIx],
        finding: &mut Finding,
    ) -> Option<()> {
        let (doc, object, site) =
            (self.doc, self.doc.reads[read].object, self.execution.reads[read]?);
        let (before, after) =
            (doc.shown.get(doc.reads[previous].value?), doc.shown.get(doc.reads[read].value?));
        let (history, then) = (site.after.history, self.execution.reads[previous]?.at);
        let (node, since) = (self.node(history), self.line(then));
        finding.say(
            format!("{node}'s read{} does not follow from its read on {since}", doc.of(object)),
            "the wrong read",
            "look at how the implementation applied the deliveries between the two reads, and \
             whether something changes the state without being logged",
        );
        finding.related.push(self.site(then, "the read before"));
        let states = States::default();
        let objects = &self.execution.references.objects(doc, &states);
        let misread = Misread::of_whole(self, objects, (history, site.at), object, after, ops);
        let stretch = Stretch { doc, object, before, ops, after, others: &[] };
        doc.objects[object]
            .seen_as()?
            .definition()
            .reads
            .explain_jump(&stretch, &misread, &since, finding);
        let text = format!(
            "between the two reads, {node} applied {} to this object",
            count(ops.len(), "operation")
        );
        finding.explanation.push(self.point(PointKind::Since, text, &[then]));
        Some(())
    }
}
