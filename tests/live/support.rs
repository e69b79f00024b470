//! Running the binary, and finding the adapters.

use std::path::PathBuf;
use std::process::{Command, Output};
use std::sync::LazyLock;

use serde_json::Value;

pub fn crdtcheck(words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_crdtcheck"));
    command.args(words.split_whitespace());
    command
}

/// `crdtcheck test FLAGS -- ADAPTER ARGUMENT`
pub fn test(flags: &str, adapter: &str, argument: &str) -> Command {
    let mut command = crdtcheck(&format!("test --timeout 2m {flags} --"));
    command.arg(example(adapter)).arg(argument);
    command
}

/// Cargo builds no examples for a single test target, so ask for them; mostly they are fresh.
pub fn example(name: &str) -> PathBuf {
    static BUILT: LazyLock<Vec<PathBuf>> = LazyLock::new(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo.current_dir(env!("CARGO_MANIFEST_DIR"));
        // Build scripts watch these, which are set for a test but were not for its build.
        let is_ours =
            |name: &str| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_");
        for (name, _) in std::env::vars_os().filter(|(name, _)| is_ours(&name.to_string_lossy())) {
            cargo.env_remove(name);
        }
        cargo.args([
            "build",
            "--offline",
            "--examples",
            "--message-format=json-render-diagnostics",
        ]);
        let ran = run(cargo.args((!cfg!(debug_assertions)).then_some("--release")));
        assert_eq!(ran.code, Some(0), "{}", ran.err);
        let messages = ran.out.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
        Vec::from_iter(
            messages.filter_map(|message| message["executable"].as_str().map(Into::into)),
        )
    });
    BUILT.iter().find(|path| path.file_stem().unwrap() == name).expect(name).clone()
}

pub struct Ran {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Ran {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{}{}", self.out, self.err))
    }
}

pub fn run(command: &mut Command) -> Ran {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [out, err] = [stdout, stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    Ran { code: status.code(), out, err }
}

/// Runs a test that must pass, with every read and edit judged. Returns its report.
pub fn passes(flags: &str, adapter: &str, argument: &str) -> Value {
    let ran = run(&mut test(&format!("{flags} --format json"), adapter, argument));
    let report = ran.json();
    assert_eq!(ran.code, Some(0), "{adapter} {argument} {flags}: {report:#}");
    assert_eq!(report["verdict"], "converged");
    assert_eq!(report["counts"]["warnings"], 0);
    assert_eq!(report["warnings"], serde_json::json!([]));
    let mut rules = vec!["sec_convergence"];
    if !flags.contains("opaque") {
        assert_eq!(report["counts"]["reads_held_to_reference"], report["counts"]["reads"]);
        rules.extend(["read_matches_reference", "edit_takes_effect"]);
    }
    for rule in rules {
        assert_eq!(report["rules"][rule], "holds", "{rule}: {report:#}");
    }
    report
}
