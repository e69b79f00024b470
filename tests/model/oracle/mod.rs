//! A second, slow implementation of the contract, and the means to hold the engine to it.
//!
//! `paper` is the paper, and `extended` judges a trace by it and by the format's extensions, which
//! the private modules define. `generate` makes runs, `damage` spoils them, and `compare` holds the
//! engine to the judgement. None of it uses the engine's code. The fuzzer includes this folder too.

pub mod compare;
pub mod damage;
pub mod dice;
pub mod edits;
pub mod extended;
mod fates;
pub mod generate;
pub mod likeness;
mod list;
mod lower;
mod maps;
pub mod paper;
pub mod reference;
pub mod replica;
mod show;
mod spell;
mod states;
pub mod trace;
mod versions;
mod window;
pub mod writes;
