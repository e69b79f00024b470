//! A shortcut for the commonest lines: deliveries and broadcasts with no other fields, in the
//! usual order and without spaces. Any other line, and every error, is left to the long way.

use super::*;

impl Parser<'_> {
    /// Takes the line if it is such a one.
    #[inline(always)]
    pub fn usual_line(&mut self, padded: &[u8], len: usize, place: Place) -> Option<()> {
        let (batch, scanner) = (&mut *self.batch, &mut Scanner::leading(padded, len));
        scanner.enter(b'{', b'}').ok()?.then_some(())?;
        let mut doc = None;
        if scanner.eat_exactly(b"\"doc\":") {
            doc = Some(batch.name("doc", scanner).ok()?);
            scanner.eat_exactly(b",").then_some(())?;
        }
        scanner.eat_exactly(b"\"node\":").then_some(())?;
        let node = batch.name("node", scanner).ok()?;
        let kind = match () {
            () if scanner.eat_exactly(b",\"event\":\"deliver\",\"id\":") => Kind::Deliver,
            () if scanner.eat_exactly(b",\"event\":\"broadcast\",\"id\":") => Kind::Broadcast,
            () => return None,
        };
        // Once a line has more, the next will too, and should not be read twice.
        let has_missed = &mut self.has_missed[usize::from(kind == Kind::Broadcast)];
        (!std::mem::replace(has_missed, true)).then_some(())?;
        batch.has_pairs = false;
        let (id, mut payload) = (Some(batch.id("id", scanner).ok()?), None);
        if kind == Kind::Broadcast {
            let has_op = scanner.eat_exactly(b",\"op\":") && scanner.peek() == Some(b'{');
            has_op.then_some(())?;
            let op = scanner.lend(|scanner| batch.op(scanner, self.plain_ops));
            let is_odd = batch.oddity.take().is_some();
            payload = Some(op.ok().filter(|_| !is_odd)?);
        }
        let is_all = scanner.eat_exactly(b"}") && scanner.peek().is_none();
        let (has_pairs, extra) = (batch.has_pairs, None);
        (is_all && self.listed_node.is_none()).then(|| {
            *has_missed = false;
            batch.records.push(Record { place, kind, has_pairs, node, doc, id, payload, extra });
        })
    }
}
