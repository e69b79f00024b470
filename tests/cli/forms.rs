//! The same trace, saved in many ways, gives the same result.

use serde_json::{Value, json};

use crate::support::*;

/// Has one fault, on its fifth event, and some text outside ASCII.
fn sample() -> Vec<Value> {
    events("a: +1:insert=é +2:insert=😀^1; b: 1 2 =😀é; a: =é😀")
}

fn header() -> Value {
    IMPLICIT.parse().unwrap()
}

fn jsonl() -> String {
    format!("{IMPLICIT}\n{}", lines(sample()))
}

fn pretty(value: &Value) -> String {
    serde_json::to_string_pretty(value).unwrap()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    Vec::from_iter(text.encode_utf16().flat_map(bytes))
}

/// Written as a stream, so that the frame asks for the whole window.
fn long_window(text: &str) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.window_log(30).unwrap();
    std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn every_form_gives_the_same_finding_at_its_own_line() {
    let with_header = Vec::from_iter([header()].into_iter().chain(sample()));
    // Keys come out sorted, so the header's fields follow the events.
    let mut document = header();
    document["events"] = sample().into();
    let mut nodes = header();
    for mut event in sample() {
        let node = event.as_object_mut().unwrap().remove("node").unwrap();
        let history = &mut nodes["nodes"][node.as_str().unwrap()];
        *history = history.as_array().into_iter().flatten().cloned().chain([event]).collect();
    }
    let (text, marked) = (jsonl(), format!("\u{feff}{}", jsonl()));
    let (start, end) = text.as_bytes().split_at(100);
    let cased = text
        .replace("broadcast", "Broadcast")
        .replace("insert", "INSERT")
        .replace("implicit", "Implicit");
    let forms: [(&str, Vec<u8>, u64); 22] = [
        ("lines", text.clone().into(), 6),
        ("no last line end", text.trim_end().into(), 6),
        ("CRLF and blank lines", text.replace('\n', " \r\n\r\n").into(), 11),
        ("no line ends", text.replace('\n', "").into(), 1),
        (
            "escapes",
            text.replace('é', "\\u00e9")
                .replace('😀', "\\ud83d\\ude00")
                .replace("node", "n\\u006fde")
                .into(),
            6,
        ),
        ("letter case", cased.into(), 6),
        ("byte-order mark", marked.clone().into(), 6),
        ("UTF-16 LE", utf16(&marked, u16::to_le_bytes), 6),
        ("UTF-16 BE without a mark", utf16(&text, u16::to_be_bytes), 6),
        ("gzip members", [gzip(start), gzip(end)].concat(), 6),
        ("gzip padded with zeros", [gzip(start), vec![0; 700], gzip(end), vec![0; 9]].concat(), 6),
        ("zeros from emptying", [&[0; 70_000], text.as_bytes()].concat(), 6),
        ("one zero, compressed", gzip(format!("\0{text}")), 6),
        ("zstd --long=30", long_window(&text), 6),
        ("zstd frames", [start, end].map(|part| zstd::encode_all(part, 1).unwrap()).concat(), 6),
        ("compressed UTF-16", gzip(utf16(&marked, u16::to_le_bytes)), 6),
        ("jq", lines(with_header.iter().map(pretty)).into(), 35),
        ("array", json!(with_header).to_string().into(), 1),
        ("pretty array", pretty(&json!(with_header)).into(), 36),
        ("events", pretty(&document).into(), 33),
        ("nodes", nodes.to_string().into(), 1),
        ("pretty nodes", pretty(&nodes).into(), 38),
    ];
    let expected = check(&text);
    for (name, bytes, line) in forms {
        let piped = finish(&mut Folder::new().command("check - --format json"), &bytes).report();
        for report in [check(&bytes), piped] {
            assert_eq!(findings(&report), [format!("read_matches_reference@{line}")], "{name}");
            assert_eq!(report["counts"], expected["counts"], "{name}");
            assert_eq!(
                report["findings"][0]["message"], expected["findings"][0]["message"],
                "{name}"
            );
            assert_says(&report["findings"][0]["source"], "read");
        }
    }
}

/// A space after the brace keeps a line off the parser's path for plain deliveries.
#[test]
fn the_fast_path_for_deliveries_equals_the_general_one_and_takes_only_json() {
    let ids = ["7", r#"[12,"ab"]"#, r#""12@ab""#, r#""m1""#, r#"[123456789,"a long name"]"#];
    let noise = Vec::from_iter("\"\\{}[],:.@e01 é\t".chars());
    let (mut rng, mut taken) = (fastrand::Rng::with_seed(6), 0);
    for round in 0..3000 {
        let (doc, id) = (["", r#""doc":"d","#][round % 2], ids[rng.usize(..ids.len())]);
        let mut rest =
            Vec::from_iter(format!(r#"{doc}"node":"a","event":"deliver","id":{id}}}"#).chars());
        let at = if rng.bool() {
            rng.usize(..rest.len())
        } else {
            rest.len() - 1 - rng.usize(..id.len())
        };
        rest.splice(at..at + rng.usize(..2), rng.choice(&noise).copied());
        let [fast, general] = ["{", "{ "].map(|start| {
            let mut checker = crdtcheck::Checker::new(crdtcheck::Options::new());
            checker
                .push_json(&format!("{start}{}\n{}", String::from_iter(&rest), history("z: !")))
                .ok()?;
            let finding = &json!(checker.finish().ok()?)["findings"][0];
            Some((finding["message"].clone(), finding["doc"].clone()))
        });
        let line = format!("{{{}", String::from_iter(rest));
        assert_eq!(fast, general, "{line}");
        assert!(
            fast.is_none() || serde_json::from_str::<serde::de::IgnoredAny>(&line).is_ok(),
            "{line}"
        );
        taken += usize::from(fast.is_some());
    }
    assert!((500..2500).contains(&taken), "{taken}");
}

#[test]
fn a_node_listed_without_events_lags() {
    let document = json!({"nodes": {"a": [{"event": "read", "value": 0}, {"event": "broadcast", "id": 1, "ops": []}, {"event": "deliver", "id": 1}], "b": []}});
    let report = check(document.to_string());
    assert_eq!(report["lagging"], json!([{"doc": null, "node": "b", "missing": 1}]));
}

#[test]
fn spellings_of_one_id_node_or_value_are_equal() {
    let trace = r#"{"node":1,"event":"broadcast","id":"12@ab","op":{"type":"add","value":{"a":1.0,"b":[1e2]}}}
{"node":"1","event":"deliver","id":[12,"ab"],"ops":[{"value":{"b":[100],"a":1},"type":"add","id":"12@ab"}]}
{"node":1,"event":"read","value":[{"b":[100.0],"a":1}],"object":null,"id":{"ignored":true},"nodes":{}}
"#;
    assert_eq!(check(trace)["verdict"], "converged");
}

#[test]
fn integers_stay_exact_past_a_double_and_sums_past_64_bits() {
    let (max, below) = (u64::MAX, u64::MAX - 1);
    let sum = |read: u128| {
        check(
            implicit(&format!("a: +{max}:by={max} +{below}:by={max} =0"))
                .replace("\"value\":0", &format!("\"value\":{read}")),
        )
    };
    assert_eq!(sum(2 * u128::from(max))["verdict"], "converged");
    assert_eq!(sum(2 * u128::from(max) - 1)["verdict"], "violated");
}

#[test]
fn halves_of_a_surrogate_pair_are_elements() {
    let trace = implicit("a: +1:insert=H +2:insert=L^1 =😀")
        .replace('H', "\\ud83d")
        .replace('L', "\\ude00");
    assert_eq!(check(trace)["verdict"], "converged");
}

#[test]
fn a_last_line_cut_anywhere_is_a_warning() {
    let (whole, last) =
        (history("a: +1 1 +2"), r#"{"node":"é","event":"read","value":[-1.5e3,true,"\u00e9"]}"#);
    for cut in 1..last.len() {
        let report = check([whole.as_bytes(), &last.as_bytes()[..cut]].concat());
        assert_eq!(report["verdict"], "consistent", "{cut}: {report}");
        assert_says(&report["warnings"][0], "t:4: the last line is cut short");
        assert_eq!(findings(&report), ["deliver_locally@3"]);
    }
    assert_eq!(check(format!("{whole}\0\0\0\0"))["verdict"], "consistent");
    assert_refused(&check(format!("{whole}{}\n", &last[..9])), 4, "invalid JSON");
}

#[test]
fn a_first_line_cut_anywhere_is_left_out_of_a_window() {
    let trace = history("a: +1:add=x 1 +2:add=y 2");
    for cut in 1..trace.find('\n').unwrap() {
        let folder = Folder::with(&trace[cut..]);
        assert_says(&folder.check("t --partial")["warnings"][0], "first line is cut");
        assert_eq!(folder.check("t")["verdict"], "error");
    }
}

#[test]
fn a_header_reaches_operations_that_were_parsed_ahead_of_it() {
    let sent =
        (0..3000).map(|id| json!({"node": "a", "event": "broadcast", "id": id, "op": "0a1b"}));
    let header =
        json!({"format": "crdt-trace/1", "datatype": "opaque", "local_delivery": "implicit"});
    let folder = Folder::with(lines([header].into_iter().chain(sent)));
    assert_eq!(folder.check("t --jobs 3")["counts"]["messages"], 3000);
}
