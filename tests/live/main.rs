//! `crdtcheck test` and `crdtcheck generate`, through the real binary.

#[cfg(unix)]
mod broken_adapters;
mod bugs;
mod coverage;
mod generate;
mod init_adapter;
mod libraries;
mod reports;
mod support;
