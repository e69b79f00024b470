//! What `crdtcheck test` tells and saves.

use crate::support::{crdtcheck, example, run, test};

#[test]
fn a_fault_comes_with_its_diagnosis_and_its_steps() {
    let ran = run(&mut test("--datatype orset", "planted", "remove_takes_unseen_adds"));
    assert_eq!(ran.code, Some(1));
    assert!(ran.out.starts_with("error[read_matches_reference]"), "{}", ran.out);
    assert_eq!(ran.out.matches(" adds \"x\" (m").count(), 2, "{}", ran.out);
    assert_eq!(ran.out.matches(" removes \"x\" (m").count(), 1, "{}", ran.out);
}

#[cfg(unix)]
#[test]
fn the_printed_command_repeats_the_run_in_a_shell() {
    let mut command = test("--datatype orset --seed 9 --time 1h", "planted", "values_fold_case");
    let first = run(command.arg("it's $awkward; \"very\""));
    assert!(first.out.contains("of seed 9 failed"), "{}", first.out);
    let (_, repeat) = first.out.split_once("repeat:").unwrap();
    let second = run(std::process::Command::new("sh").args(["-c", repeat]));
    assert_eq!((second.code, second.out), (Some(1), first.out));
}

#[test]
fn a_report_file_points_at_the_saved_trace_and_people_still_get_text() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = test("--datatype counter --save t.jsonl -o r.json", "planted", "merge_adds");
    assert!(run(command.current_dir(&folder)).out.contains("\nsaved:    t.jsonl\n"));
    let report = std::fs::read_to_string(folder.path().join("r.json")).unwrap();
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    assert_eq!(report["findings"][0]["file"], "t.jsonl");
    assert!(report["notes"].to_string().contains("repeat: "));
    assert_eq!(run(crdtcheck("validate t.jsonl").current_dir(&folder)).code, Some(0));
}

#[test]
fn an_error_reply_is_a_fault_of_progress() {
    let ran = run(&mut test("--datatype counter", "planted", "snapshot_fails"));
    assert!(ran.out.starts_with("error[sec_progress]"), "{}", ran.out);
    assert!(ran.out.contains(r#""snapshot: out of \"space\"""#), "{}", ran.out);
}

#[test]
fn a_rule_that_only_warns_passes_and_saves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--datatype counter --runs 0 --warn sec_progress --save t.jsonl";
    let ran = run(test(flags, "planted", "snapshot_fails").current_dir(&folder));
    assert_eq!(ran.code, Some(0), "{}", ran.out);
    assert!(ran.out.starts_with("warning[sec_progress]"), "{}", ran.out);
    assert!(!folder.path().join("t.jsonl").exists());
}

#[test]
fn a_time_limit_says_what_it_left_out() {
    let ran = run(&mut test("--datatype rga --time 0.001ms", "planted", ""));
    assert!(ran.out.contains("--time ran out after 1 of"), "{}", ran.out);
}

#[test]
fn no_output_may_replace_the_adapter_or_another_output() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("mine.py"), "precious").unwrap();
    for flags in ["--save mine.py", "-o mine.py", "--save a -o ./a", "--save no/such/folder"] {
        let mut command = crdtcheck(&format!("test --datatype rga {flags} --"));
        command.arg(example("planted")).args(["ties_reversed", "mine.py"]);
        assert_eq!(run(command.current_dir(&folder)).code, Some(2), "{flags}");
    }
    assert_eq!(std::fs::read_to_string(folder.path().join("mine.py")).unwrap(), "precious");
}

#[test]
fn a_library_that_stays_broken_is_started_again_for_shrinking() {
    let ran = run(&mut test("--datatype opaque", "planted", "panics_and_stays_broken"));
    assert_eq!(ran.code, Some(1));
    assert!(ran.out.contains("unreachable: a cycle"), "{}", ran.out);
    assert!(!ran.out.contains("poisoned") && !ran.out.contains("warning"), "{}", ran.out);
    let (_, steps) = ran.out.split_once("found:").unwrap();
    assert!((2..=3).contains(&steps.matches(" moves ").count()), "{}", ran.out);
}

#[test]
fn a_message_that_came_early_is_a_receive_and_is_named_as_early() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--datatype counter --network any --save t.jsonl";
    let ran = run(test(flags, "planted", "buffer_retried_once").current_dir(&folder));
    assert!(ran.out.contains("came early") && ran.out.contains(" early (before m"), "{}", ran.out);
    let trace = std::fs::read_to_string(folder.path().join("t.jsonl")).unwrap();
    assert_eq!(trace.matches(r#""event":"receive""#).count(), 3, "{trace}");
}
