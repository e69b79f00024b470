//! Users' text stays text, and the program behaves in a pipeline.

use serde_json::json;

use crate::support::*;

#[test]
fn control_characters_never_reach_the_terminal_and_long_values_are_shortened() {
    let (evil, long) = ("x\u{1b}[2J\n\u{9b}\u{202e}\u{7f}", "y".repeat(100_000));
    let event = |node: &str, mut event: serde_json::Value| {
        (event["node"], event["doc"]) = (node.into(), evil.into());
        event
    };
    let op = json!({"type": "add", "value": evil, "object": evil});
    let trace = lines([
        event(evil, json!({"event": "broadcast", "id": evil, "op": op})),
        event(evil, json!({"event": "deliver", "id": evil})),
        event(evil, json!({"event": "read", "object": evil, "value": [long]})),
        event("b", json!({"event": "read", "error": evil})),
    ]);
    let folder = Folder::new();
    folder.write(evil, &trace).write("bad", json!({"node": "a", "event": evil}).to_string());
    let commands: [&[&str]; 6] = [
        &["check", evil],
        &["replay", evil],
        &["diff", evil, evil, "b"],
        &["why", evil, evil, evil],
        &["check", "bad"],
        &["validate", "bad"],
    ];
    for words in commands {
        let out = finish(folder.command("").args(words), b"");
        let text = out.out + &out.err;
        assert_says(&text, "\\u001b[2J");
        assert!(
            !text.contains(|c: char| c.is_control() && c != '\n' || c == '\u{202e}'),
            "{text:?}"
        );
        assert!(text.len() < 6000, "{words:?}");
    }
}

#[test]
fn colour_can_be_forced_and_no_color_wins() {
    let folder = Folder::with(history("a: 1"));
    let has_colour = |variables: &[&str]| {
        let mut command = folder.command("check t");
        finish(command.envs(variables.iter().map(|name| (name, "1"))), b"").out.contains('\x1b')
    };
    assert!(!has_colour(&[]));
    assert!(has_colour(&["CLICOLOR_FORCE"]));
    assert!(!has_colour(&["CLICOLOR_FORCE", "NO_COLOR"]));
}

#[test]
fn a_closed_pipe_is_quiet_and_keeps_the_verdict() {
    for (trace, code) in [("a: 1", 1), ("a: +1 1", 0)] {
        let (folder, (reader, writer)) = (Folder::with(history(trace)), std::io::pipe().unwrap());
        drop(reader);
        let out = finish(folder.command("check t").stdout(writer), b"");
        assert_eq!((out.code, &*out.err), (Some(code), ""));
    }
}

#[test]
fn help_completions_and_manual_pages_cover_every_subcommand() {
    let folder = Folder::new();
    let (help, script) = (folder.run("--help").out, folder.run("completions bash").out);
    assert_says(folder.run("man").out, ".TH crdtcheck");
    folder.run("man --dir man");
    let commands = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap().lines();
    let commands = commands
        .filter(|line| !line.starts_with("   "))
        .filter_map(|line| line.split_whitespace().next());
    for command in commands.filter(|&command| command != "help") {
        assert_says(folder.run(&format!("{command} --help")).out, "Example");
        assert_says(&script, command);
        assert_says(folder.read(&format!("man/crdtcheck-{command}.1")), "SYNOPSIS");
    }
}

/// The lines of a summary that name rules.
fn rule_lines(out: &str) -> Vec<&str> {
    let headings = ["violated:", "holds:", "skipped:"];
    Vec::from_iter(out.lines().filter(|line| headings.iter().any(|word| line.starts_with(word))))
}

#[test]
fn the_summary_names_only_rules_that_are_violated_or_left_something_unjudged() {
    let folder = Folder::with(history("a: +1 1"));
    assert_eq!(rule_lines(&folder.run("check t").out), [""; 0]);
    assert_eq!(
        rule_lines(&folder.run("check t --order fifo").out),
        ["skipped:  causal_delivery (causal order is not promised; only cycles were sought)"]
    );
    let broken = Folder::with(history("a: +1 1 1")).run("check t").out;
    assert_eq!(rule_lines(&broken), ["violated: histories_distinct"]);
}

#[test]
fn verbose_lists_every_rule_and_leaves_the_json_alone() {
    let folder = Folder::with(history("a: +1 1"));
    let json = folder.run("check t --format json").out;
    assert_eq!(folder.run("check t --format json --verbose").out, json);
    let report: serde_json::Value = json.parse().unwrap();
    folder.write("saved.json", json).run("check t -v -o saved.txt");
    let commands = [
        "check t --verbose",
        "check t -v -o out.json",
        "check t -v --format github",
        "merge-reports saved.json -v",
    ];
    let printed = commands.map(|command| folder.run(command).out);
    for out in printed.into_iter().chain([folder.read("saved.txt")]) {
        let listed = rule_lines(&out).concat();
        report["rules"].as_object().unwrap().keys().for_each(|rule| assert_says(&listed, rule));
    }
}
