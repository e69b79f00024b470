//! The simulator: users who edit and a network that misbehaves within the rules.
//!
//! A `workload` turns a seed into a `script` of steps. `generate` plays such steps on the reference
//! datatypes and writes the trace; `live` plays them on an implementation and judges the trace.

pub(crate) mod generate;
pub(crate) mod live;
mod network;
mod script;
mod workload;

pub(crate) use script::Kind;
