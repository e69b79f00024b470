//! Which files are one log, and what `--node-from-file` calls it.

use std::path::{Path, PathBuf};

use super::doubt::{Doubt, Weight};
use super::name::{NumberPlace, file_name, without_extension};
use super::order::{overlaps, times_tell};
use super::{Entry, FileOrder};
use crate::collections::{HashMap, HashSet};
use crate::input::Reading;

/// Sets each file's `log`, and its `node` under `--node-from-file`.
pub(super) fn group(files: &mut [Entry], reading: &Reading, doubts: &mut Vec<Doubt>) {
    for file in files.iter_mut() {
        file.log.clone_from(&file.name.log);
    }
    // Nodes that run at the same time may have dates in their names too.
    for members in groups(files, |file| Some(&file.log)) {
        let dated = || Vec::from_iter(members.iter().map(|&at| &files[at]));
        let is_apart = reading.node_from_file && overlaps(&dated()).is_some();
        if is_apart || reading.file_order == FileOrder::Separate {
            members.iter().for_each(|&at| files[at].log = files[at].name.written_as.clone());
        }
    }
    // The number in `node-1.log` is part of the name if `node-1.log.1` stands beside it.
    let rotated = files.iter().filter(|file| file.name.inner_number().is_none());
    let rotated = HashSet::from_iter(rotated.map(|file| file.log.clone()));
    let bare_names = Vec::from_iter(files.iter().map(|file| {
        let number = file.name.inner_number().filter(|_| !rotated.contains(&file.log));
        number.map_or(&file.log, |number| &number.bare).clone()
    }));
    for members in groups(&bare_names, Some) {
        let group = Vec::from_iter(members.iter().map(|&at| &files[at]));
        if is_one_log(&group, &bare_names[members[0]], reading, doubts) {
            members.iter().for_each(|&at| files[at].log.clone_from(&bare_names[at]));
        }
    }
    if reading.node_from_file {
        name_nodes(files);
    }
}

/// The indexes of the items that have the same key, in the order in which the keys first come.
pub(super) fn groups<'a, T, K: std::hash::Hash + Eq>(
    items: &'a [T],
    key: impl Fn(&'a T) -> Option<K>,
) -> Vec<Vec<usize>> {
    let (mut places, mut groups) = (HashMap::default(), Vec::<Vec<usize>>::new());
    for (index, key) in items.iter().enumerate().filter_map(|(at, item)| Some((at, key(item)?))) {
        let place = *places.entry(key).or_insert(groups.len());
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(index);
    }
    groups
}

/// Whether the numbers in `a.1.log` and `a.2.log` count the files of the log `bare`, and not nodes.
fn is_one_log(files: &[&Entry], bare: &Path, reading: &Reading, doubts: &mut Vec<Doubt>) -> bool {
    let numbered = || files.iter().filter(|file| file.log != bare);
    if numbered().next().is_none() || reading.file_order == FileOrder::Separate {
        return false;
    }
    let has_bare = numbered().count() < files.len();
    let place = |file: &Entry| file.name.inner_number().map(|number| number.place);
    let is_dotted = numbered().all(|file| place(file) == Some(NumberPlace::AfterDot));
    // The kubelet numbers a container's files by its restarts.
    let is_kubelets = file_name(bare) == ".log" && files.iter().any(|it| it.head.is_of_container);
    if is_kubelets || has_bare && is_dotted {
        return true;
    } else if !has_bare && !is_dotted {
        return false;
    }
    let is_settled = matches!(
        reading.file_order,
        FileOrder::Rising | FileOrder::RisingFromBare | FileOrder::Falling
    );
    let need_a_node = files.iter().any(|file| file.head.has_events && file.head.nodes.is_empty());
    if is_settled || files.len() == 1 || !(reading.node_from_file && need_a_node) {
        return true;
    } else if overlaps(files).is_some() {
        return false;
    }
    let mut delivered = HashSet::default();
    let deliver_alike =
        !files.iter().flat_map(|file| &file.head.deliveries).all(|id| delivered.insert(id));
    let are_stamped = files.iter().all(|file| file.head.stamps.is_some() || !file.head.has_events);
    let is_one = !deliver_alike && (has_bare || are_stamped || times_tell(files));
    let (taken_for, rival, weight) = match is_one {
        true => ("the files of one node", FileOrder::Separate, Weight::Plausible),
        false => ("a node each", FileOrder::Rising, Weight::Guess),
    };
    let cause = format!("were taken for {taken_for}, but the numbers may count nodes or files");
    doubts.push(Doubt { is_about_nodes: true, ..Doubt::new(files, cause, vec![rival], weight) });
    is_one != (reading.retry == Some(rival))
}

/// Names each log by its file, with as many folders before it as keep hosts apart.
fn name_nodes(files: &mut [Entry]) {
    let full = Vec::from_iter(files.iter().map(|file| {
        let stem: PathBuf = file.log.with_file_name(without_extension(&file_name(&file.log)));
        Vec::from_iter(stem.iter().map(|part| part.to_string_lossy().into_owned()))
    }));
    let ending =
        |parts: &[String], kept: usize| parts[parts.len().saturating_sub(kept)..].join("/");
    let distinct = |kept| HashSet::from_iter(full.iter().map(|parts| ending(parts, kept))).len();
    let wanted = distinct(usize::MAX);
    let kept = (1..).find(|&kept| distinct(kept) == wanted).unwrap_or(1);
    for (file, parts) in files.iter_mut().zip(&full).filter(|(file, _)| !file.found.is_stdin()) {
        file.node = Some(ending(parts, kept));
    }
}
