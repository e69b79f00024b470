//! Explaining a read's `values`: all that is live under each key, and not only what shows.

use super::JudgedDoc;
use crate::datatype::{Evidence, Misread};
use crate::report::{Finding, Focus, Site};
use crate::text::count;
use crate::trace::ReadIx;

impl<'a> JudgedDoc<'a> {
    fn all_values(&self, read: ReadIx) -> Option<&'a [u8]> {
        Some(self.doc.shown.get(*self.doc.all_values.get(&read)?))
    }

    pub(super) fn wrong_values(&mut self, read: ReadIx, finding: &mut Finding) -> Option<()> {
        let (doc, object, site) =
            (self.doc, self.doc.reads[read].object, self.execution.reads[read]?);
        let (shown, history) = (self.all_values(read)?, site.after.history);
        let (node, of) = (self.node(history), doc.of(object));
        finding.say(
            format!("{node} read `values`{of} that its deliveries do not give"),
            "the wrong read",
            "",
        );
        finding.site.focus = Focus::Field("values");
        let recent = self.recent((read, site), shown, true);
        let states = self.execution.states_after(self.doc, site.after, object).unwrap_or_default();
        let objects = &self.execution.references.objects(doc, &states);
        let applied = self.ops_in(site.after, object);
        let misread = Misread::of_whole(self, objects, (history, site.at), object, shown, &applied);
        let reference = self.execution.references.get(object);
        let expected =
            reference.and_then(|own| own.wrong_values(&misread, states.of(object), finding));
        finding.diff =
            expected.map(|expected| self.diff(object, [("reference", &expected), (&node, shown)]));
        finding.explanation.push(self.since(site, recent.last_right, "correct read"));
        self.add_guesses(&recent, None, finding);
        self.add_unchanged(read, &recent, finding);
        if finding.help.is_empty() {
            finding.help =
                "`values` must list every set that no delivered write has replaced, and no other"
                    .into();
        }
        Some(())
    }

    pub(super) fn values_differ(
        &self,
        read: ReadIx,
        other: ReadIx,
        finding: &mut Finding,
    ) -> Option<()> {
        let (object, late, early) = (
            self.doc.reads[read].object,
            self.execution.reads[read]?,
            self.execution.reads[other]?,
        );
        let [first, second] = self.told_apart(early, late);
        let (messages, of) = (count(late.after.len, "message"), self.doc.of(object));
        finding.say(
            format!("{first} and {second} read different `values`{of} on the same {messages}"),
            format!("{second} reads these"),
            "which writes are live depends on the delivered messages alone, whatever their order",
        );
        finding.site.focus = Focus::Field("values");
        finding.related.push(Site {
            focus: Focus::Field("values"),
            ..self.site(early.at, &format!("{first} reads these"))
        });
        finding.diff =
            Some(self.diff(
                object,
                [(&first, self.all_values(other)?), (&second, self.all_values(read)?)],
            ));
        Some(())
    }
}
