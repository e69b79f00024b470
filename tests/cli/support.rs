//! A scratch folder to run the binary in, and a short way to write histories.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

pub const ROOT: &str = env!("CARGO_MANIFEST_DIR");
pub const IMPLICIT: &str = r#"{"format":"crdt-trace/1","local_delivery":"implicit"}"#;

pub struct Folder(tempfile::TempDir);

pub struct Outcome {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

pub fn binary(folder: impl AsRef<Path>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_crdtcheck"));
    command.current_dir(folder).env_remove("CLICOLOR_FORCE").env_remove("NO_COLOR");
    command.env_remove("GITHUB_ACTIONS");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub fn finish(command: &mut Command, input: &[u8]) -> Outcome {
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // The program may refuse the input before it has all of it.
        scope.spawn(move || stdin.write_all(input).ok());
        child.wait_with_output().unwrap()
    });
    let [out, err] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(!err.contains("panicked"), "{err}");
    Outcome { code: output.status.code(), out, err }
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder whose file `t` holds `trace`.
    pub fn with(trace: impl AsRef<[u8]>) -> Self {
        let folder = Self::new();
        folder.write("t", trace);
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// `words` are split at spaces.
    pub fn command(&self, words: &str) -> Command {
        let mut command = binary(&self.0);
        command.args(words.split_whitespace());
        command
    }

    pub fn run(&self, words: &str) -> Outcome {
        finish(&mut self.command(words), b"")
    }

    /// The JSON report of `check` with these words.
    pub fn check(&self, words: &str) -> Value {
        self.run(&format!("check --format json {words}")).report()
    }
}

impl Outcome {
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.out).unwrap_or_else(|_| panic!("{}{}", self.out, self.err))
    }

    /// The JSON report, whose verdict must fit the exit code.
    pub fn report(&self) -> Value {
        let report = self.json();
        let code = ["converged", "consistent", "violated", "error"].iter().zip([0, 0, 1, 2]);
        let code = code.into_iter().find(|(verdict, _)| report["verdict"] == **verdict);
        assert_eq!(self.code, code.map(|(_, code)| code), "{report}");
        report
    }
}

pub fn check(trace: impl AsRef<[u8]>) -> Value {
    Folder::with(trace).check("t")
}

/// Each finding as `rule@line`.
pub fn findings(report: &Value) -> Vec<String> {
    let findings = report["findings"].as_array().unwrap_or_else(|| panic!("{report}")).iter();
    Vec::from_iter(findings.map(|f| format!("{}@{}", f["rule"].as_str().unwrap(), f["line"])))
}

/// The kinds of the sentences that explain the first finding.
pub fn kinds(report: &Value) -> Vec<&str> {
    let points = report["findings"][0]["explanation"].as_array();
    let points = points.unwrap_or_else(|| panic!("{report}")).iter();
    Vec::from_iter(points.map(|point| point["kind"].as_str().unwrap()))
}

#[track_caller]
pub fn assert_says(text: impl ToString, words: &str) {
    let text = text.to_string();
    assert!(text.contains(words), "no {words:?} in:\n{text}");
}

/// The input is refused on `line`, in a message that has `words`.
#[track_caller]
pub fn assert_refused(report: &Value, line: u64, words: &str) {
    assert_eq!(report["verdict"], "error", "{report}");
    assert_says(report["errors"][0]["message"].as_str().unwrap(), words);
    assert_eq!(report["errors"][0]["line"], line, "{report}");
}

pub fn shipped(name: &str) -> String {
    std::fs::read_to_string(format!("{ROOT}/traces/{name}.jsonl")).unwrap()
}

/// The files of a folder of the project that end in `extension`, sorted.
pub fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(Path::new(ROOT).join(folder)).unwrap();
    let mut files = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));
    files.retain(|file| file.extension().is_some_and(|own| own == extension));
    files.sort();
    assert!(!files.is_empty(), "{folder}");
    files
}

pub fn lines(events: impl IntoIterator<Item = impl ToString>) -> String {
    String::from_iter(events.into_iter().map(|event| event.to_string() + "\n"))
}

pub fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// Events from `"a: +1 1 =1; b: 1"`. `+m` broadcasts, `m` delivers, `=json` reads, `>s` takes a
/// snapshot, `<s` merges it, and `!` restarts. A broadcast counts one up unless it goes on with
/// `:by=n`, `:add=v`, `:remove=v`, `:insert=v`, `:insert=v^anchor`, `:delete=m`, `:set=v`,
/// `:set=key^v`, `:set=key^v~stamp` or `:unset=key`. `?m` receives, `$` has saved, `^` has loaded,
/// and `@version=json` is a state.
pub fn events(histories: &str) -> Vec<Value> {
    let id = |text: &str| serde_json::from_str(text).unwrap_or_else(|_| json!(text));
    let op = |text: &str| match text.split_once('=') {
        None => json!({"type": "increment"}),
        Some(("by", by)) => json!({"type": "increment", "by": id(by)}),
        Some(("delete", target)) => json!({"type": "delete", "target": id(target)}),
        Some(("insert", rest)) => {
            let (value, after) = rest.split_once('^').unwrap_or((rest, "null"));
            json!({"type": "insert", "after": id(after), "value": value})
        }
        Some(("unset", key)) => json!({"type": "unset", "key": key}),
        Some(("set", rest)) => {
            let (write, stamp) = rest.split_once('~').unwrap_or((rest, "null"));
            let (key, value) = write.split_once('^').map_or((None, write), |(k, v)| (Some(k), v));
            json!({"type": "set", "key": key, "value": id(value), "stamp": id(stamp)})
        }
        Some((kind, value)) => json!({"type": kind, "value": value}),
    };
    let histories = histories.split(';').map(|history| history.split_once(':').unwrap());
    let words =
        histories.flat_map(|(node, words)| words.split_whitespace().map(move |w| (node, w)));
    Vec::from_iter(words.map(|(node, word)| {
        let mut event = match word.split_at(1) {
            ("+", rest) => {
                let (message, what) = rest.split_once(':').unwrap_or((rest, ""));
                json!({"event": "broadcast", "id": id(message), "op": op(what)})
            }
            ("=", value) => json!({"event": "read", "value": id(value)}),
            (">", snapshot) => json!({"event": "snapshot", "id": snapshot}),
            ("<", snapshot) => json!({"event": "merge", "id": snapshot}),
            ("!", _) => json!({"event": "restart"}),
            ("?", message) => json!({"event": "receive", "id": id(message)}),
            ("$", _) => json!({"event": "saved"}),
            ("^", _) => json!({"event": "loaded"}),
            ("@", rest) => {
                let (version, value) = rest.split_once('=').unwrap();
                json!({"event": "state", "version": id(version), "value": id(value)})
            }
            _ => json!({"event": "deliver", "id": id(word)}),
        };
        event["node"] = node.trim().into();
        event
    }))
}

pub fn history(histories: &str) -> String {
    lines(events(histories))
}

/// With implicit local delivery, whose header is line 1.
pub fn implicit(histories: &str) -> String {
    format!("{IMPLICIT}\n{}", history(histories))
}
