//! Writing a trace from a running program.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde::Serialize;

use crate::trace::{Datatype, FORMAT, LocalDelivery, Order};

/// Writes events as JSON Lines, for a [`Checker`](crate::Checker) or the command line to judge.
///
/// Recording never disturbs the program: the first failure to serialise or write ends the
/// recording and is returned by [`Self::finish`]. Each event is one write, so give it a
/// `BufWriter` unless lines must survive a crash.
///
/// ```
/// use crdtcheck::{Datatype, LocalDelivery, Recorder};
///
/// let recorder = Recorder::new(Vec::new())
///     .datatype(Datatype::Opaque)
///     .local_delivery(LocalDelivery::Implicit);
/// let node = recorder.node("a").doc("notes");
/// node.broadcast_opaque(&(1, "a"));
/// node.read_digest("9f2c");
///
/// let trace = String::from_utf8(recorder.finish()?)?;
/// assert_eq!(
///     trace.lines().last(),
///     Some(r#"{"doc":"notes","node":"a","event":"read","digest":"9f2c"}"#)
/// );
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Recorder<W> {
    output: Arc<Mutex<io::Result<W>>>,
}

/// Records the events of one node. Clones may go to other threads; a node's events count in the
/// order of the calls, so record while holding whatever guards the replica.
pub struct NodeRecorder<W> {
    recorder: Recorder<W>,
    node: String,
    doc: Option<String>,
    object: Option<String>,
}

/// A line under construction.
struct Line(serde_json::Result<Vec<u8>>);

impl Line {
    fn new() -> Self {
        Self(Ok(Vec::new()))
    }

    fn with(self, key: &str, value: &(impl Serialize + ?Sized)) -> Self {
        Self(self.0.and_then(|mut line| {
            let opening = if line.is_empty() { '{' } else { ',' };
            line.extend(format!("{opening}\"{key}\":").bytes());
            serde_json::to_writer(&mut line, value).map(|()| line)
        }))
    }

    fn maybe(self, key: &str, value: Option<&String>) -> Self {
        value.into_iter().fold(self, |line, value| line.with(key, value))
    }
}

impl<W: Write> Recorder<W> {
    /// A recorder that writes to `output`.
    pub fn new(output: W) -> Self {
        Self { output: Arc::new(Mutex::new(Ok(output))) }
    }

    /// Declares the datatype. Like the other settings, it must come before the first event.
    #[must_use]
    pub fn datatype(self, datatype: Datatype) -> Self {
        self.declare("datatype", &datatype)
    }

    /// Declares whether nodes record the delivery of their own messages.
    #[must_use]
    pub fn local_delivery(self, local_delivery: LocalDelivery) -> Self {
        self.declare("local_delivery", &local_delivery)
    }

    /// Declares the order that the transport promises.
    #[must_use]
    pub fn order(self, order: Order) -> Self {
        self.declare("order", &order)
    }

    /// The recorder for the node called `name`.
    pub fn node(&self, name: impl Into<String>) -> NodeRecorder<W> {
        let recorder = Self { output: self.output.clone() };
        NodeRecorder { recorder, node: name.into(), doc: None, object: None }
    }

    /// Flushes and returns the output, or the failure that ended the recording. Later events of
    /// any node are dropped.
    pub fn finish(self) -> io::Result<W> {
        let finished = Err(io::Error::other("the recording has finished"));
        let mut output = std::mem::replace(&mut *self.lock(), finished)?;
        output.flush().map(|()| output)
    }

    fn declare(self, field: &str, value: &impl Serialize) -> Self {
        self.write(Line::new().with("format", FORMAT).with(field, value));
        self
    }

    fn lock(&self) -> MutexGuard<'_, io::Result<W>> {
        self.output.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, line: Line) {
        let mut output = self.lock();
        let Ok(writer) = &mut *output else { return };
        let written = line.0.map_err(io::Error::from).and_then(|mut line| {
            line.extend(b"}\n");
            writer.write_all(&line)
        });
        if let Err(failure) = written {
            *output = Err(failure);
        }
    }
}

impl<W> Clone for NodeRecorder<W> {
    fn clone(&self) -> Self {
        let recorder = Recorder { output: self.recorder.output.clone() };
        Self {
            recorder,
            node: self.node.clone(),
            doc: self.doc.clone(),
            object: self.object.clone(),
        }
    }
}

impl<W: Write> NodeRecorder<W> {
    /// The same node in the document called `name`.
    #[must_use]
    pub fn doc(&self, name: impl Into<String>) -> Self {
        Self { doc: Some(name.into()), ..self.clone() }
    }

    /// The same node, with reads and states that are of the object called `name`.
    #[must_use]
    pub fn object(&self, name: impl Into<String>) -> Self {
        Self { object: Some(name.into()), ..self.clone() }
    }

    /// The node made a message with one operation.
    pub fn broadcast(&self, id: &(impl Serialize + ?Sized), op: &impl Serialize) {
        self.recorder.write(self.event("broadcast").with("id", id).with("op", op));
    }

    /// The node made a message with a batch of operations.
    pub fn broadcast_batch(&self, id: &(impl Serialize + ?Sized), ops: &[impl Serialize]) {
        self.recorder.write(self.event("broadcast").with("id", id).with("ops", ops));
    }

    /// The node made a message whose content is not recorded; see [`Datatype::Opaque`].
    pub fn broadcast_opaque(&self, id: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.event("broadcast").with("id", id));
    }

    /// The node applied a message. Its arrival in a buffer is no delivery.
    pub fn deliver(&self, id: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.event("deliver").with("id", id));
    }

    /// The node showed this value.
    pub fn read(&self, value: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.showing("read").with("value", value));
    }

    /// The node showed a state with this digest, which equal states must share.
    pub fn read_digest(&self, digest: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.showing("read").with("digest", digest));
    }

    /// The node holds exactly the messages that `version` names, and shows this value. A version
    /// is anything that is equal only for equal sets of messages, such as a version vector.
    ///
    /// States are compared with each other, so they need no other event to be judged.
    pub fn state(&self, version: &(impl Serialize + ?Sized), value: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.showing("state").with("version", version).with("value", value));
    }

    /// Like [`Self::state`], with a digest that equal states must share.
    pub fn state_digest(
        &self,
        version: &(impl Serialize + ?Sized),
        digest: &(impl Serialize + ?Sized),
    ) {
        self.recorder.write(self.showing("state").with("version", version).with("digest", digest));
    }

    /// A message reached the implementation, which may buffer it or drop it as a repeat.
    pub fn receive(&self, id: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.event("receive").with("id", id));
    }

    /// The snapshot with this id reached the implementation.
    pub fn receive_snapshot(&self, id: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.event("receive").with("id", id).with("snapshot", &true));
    }

    /// All that the node has delivered is now in durable storage.
    pub fn saved(&self) {
        self.recorder.write(self.event("saved"));
    }

    /// The node has finished loading from its storage.
    pub fn loaded(&self) {
        self.recorder.write(self.event("loaded"));
    }

    /// The node saved or sent its whole state, under an id of its own.
    pub fn snapshot(&self, id: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.event("snapshot").with("id", id));
    }

    /// The node loaded or merged the snapshot with this id.
    pub fn merge(&self, id: &(impl Serialize + ?Sized)) {
        self.recorder.write(self.event("merge").with("id", id));
    }

    /// The node lost its state.
    pub fn restart(&self) {
        self.recorder.write(self.event("restart"));
    }

    /// A remark, shown with a finding that follows it.
    pub fn note(&self, text: &str) {
        self.recorder.write(self.event("note").with("text", text));
    }

    fn event(&self, kind: &str) -> Line {
        Line::new().maybe("doc", self.doc.as_ref()).with("node", &self.node).with("event", kind)
    }

    fn showing(&self, kind: &str) -> Line {
        self.event(kind).maybe("object", self.object.as_ref())
    }
}
