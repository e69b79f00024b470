//! Every `console` block in the manual is run, and its output compared.
//!
//! A line of `...` stands for any lines, and `/tmp/` for a scratch folder.

use std::path::{Path, PathBuf};

use crate::support::*;

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let pages = files_in(".", "md").into_iter().chain(files_in("docs", "md"));
    pages.map(|page| (page.clone(), std::fs::read_to_string(page).unwrap()))
}

/// Splits at spaces outside single quotes.
fn words(command: &str) -> Vec<String> {
    let (mut words, mut quoted) = (vec![String::new()], false);
    for letter in command.chars() {
        match letter {
            '\'' => quoted = !quoted,
            ' ' if !quoted => words.push(String::new()),
            _ => words.last_mut().unwrap().push(letter),
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

fn run(command: &str) -> String {
    match &words(command)[..] {
        [cat, file] if cat == "cat" => std::fs::read_to_string(Path::new(ROOT).join(file)).unwrap(),
        [program, words @ ..] if program == "crdtcheck" => {
            let out = finish(binary(ROOT).args(words), b"");
            out.err + &out.out
        }
        _ => panic!("a console block can only run crdtcheck and cat: {command}"),
    }
}

fn matches(expected: &[&str], actual: &[&str]) -> bool {
    match expected.split_first() {
        None => actual.is_empty(),
        Some((&"...", rest)) => (0..=actual.len()).any(|skipped| matches(rest, &actual[skipped..])),
        Some((line, rest)) => actual.first() == Some(line) && matches(rest, &actual[1..]),
    }
}

#[test]
fn transcripts_are_what_the_commands_print() {
    let mut commands = 0;
    for (page, text) in pages() {
        let folder = Folder::new();
        let scratch = folder.path("").display().to_string();
        let blocks = text.split("```console").skip(1).map(|rest| rest.split("```").next().unwrap());
        for transcript in blocks.flat_map(|block| block.split("\n$ ").skip(1)) {
            let transcript = transcript.replace("\\\n", "");
            let (command, expected) = transcript.split_once('\n').unwrap_or((&transcript, ""));
            let actual = run(&command.replace("/tmp/", &scratch)).replace(&scratch, "/tmp/");
            let [expected, lines] = [expected, &actual]
                .map(|text| Vec::from_iter(text.trim_end().lines().map(str::trim_end)));
            assert!(
                matches(&expected, &lines),
                "{}: `{command}` prints:\n{actual}",
                page.display()
            );
            commands += 1;
        }
    }
    assert!(commands > 10);
}

#[test]
fn links_lead_somewhere_and_the_readme_lists_every_page() {
    let readme = std::fs::read_to_string(Path::new(ROOT).join("README.md")).unwrap();
    for (page, text) in pages() {
        let targets = text.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(page.with_file_name(target).exists(), "{}: {target}", page.display());
        }
        let name = page.file_name().unwrap().to_str().unwrap();
        assert!(name == "README.md" || readme.contains(name), "the README lacks {name}");
    }
}
