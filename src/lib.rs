//! Checks recorded histories of CRDTs against the model of Gomes, Kleppmann, Mulligan and
//! Beresford, "Verifying Strong Eventual Consistency in Distributed Systems" (2017).
//!
//! Write what your replicas do with a [`Recorder`], and judge it with a [`Checker`]:
//!
//! ```
//! use crdtcheck::{Checker, Options, Recorder, Verdict};
//! use serde_json::json;
//!
//! let recorder = Recorder::new(Vec::new());
//! let (alice, bob) = (recorder.node("alice"), recorder.node("bob"));
//! alice.broadcast(&1, &json!({"type": "add", "value": "tea"}));
//! alice.deliver(&1);
//! bob.deliver(&1);
//! bob.read(&["tea"]);
//!
//! let mut checker = Checker::new(Options::new());
//! checker.push_json(&String::from_utf8(recorder.finish()?)?)?;
//! let report = checker.finish()?;
//! assert_eq!(report.verdict(), Verdict::Converged, "{report}");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Datatype`] lists what is built in, and an [`Interpreter`] adds a datatype of your own. The
//! trace format and the rules are described in the package's `docs` folder.
//!
//! With `default-features = false` the crate leaves out the program and zstd input, and builds
//! faster. The feature `zstd` brings that input back.

#![forbid(unsafe_code)]
#![warn(missing_docs)]
// Much of the shared code has parts that only the program calls. The full build finds dead code.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod checker;
#[cfg(feature = "cli")]
mod cli;
mod collections;
mod datatype;
mod diagnose;
mod engine;
mod error;
mod input;
mod json;
mod network;
mod recorder;
mod report;
mod rule;
#[cfg(feature = "cli")]
mod schema;
#[cfg(feature = "cli")]
mod shrink;
#[cfg(feature = "cli")]
mod simulate;
mod text;
mod trace;

pub use checker::{Checker, Options};
/// The `crdtcheck` program. It is public only so that the binary can call it.
#[doc(hidden)]
#[cfg(feature = "cli")]
pub use cli::main;
pub use datatype::{Datatype, Interpreter};
pub use error::Error;
pub use recorder::{NodeRecorder, Recorder};
pub use report::{Finding, Report, Status, Verdict};
pub use rule::{Level, Rule};
pub use trace::{LocalDelivery, Order};

/// Compiles the Rust examples in the manual.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
#[doc = include_str!("../docs/recording.md")]
mod manual {}
