//! The simulator: users who edit and a network that misbehaves within the rules.
//!
//! A `workload` turns a seed into a `script` of actions. `generate` plays such actions on replicas
//! that are right by construction and writes the trace; `live` plays them on an implementation and
//! judges the trace. What the edits are is up to the datatype, in `datatype::simulate`.

mod clocks;
mod features;
pub(crate) mod generate;
pub(crate) mod live;
mod script;
mod workload;
