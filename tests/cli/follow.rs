//! `--follow`. Each step waits for the output that it causes, so nothing here depends on timing.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use crate::file_order::part;
use crate::support::*;

struct Following {
    child: Child,
    lines: Receiver<String>,
    seen: String,
}

impl Following {
    fn start(folder: &Folder, words: &str) -> Self {
        Self::of(&mut folder.command(&format!("check --follow --max-findings 99 {words}")))
    }

    fn of(command: &mut Command) -> Self {
        let mut child = command.spawn().unwrap();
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

    fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Returns once the program has read all that was written before, which a fault of its own in
    /// a later file shows.
    fn catch_up(&mut self, folder: &Folder) {
        let node = format!("z{}", self.seen.matches("error[").count());
        folder
            .write(&format!("logs/{node}.txt"), history(&format!("{node}: +{node} {node} {node}")));
        self.expect(&format!("{node} delivered \"{node}\" twice"));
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

#[test]
fn a_divergence_is_printed_once_and_the_memory_for_states_can_be_set() {
    let state = |node, version: u32, value: u32| serde_json::json!({"node": node, "event": "state", "version": version, "value": value});
    let agreeing =
        (1..3000).flat_map(|version| ["a", "b"].map(|node| state(node, version, version)));
    let mut following = Following::start(&Folder::new(), "- --remember 64K");
    following.send(&lines(agreeing.chain([state("a", 0, 1), state("b", 0, 2)])));
    following.expect("error[sec_convergence]");
    drop(following.child.stdin.take());
    following.expect("forgot");
    assert_eq!(following.end(), (Some(1), 1));
    for bad in ["--follow --remember 63K", "--follow --remember 1.5G", "--remember 1G"] {
        assert_says(Folder::new().run(&format!("check - {bad}")).err, "--remember");
    }
}

#[test]
fn gaps_in_the_numbers_hold_back_no_finding_for_good() {
    for (histories, seqs, finding) in [
        // The numbers always skip, and do not start at 1.
        ("a: +1 1 =7", [10, 20, 30], "a read 7"),
        // No line in the gap could undo it.
        ("a: +1 1 1", [1, 3, 4], "a delivered 1 twice"),
        // One line is lost.
        ("a: +1 1 =7", [1, 3, 4], "a read 7"),
    ] {
        let mut events = events(histories);
        events.iter_mut().zip(seqs).for_each(|(event, seq)| event["seq"] = seq.into());
        let mut following = Following::start(&Folder::new(), "-");
        following.send(&lines(events));
        following.expect(finding);
        assert_eq!(following.end(), (Some(1), 1));
    }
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

    following.signal("INT");
    following.expect("17 events");
    assert_eq!(following.end(), (Some(1), 6));
}

/// A rotation, as steps of the form `VERB NAME [WHAT]`. `write`, `append` and `sparse` take the
/// numbers of the run's parts, and `wait` lets the program catch up.
fn play(steps: &str, folder: &Folder, following: &mut Option<Following>, flags: &str) {
    let path = |name: &str| folder.path(&format!("logs/{name}"));
    for step in steps.split("; ") {
        let words = Vec::from_iter(step.split(' '));
        let parts = || lines(words[2..].iter().flat_map(|k| part(k.parse().unwrap())));
        let read = |name| std::fs::read(path(name)).unwrap();
        let write = |name, bytes: &[u8]| _ = folder.write(&format!("logs/{name}"), bytes);
        match words[..] {
            ["wait"] => {
                following.get_or_insert_with(|| Following::start(folder, flags)).catch_up(folder)
            }
            ["write", name, ..] => write(name, parts().as_bytes()),
            ["sparse", name, ..] => {
                write(name, &[vec![0; read(name).len()], parts().into()].concat())
            }
            ["append", name, ..] => {
                let mut file = std::fs::File::options().append(true).open(path(name)).unwrap();
                file.write_all(parts().as_bytes()).unwrap();
            }
            ["move", from, to] => std::fs::rename(path(from), path(to)).unwrap(),
            ["copy", from, to] => write(to, &read(from)),
            ["gzip", from, to] => write(to, &gzip(read(from))),
            ["half-gzip", from, to] => write(to, &gzip(read(from))[..40]),
            ["cut", name, older] => {
                let text = read(name);
                write(older, &text[..text.len() - 9]);
                write(name, &text[text.len() - 9..]);
            }
            ["delete", name] => std::fs::remove_file(path(name)).unwrap(),
            _ => panic!("{step}"),
        }
    }
}

#[cfg(unix)]
#[test]
fn following_gives_what_a_check_gives_afterwards() {
    let stories = [
        // A backlog, and the next day's file.
        "write a.log.10 0; write a.log.2 1; write a.log 2; wait; append a.log 3",
        "write a.log.2026-01-01 0; wait; write a.log.2026-01-02 1; wait; write a.log.2026-01-03 2",
        "write a.1.log 0; wait; write a.2.log 1; append a.2.log 2; wait",
        // Compression, at once and a rotation later.
        "write a.log 0; wait; append a.log 1; move a.log a-2026-01-01.log; write a.log 2; \
         half-gzip a-2026-01-01.log a-2026-01-01.log.gz; wait; \
         gzip a-2026-01-01.log a-2026-01-01.log.gz; delete a-2026-01-01.log; wait",
        "write a.log 0; wait; move a.log a.log.1; write a.log 1; wait; gzip a.log.1 a.log.2.gz; \
         delete a.log.1; move a.log a.log.1; write a.log 2; wait",
        // Two rotations between two looks, of which the first is compressed already.
        "write a.log 0; wait; append a.log 1; gzip a.log a.log.2.gz; delete a.log; write a.log.1 2; \
         write a.log 3",
        // Copy and truncate: with lines that only the copy has, slowly, and under a writer that seeks.
        "write a.log 0; wait; copy a.log .new; append .new 1; move .new a.log.1; write a.log; wait; \
         write a.log 2",
        "write a.log 0; wait; copy a.log a.log.1; wait; write a.log 1; wait; move a.log.1 a.log.2; \
         append a.log 2; copy a.log a.log.1; write a.log 3",
        "write a.log 0; wait; copy a.log old/a.log.1; sparse a.log 1; wait; append a.log 2",
        "write .new 0 1; cut .new a.log; wait; move a.log a.log.1; move .new a.log; append a.log 2",
        // An archive that is fetched slowly holds up the file after it.
        "write .all 0 1 2; half-gzip .all a.log.1.gz; write a.log 3; wait; gzip .all a.log.1.gz",
    ];
    std::thread::scope(|scope| {
        for story in stories {
            scope.spawn(move || {
                let (folder, mut following) = (Folder::new(), None);
                play(story, &folder, &mut following, "logs -o report.json");
                let mut following = following.unwrap();
                following.signal("TERM");
                following.expect("verdict:");
                following.end();
                let followed: serde_json::Value = folder.read("report.json").parse().unwrap();
                let checked = folder.check("logs");
                for key in ["counts", "findings", "warnings"] {
                    assert_eq!(followed[key], checked[key], "{story}");
                }
                let findings = checked["findings"].as_array().unwrap();
                assert!(findings.iter().all(|it| it["node"] != "a"), "{story}: {checked}");
            });
        }
    });
}

#[cfg(unix)]
#[test]
fn after_a_signal_what_may_be_unflushed_is_a_warning() {
    let trace = history("b: 7; a: +1 1 1");
    let folder = Folder::with(&trace);
    let mut following = Following::start(&folder, "t");
    following.expect("a delivered 1 twice");
    following.signal("INT");
    following.expect("warning[delivery_has_a_cause]");
    assert_eq!(following.end(), (Some(1), 1));

    let mut to_the_end = Following::start(&Folder::new(), "-");
    to_the_end.send(&trace);
    assert_eq!(to_the_end.end(), (Some(1), 2));
}

#[cfg(unix)]
#[test]
fn a_finding_cites_the_file_that_holds_its_line_in_the_end() {
    let folder = Folder::new();
    folder.write("logs/a.log", history("a: +1 1 =7"));
    let mut following = Some(Following::start(&folder, "logs -o report.json"));
    play("wait; gzip a.log a.log.1.gz; delete a.log; wait", &folder, &mut following, "");
    following.iter().for_each(|following| following.signal("INT"));
    following.unwrap().end();
    let report: serde_json::Value = folder.read("report.json").parse().unwrap();
    assert_eq!(report["findings"][2]["file"], "logs/a.log.1.gz");
    assert_eq!(report["findings"], folder.check("logs")["findings"]);
}

#[cfg(unix)]
#[test]
fn a_named_file_is_followed_into_its_copies_and_successors_but_not_into_its_past() {
    let folder = Folder::new();
    folder.write("logs/a.log.1", history("past: 9")).write("logs/a.log", history("a: +1 1 1"));
    let mut following = Following::start(&folder, "logs/a.log");
    following.expect("a delivered 1 twice");
    folder.write("logs/a.log.2.gz", gzip(history("past: 9"))).write("logs/b.log", history("b: 9"));
    std::fs::remove_file(folder.path("logs/a.log.1")).unwrap();
    folder.write("copy", history("a: +1 1 1 +2"));
    std::fs::rename(folder.path("copy"), folder.path("logs/a.log.1")).unwrap();
    folder.write("logs/a.log", history("a: 2 2"));
    following.expect("a delivered 2 twice");
    following.signal("INT");
    following.expect("6 events: 1 node");
}

#[cfg(unix)]
#[test]
fn an_older_file_that_comes_late_makes_the_report_one_of_a_new_reading() {
    let (folder, mut following) = (Folder::new(), None);
    let story = "write a.log.2026-01-02 1; wait; write a.log.2026-01-01 0; wait";
    play(story, &folder, &mut following, "logs -o report.json");
    following.iter().for_each(|following| following.signal("INT"));
    following.unwrap().end();
    let report: serde_json::Value = folder.read("report.json").parse().unwrap();
    assert_eq!(findings(&report), ["histories_distinct@3"; 2]);
}

#[cfg(unix)]
#[test]
fn a_file_that_is_deleted_while_it_waits_is_told() {
    let (folder, mut following) = (Folder::new(), None);
    let story = "write .old 0 1 2; half-gzip .old a.log.2.gz; write .new 3; gzip .new a.log.1.gz; \
                 wait; delete a.log.1.gz; gzip .old a.log.2.gz";
    play(story, &folder, &mut following, "logs");
    let mut following = following.unwrap();
    following.signal("INT");
    following.expect("logs/a.log.1.gz: this file was deleted before it could be read");
}

#[cfg(unix)]
#[test]
fn two_signals_at_once_are_one_and_under_nohup_a_hangup_is_none() {
    let folder = Folder::new();
    folder.write("logs/a.log", lines(part(0)));
    let mut nohup = Command::new("nohup");
    nohup.args([env!("CARGO_BIN_EXE_crdtcheck"), "check", "--follow", "logs"]);
    nohup.current_dir(folder.path("")).stdin(Stdio::null()).stdout(Stdio::piped());
    let mut following = Following::of(nohup.stderr(Stdio::null()));
    following.catch_up(&folder);
    following.signal("HUP");
    following.catch_up(&folder);
    following.catch_up(&folder);
    following.signal(&format!("TERM {0}; kill -INT {0}; :", following.child.id()));
    assert_eq!(following.end(), (Some(1), 3));
}
