//! `crdtcheck init-adapter`. `.ci/steps/adapters` runs what it prints in each language.

use crate::support::{crdtcheck, passes, run};

/// Each datatype, and the type that serves it in the templates.
const DATATYPES: [(&str, &str); 7] = [
    ("rga", "Sequence"),
    ("list", "Sequence"),
    ("orset", "OrSet"),
    ("counter", "Counter"),
    ("map", "Map"),
    ("register", "Register"),
    ("opaque", "HighScores"),
];

#[test]
fn an_adapter_holds_its_own_datatype_and_no_other() {
    for language in ["js", "python", "rust"] {
        for (datatype, own) in DATATYPES {
            let ran =
                run(&mut crdtcheck(&format!("init-adapter {language} --datatype {datatype}")));
            assert_eq!(ran.code, Some(0), "{}", ran.err);
            assert!(ran.out.contains(&format!("crdtcheck test --datatype {datatype} --")));
            let is_type = |line: &&str| line.starts_with("class ") || line.starts_with("struct ");
            let types = Vec::from_iter(ran.out.lines().filter(is_type));
            assert!(matches!(types[..], [only] if only.contains(own)), "{language}: {types:?}");
        }
    }
}

#[test]
fn the_rust_template_passes_as_every_datatype() {
    for (datatype, _) in DATATYPES {
        passes(&format!("--datatype {datatype} --runs 8"), "adapter", "");
    }
}
