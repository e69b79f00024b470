//! `crdtcheck test` and `crdtcheck generate`, through the real binary.

mod generate;
mod support;
