//! Why a run could not be judged.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text::printable;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// Input that cannot be used. A broken rule is a [`Finding`](crate::Finding), never an error.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Error(pub(crate) Box<Detail>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Detail {
    pub file: Option<String>,
    pub line: Option<u64>,
    pub message: String,
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(Box::new(Detail { file: None, line: None, message: message.into() }))
    }

    pub(crate) fn in_file(mut self, file: impl fmt::Display) -> Self {
        self.0.file.get_or_insert_with(|| file.to_string());
        self
    }

    pub(crate) fn on_line(mut self, line: u64) -> Self {
        self.0.line.get_or_insert(line);
        self
    }

    /// A failure of the operating system on `file`; `action` completes "cannot …".
    pub(crate) fn io(action: &str, file: impl fmt::Display, cause: &std::io::Error) -> Self {
        Self::new(format!("cannot {action}: {cause}")).in_file(file)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0.file.as_deref().map(printable), self.0.line) {
            (Some(file), Some(line)) => write!(out, "{file}:{line}: ")?,
            (Some(file), None) => write!(out, "{file}: ")?,
            (None, Some(line)) => write!(out, "line {line}: ")?,
            (None, None) => {}
        }
        // The message may quote the input, and a library user prints it as it is.
        out.write_str(&Vec::from_iter(self.0.message.split('\n').map(printable)).join("\n"))
    }
}

impl std::error::Error for Error {}
