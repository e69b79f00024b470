//! Text before the JSON: what a container runtime, syslog or a logger puts at the start of a line.

use std::borrow::Cow;

use regex_lite::Regex;

use super::stamp::Stamp;
use crate::error::{Error, Result};

/// A record starts within this many bytes of a logger's lead-in.
const MAX_LEAD_IN: usize = 512;
const LEVELS: [&str; 24] = [
    "trace",
    "debug",
    "info",
    "notice",
    "warn",
    "warning",
    "error",
    "critical",
    "fatal",
    "panic",
    "severe",
    "fine",
    "finer",
    "finest",
    "verbose",
    "silly",
    "http",
    "crit",
    "information",
    "trc",
    "dbg",
    "inf",
    "wrn",
    "err",
];

/// What the start of a line says, and what is left of the line.
#[derive(Debug, Default)]
pub(super) struct Prefixed<'a> {
    pub rest: &'a [u8],
    pub node: Option<Node<'a>>,
    pub stamp: Option<Stamp>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Node<'a> {
    /// A pod, a container, or what `--prefix` calls the node.
    Named(&'a [u8]),
    Host {
        host: &'a [u8],
        program: &'a [u8],
    },
    /// A logger's name, which may as well be that of a module.
    Logger(&'a [u8]),
}

impl<'a> Node<'a> {
    pub fn name(self) -> &'a [u8] {
        let (Self::Named(name) | Self::Host { host: name, .. } | Self::Logger(name)) = self;
        name
    }
}

/// `--prefix`: the user's description of a form that we do not know.
#[derive(Clone, Debug)]
pub(crate) struct Pattern(Regex);

impl Pattern {
    pub fn new(pattern: &str) -> Result<Self> {
        let invalid = |why| Error::new(format!("--prefix is not a regular expression: {why}"));
        // Alone first, so that a stray bracket cannot close the group around it.
        let regex = Regex::new(pattern).and_then(|_| Regex::new(&format!("^(?:{pattern})")));
        let regex = regex.map_err(invalid)?;
        match regex.capture_names().flatten().find(|name| !["node", "time"].contains(name)) {
            Some(name) => Err(Error::new(format!(
                "--prefix has a group called {name:?}, but only `node` and `time` mean something"
            ))),
            None => Ok(Self(regex)),
        }
    }

    fn strip<'a>(&self, line: &'a [u8]) -> Option<Prefixed<'a>> {
        let groups = self.0.captures(line.utf8_chunks().next()?.valid())?;
        let group = |name| groups.name(name).map(|found| &line[found.range()]);
        let time = |text| Stamp::leading(text).map(|it| it.0).or_else(|| Stamp::in_value(text));
        let rest = line[groups.get(0)?.end()..].trim_ascii();
        rest.starts_with(b"{").then(|| Prefixed {
            rest,
            node: group("node").map(Node::Named),
            stamp: group("time").and_then(time),
        })
    }
}

/// A line of a container runtime's log: `TIME stdout F text`, with `P` if the text goes on.
pub(super) struct CriLine<'a> {
    /// It starts with a stamp.
    pub time: &'a [u8],
    pub stream: &'a [u8],
    pub is_last: bool,
    pub text: &'a [u8],
}

pub(super) fn cri(line: &[u8]) -> Option<CriLine<'_>> {
    let (time, rest) = line.split_at(memchr::memchr(b' ', line)?);
    let (stream, rest) =
        word(&rest[1..]).filter(|(name, _)| matches!(*name, b"stdout" | b"stderr"))?;
    let (tags, text) = word(rest).unwrap_or((rest.trim_ascii_end(), b""));
    let is_last = match tags {
        [b'F'] | [b'F', b':', ..] => true,
        [b'P'] | [b'P', b':', ..] => false,
        _ => return None,
    };
    Stamp::leads(time).then_some(CriLine { time, stream, is_last, text })
}

/// Takes every prefix off `line`. `None` if it has none.
///
/// `among_bare_records` says that other lines are JSON from their first byte. Then text before an
/// object is likelier to be a message that quotes it.
pub(super) fn strip<'a>(
    line: &'a [u8],
    pattern: Option<&Pattern>,
    among_bare_records: bool,
) -> Option<Prefixed<'a>> {
    let custom = |text| pattern.and_then(|pattern| pattern.strip(text));
    let outer = custom(line).or_else(|| kubectl(line)).or_else(|| compose(line));
    let Some(outer) = outer.or_else(|| syslog(line)) else {
        return lead_in(line, among_bare_records);
    };
    if outer.rest.starts_with(b"{") {
        return Some(outer);
    }
    let own = custom(outer.rest);
    let node = own.as_ref().and_then(|own| own.node).or(outer.node);
    Some(match own.or_else(|| lead_in(outer.rest, false)) {
        Some(inner) => Prefixed { rest: inner.rest, node, stamp: outer.stamp.or(inner.stamp) },
        None => outer,
    })
}

/// `line` without a terminal's escape sequences, which JSON cannot hold as they are.
pub(super) fn without_colour(line: &[u8]) -> Cow<'_, [u8]> {
    if memchr::memchr(0x1b, line).is_none() {
        return line.into();
    }
    let mut parts = line.split(|&byte| byte == 0x1b);
    let mut plain = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let code = part.strip_prefix(b"[").and_then(|rest| {
            rest.iter().position(|byte| (0x40..0x7f).contains(byte)).map(|end| &rest[end + 1..])
        });
        plain.extend(code.is_none().then_some(0x1b));
        plain.extend_from_slice(code.unwrap_or(part));
    }
    plain.into()
}

/// Whether `journalctl` itself wrote this line.
pub(super) fn is_journal_mark(line: &[u8]) -> bool {
    let marks = ["-- Boot ", "-- Reboot", "-- Logs begin", "-- Journal begins", "-- No entries"];
    line.ends_with(b" --") && marks.iter().any(|mark| line.starts_with(mark.as_bytes()))
}

/// The text before the first space, and the text after it.
fn word(text: &[u8]) -> Option<(&[u8], &[u8])> {
    text.iter().position(|&byte| byte == b' ').map(|at| (&text[..at], &text[at + 1..]))
}

fn is_level(word: &[u8]) -> bool {
    LEVELS.iter().any(|level| word.eq_ignore_ascii_case(level.as_bytes()))
}

fn is_name(word: &[u8]) -> bool {
    let fits = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.-@".contains(byte);
    word.first().is_some_and(u8::is_ascii_alphanumeric) && word.iter().all(fits) && !is_level(word)
}

/// What a container wrote, perhaps after the stamp that `--timestamps` adds.
fn of_container<'a>(name: &'a [u8], text: &'a [u8]) -> Prefixed<'a> {
    let is_added = |&(_, len): &(Stamp, usize)| {
        text.get(10) == Some(&b'T') && text.get(len).is_none_or(|&next| next == b' ')
    };
    let (stamp, len) = Stamp::leading(text).filter(is_added).unzip();
    Prefixed { rest: text[len.unwrap_or(0)..].trim_ascii(), node: Some(Node::Named(name)), stamp }
}

/// `[pod/NAME/CONTAINER] text`
fn kubectl(line: &[u8]) -> Option<Prefixed<'_>> {
    let rest = line.strip_prefix(b"[pod/")?;
    let (path, text) = rest.split_at(memchr::memchr(b']', rest)?);
    Some(of_container(path.split(|&byte| byte == b'/').next()?, text[1..].trim_ascii_start()))
}

/// `NAME  | text`
fn compose(line: &[u8]) -> Option<Prefixed<'_>> {
    let (name, rest) = word(line).filter(|(name, _)| is_name(name))?;
    let text = rest.trim_ascii_start().strip_prefix(b"|")?;
    let is_stamp = Stamp::leading(name).is_some_and(|(_, len)| len == name.len());
    (!is_stamp).then(|| of_container(name, text.trim_ascii_start()))
}

/// `TIME HOST PROGRAM[PID]: text`, as in RFC 3164, syslog's files and `journalctl`, or RFC 5424.
fn syslog(line: &[u8]) -> Option<Prefixed<'_>> {
    let after_priority = line.strip_prefix(b"<").and_then(|rest| {
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        rest[digits..].strip_prefix(b">")
    });
    if let Some(rest) = after_priority.and_then(|rest| rest.strip_prefix(b"1 ")) {
        return rfc_5424(rest);
    }
    let line = after_priority.unwrap_or(line);
    // `journalctl -o short-monotonic` gives the time since the boot.
    let uptime = || {
        let inside = line.strip_prefix(b"[")?;
        let len =
            inside.iter().take_while(|byte| matches!(byte, b' ' | b'.' | b'0'..=b'9')).count();
        (inside.get(len) == Some(&b']')).then_some((None, len + 2))
    };
    let (stamp, len) =
        Stamp::leading(line).map(|(stamp, len)| (Some(stamp), len)).or_else(uptime)?;
    let (host, rest) = word(line[len..].strip_prefix(b" ")?).filter(|(host, _)| is_name(host))?;
    let (tag, text) = word(rest).unwrap_or((rest, b""));
    let program = tag.strip_suffix(b":")?.split(|&byte| byte == b'[').next()?;
    (!is_level(program)).then(|| of_host(host, program, stamp, text))
}

/// `TIME HOST PROGRAM PID MSGID [DATA] text`, where a dash stands for any part left out.
fn rfc_5424(mut rest: &[u8]) -> Option<Prefixed<'_>> {
    let mut parts = [rest; 5];
    for part in &mut parts {
        (*part, rest) = word(rest)?;
    }
    let (mut in_data, mut in_quotes, mut escaped) = (false, false, false);
    let end = rest.iter().position(|&byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_quotes = !in_quotes,
            b'[' | b']' if !in_quotes => in_data = byte == b'[',
            _ => {}
        }
        byte == b' ' && !in_data
    });
    let [time, host, program, ..] = parts;
    let stamp = Stamp::leading(time).map(|(stamp, _)| stamp);
    Some(of_host(host, program, stamp, &rest[end.unwrap_or(rest.len())..]))
}

fn of_host<'a>(
    host: &'a [u8],
    program: &'a [u8],
    stamp: Option<Stamp>,
    mut text: &'a [u8],
) -> Prefixed<'a> {
    for mark in ["\u{feff}", "@cee:"] {
        text = text.trim_ascii();
        text = text.strip_prefix(mark.as_bytes()).unwrap_or(text);
    }
    let node = (host != b"-").then_some(Node::Host { host, program });
    Prefixed { rest: text.trim_ascii(), node, stamp }
}

/// A logger's time, level and name, in any order and with any punctuation, before an object.
fn lead_in(line: &[u8], among_bare_records: bool) -> Option<Prefixed<'_>> {
    let (mut rest, mut depth) = (line, 0_usize);
    let (mut stamp, mut has_level, mut prose) = (None, false, 0);
    // How many names there are and the last of them, outside brackets and inside.
    let mut names = [(0, &line[..0]); 2];
    while !(rest.first()? == &b'{' && rest[1..].trim_ascii_start().starts_with(b"\"")) {
        let is_in_word = |byte: &&u8| !byte.is_ascii_whitespace() && !b"[](){}:|,".contains(byte);
        let mut len = rest.iter().take_while(is_in_word).count();
        match (Stamp::leading(rest), &rest[..len]) {
            _ if line.len() - rest.len() > MAX_LEAD_IN => return None,
            (Some((found, end)), _) => (stamp, len) = (stamp.or(Some(found)), end),
            (_, []) if b"[({".contains(&rest[0]) => depth += 1,
            (_, []) if b"])}".contains(&rest[0]) => depth = depth.saturating_sub(1),
            (_, word) if is_level(word) => has_level = true,
            (_, word) if word.iter().any(u8::is_ascii_alphabetic) => {
                let is_label = depth > 0 || rest.get(len) == Some(&b':');
                prose += usize::from(!is_label && word.iter().all(u8::is_ascii_alphabetic));
                let (count, last) = &mut names[depth.min(1)];
                (*count, *last) = (*count + 1, word);
            }
            _ => {}
        }
        rest = &rest[len.max(1)..];
    }
    let fits = match (stamp.is_some(), among_bare_records) {
        (true, false) => prose <= 2,
        (true, true) => prose <= 1,
        (false, false) => has_level && prose <= 1,
        (false, true) => false,
    };
    let node = match names {
        [(1, name), _] | [(0, _), (1, name)] => Some(name),
        _ => None,
    };
    let is_module = |name: &[u8]| name.contains(&b'.') || matches!(name, b"root" | b"main");
    let node = node.filter(|name| is_name(name) && !is_module(name)).map(Node::Logger);
    fits.then_some(Prefixed { rest: rest.trim_ascii_end(), node, stamp })
}

#[cfg(test)]
mod tests {
    use super::*;

    const RECORD: &str = r#"{"text":"a | b: {c}"}"#;

    /// The node that `prefix` gives and whether it has a stamp, if all of it is taken off.
    fn read(prefix: &str, pattern: Option<&Pattern>) -> Option<(String, bool)> {
        let line = format!("{prefix}{RECORD}");
        let line = without_colour(line.as_bytes());
        let found = strip(&line, pattern, false).filter(|it| it.rest == RECORD.as_bytes())?;
        let node = String::from_utf8_lossy(found.node.map(Node::name).unwrap_or_default());
        Some((node.into(), found.stamp.is_some()))
    }

    #[test]
    fn known_forms_give_their_node_and_time() {
        for (prefix, node, is_stamped) in [
            ("[pod/web-0/app] ", "web-0", false),
            ("[pod/web-0/app] 2026-01-01T00:00:00.123456789Z ", "web-0", true),
            ("[pod/web-0/app] 2026-01-01 00:00:00,000 INFO sync ", "web-0", true),
            ("web-1  | ", "web-1", false),
            ("\x1b[36mweb-1  | \x1b[0m2026-01-01T00:00:00.000000000Z ", "web-1", true),
            ("\x1b[33;1mweb_1 |\x1b[0m ", "web_1", false),
            ("Jan  1 00:00:00 oslo app[12]: ", "oslo", true),
            ("<14>Jan 11 00:00:00 10.0.0.1 app: @cee: ", "10.0.0.1", true),
            ("2026-01-01T00:00:00.123456+01:00 oslo app[12]: ", "oslo", true),
            ("Thu 2026-01-01 00:00:00 CET oslo app.service[12]: ", "oslo", true),
            ("1767225600.000001 oslo app[12]: INFO:sync:", "oslo", true),
            ("[    5.000000] oslo app[12]: ", "oslo", false),
            ("<14>1 2026-01-01T00:00:00Z oslo app 12 - - \u{feff}", "oslo", true),
            (r#"<14>1 - oslo app - ID [a b="{\"] \]"][c d="e"] "#, "oslo", false),
            ("2026-01-01T00:00:00Z ", "", true),
            ("2026-01-01 00:00:00,000 - oslo - INFO - ", "oslo", true),
            ("2026-01-01 00:00:00,000 INFO oslo: ", "oslo", true),
            ("00:00:00.123 [main] INFO  com.acme.Sync -- ", "", true),
            ("2026-01-01T00:00:00.1Z  INFO 12 --- [app] [main] c.a.Sync   : ", "", true),
            ("[2026-01-01T00:00:00Z INFO  app::sync] ", "", true),
            ("2026-01-01T00:00:00.1Z  INFO replica{id=1}: app: ", "", true),
            ("2026-01-01 00:00:00.123 | INFO     | app:apply:12 - ", "", true),
            ("I0101 00:00:00.000001   12 sync.go:34] ", "", true),
            ("INFO:root:", "", false),
            ("\x1b[32minfo\x1b[39m: ", "", false),
        ] {
            assert_eq!(read(prefix, None), Some((node.into(), is_stamped)), "{prefix}");
        }
    }

    #[test]
    fn a_message_that_quotes_an_object_is_no_prefix() {
        for prefix in ["got ", "Error parsing line ", "2026-01-01 00:00:00 WARN could not apply "] {
            assert_eq!(read(prefix, None), None, "{prefix}");
        }
    }

    #[test]
    fn a_pattern_comes_before_the_known_forms_and_also_after_them() {
        let pattern = Pattern::new(r"(?<node>\w+)@(?<time>\d+)>|Jan.{12} \S+ (\w+):").unwrap();
        assert_eq!(read("oslo@7> ", Some(&pattern)), Some(("oslo".into(), true)));
        assert_eq!(read("web-1 | oslo@7> ", Some(&pattern)), Some(("oslo".into(), true)));
        assert_eq!(read("Jan  1 00:00:00 oslo app: ", Some(&pattern)), Some(("".into(), false)));
        assert!(["(", "a)|(b", "(?<host>a)"].iter().all(|bad| Pattern::new(bad).is_err()));
    }
}
