//! Datatypes that users of the library bring.

use std::rc::Rc;
use std::sync::Arc;

use serde::de::DeserializeOwned;

use crate::datatype::explain::Explain;
use crate::datatype::reference::{AnyReference, Objections, Reference, erase};
use crate::datatype::{Evidence, Failure, Misread, Objection, Objects};
use crate::json;
use crate::network::HistoryIx;
use crate::report::Finding;
use crate::rule::Rule;
use crate::trace::{Doc, OpCheck, OpIx, ReadIx};

/// A datatype of your own, in the paper's terms. Hand it to
/// [`Options::interpreter`](crate::Options::interpreter).
///
/// The paper proves nothing about it, so `sec_convergence` also tests whether its concurrent
/// operations commute.
///
/// ```
/// use crdtcheck::{Checker, Interpreter, Options, Verdict};
///
/// /// A register that keeps the greatest number written.
/// struct Max;
///
/// impl Interpreter for Max {
///     type Op = u64;
///     type State = u64;
///
///     fn initial_state(&self) -> u64 {
///         0
///     }
///     fn interpret(&self, op: &u64, state: &mut u64) -> Result<(), String> {
///         *state = (*state).max(*op);
///         Ok(())
///     }
///     fn value(&self, state: &u64) -> serde_json::Value {
///         (*state).into()
///     }
/// }
///
/// let mut checker = Checker::new(Options::new().interpreter(Max));
/// checker.push_json(r#"{"node":"a","event":"broadcast","id":1,"op":7}"#)?;
/// checker.push_json(r#"{"node":"a","event":"deliver","id":1}"#)?;
/// checker.push_json(r#"{"node":"a","event":"read","value":6}"#)?;
/// assert_eq!(checker.finish()?.verdict(), Verdict::Violated);
/// # Ok::<(), crdtcheck::Error>(())
/// ```
pub trait Interpreter: Send + Sync + 'static {
    /// An operation, read from the JSON of an `op` or of an entry of `ops`.
    type Op: DeserializeOwned;
    /// The state of one object at one replica.
    type State: Clone + 'static;

    /// The state before any operation.
    fn initial_state(&self) -> Self::State;

    /// Applies a delivered operation. An error breaks `sec_progress`.
    fn interpret(&self, op: &Self::Op, state: &mut Self::State) -> Result<(), String>;

    /// Whether a replica in `state` may broadcast `op`. An error breaks
    /// `broadcast_only_valid_msgs`. By default every operation is valid.
    fn valid_msg(&self, state: &Self::State, op: &Self::Op) -> Result<(), String> {
        let _ = (state, op);
        Ok(())
    }

    /// What a read must show in `state`. Values compare as plain JSON, so sort a set.
    fn value(&self, state: &Self::State) -> serde_json::Value;
}

/// An [`Interpreter`] without its type.
#[derive(Clone)]
pub(crate) struct Custom {
    pub op_check: OpCheck,
    reference: Arc<dyn Fn() -> Box<dyn AnyReference> + Send + Sync>,
}

impl Custom {
    pub fn new<I: Interpreter>(interpreter: I) -> Self {
        let interpreter = Arc::new(interpreter);
        Self {
            op_check: Arc::new(|text| parse::<I>(text).map(drop)),
            reference: Arc::new(move || erase(Adapter(interpreter.clone()))),
        }
    }

    pub(in crate::datatype) fn reference(&self) -> Box<dyn AnyReference> {
        (self.reference)()
    }
}

fn parse<I: Interpreter>(text: &[u8]) -> Result<I::Op, String> {
    serde_json::from_slice(text).map_err(|why| format!("the datatype has no such operation: {why}"))
}

struct Adapter<I>(Arc<I>);

impl<I: Interpreter> Adapter<I> {
    fn op(doc: &Doc, op: OpIx) -> Result<I::Op, String> {
        parse::<I>(doc.values.get(super::text(doc.ops[op].action)))
    }

    fn canonical_value(&self, state: &I::State) -> Vec<u8> {
        let text = self.0.value(state).to_string().into_bytes();
        json::canonical(&text).unwrap_or(text)
    }
}

impl<I: Interpreter> Reference for Adapter<I> {
    type State = I::State;

    fn initial_state(&self) -> I::State {
        self.0.initial_state()
    }

    fn valid_msg(&mut self, doc: &Doc, state: &I::State, ops: &[OpIx], object: Objections) {
        let mut state = std::borrow::Cow::Borrowed(state);
        for (done, &op) in ops.iter().enumerate() {
            if let Err(why) = Self::op(doc, op).and_then(|op| self.0.valid_msg(&state, &op)) {
                return object(op, Rc::new(Refused { op, why }));
            }
            if done + 1 < ops.len() && self.interpret(doc, op, state.to_mut()).is_err() {
                return;
            }
        }
    }

    fn interpret(&mut self, doc: &Doc, op: OpIx, state: &mut I::State) -> Result<(), Failure> {
        let outcome = Self::op(doc, op).and_then(|op| self.0.interpret(&op, state));
        outcome.map_err(|why| Failure::Other(why.into()))
    }

    fn value(&self, _: &Objects, state: &I::State) -> Vec<u8> {
        self.canonical_value(state)
    }

    fn same(&self, _: &Doc, one: &I::State, other: &I::State) -> bool {
        self.canonical_value(one) == self.canonical_value(other)
    }
}

/// Nothing is known of the operations, so there is nothing to add to the two values.
impl<I: Interpreter> Explain for Adapter<I> {
    fn wrong_read(&self, _: &Misread, _: &I::State, _: &mut Finding) {}

    fn clash(&self, _: &Doc, _: &[OpIx]) -> Option<[OpIx; 2]> {
        None
    }

    fn is_unrelated(&self, _: &Doc, _: [&[u8]; 2], _: &[Vec<OpIx>]) -> bool {
        false
    }
}

/// [`Interpreter::valid_msg`] gave this error.
struct Refused {
    op: OpIx,
    why: String,
}

impl Objection for Refused {
    fn rule(&self) -> Rule {
        Rule::BroadcastOnlyValidMsgs
    }

    fn explain(&self, evidence: &dyn Evidence, history: HistoryIx, finding: &mut Finding) {
        let (node, op) = (evidence.node(history), evidence.op(self.op));
        let message = format!("{node} may not broadcast {op}: {}", self.why);
        finding.say(message, "not valid in the sender's state", "");
    }

    fn rests_on(&self, _: &Doc) -> (Vec<ReadIx>, Vec<OpIx>) {
        (Vec::new(), vec![self.op])
    }
}
