//! The fields that only some events have.

use super::*;
use crate::collections::Span;
use crate::input::fields::{integer_or_digits, must_be};

impl Parser<'_> {
    pub(super) fn extra(
        &mut self,
        kind: Kind,
        seen: &Seen,
        common: &Common,
        has_preset: bool,
    ) -> Read<Extra> {
        let seq = self.rare(seen, SEQ, |_, s| integer_or_digits("seq", s))?;
        let mut extra = Extra { seq, ..Extra::default() };
        match kind {
            Kind::Note => extra.value = self.rare(seen, TEXT, Batch::value)?,
            Kind::Snapshot | Kind::Restart | Kind::Saved | Kind::Loaded => {}
            Kind::Merge => extra.error = self.error(seen)?,
            Kind::Broadcast => {
                (extra.error, extra.ranges) = (self.error(seen)?, self.ranges(seen, common)?);
                extra.deps = self.rare(seen, DEPS, |batch, s| batch.ids("deps", s))?;
                if extra.deps.and(extra.ranges).is_some() {
                    return refuse("a broadcast with `ranges` cannot have `deps`");
                }
                extra.edits = if self.plain_ops { None } else { self.edits(seen, common)? };
            }
            Kind::Deliver => {
                (extra.error, extra.ranges) = (self.error(seen)?, self.ranges(seen, common)?);
                extra.flag =
                    (has_preset && self.is_true(seen, ANONYMOUS)?).then_some(Flag::Anonymous);
            }
            Kind::Receive => {
                extra.error = self.error(seen)?;
                extra.flag = self.is_true(seen, SNAPSHOT)?.then_some(Flag::Snapshot);
                if extra.flag.is_none() {
                    extra.ranges = self.ranges(seen, common)?;
                    extra.deps = self.rare(seen, DEPS, |batch, s| batch.ids("deps", s))?;
                }
            }
            Kind::Read => {
                extra.error = self.error(seen)?;
                // Beside a value it may be a logger's own field, which must not stop the run.
                extra.values = self.rare(seen, VALUES, Batch::value).unwrap_or_default();
                self.shown(seen, common, &mut extra)?;
            }
            Kind::State => {
                self.shown(seen, common, &mut extra)?;
                extra.version = self.rare(seen, VERSION, Batch::value)?;
                extra.edits_as = self.rare(seen, EDITS_AS, |batch, s| batch.id("edits_as", s))?;
                // It is only shown, so it is no loss if a logger has written two.
                extra.time = self.rare(seen, TIME, Batch::value).unwrap_or_default();
            }
        }
        Ok(extra)
    }

    fn error(&mut self, seen: &Seen) -> Read<Option<Text>> {
        self.rare(seen, ERROR, |batch, scanner| match scanner.peek() {
            Some(b'"') => batch.value(scanner),
            _ => must_be("error", "a string", scanner.clone()),
        })
    }

    fn is_true(&mut self, seen: &Seen, field: usize) -> Read<bool> {
        let given = self.rare(seen, field, |_, scanner| match scanner.clone().value()? {
            b"true" => Ok(true),
            b"false" => Ok(false),
            _ => must_be(FIELDS[field], "true or false", scanner.clone()),
        });
        Ok(given? == Some(true))
    }

    /// Beside an `id`, it is some other program's field.
    fn ranges(&mut self, seen: &Seen, common: &Common) -> Read<Option<Span<ListIx>>> {
        if common.id.is_some() {
            return Ok(None);
        }
        self.rare(seen, RANGES, |batch, scanner| {
            let ranges = batch.ids("ranges", scanner)?;
            batch.check_ranges(ranges).map_or_else(refuse, |()| Ok(ranges))
        })
    }

    fn edits(&mut self, seen: &Seen, common: &Common) -> Read<Option<Span<RawOpIx>>> {
        let mut ops = common.op.or(common.ops).into_iter().flat_map(|p| &self.batch.ops[p.ops]);
        if seen.has(OBJECT) && ops.any(|op| op.object.is_none()) {
            self.batch.oddity =
                Some("`object` is ignored on a broadcast; it belongs in each operation");
        }
        let edit = self.rare(seen, EDIT, Batch::edit)?;
        // Traces may have had a field of this name for some other purpose.
        let edits = self.rare(seen, EDITS, Batch::edits).unwrap_or_else(|_| {
            self.batch.oddity = Some("`edits` is ignored, as it is not an array of edits");
            None
        });
        Ok(edit.or(edits.filter(|edits| edits.len() > 0)))
    }

    /// What a read or a state shows.
    fn shown(&mut self, seen: &Seen, common: &Common, extra: &mut Extra) -> Read<()> {
        seen.check(VALUE)?;
        extra.value = common.value;
        extra.object = self.rare(seen, OBJECT, |batch, s| batch.string("object", s))?;
        let digest = self.rare(seen, DIGEST, Batch::value)?;
        // Beside a value, `null` is how a serialiser leaves the digest out.
        let is_null = digest.is_none() && seen.has(DIGEST) && common.value.is_none();
        extra.digest = if is_null { Some(self.batch.keep(b"null")) } else { digest };
        Ok(())
    }
}
