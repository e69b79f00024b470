//! An order of files that the evidence does not settle, and what to say if the verdict rests on it.

use std::path::PathBuf;

use super::{Entry, FileOrder};
use crate::collections::Sort;
use crate::error::{Error, Result};
use crate::text::listed;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Doubt {
    pub(in crate::input) files: Vec<PathBuf>,
    /// Goes on after the names of the files.
    pub(super) cause: String,
    /// The values of `--file-order` that may be right instead.
    pub(super) rivals: Vec<FileOrder>,
    pub(in crate::input) weight: Weight,
    /// It is not their order that is in doubt, but whether the files are one node's.
    pub(in crate::input) is_about_nodes: bool,
}

/// How much speaks for the order that was chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::input) enum Weight {
    /// Its verdict stands. A violation that a rival would not show gets a warning.
    Likely,
    /// A violation that a rival would not show is no verdict.
    Plausible,
    /// As before, and a pass that a rival would not give gets a warning.
    Guess,
}

impl Doubt {
    pub(super) fn new(
        files: &[&Entry],
        cause: String,
        rivals: Vec<FileOrder>,
        weight: Weight,
    ) -> Self {
        let files = Vec::from_iter(files.iter().map(|file| file.found.path.clone()));
        Self { files, cause, rivals, weight, is_about_nodes: false }
    }

    /// Files that were read as they came, since their first lines showed no node in common.
    pub(in crate::input) fn against_stamps(files: Vec<PathBuf>) -> Self {
        let cause = "were read in this order, against their time stamps".into();
        let (rivals, weight) = (vec![FileOrder::Stamps], Weight::Guess);
        Self { files, cause, rivals, weight, is_about_nodes: false }
    }

    pub(super) fn has_rival(&self, order: FileOrder) -> bool {
        self.rivals.contains(&order)
    }

    /// The warnings that `doubts` call for on a run that `passes` or not, or why it has no verdict.
    ///
    /// `passes_under` judges the run again in a rival order, if the input can be read again.
    pub fn weigh(
        doubts: &[Self],
        passes: bool,
        mut passes_under: impl FnMut(FileOrder) -> Option<bool>,
    ) -> Result<Vec<String>> {
        let mut doubts =
            Vec::from_iter(doubts.iter().filter(|it| !passes || it.weight == Weight::Guess));
        doubts.order_by_key(|doubt| std::cmp::Reverse(doubt.weight));
        let (mut tried, mut warnings) = (Vec::new(), Vec::new());
        for (doubt, &rival) in doubts.iter().flat_map(|it| it.rivals.iter().map(move |r| (it, r))) {
            if tried.contains(&rival) {
                continue;
            }
            tried.push(rival);
            let other = match passes_under(rival) {
                Some(same) if same == passes => continue,
                Some(true) => "the run passes",
                Some(false) => "the run has a violation",
                None => {
                    warnings.push(doubt.untried());
                    break;
                }
            };
            let sentence = format!(
                "the verdict depends on the order of files: {}. With `--file-order {}` {other}. \
                 Settle it with --file-order, where `given` takes the paths as you list them",
                doubt.described(),
                rival.name()
            );
            if !passes && doubt.weight > Weight::Likely {
                return Err(Error::new(sentence));
            }
            warnings.push(sentence);
            break;
        }
        Ok(warnings)
    }

    /// The warning for when the run cannot be judged a second time.
    pub(in crate::input) fn untried(&self) -> String {
        format!("{}. The verdict may depend on it; settle it with --file-order", self.described())
    }

    fn described(&self) -> String {
        let files = listed(self.files.iter().map(|path| path.display().to_string()), 6);
        format!("{files} {}", self.cause)
    }
}
