//! `--follow`. Each step waits for the output that it causes, so nothing here depends on timing.

use std::io::{BufRead, BufReader, Write};
use std::process::Child;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use crate::support::*;

struct Following {
    child: Child,
    lines: Receiver<String>,
    seen: String,
}

impl Following {
    fn start(folder: &Folder, words: &str) -> Self {
        let mut child = folder.command(&format!("check --follow {words}")).spawn().unwrap();
        let (out, (sender, lines)) = (BufReader::new(child.stdout.take().unwrap()), channel());
        std::thread::spawn(move || out.lines().try_for_each(|line| sender.send(line.unwrap())));
        Self { child, lines, seen: String::new() }
    }

    fn send(&mut self, text: &str) {
        self.child.stdin.as_mut().unwrap().write_all(text.as_bytes()).unwrap();
    }

    fn expect(&mut self, words: &str) {
        while !self.seen.contains(words) {
            let line = self.lines.recv_timeout(Duration::from_secs(60));
            self.seen += &line.unwrap_or_else(|_| panic!("no {words:?} in:\n{}", self.seen));
            self.seen.push('\n');
        }
    }

    /// The exit code, and how many errors were printed in all.
    fn end(mut self) -> (Option<i32>, usize) {
        drop(self.child.stdin.take());
        self.expect("verdict:");
        (self.child.wait().unwrap().code(), self.seen.matches("error[").count())
    }
}

impl Drop for Following {
    fn drop(&mut self) {
        let _ = self.child.kill();
    }
}

#[test]
fn a_finding_is_printed_once_it_is_certain_and_not_before() {
    let mut following = Following::start(&Folder::new(), "-");
    following.send(&history("b: 1; c: +2 2 2; d: +3"));
    following.expect("c delivered 2 twice");
    following.send(&history("a: +1 1; d: 3"));
    assert_eq!(following.end(), (Some(1), 1));
}

#[test]
fn nothing_past_a_gap_in_the_numbers_is_certain() {
    let line =
        |seq: u8, events| history(events).replace("{\"event", &format!("{{\"seq\":{seq},\"event"));
    let mut following = Following::start(&Folder::new(), "-");
    following.send(&[line(1, "b: =0"), line(3, "b: =1"), history("a: +1 1 1")].concat());
    following.expect("a delivered 1 twice");
    following.send(&line(2, "b: 1"));
    assert_eq!(following.end(), (Some(1), 1));
}

#[cfg(unix)]
#[test]
fn it_survives_half_a_line_both_kinds_of_rotation_and_ends_on_ctrl_c() {
    let folder = Folder::new();
    let append = |text: &str| {
        let mut file =
            std::fs::File::options().append(true).open(folder.path("logs/a.log")).unwrap();
        file.write_all(text.as_bytes()).unwrap();
    };
    let second = history("a: +2 2 2");
    folder.write("logs/a.log", history("a: +1 1 1") + &second[..20]);
    let mut following = Following::start(&folder, "logs");
    following.expect("a delivered 1 twice");
    append(&second[20..]);
    following.expect("a delivered 2 twice");

    append(&history("a: +3"));
    std::fs::rename(folder.path("logs/a.log"), folder.path("logs/a.log.1")).unwrap();
    folder.write("logs/a.log", history("a: 3 3"));
    following.expect("a delivered 3 twice");
    folder.write("logs/a.log", history("a: +4 4 4 =4"));
    following.expect("a delivered 4 twice");
    folder.write("logs/b.log", history("b: 1 1"));
    following.expect("b delivered 1 twice");
    folder.write("copy", history("b: 1 1 2 2"));
    std::fs::rename(folder.path("copy"), folder.path("logs/b.log")).unwrap();
    following.expect("b delivered 2 twice");

    let pid = following.child.id().to_string();
    assert!(
        std::process::Command::new("sh")
            .args(["-c", "kill -INT $0", &pid])
            .status()
            .unwrap()
            .success()
    );
    following.expect("17 events");
    assert_eq!(following.end(), (Some(1), 6));
}
