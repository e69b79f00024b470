//! Running the binary.

use std::process::{Command, Output};

pub fn crdtcheck(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_crdtcheck"));
    command.args(words.split_whitespace());
    command
}

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

pub fn run(command: &mut Command) -> Ran {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [out, err] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: status.code(), out, err }
}
