//! Records that are no events: headers, and other programs' lines.

use super::*;
use crate::input::fields::must_be;
use crate::text::brief;

impl Parser<'_> {
    #[cold]
    pub(super) fn header(
        &mut self,
        seen: &Seen,
        is_header: bool,
        mut object: Scanner,
    ) -> Read<Option<Header>> {
        let format = self.rare(seen, FORMAT_FIELD, Batch::value)?;
        match format.map(|format| self.batch.text(format)) {
            Some(text) if text == format!("\"{FORMAT}\"").as_bytes() => {}
            Some(text) if is_header || text.starts_with(b"\"crdt-") => {
                return refuse(format!("the format {} is not \"{FORMAT}\"", brief(text)));
            }
            _ if is_header => {}
            _ => return Ok(None),
        }
        object.members(|value, key| {
            let plain = |name: &[u8]| Vec::from_iter(name.to_ascii_lowercase().into_iter().filter(u8::is_ascii_alphabetic));
            let is_near = |name: &&str| key.raw != name.as_bytes() && plain(key.raw) == plain(name.as_bytes());
            if FIELDS[DATATYPE..].iter().any(is_near) {
                self.batch.oddity = Some("a header field is ignored; they are spelled datatype, local_delivery and order");
            }
            value.value().map(drop)
        })?;
        Ok(Some(Header {
            datatype: self.setting(seen, DATATYPE, Datatype::named)?,
            local_delivery: self.setting(seen, LOCAL_DELIVERY, LocalDelivery::named)?,
            order: self.setting(seen, ORDER, Order::named)?,
            preset: false,
        }))
    }

    fn setting<T>(
        &mut self,
        seen: &Seen,
        field: usize,
        named: fn(&[u8]) -> Result<T, String>,
    ) -> Read<Option<T>> {
        self.rare(seen, field, |_, scanner| {
            let name = scanner.clone().string().map(|name| name.text()).unwrap_or_default();
            named(&name).or_else(|names| {
                must_be(FIELDS[field], &format!("one of {names}"), scanner.clone())
            })
        })
    }

    #[cold]
    pub(super) fn other(&mut self, seen: &Seen) -> Read<Line> {
        let name = self.rare(seen, EVENT, Batch::value)?.map(|name| brief(self.batch.text(name)));
        let why = match &name {
            Some(name) => format!(
                "{name} is not an event ({}); --event KIND=THEIR_NAME maps other names",
                Kind::ALL.map(Kind::name).join(", ")
            ),
            // Passing over a header would change what every event means.
            None if seen.has(LOCAL_DELIVERY) || seen.has(DATATYPE) && !seen.has(NODE) => {
                return refuse(format!("a header needs \"format\":\"{FORMAT}\""));
            }
            None => "this record has no `event`; --root and --field find it elsewhere".into(),
        };
        Ok(Line::Other { why, name })
    }

    pub(super) fn has_preset(&self) -> bool {
        let text = self.rare[PRESET_FIELD].clone().and_then(|mut value| value.string().ok());
        text.is_some_and(|text| text.raw == PRESET.as_bytes())
    }
}
