//! The shortcuts for usual lines and for large blocks give what the long way gives.

use crdtcheck::{Checker, Options};
use fastrand::Rng;

/// Messages with short and long ids, some of them wrong, repeated or odd.
fn lines(rng: &mut Rng) -> Vec<String> {
    let (is_long, has_seq, doc) = (rng.bool(), rng.bool(), ["", r#""doc":"d","#][rng.usize(..2)]);
    let pad = if is_long { "-0123456789abcdef0123456789abcdef" } else { "" };
    let id = |clock: usize| format!(r#""{clock}@a{pad}""#);
    let mut lines = Vec::new();
    for clock in 0..40 {
        let op = match rng.u8(..40) {
            0 => r#"{"type":"increment","amount":3,"object":"c"}"#.into(),
            1..8 => format!(r#"{{"type":"remove","value":"v","tags":[{}]}}"#, id(clock / 2)),
            _ => format!(r#"{{"type":"add","value":"{}"}}"#, "é".repeat(rng.usize(..6))),
        };
        let sender = rng.usize(..3);
        let sent = (sender, format!(r#""broadcast","id":{},"op":{op}"#, id(clock)));
        let delivered = (0..3).map(|node| (node, format!(r#""deliver","id":{}"#, id(clock))));
        for (node, mut rest) in [sent].into_iter().chain(delivered) {
            match rng.u16(..300) {
                0 => continue,
                1 => rest += r#","error":"failed""#,
                2 => rest = r#""read","value":["é"]"#.into(),
                _ => {}
            }
            if has_seq {
                rest += &format!(
                    r#","seq":{}"#,
                    lines.len() - usize::from(clock > 0 && rng.u16(..500) == 0)
                );
            }
            let line = format!(r#"{{{doc}"node":"n{node}{pad}","event":{rest}}}"#);
            lines.extend(vec![line; 1 + usize::from(rng.u8(..100) == 0)]);
        }
    }
    lines
}

fn outcome(pieces: impl IntoIterator<Item = String>) -> String {
    let mut checker = Checker::new(Options::new());
    let pushed = pieces.into_iter().try_for_each(|piece| checker.push_json(&piece));
    match pushed.and_then(|()| checker.finish()) {
        Ok(report) => serde_json::to_string(&report).unwrap(),
        Err(error) => error.to_string(),
    }
}

#[test]
fn blocks_of_usual_lines_give_the_report_that_single_unusual_lines_give() {
    let mut verdicts = std::collections::BTreeSet::new();
    for seed in 0..60 {
        let lines = lines(&mut Rng::with_seed(seed));
        // A document takes whole blocks once it has had an event.
        let fast = outcome([lines[0].clone(), lines[1..].join("\n")]);
        // The shortcut knows no capitals, and they move nothing in the lines that are quoted.
        let capitals = lines
            .iter()
            .map(|line| line.replace("deliver", "Deliver").replace("broadcast", "Broadcast"));
        assert_eq!(fast.to_lowercase(), outcome(capitals).to_lowercase(), "seed {seed}");
        verdicts.insert(fast.contains("\"verdict\""));
    }
    assert_eq!(verdicts.len(), 2, "the sample must hold reports and refusals");
}
