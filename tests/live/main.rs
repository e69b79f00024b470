//! `crdtcheck test` and `crdtcheck generate`, through the real binary.

#[cfg(unix)]
mod broken_adapters;
mod bugs;
mod generate;
mod libraries;
mod reports;
mod support;
