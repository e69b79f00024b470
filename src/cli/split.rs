//! `crdtcheck split`

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use super::input::InputFlags;
use super::output::check_writable;
use super::terminal;
use crate::error::{Error, Result};
use crate::input::{Plan, Remarks, Source, Task, files, split};
use crate::text::printable;

/// Turn any input into lines keyed by document, to be checked in parts
#[derive(clap::Args)]
#[command(after_help = "\
Each line has a key, a text to sort by, and a located record, with tabs between them.
A part needs all lines of its keys, and all lines with the key *.

Example:
  crdtcheck split logs/ | grep -a -e '^\"notes\"' -e '^\\*' | crdtcheck check --from-split -")]
pub(super) struct Args {
    /// Files, folders, or - for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Only print the tasks that can be split independently, as one line of JSON each
    #[arg(long, conflicts_with_all = ["tasks", "remarks"])]
    plan: bool,
    /// The paths hold lines from --plan; split the files of those tasks
    #[arg(long)]
    tasks: bool,
    /// Write errors, warnings and notes on the reading to this file, for `merge-reports --remarks`
    #[arg(long, value_name = "FILE")]
    remarks: Option<PathBuf>,
    #[command(flatten)]
    input: InputFlags,
}

impl Args {
    pub fn run(self) -> Result<u8> {
        let reading = self.input.options()?.reading;
        let mut tasks = match self.tasks {
            true => json_values(&self.paths, "a task from `split --plan`")?,
            false => Plan::new(&self.paths, &reading)?.tasks()?,
        };
        if self.plan {
            let config = self.input.config_path().and_then(|path| std::path::absolute(path).ok());
            tasks.iter_mut().for_each(|task| task.config.clone_from(&config));
            let lines = tasks.iter().map(to_json).collect::<Result<String>>()?;
            return terminal::print(&lines).map(|()| 0);
        }
        let logs = tasks.iter().flat_map(Task::paths).map(PathBuf::from);
        let inputs = Vec::from_iter(logs.chain(self.paths).chain(self.input.config_path()));
        self.remarks.iter().try_for_each(|path| check_writable(path, &inputs))?;
        let mut out = BufWriter::with_capacity(64 << 10, std::io::stdout().lock());
        let mut remarks = split(tasks, &reading, &mut out);
        let unwritten = out.flush().err().filter(|_| remarks.errors.is_empty());
        remarks.errors.extend(unwritten.map(|cause| Error::io("write to it", "<stdout>", &cause)));
        match &self.remarks {
            Some(path) => std::fs::write(path, to_json(&remarks)?)
                .map_err(|cause| Error::io("write it", path.display(), &cause))?,
            None => tell(&remarks),
        }
        remarks.errors.iter().for_each(terminal::complain);
        Ok(if remarks.errors.is_empty() { 0 } else { 2 })
    }
}

fn tell(remarks: &Remarks) {
    let warnings = remarks.warnings.iter().chain(&remarks.unmatched).map(|it| ("warning", it));
    for (level, sentence) in warnings.chain(remarks.notes.iter().map(|it| ("note", it))) {
        terminal::tell(&format!("{level}: {}\n", printable(sentence)));
    }
}

fn to_json(value: &impl serde::Serialize) -> Result<String> {
    let text = serde_json::to_string(value);
    text.map(|text| text + "\n").map_err(|why| Error::new(format!("cannot write JSON: {why}")))
}

/// All JSON values in the files of `paths`, each of which must be `what`.
pub(super) fn json_values<T: serde::de::DeserializeOwned>(
    paths: &[PathBuf],
    what: &str,
) -> Result<Vec<T>> {
    let mut all = Vec::new();
    for source in files(paths)?.iter().map(Source::file) {
        let text = source.content().and_then(std::io::read_to_string);
        let text = text.map_err(|cause| Error::io("read it", &source.name, &cause))?;
        let refusal =
            |why: &str| Error::new(format!("this is not {what}: {why}")).in_file(&source.name);
        // An empty file is what a crashed worker leaves.
        if text.trim().is_empty() {
            return Err(refusal("it is empty"));
        }
        for value in serde_json::Deserializer::from_str(&text).into_iter() {
            all.push(value.map_err(|why| refusal(&why.to_string()))?);
        }
    }
    Ok(all)
}
