//! A second, slow implementation of the contract, and the means to hold the engine to it.
//!
//! `paper` is the paper. `lower`, `extended`, `replica`, `states` and `list` add the format's
//! extensions. None of it uses the engine's code. The fuzzer includes this folder too.

pub mod compare;
pub mod damage;
pub mod dice;
pub mod edits;
pub mod extended;
pub mod generate;
mod list;
mod lower;
pub mod paper;
pub mod replica;
mod states;
pub mod trace;
