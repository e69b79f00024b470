//! Time stamps as loggers spell them. They only ever order files, never events.

use crate::collections::Sort;
use crate::json::Scanner;

const SECOND: i128 = 1_000_000_000;
pub(super) const DAY: i128 = 86_400 * SECOND;
const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const WEEKDAYS: [&str; 7] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
/// Stands in for the year that syslog leaves out. It has a 29th of February.
const SOME_YEAR: i128 = 1972;

/// The fields in which loggers put the time, best first. Letter case does not count.
const USUAL_FIELDS: [&str; 20] = [
    "@timestamp",
    "time",
    "timestamp",
    "ts",
    "@t",
    "t",
    "instant",
    "timeMillis",
    "asctime",
    "datetime",
    "date",
    "created",
    "timeUnixNano",
    "time_unix_nano",
    "__REALTIME_TIMESTAMP",
    "eventTime",
    "_time",
    "timestamp_ms",
    "time_ms",
    "record",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stamp {
    /// Since 1970. A stamp without a zone counts as UTC.
    pub nanos: i128,
    pub reach: Reach,
}

/// How much of the date a stamp tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reach {
    TimeOfDay,
    DayOfYear,
    Full,
}

impl Stamp {
    /// The stamp that `text` starts with, and its length.
    pub fn leading(text: &[u8]) -> Option<(Self, usize)> {
        let mut cursor = Cursor(text);
        let stamp = cursor.attempt(Cursor::stamp).or_else(|| cursor.attempt(Cursor::epoch))?;
        Some((stamp, text.len() - cursor.0.len()))
    }

    /// Whether `text` starts with a stamp. The commonest form is told without working it out.
    pub fn leads(text: &[u8]) -> bool {
        const FORM: &[u8; 19] = b"0000-00-00T00:00:00";
        let fits = |(&byte, &form): (&u8, &u8)| byte ^ form <= if form == b'0' { 9 } else { 0 };
        let is_usual =
            |start: &[u8; 19]| start.iter().zip(FORM).fold(true, |all, it| all & fits(it));
        text.first_chunk().is_some_and(is_usual) || Self::leading(text).is_some()
    }

    /// The stamp in one of the usual fields of a JSON object.
    pub fn in_usual_field(object: &[u8]) -> Option<Self> {
        let mut found = Vec::new();
        let _ = Scanner::new(object).members(|scanner, key| {
            let value = scanner.value()?;
            let is_it = |name: &&str| key.raw.eq_ignore_ascii_case(name.as_bytes());
            found.extend(USUAL_FIELDS.iter().position(is_it).map(|rank| (rank, value)));
            Ok(())
        });
        found.order();
        // A small number under such a name is a duration or a logical clock.
        let is_date = |stamp: &Self| stamp.reach == Reach::DayOfYear || stamp.nanos > 10_000 * DAY;
        found.into_iter().find_map(|(_, value)| Self::in_value(value).filter(is_date))
    }

    /// The stamp that a JSON value spells: as text, as a number, or as seconds and nanoseconds.
    pub fn in_value(value: &[u8]) -> Option<Self> {
        match value.first()? {
            b'"' => {
                let text = Scanner::new(value).string().ok()?.text();
                Self::number(&text).or_else(|| Some(Self::leading(&text)?.0))
            }
            b'{' => Self::in_parts(value).or_else(|| Self::in_usual_field(value)),
            _ => Self::number(value),
        }
    }

    fn in_parts(object: &[u8]) -> Option<Self> {
        let (mut whole, mut nanos) = (None, 0);
        let _ = Scanner::new(object).members(|scanner, key| {
            let value = scanner.value()?;
            match key.raw {
                b"epochSecond" | b"seconds" | b"secs" | b"secs_since_epoch" | b"$date" => {
                    whole = Self::in_value(value);
                }
                b"nanoOfSecond" | b"nanos" | b"nanos_since_epoch" => {
                    nanos = Cursor(value).digits(1, 9).unwrap_or(0);
                }
                _ => {}
            }
            Ok(())
        });
        whole.map(|whole| Self { nanos: whole.nanos + nanos, ..whole })
    }

    /// Seconds, or thousandths, millionths or billionths of one: the size of the number tells.
    fn number(text: &[u8]) -> Option<Self> {
        let mut cursor = Cursor(text);
        let exact = cursor.digits(1, 20).map(|whole| whole * SECOND + cursor.fraction());
        let billionths = exact.filter(|_| cursor.0.is_empty()).or_else(|| {
            let number: f64 = str::from_utf8(text).ok()?.parse().ok()?;
            (0.0..1e20).contains(&number).then_some((number * 1e9) as i128)
        })?;
        let mut units = [1, 1_000, 1_000_000].into_iter();
        let per_second = units.find(|unit| billionths / SECOND / unit < 100_000_000_000);
        Some(Self { nanos: billionths / per_second.unwrap_or(SECOND), reach: Reach::Full })
    }
}

/// The text that is left.
#[derive(Clone, Copy)]
struct Cursor<'a>(&'a [u8]);

/// A month and a day, with the year if it is given.
type Date = (Option<i128>, i128, i128);

impl Cursor<'_> {
    fn attempt<T>(&mut self, read: impl FnOnce(&mut Self) -> Option<T>) -> Option<T> {
        let mut trial = *self;
        read(&mut trial).inspect(|_| *self = trial)
    }

    fn one_of(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| bytes.contains(first))?;
        self.0 = rest;
        Some(first)
    }

    fn word(&mut self, words: &[&str]) -> Option<i128> {
        let index = words.iter().position(|word| self.0.starts_with(word.as_bytes()))?;
        self.0 = &self.0[words[index].len()..];
        Some(index as i128)
    }

    fn digits(&mut self, fewest: usize, most: usize) -> Option<i128> {
        let len = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.0.split_at_checked(len).filter(|_| len >= fewest)?;
        self.0 = rest;
        Some(digits.iter().fold(0, |sum, digit| sum * 10 + i128::from(digit - b'0')))
    }

    /// In billionths; zero if there is none.
    fn fraction(&mut self) -> i128 {
        let fraction = self.attempt(|it| {
            it.one_of(b".,")?;
            let before = it.0.len();
            let billionths = it.digits(1, 9)? * 10_i128.pow((9 + it.0.len() - before) as u32);
            it.digits(0, 20).map(|_| billionths)
        });
        fraction.unwrap_or(0)
    }

    fn epoch(&mut self) -> Option<Stamp> {
        let start = self.0;
        self.digits(10, 19).filter(|_| start[0] == b'1')?;
        self.fraction();
        let ends = !self.0.first().is_some_and(u8::is_ascii_alphanumeric);
        Stamp::number(&start[..start.len() - self.0.len()]).filter(|_| ends)
    }

    fn stamp(&mut self) -> Option<Stamp> {
        let weekday = self.attempt(|it| it.word(&WEEKDAYS).and(it.word(&[", ", " "])));
        let mut date = self.attempt(|it| it.date().zip(it.word(&[", ", " ", "T", "_", ":", "-"])));
        let mut nanos = self.time_of_day(date.is_some())?;
        nanos -= self.attempt(Self::zone).unwrap_or(0);
        if weekday.is_some() {
            // `date` and `journalctl` name the zone, and `date` puts the year last.
            self.attempt(|it| {
                it.one_of(b" ")?;
                let len = it.0.iter().take_while(|byte| byte.is_ascii_uppercase()).count();
                it.0 = &it.0[len..];
                ((3..=4).contains(&len) && it.0.starts_with(b" ")).then_some(())
            });
            if let Some(((year @ None, ..), _)) = &mut date {
                *year = self.attempt(|it| it.one_of(b" ").and(it.digits(4, 4)));
            }
        }
        let (days, reach) = match date.map(|(date, _)| date) {
            Some((year, month @ 1..=12, day @ 1..=31)) => (
                days_since_1970(year.unwrap_or(SOME_YEAR), month, day),
                if year.is_some() { Reach::Full } else { Reach::DayOfYear },
            ),
            _ => (0, Reach::TimeOfDay),
        };
        Some(Stamp { nanos: days * DAY + nanos, reach })
    }

    fn date(&mut self) -> Option<Date> {
        let year_first = |it: &mut Self| {
            let (year, _, month) = (it.digits(4, 4)?, it.one_of(b"-/."), it.digits(2, 2)?);
            it.one_of(b"-/.");
            Some((Some(year), month, it.digits(2, 2)?))
        };
        let month_first = |it: &mut Self| {
            let (month, _) = (it.word(&MONTHS)? + 1, it.word(&["  ", " "])?);
            let day = it.digits(1, 2)?;
            Some((it.attempt(|it| it.word(&[", ", " "]).and(it.digits(4, 4))), month, day))
        };
        let day_first = |it: &mut Self| {
            let (day, _, month) = (it.digits(1, 2)?, it.one_of(b" -/")?, it.word(&MONTHS)? + 1);
            it.one_of(b" -/")?;
            Some((Some(it.digits(4, 4)?), month, day))
        };
        let glog = |it: &mut Self| {
            it.one_of(b"IWEF")?;
            Some((None, it.digits(2, 2)?, it.digits(2, 2)?))
        };
        // `01/02/2026` is in January or in February, so it counts as no date.
        let unclear = |it: &mut Self| {
            (0..2).try_for_each(|_| it.digits(1, 2).and(it.one_of(b"-/.")).map(drop))?;
            Some((it.digits(4, 4), 0, 0))
        };
        [year_first, month_first, day_first, glog, unclear]
            .into_iter()
            .find_map(|form: fn(&mut Self) -> Option<Date>| self.attempt(form))
    }

    fn time_of_day(&mut self, follows_date: bool) -> Option<i128> {
        let mut hour = self.digits(1, 2)?;
        let mut next = || {
            (self.one_of(b":").is_some() || follows_date).then_some(())?;
            self.digits(2, 2)
        };
        let (minute, second) = (next()?, next()?);
        // winston's usual format has a colon before the milliseconds.
        let millis = self.attempt(|it| it.one_of(b":").and(it.digits(3, 3)));
        let fraction = millis.map_or_else(|| self.fraction(), |millis| millis * 1_000_000);
        if let Some(half) = self.word(&[" AM", " PM"]) {
            hour = hour % 12 + 12 * half;
        }
        Some((hour * 3600 + minute * 60 + second) * SECOND + fraction)
    }

    /// How far the zone is ahead of UTC.
    fn zone(&mut self) -> Option<i128> {
        let name = self.word(&["Z", " UTC", " GMT"]);
        let offset = self.attempt(|it| {
            it.one_of(b" ");
            let (sign, hours) = (it.one_of(b"+-")?, it.digits(2, 2)?);
            let minutes = it.attempt(|it| it.word(&[":", ""]).and(it.digits(2, 2)));
            let ahead = (hours * 60 + minutes.unwrap_or(0)) * 60 * SECOND;
            Some(if sign == b'+' { ahead } else { -ahead })
        });
        offset.or(name.map(|_| 0))
    }
}

fn days_since_1970(year: i128, month: i128, day: i128) -> i128 {
    // Counted from March, a year has its leap day last.
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day - 719_469
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 2026-03-01 13:04:05 UTC.
    const MOMENT: i128 = 1_772_370_245 * SECOND;

    #[test]
    fn spellings_of_one_moment_are_equal() {
        for text in [
            "2026-03-01T13:04:05Z",
            "2026-03-01T14:04:05.000000000+01:00",
            "2026-02-28T23:34:05-1330",
            "2026-03-01 13:04:05,000",
            "2026-03-01 13:04:05:000",
            "2026-03-01 15:04:05 +0200",
            "2026/03/01 13:04:05",
            "20260301T130405Z",
            "01 Mar 2026 13:04:05.0",
            "01/Mar/2026:13:04:05 +0000",
            "Sun, 01 Mar 2026 13:04:05 GMT",
            "Sun Mar 01 2026 14:04:05 GMT+0100",
            "Sun Mar  1 13:04:05 CET 2026",
            "Mar 01, 2026 1:04:05 PM",
            "1772370245.000000",
            "1772370245000",
        ] {
            let found = Stamp::leading(format!("{text} rest").as_bytes());
            assert_eq!(found, Some((Stamp { nanos: MOMENT, reach: Reach::Full }, text.len())));
        }
    }

    #[test]
    fn the_usual_fields_are_found() {
        for object in [
            r#"{"time":1772370245250}"#,
            r#"{"ts":1772370245.25}"#,
            r#"{"ts":1.77237024525e9}"#,
            r#"{"time":12,"Timestamp":"2026-03-01T13:04:05.25Z"}"#,
            r#"{"__REALTIME_TIMESTAMP":"1772370245250000"}"#,
            r#"{"timeUnixNano":"1772370245250000000"}"#,
            r#"{"instant":{"epochSecond":1772370245,"nanoOfSecond":250000000}}"#,
            r#"{"t":{"$date":"2026-03-01T13:04:05.250+00:00"}}"#,
            r#"{"record":{"time":{"timestamp":1772370245.25}}}"#,
        ] {
            let found = Stamp::in_usual_field(object.as_bytes()).expect(object);
            assert!((found.nanos - MOMENT - SECOND / 4).abs() < 1000, "{object}");
        }
        for object in [r#"{"time":12}"#, r#"{"time":"noon"}"#, r#"{"date":"01/02/2026 10:00:00"}"#]
        {
            assert_eq!(Stamp::in_usual_field(object.as_bytes()), None, "{object}");
        }
    }

    #[test]
    fn a_stamp_says_how_much_of_the_date_it_has() {
        let reach = |text: &str| Stamp::leading(text.as_bytes()).map(|(stamp, _)| stamp.reach);
        assert_eq!(reach("Mar  1 13:04:05 host"), Some(Reach::DayOfYear));
        assert_eq!(reach("I0301 13:04:05.000001 7"), Some(Reach::DayOfYear));
        assert_eq!(reach("13:04:05.123 [main]"), Some(Reach::TimeOfDay));
        assert_eq!([reach("130405"), reach("1772370245a"), reach("")], [None; 3]);
    }
}
