//! The protocol: requests, and what their replies must hold.

use std::ffi::OsString;
use std::time::Duration;

use serde_json::value::RawValue;

use super::process::{Process, excerpt};
use crate::Datatype;
use crate::datatype::simulate::{Deed, NodeNumber, Sent, Simulate};
use crate::error::{Error, Result};
use crate::json::{self, JsonObject};

/// Why a request got no answer.
pub(super) enum Mishap {
    /// The implementation reported this error. That is a fault of its own.
    Refused(String),
    /// The adapter hung, exited or broke the protocol, and has been killed.
    Broken(Error),
}

pub(super) type Replied<T> = Result<T, Mishap>;

/// A message or a snapshot stays as the adapter wrote it, since only it knows what the spelling means.
pub(super) type RawJson = Box<RawValue>;

pub(super) struct Adapter {
    command: Vec<OsString>,
    timeout: Duration,
    /// Once it is broken, `None` until the next `reset`.
    process: Option<Process>,
    pub datatype: Datatype,
    pub requests: u64,
    pub starts: u64,
    pub timeouts: u64,
    /// The last request and its reply.
    pub exchange: Exchange,
    /// A library that has panicked can stay broken, and would then fail runs that are not at fault.
    /// So a process is retired after an error, unless this is set.
    pub is_trusted: bool,
    /// How often a process was kept after an error.
    pub pardons: u64,
    is_retired: bool,
}

#[derive(Clone, Default)]
pub(super) struct Exchange {
    request: String,
    reply: Option<Vec<u8>>,
}

pub(super) fn name(node: NodeNumber) -> String {
    format!("n{node}")
}

impl Adapter {
    /// `command` is not empty. It is started by the first request.
    pub fn new(command: &[OsString], datatype: Datatype, timeout: Duration) -> Self {
        Self {
            command: command.to_vec(),
            timeout,
            process: None,
            datatype,
            requests: 0,
            starts: 0,
            timeouts: 0,
            exchange: Exchange::default(),
            is_trusted: false,
            pardons: 0,
            is_retired: false,
        }
    }

    pub fn simulate(&self) -> &'static dyn Simulate {
        self.datatype.definition().simulate
    }

    /// Has the next run played by a new process, if one was ever kept after an error.
    pub fn retire_if_pardoned(&mut self) {
        self.is_retired |= self.pardons > 0;
    }

    /// Returns the names of the features that the adapter offers.
    pub fn reset(&mut self, nodes: usize) -> Replied<Vec<String>> {
        if std::mem::take(&mut self.is_retired) || self.process.is_none() {
            (self.process, self.starts) = (None, self.starts + 1);
            let process = Process::start(&self.command, self.timeout);
            self.process = Some(process.map_err(Mishap::Broken)?);
        }
        let request = JsonObject::of("call", "reset").with("datatype", self.datatype.name());
        let reply = self.ask(&request.with("nodes", Vec::from_iter((0..nodes).map(name))))?;
        let features = reply.parse("features").map(Option::unwrap_or_default);
        features.map_err(|_| self.broken("gave `features` that are not an array of strings"))
    }

    /// The message and what it holds, unless the adapter did nothing.
    pub fn edit(&mut self, node: NodeNumber, deeds: &[Deed]) -> Replied<Option<(RawJson, Sent)>> {
        let fields = match deeds {
            [only] => JsonObject::of("edit", &only.request),
            _ => JsonObject::of("edits", Vec::from_iter(deeds.iter().map(|deed| &deed.request))),
        };
        let reply = self.call("edit", node, fields)?;
        match self.simulate().sent(deeds, &reply) {
            Ok(None) => Ok(None),
            Ok(Some(sent)) => Ok(Some((self.field(&reply, "message")?, sent))),
            Err(what) => Err(self.broken(&what)),
        }
    }

    pub fn deliver(&mut self, node: NodeNumber, messages: &[&RawValue]) -> Replied<()> {
        let fields = match messages {
            [only] => JsonObject::of("message", only),
            _ => JsonObject::of("messages", messages),
        };
        self.call("deliver", node, fields).map(drop)
    }

    pub fn collect(&mut self, node: NodeNumber, stable: &[&RawValue]) -> Replied<()> {
        self.call("collect", node, JsonObject::of("stable", stable)).map(drop)
    }

    /// The `value` and, if there are any, the `values`, as canonical JSON.
    pub fn read(&mut self, node: NodeNumber) -> Replied<(RawJson, Option<RawJson>)> {
        let reply = self.call("read", node, JsonObject::default())?;
        let value = self.field(&reply, "value")?;
        let values = reply.parse::<&RawValue>("values").unwrap_or_default();
        let values = values.filter(|_| self.simulate().shows_conflicts());
        Ok((self.canonical(&value)?, values.map(|values| self.canonical(values)).transpose()?))
    }

    pub fn snapshot(&mut self, node: NodeNumber) -> Replied<RawJson> {
        let reply = self.call("snapshot", node, JsonObject::default())?;
        self.field(&reply, "state")
    }

    /// `call` is `merge` or `restart`.
    pub fn load(&mut self, call: &str, node: NodeNumber, state: &RawValue) -> Replied<()> {
        self.call(call, node, JsonObject::of("state", state)).map(drop)
    }

    fn call(&mut self, call: &str, node: NodeNumber, more: JsonObject) -> Replied<JsonObject> {
        self.ask(&JsonObject::of("call", call).with("node", name(node)).and(more))
    }

    fn ask(&mut self, request: &JsonObject) -> Replied<JsonObject> {
        self.requests += 1;
        let request = request.to_string();
        let outcome = self.process.as_mut().map_or(Err("has ended".into()), |to| to.ask(&request));
        self.timeouts += u64::from(self.process.as_ref().is_some_and(|it| it.has_timed_out));
        self.exchange = Exchange { request, reply: None };
        let line = outcome.map_err(|what| self.broken(&what))?;
        let Ok(reply) = serde_json::from_slice::<JsonObject>(self.exchange.reply.insert(line))
        else {
            return Err(self
                .broken("wrote a line that is not a JSON object; logs belong on standard error"));
        };
        let text = match reply.get("error").map(RawValue::get) {
            None | Some("null") => return Ok(reply),
            Some(text) if text.starts_with('"') => text,
            Some(_) => return Err(self.broken("gave an `error` that is not a string")),
        };
        self.is_retired |= !self.is_trusted;
        self.pardons += u64::from(self.is_trusted);
        // Half a surrogate pair is legal in a trace, but not in a `String`.
        Err(Mishap::Refused(serde_json::from_str(text).unwrap_or_else(|_| text.into())))
    }

    fn field(&mut self, reply: &JsonObject, name: &str) -> Replied<RawJson> {
        let value = reply.get(name).map(ToOwned::to_owned);
        value.ok_or_else(|| self.broken(&format!("gave a reply without `{name}`")))
    }

    fn canonical(&mut self, value: &RawValue) -> Replied<RawJson> {
        let text = json::canonical(value.get().as_bytes()).ok();
        let value = text.and_then(|text| RawValue::from_string(String::from_utf8(text).ok()?).ok());
        value.ok_or_else(|| self.broken("gave a value that a trace cannot hold"))
    }

    fn broken(&mut self, what: &str) -> Mishap {
        Mishap::Broken(self.blame(what))
    }

    /// Ends the adapter, and says that it did `what` in the last exchange.
    pub fn blame(&mut self, what: &str) -> Error {
        let Exchange { request, reply } = &self.exchange;
        let mut lines = vec![format!("the adapter {what}")];
        lines.push(format!("request: {}", excerpt(request.as_bytes())));
        lines.extend(reply.iter().map(|reply| format!("reply:   {}", excerpt(reply))));
        let tail = self.process.take().map(|mut process| process.last_words()).unwrap_or_default();
        lines.push(match tail.is_empty() {
            true => "its standard error is empty".into(),
            false => "the end of its standard error:".into(),
        });
        lines.extend(tail.iter().map(|line| format!("| {line}")));
        Error::new(lines.join("\n  "))
    }
}

impl Exchange {
    pub fn replied_with(&self, field: &str) -> bool {
        let reply = self.reply.as_ref().and_then(|line| serde_json::from_slice(line).ok());
        reply.is_some_and(|reply: JsonObject| reply.get(field).is_some())
    }
}
