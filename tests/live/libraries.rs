//! Real libraries, through the adapters in `examples/adapters`.

use crate::support::passes;

#[test]
fn automerge_reads_equal_the_reference_under_random_concurrent_edits() {
    let report = passes("--datatype rga --network any --runs 4", "automerge_adapter", "");
    assert!(report["counts"]["reads_held_to_reference"].as_u64().unwrap() > 1000);
    assert!(report["notes"].to_string().contains("4 random runs"));
    assert_eq!(report["rules"]["rga_id_order"], "holds");
}

#[test]
fn automerge_counts_right() {
    passes("--datatype counter --runs 4", "automerge_adapter", "");
}

#[test]
fn yrs_meets_the_strong_list_specification() {
    let report = passes("--datatype list --runs 10", "yrs_adapter", "");
    assert_eq!(report["rules"]["list_order"], "holds");
}

#[test]
fn the_map_of_yrs_passes_with_batches_and_transactions() {
    passes("--datatype map --runs 10", "yrs_adapter", "");
}

#[test]
fn the_set_and_counter_of_crdts_pass_with_snapshots() {
    for datatype in ["orset", "counter"] {
        let report = passes(&format!("--datatype {datatype} --runs 10"), "crdts_adapter", "");
        assert!(report["notes"].to_string().contains("with snapshots"));
    }
}
