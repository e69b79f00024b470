use super::*;

/// The lines that the runner would take for commands.
fn commands(log: &str) -> Vec<&str> {
    let lines = log.split(['\n', '\r']);
    Vec::from_iter(lines.filter(|line| line.trim_start().starts_with("::") || line.contains("##[")))
}

/// Each command without its message.
fn heads(log: &str) -> Vec<&str> {
    Vec::from_iter(commands(log).into_iter().map(|line| line[2..].split_once("::").unwrap().0))
}

#[test]
fn a_finding_is_one_annotation_with_file_and_line() {
    let run = check("github", &[BROKEN]);
    assert_eq!(
        heads(&run.out),
        [format!("error file={BROKEN},line=6,title=crdtcheck causal_delivery")]
    );
    assert!(run.out.contains("::carol delivered \"m2\" without first delivering \"m1\"%0A"));
    assert!(run.out.ends_with("verdict:  violated (1 error)\n"));
    assert_eq!(run.code, 1);
}

#[test]
fn a_pass_has_no_annotation_and_a_warning_is_no_error() {
    assert_eq!(heads(&check("github", &[VALID]).out), [""; 0]);
    let run = check("github", &[WARNED]);
    assert!(run.code == 0 && matches!(heads(&run.out)[..], [head] if head.starts_with("warning ")));
}

#[test]
fn omitted_errors_still_make_an_error() {
    let run = check("github", &[BROKEN, "--max-findings", "0"]);
    assert_eq!(heads(&run.out), ["error title=crdtcheck omitted"]);
}

#[test]
fn the_count_of_the_rest_is_among_the_ten_annotations_that_a_step_keeps() {
    let faults = |docs: u32| {
        let line = |doc| json!({"doc": doc, "node": "a", "event": "deliver", "id": 1});
        String::from_iter((0..docs).map(|doc| format!("{}\n", line(doc))))
    };
    let ten = check_stdin("github", &faults(10)).out;
    assert_eq!(heads(&ten), ["error title=crdtcheck delivery_has_a_cause"; 10]);
    for (docs, rest) in [
        (11, "2 more errors; the step's log shows 2"),
        (130, "121 more errors; the step's log shows 91; --max-findings shows more"),
    ] {
        let log = check_stdin("github", &faults(docs)).out;
        assert_eq!(commands(&log)[9..], [format!("::error title=crdtcheck omitted::{rest}")]);
        assert_eq!(log.matches("\nerror[delivery_has_a_cause]").count() as u32, docs.min(100) - 9);
    }
}

#[test]
fn standard_input_is_not_named_as_a_file() {
    let run = check_stdin("github", "{\"node\":1}\n");
    assert_eq!((run.code, heads(&run.out)), (2, vec!["error title=crdtcheck not checked"]));
    assert!(run.out.contains("::<stdin>:1: "));
}

#[test]
fn a_cut_last_line_is_a_warning() {
    let run = check_stdin("github", &(std::fs::read_to_string(VALID).unwrap() + "{\"node\":"));
    assert_eq!((run.code, heads(&run.out)), (0, vec!["warning title=crdtcheck input"]));
}

#[test]
fn a_path_cannot_end_its_property() {
    let run = check_named("github", "./a,line=1::50%.jsonl");
    let head = "error file=a%2Cline=1%3A%3A50%25.jsonl,line=6,title=crdtcheck causal_delivery";
    assert_eq!(heads(&run.out), [head]);
}

#[test]
fn users_text_starts_no_command_within_an_annotation() {
    let run = check_stdin("github", &misread(HOSTILE));
    let [annotation] = commands(&run.out)[..] else { panic!("{}", run.out) };
    let message = annotation[2..].split_once("::").unwrap().1.replace("%0A", "\n");
    assert_eq!(commands(&message), [""; 0]);
    assert!(message.contains("%250A") && !message.contains(['\u{1b}', '\0']));
}

#[test]
fn no_other_output_holds_a_command_in_a_github_job() {
    let (trace, folder) = (misread(HOSTILE), tempfile::tempdir().unwrap());
    assert!(commands(&check_stdin("text", &trace).out).len() > 1, "the trace should provoke some");
    let file = folder.path().join("junit.xml").display().to_string();
    let formats = ["json", "junit", "sarif", "html"].map(|format| vec!["--format", format]);
    let others = [vec![], vec!["-o", &file], vec!["--follow"], vec!["##[error]missing"]];
    for args in formats.into_iter().chain(others) {
        let mut command = command(&["check", "-"]);
        let run = outcome(command.args(&args).env("GITHUB_ACTIONS", "true").write_stdin(&*trace));
        let log = run.out + &run.err;
        assert!(log.contains("[error]") && commands(&log).is_empty(), "{args:?}: {log}");
    }
}

#[test]
fn json_means_the_same_in_a_github_job() {
    let trace = misread(HOSTILE);
    let mut in_job = command(&["check", "-", "--format", "json"]);
    let runs = [
        outcome(in_job.env("GITHUB_ACTIONS", "true").write_stdin(&*trace)),
        check_stdin("json", &trace),
    ];
    let [in_job, outside] = runs.map(|run| run.out.parse::<serde_json::Value>().unwrap());
    assert_eq!(in_job, outside);
}
