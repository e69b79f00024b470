//! Files whose lines all stand in another file too, as they do halfway through a rotation.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use super::Entry;
use crate::collections::HashMap;
use crate::input::decode::unpacked;

/// How many files with the same first line are compared with a further one.
const MAX_ALIKE: usize = 4;

/// Takes the copies out of `files`, and returns a sentence on each.
pub(super) fn leave_out(files: &mut Vec<Entry>) -> Vec<String> {
    let (mut alike, mut notes) = (HashMap::<_, Vec<usize>>::default(), Vec::new());
    let mut is_copy = vec![false; files.len()];
    for (index, file) in files.iter().enumerate().filter(|(_, file)| file.found.state.is_some()) {
        // Without stamps, equal lines may be two events, unless the names say that they are not.
        let (name, head) = (&file.name, &file.head);
        let log = head.nodes.is_empty().then_some(&name.log);
        let by_lines = head.stamps.map(|_| (log, Some((&head.opening, head.nodes.first()))));
        for key in [Some((Some(&name.plain), None)), by_lines].into_iter().flatten() {
            let others = alike.entry(key).or_default();
            for &other in others.iter().rev().take(MAX_ALIKE) {
                // Of two equal files, the one whose name tells more stays, and the cheaper to read.
                let worth = |at: usize| (files[at].name.is_marked(), !files[at].name.is_packed);
                let pair =
                    if worth(index) > worth(other) { [other, index] } else { [index, other] };
                let paths = pair.map(|at| &*files[at].found.path);
                let are_in = !is_copy[index] && !is_copy[other];
                if let Some(copy) = are_in.then(|| start_of_the_other(paths)).flatten() {
                    is_copy[pair[copy]] = true;
                    let (copy, whole) = (paths[copy].display(), paths[1 - copy].display());
                    notes.push(format!("{copy} was left out, because {whole} has the same lines"));
                }
            }
            others.push(index);
        }
    }
    let mut is_copy = is_copy.into_iter();
    files.retain(|_| is_copy.next() == Some(false));
    notes
}

/// Which of two files the other starts with; the first, if they are equal.
///
/// An archive that is still being written counts for as much as can be unpacked.
fn start_of_the_other(paths: [&Path; 2]) -> Option<usize> {
    let open = |path| {
        let bytes = unpacked(Box::new(File::open(path).ok()?));
        Some(BufReader::new(bytes.unwrap_or_else(|_| Box::new(std::io::empty()) as Box<dyn Read>)))
    };
    let (mut one, mut other) = (open(paths[0])?, open(paths[1])?);
    loop {
        match (one.fill_buf(), other.fill_buf()) {
            (_, Err(_)) => return Some(1),
            (Ok([]) | Err(_), _) => return Some(0),
            (_, Ok([])) => return Some(1),
            (Ok(ours), Ok(theirs)) => {
                let len = ours.len().min(theirs.len());
                (ours[..len] == theirs[..len]).then_some(())?;
                one.consume(len);
                other.consume(len);
            }
        }
    }
}
