//! The protocol: requests, and what their replies must hold.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::time::Duration;

use serde_json::value::RawValue;

use super::process::{Process, excerpt};
use crate::error::{Error, Result};
use crate::json;
use crate::simulate::script::{Edit, Kind, Node};

/// Why a request got no answer.
pub(super) enum Mishap {
    /// The implementation reported this error, a JSON string. That is a fault of its own.
    Refused(String),
    /// The adapter hung, exited or broke the protocol, and has been killed.
    Broken(Error),
}

pub(super) type Answer<T> = Result<T, Mishap>;

/// Values stay as the adapter wrote them, since only it knows what a message's spelling means.
type Fields = BTreeMap<String, Box<RawValue>>;

pub(super) struct Adapter {
    command: Vec<OsString>,
    timeout: Duration,
    /// `None` once it is broken.
    process: Option<Process>,
    pub kind: Kind,
    pub requests: u64,
    /// The last request and its reply.
    pub exchange: Exchange,
}

#[derive(Clone, Default)]
pub(super) struct Exchange {
    request: String,
    reply: Option<Vec<u8>>,
}

impl Adapter {
    /// `command` is not empty. It is started by the first request.
    pub fn new(command: &[OsString], kind: Kind, timeout: Duration) -> Self {
        let (command, exchange) = (command.to_vec(), Exchange::default());
        Self { command, timeout, process: None, kind, requests: 0, exchange }
    }

    /// Tells whether the adapter offers snapshots.
    pub fn reset(&mut self, nodes: usize) -> Answer<bool> {
        if self.process.is_none() {
            let process = Process::start(&self.command, self.timeout);
            self.process = Some(process.map_err(Mishap::Broken)?);
        }
        let names = Vec::from_iter((0..nodes).map(|node| format!("\"n{node}\""))).join(",");
        let datatype = self.kind.name();
        let reply =
            self.ask(format!(r#"{{"call":"reset","datatype":"{datatype}","nodes":[{names}]}}"#))?;
        let features = reply.get("features").map_or("null", |features| features.get());
        match serde_json::from_str::<Option<Vec<String>>>(features) {
            Ok(features) => Ok(features.iter().flatten().any(|feature| feature == "snapshots")),
            Err(_) => Err(self.broken("gave `features` that are not an array of strings")),
        }
    }

    /// The message, and for an RGA its operations.
    pub fn edit(&mut self, node: Node, edit: Edit) -> Answer<(String, Option<String>)> {
        let reply = self.call("edit", node, &format!(r#","edit":{edit}"#))?;
        let message = self.field(&reply, "message")?;
        if self.kind != Kind::Rga {
            return Ok((message, None));
        }
        let Ok(mut ops) = serde_json::from_str::<Vec<Fields>>(&self.field(&reply, "ops")?) else {
            return Err(self.broken("gave `ops` that are not an array of operations"));
        };
        // There is one object, and reads do not name it.
        ops.iter_mut().for_each(|op| _ = op.remove("object"));
        let ops = serde_json::to_string(&ops).unwrap_or_default();
        Ok((message, Some(self.canonical(&ops)?)))
    }

    pub fn deliver(&mut self, node: Node, message: &str) -> Answer<()> {
        self.call("deliver", node, &format!(r#","message":{message}"#)).map(drop)
    }

    /// The value, as canonical JSON.
    pub fn read(&mut self, node: Node) -> Answer<String> {
        let reply = self.call("read", node, "")?;
        let value = self.field(&reply, "value")?;
        self.canonical(&value)
    }

    pub fn snapshot(&mut self, node: Node) -> Answer<String> {
        let reply = self.call("snapshot", node, "")?;
        self.field(&reply, "state")
    }

    /// `call` is `merge` or `restart`.
    pub fn load(&mut self, call: &str, node: Node, state: &str) -> Answer<()> {
        self.call(call, node, &format!(r#","state":{state}"#)).map(drop)
    }

    fn call(&mut self, call: &str, node: Node, more: &str) -> Answer<Fields> {
        self.ask(format!(r#"{{"call":"{call}","node":"n{node}"{more}}}"#))
    }

    fn ask(&mut self, request: String) -> Answer<Fields> {
        self.requests += 1;
        let outcome = self.process.as_mut().map_or(Err("has ended".into()), |to| to.ask(&request));
        self.exchange = Exchange { request, reply: None };
        let line = outcome.map_err(|what| self.broken(&what))?;
        let Ok(reply) = serde_json::from_slice::<Fields>(self.exchange.reply.insert(line)) else {
            return Err(self
                .broken("wrote a line that is not a JSON object; logs belong on standard error"));
        };
        match reply.get("error").map(|error| error.get()) {
            None | Some("null") => Ok(reply),
            Some(text) if text.starts_with('"') => Err(Mishap::Refused(text.into())),
            Some(_) => Err(self.broken("gave an `error` that is not a string")),
        }
    }

    fn field(&mut self, reply: &Fields, name: &str) -> Answer<String> {
        let value = reply.get(name).map(|value| value.get().into());
        value.ok_or_else(|| self.broken(&format!("gave a reply without `{name}`")))
    }

    fn canonical(&mut self, value: &str) -> Answer<String> {
        let text = json::canonical(value.as_bytes()).ok();
        let text = text.and_then(|text| String::from_utf8(text).ok());
        text.ok_or_else(|| self.broken("gave a value that a trace cannot hold"))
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
