//! The stated limits, from both sides, and inputs that are long in one direction.

use serde_json::json;

use crate::support::*;

#[test]
fn nesting_is_limited_to_512() {
    let nested = |depth: usize| "[".repeat(depth) + &"]".repeat(depth);
    for before in [String::new(), history("a: ! ! ! !")] {
        let read = |depth| {
            format!("{before}{{\"node\":\"a\",\"event\":\"read\",\"digest\":{}}}\n", nested(depth))
        };
        assert_eq!(check(read(511))["verdict"], "converged");
        assert_eq!(Folder::with(read(511)).run("validate t").code, Some(0));
        for depth in [512, 1_000_000] {
            assert_says(&check(read(depth))["errors"][0]["message"], "limit of 512");
        }
    }
}

#[test]
fn ids_are_limited_to_64_kib() {
    let sent = |len| check(implicit(&format!("a: +{}", "x".repeat(len))));
    assert_eq!(sent(60_000)["verdict"], "converged");
    assert_refused(&sent(70_000), 2, "limit of 64 KiB");
}

#[test]
fn a_small_archive_cannot_unpack_to_an_endless_record() {
    let megabyte = zstd::encode_all(&[b'x'; 1 << 20][..], 1).unwrap();
    for start in [r#"{"node":"a","event":"note","text":""#, r#"{"events":[{"text":""#, ""] {
        let archive =
            [zstd::encode_all(start.as_bytes(), 1).unwrap(), megabyte.repeat(4096)].concat();
        assert_refused(&check(archive), 1, "limit of 64 MiB");
    }
}

#[test]
fn a_long_paste_is_ordinary_and_its_faulty_operation_is_shown() {
    let insert = |id: u64, after: Option<u64>| json!({"type": "insert", "id": id, "after": after, "value": "x"});
    let mut ops = Vec::from_iter((0..50_000).map(|id| insert(id, id.checked_sub(1))));
    let paste = |ops: &[serde_json::Value]| {
        let read = json!({"node": "a", "event": "read", "value": "x".repeat(ops.len())});
        format!(
            "{IMPLICIT}\n{}\n{read}\n",
            json!({"node": "a", "event": "broadcast", "id": "m", "ops": ops})
        )
    };
    assert_eq!(check(paste(&ops))["verdict"], "converged");
    ops[40_000] = insert(40_000, Some(777_777));
    let out = Folder::with(paste(&ops)).run("check t").out;
    assert_says(&out, r#""after":777777"#);
    assert!(out.len() < 4000, "{out}");
}
