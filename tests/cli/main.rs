//! The real binary, run as a user would run it.

mod bad_input;
mod causes;
mod compatibility;
mod diagnosis;
mod docs;
mod file_order;
mod follow;
mod forms;
mod limits;
mod log_shapes;
mod maps;
mod missing;
mod monitor;
mod prefixes;
mod preset;
mod questions;
mod redact;
mod schema;
mod shrink;
mod sources;
mod split;
mod states;
mod support;
mod terminal;
mod traces;
mod windows;
