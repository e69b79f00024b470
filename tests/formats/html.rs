//! What can be told from the page's text. `tests/browser` looks at it in Chromium.

use std::collections::BTreeSet;

use serde_json::Value;

use super::*;

const MAX_BYTES: usize = 2_000_000;
const IMPLICIT: &str = "{\"format\":\"crdt-trace/1\",\"local_delivery\":\"implicit\"}\n";

/// The events of each diagram, as the script gets them.
fn diagrams(page: &str) -> Vec<Vec<Value>> {
    Vec::from_iter(page.split("<script type=\"application/json\">").skip(1).map(|rest| {
        let details: Value = rest.split("</script>").next().unwrap().parse().unwrap();
        details["events"].as_array().unwrap().clone()
    }))
}

fn line(event: &Value) -> usize {
    event["line"].as_u64().unwrap() as usize
}

fn on_line(events: &[Value], number: usize) -> &Value {
    events.iter().find(|event| line(event) == number).unwrap()
}

/// The lines of the drawn events in the causal past of `event`.
fn past(events: &[Value], event: &Value) -> BTreeSet<usize> {
    let digits = event["past"].as_str().unwrap().chars().map(|digit| digit.to_digit(16).unwrap());
    let bits = digits.flat_map(|digit| (0..4).map(move |bit| digit >> bit & 1 == 1));
    BTreeSet::from_iter(events.iter().zip(bits).filter(|(_, bit)| *bit).map(|(one, _)| line(one)))
}

fn joined(excerpt: &Value) -> String {
    String::from_iter(excerpt.as_array().unwrap().iter().filter_map(Value::as_str))
}

fn trace(events: impl IntoIterator<Item = Value>) -> String {
    IMPLICIT.to_owned() + &String::from_iter(events.into_iter().map(|event| format!("{event}\n")))
}

/// A counter run with disorder, merges and restarts, and for each line its causal past.
fn random_run(seed: u64, len: usize) -> (String, Vec<BTreeSet<usize>>) {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (mut events, mut pasts) = (Vec::new(), vec![BTreeSet::new(); 2]);
    let (mut latest, mut sent) = ([None; 4], [Vec::new(), Vec::new()]);
    for line in 2..len + 2 {
        let (node, is_state, mut source) = (rng.usize(..4), rng.usize(..4) == 0, None);
        let sent = &mut sent[usize::from(is_state)];
        let mut event = match rng.usize(..30) {
            0 => {
                latest[node] = None;
                json!({"event": "restart"})
            }
            1..4 => json!({"event": "read", "value": rng.i32(0..3)}),
            roll if roll < 14 || sent.is_empty() => {
                sent.push(line);
                let kind = if is_state { "snapshot" } else { "broadcast" };
                json!({"event": kind, "id": line, "op": {"type": "increment", "by": line}})
            }
            _ => {
                source = rng.choice(sent.iter().rev().take(6).copied());
                json!({"event": if is_state { "merge" } else { "deliver" }, "id": source})
            }
        };
        event["node"] = json!(node);
        events.push(event);
        let causes = latest[node].replace(line).into_iter().chain(source);
        let past = causes.flat_map(|cause: usize| pasts[cause].iter().copied().chain([cause]));
        pasts.push(BTreeSet::from_iter(past));
    }
    (trace(events), pasts)
}

#[test]
fn a_causal_past_is_exact_also_by_way_of_events_that_are_not_drawn() {
    for seed in 0..8 {
        let (trace, pasts) = random_run(seed, 200);
        let diagrams = diagrams(&check_stdin("html", &trace).out);
        assert!(diagrams[0].len() < 40 && diagrams.last().unwrap().len() == 200);
        for events in &diagrams {
            let drawn = BTreeSet::from_iter(events.iter().map(line));
            for event in events {
                let (past, x) = (past(events, event), |event: &Value| event["x"].as_i64());
                assert_eq!(past, &pasts[line(event)] & &drawn, "seed {seed}: {event}");
                assert!(past.iter().all(|&earlier| x(on_line(events, earlier)) < x(event)));
            }
        }
    }
}

#[test]
fn the_state_at_each_event_is_the_one_that_replay_prints() {
    let (trace, _) = random_run(11, 80);
    let lines = Vec::from_iter(trace.lines());
    for event in diagrams(&check_stdin("html", &trace).out).last().unwrap() {
        let (at, source) = (line(event).to_string(), lines[line(event) - 1]);
        assert_eq!(event["source"], source);
        let node = source.parse::<Value>().unwrap()["node"].to_string();
        let mut replay =
            command(&["replay", "-", "--format", "json", "--node", &node, "--at", &at]);
        let replayed: Value = outcome(replay.write_stdin(&*trace)).out.parse().unwrap();
        assert_eq!(joined(&event["reference"]), replayed["states"][0]["value"].to_string(), "{at}");
    }
}

#[test]
fn a_causal_past_is_exact_across_long_stretches_that_are_not_drawn() {
    let (nodes, mut events) = (["a", "b", "c"], Vec::new());
    for id in 0..400 {
        events.extend((0..3).map(|step| {
            let kind = if step == 0 { "broadcast" } else { "deliver" };
            json!({"node": nodes[(id + step) % 3], "event": kind, "id": id, "ops": []})
        }));
    }
    events.push(json!({"node": "c", "event": "restart"}));
    // Each node's fault is drawn with the first broadcast, and with the note before its deliveries.
    let notes = [("b", 1), ("c", 2)].map(|(node, deliveries)| {
        events.extend(vec![json!({"node": node, "event": "note", "text": "idle"}); 10]);
        let note = events.len() + 1;
        events.extend(vec![json!({"node": node, "event": "deliver", "id": 0}); deliveries]);
        note
    });
    let diagrams = diagrams(&check_stdin("html", &trace(events)).out);
    let knows_first = [0, 1].map(|finding| {
        let events = &diagrams[finding];
        past(events, on_line(events, notes[finding])).contains(&line(on_line(events, 2)))
    });
    assert_eq!(knows_first, [true, false]);
}

#[test]
fn a_large_map_is_shown_by_the_ends_of_its_whole_value() {
    let (mut events, mut map, mut values) = (Vec::new(), serde_json::Map::new(), Vec::new());
    for id in 0..300 {
        let key = format!("é{}", id * 37 % 101);
        let op = match id % 4 {
            0 => (map.remove(&key), json!({"type": "unset", "key": key})),
            _ => (
                map.insert(key.clone(), json!(id)),
                json!({"type": "set", "key": key, "value": id}),
            ),
        };
        events.push(json!({"node": "a", "event": "broadcast", "id": id, "op": op.1}));
        let mut members =
            Vec::from_iter(map.iter().map(|(key, value)| format!("\"{key}\":{value}")));
        members.sort();
        values.push(Vec::from_iter(format!("{{{}}}", members.join(",")).chars()));
    }
    let events = diagrams(&check_stdin("html", &trace(events)).out).remove(0);
    assert_eq!(events.len(), values.len());
    for event in &events {
        let mut value = values[line(event) - 2].clone();
        if value.len() > 160 {
            value.splice(120..value.len() - 40, ['…']);
        }
        assert_eq!(joined(&event["reference"]), String::from_iter(value));
    }
}

#[test]
fn events_on_a_cycle_are_in_each_others_past() {
    let increment = json!({"type": "increment"});
    let page = check_stdin(
        "html",
        &trace([
            json!({"node": "a", "event": "deliver", "id": 2}),
            json!({"node": "a", "event": "broadcast", "id": 1, "op": increment}),
            json!({"node": "b", "event": "deliver", "id": 1}),
            json!({"node": "b", "event": "broadcast", "id": 2, "op": increment}),
        ]),
    );
    let events = &diagrams(&page.out)[0];
    assert_eq!(Vec::from_iter(events.iter().map(|event| past(events, event).len())), [3; 4]);
}

#[test]
fn a_shared_id_puts_neither_sender_into_the_past() {
    let sent =
        |node| json!({"node": node, "event": "broadcast", "id": 1, "op": {"type": "increment"}});
    let received = json!({"node": "c", "event": "deliver", "id": 1});
    let page = check_stdin("html", &trace([sent("a"), sent("b"), received])).out;
    let events = &diagrams(&page)[0];
    assert!(past(events, on_line(events, 4)).is_empty());
    assert!(on_line(events, 4)["reference"].as_str().unwrap().starts_with("none from line 4"));
    assert_eq!(page.matches("class=\"arrow doubtful").count(), 2);
}

#[test]
fn long_reads_that_disagree_are_labelled_where_they_do() {
    let read = |node, middle| {
        let value = format!("{0}{middle}{0}", "é".repeat(100));
        json!({"node": node, "event": "read", "value": value})
    };
    let mut check = command(&["check", "-", "--format", "html", "--datatype", "opaque"]);
    let page = outcome(check.write_stdin(trace([read("a", "one"), read("b", "two")]))).out;
    assert!(page.contains(">…éééoneéé") && page.contains(">…ééétwoéé"));
}

#[test]
fn every_shipped_trace_is_drawn_whole_with_its_fault_marked() {
    for path in shipped_traces() {
        let (page, text) = (check("html", &[&path]).out, std::fs::read_to_string(&path).unwrap());
        let events = text.lines().filter(|line| line.contains("\"event\"")).count();
        assert_eq!(diagrams(&page)[0].len(), events, "{path}");
        let findings = page.matches("<details").count();
        assert_eq!(page.matches("class=\"event fault").count(), findings, "{path}");
    }
}

#[test]
fn each_path_keeps_its_diagrams() {
    let run = check("html", &["--each", BROKEN, "missing", WARNED]);
    assert!(run.code == 2 && run.out.contains("error: missing: "));
    let alone = [BROKEN, WARNED].map(|path| diagrams(&check("html", &[path]).out).remove(0));
    assert_eq!(diagrams(&run.out), alone);
}

fn from_report(report: &str, most: &str) -> String {
    let mut merge = command(&["merge-reports", "-", "--format", "html", "--max-findings", most]);
    outcome(merge.write_stdin(report)).out
}

#[test]
fn without_the_trace_the_page_has_the_findings_and_says_what_it_lacks() {
    let page = from_report(&check("json", &[BROKEN]).out, "100");
    assert!(page.contains("without first delivering") && page.contains("There are no diagrams"));
    assert!(diagrams(&page).is_empty());
}

#[test]
fn unusable_input_gives_a_page_that_passes_no_rule() {
    let run = check_stdin("html", "<b>\n");
    assert!(
        run.code == 2 && run.out.contains("&lt;stdin&gt;:1: ") && run.out.contains("&lt;b&gt;")
    );
    assert!(!run.out.contains("class=\"holds\""));
}

/// `nodes` nodes that each add `rounds` values and pass them to a neighbour, who is otherwise silent.
fn pairs(nodes: usize, rounds: usize, name: impl Fn(usize) -> String) -> Vec<Value> {
    Vec::from_iter((0..nodes * rounds).flat_map(|id| {
        let (node, op) = (id % nodes, json!({"type": "add", "value": name(id)}));
        [
            json!({"node": name(2 * node), "event": "broadcast", "id": id, "op": op}),
            json!({"node": name(2 * node + 1), "event": "deliver", "id": id}),
        ]
    }))
}

#[test]
fn a_large_passing_trace_shows_its_end_and_says_so() {
    let page = check_stdin("html", &trace(pairs(100, 50, |id| format!("n{id}")))).out;
    assert!(page.contains("The end of the run") && page.contains("of 10,000 events are drawn"));
    assert!(page.len() < 150_000 && diagrams(&page)[0].iter().any(|event| line(event) == 10_001));
}

#[test]
fn many_findings_with_long_and_costly_text_stay_within_the_budget() {
    // Each of these characters takes five or six bytes on the page.
    let name = |id| format!("{id}{}", "&<\u{202e}".repeat(40));
    let mut events = pairs(150, 12, name);
    events.extend((0..300).map(|node| {
        let junk = "<".repeat(if node < 2 { 1 << 20 } else { 400 });
        json!({"node": name(node), "event": "read", "value": [format!("{node}{junk}")]})
    }));
    let page = check_stdin("html", &trace(events)).out;
    assert!(page.len() < MAX_BYTES && page.len() > MAX_BYTES * 9 / 10, "{}", page.len());
    assert_eq!(page.matches("<details").count(), 100);
    let undrawn = 100 - diagrams(&page).len();
    assert!(undrawn < 90 && page.contains(&format!("no diagram for {undrawn} findings")));
}

#[test]
fn no_saved_report_is_too_large_for_the_budget() {
    let mut report: Value = check("json", &[BROKEN]).out.parse().unwrap();
    let long = |number: usize| format!("{number}{}", "&".repeat(2000));
    report["findings"][0]["message"] = json!(long(0));
    report["findings"] = json!(vec![&report["findings"][0]; 500]);
    report["notes"] = (0..500).map(long).collect();
    report["errors"] = (0..1500).map(|n| json!({"message": long(n)})).collect();
    let page = from_report(&report.to_string(), "1000");
    assert!(page.len() < MAX_BYTES && page.ends_with("</html>\n"));
    assert_eq!(page.matches("No room for").count(), 3);
}
