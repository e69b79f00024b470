//! The gate can fail, and does not fail without cause.

use std::ops::RangeInclusive;

use crate::support::{crdtcheck, passes, run, test};

/// The flags, the bug, and the most edits that its shrunk trace may have.
const BUGS: &[(&str, &str, u64)] = &[
    ("rga", "ties_reversed", 2),
    ("rga", "ties_go_by_arrival", 2),
    ("rga", "node_compared_first", 3),
    ("rga", "skips_only_siblings", 4),
    ("rga", "tombstone_stops_the_skip", 5),
    ("rga", "tombstones_purged", 4),
    ("rga", "delivery_leaves_clock", 3),
    ("rga", "second_delete_revives", 3),
    ("rga", "merge_leaves_clock", 4),
    ("rga", "merge_revives", 3),
    ("rga", "restart_forgets_clock", 3),
    ("list", "index_in_utf16", 3),
    ("list", "index_counts_tombstones", 4),
    ("list", "deleted_anchor_means_head", 4),
    ("list --network any", "waits_for_sender_only", 3),
    ("orset", "remove_takes_unseen_adds", 3),
    ("orset", "remove_takes_one_tag", 3),
    ("orset", "add_of_present_value_ignored", 3),
    ("orset", "no_add_after_remove", 3),
    ("orset", "tags_lack_the_node", 3),
    ("orset", "values_fold_case", 1),
    ("orset", "merge_revives", 3),
    ("orset", "restart_forgets_clock", 3),
    ("counter", "stops_at_zero", 1),
    ("counter", "wraps_at_32_bits", 1),
    ("counter", "merge_adds", 1),
    ("counter", "merge_overwrites", 2),
    ("counter", "merge_keeps_greater_net", 2),
    ("counter", "snapshot_fails", 2),
    ("counter --network any", "duplicates_applied", 1),
    ("counter --network any", "buffer_retried_once", 3),
];

/// Bugs in maps, registers and opaque edits, and in what the features of an adapter allow.
const LIBRARY_BUGS: &[(&str, &str, u64)] = &[
    ("map", "stamp_not_advanced", 3),
    ("map", "stamps_lack_the_node", 2),
    ("map", "keys_fold_case", 1),
    ("map", "unset_takes_unseen_sets", 3),
    ("map", "unset_takes_only_the_winner", 3),
    ("map", "merge_revives", 3),
    ("map", "merge_takes_only_the_winner", 3),
    ("map", "restart_forgets_clock", 2),
    ("register", "ties_go_by_arrival", 2),
    ("register", "merge_takes_only_the_winner", 2),
    ("opaque", "cycles_go_by_arrival", 3),
    ("opaque", "restart_keeps_last_moves", 4),
    ("opaque", "panics_and_stays_broken", 3),
    ("map", "batch_cancels_set_and_unset", 3),
    ("counter", "batch_merges_equal_edits", 2),
    ("orset --network any", "batch_drops_early_messages", 2),
    ("map", "transaction_shares_a_stamp", 2),
    ("list", "transaction_uses_stale_indexes", 3),
    ("counter", "transaction_sends_its_last_edit", 2),
    ("list", "range_takes_unseen_inserts", 4),
    ("rga", "range_stumbles_on_emoji", 1),
    ("rga", "restart_drops_tombstones", 4),
    ("rga --network any", "merge_forgets_dependencies", 2),
    ("rga", "collect_drops_tombstones", 5),
    ("map", "collect_drops_conflicts", 4),
];

/// These cannot show in a handful of edits: a clock, a list or a buffer has to reach some size.
const LATE_BUGS: [(&str, &str, u64); 9] = [
    ("rga", "counters_compared_as_text", 11),
    ("rga", "counters_padded_to_two_digits", 110),
    ("rga", "ties_reversed_past_100", 110),
    ("rga", "skips_at_most_16", 24),
    ("rga", "purges_at_20_tombstones", 48),
    ("list", "off_by_one_past_a_chunk", 36),
    ("orset", "keeps_16_tombstones", 24),
    ("counter --network any", "buffer_holds_16", 20),
    ("counter --network any", "remembers_32_messages", 36),
];

/// The flags, and a legal quirk of the implementation.
const CORRECT: [(&str, &str); 16] = [
    ("rga", "anchors_on_tombstones"),
    ("rga --network any", "integer_ids"),
    ("list", "ties_reversed"),
    ("list --network any", "reads_as_text"),
    ("orset", ""),
    ("orset --network any", ""),
    ("counter", ""),
    ("counter --network any", ""),
    ("map", ""),
    ("map --network any", "has_no_stamps"),
    ("register", "has_no_stamps"),
    ("register --network any", "has_no_features"),
    ("opaque", "describes_nothing"),
    ("opaque --network any", "has_only_snapshots"),
    ("rga", "collects_safely"),
    ("rga --network any", "collects_safely"),
];

fn catch(bugs: &[(&str, &str, u64)], seeds: RangeInclusive<u64>) {
    let folder = tempfile::tempdir().unwrap();
    for (flags, bug, most) in bugs {
        let edits = Vec::from_iter(seeds.clone().map(|seed| {
            let flags = format!("--datatype {flags} --seed {seed} --save t.jsonl --format json");
            let live = run(test(&flags, "planted", bug).current_dir(&folder));
            assert_eq!(live.code, Some(1), "{bug} {flags}: {}", live.out);
            let saved = run(crdtcheck("check t.jsonl --format json").current_dir(&folder));
            assert_eq!(saved.code, Some(1), "{bug} {flags}");
            assert_eq!(live.json()["findings"], saved.json()["findings"], "{bug} {flags}");
            saved.json()["counts"]["messages"].as_u64().unwrap()
        }));
        println!("{flags:22} {bug:30} {edits:?}");
        assert!(edits.iter().all(|edits| edits <= most), "{bug} {flags}: {edits:?}");
    }
}

#[test]
fn each_bug_is_caught_and_shrunk_and_its_trace_fails_check_alike() {
    catch(BUGS, 1..=1);
}

#[test]
fn so_is_each_bug_in_maps_opaque_edits_and_features() {
    catch(LIBRARY_BUGS, 1..=1);
}

#[test]
fn a_bug_that_needs_a_clock_of_ten_is_caught() {
    catch(&LATE_BUGS[..1], 1..=1);
}

#[test]
fn correct_implementations_pass_whatever_their_ids_and_reads_look_like() {
    for (flags, quirk) in [3, 5, 6, 8, 11, 12, 14].map(|at| CORRECT[at]) {
        passes(&format!("--datatype {flags} --runs 24"), "planted", quirk);
    }
}

#[test]
#[ignore = "takes minutes"]
fn on_twenty_seeds_each_bug_is_caught() {
    catch(BUGS, 1..=20);
    catch(LIBRARY_BUGS, 1..=20);
    catch(&LATE_BUGS[..1], 1..=20);
}

#[test]
#[ignore = "takes minutes"]
fn on_three_seeds_each_late_bug_is_caught() {
    catch(&LATE_BUGS[1..], 1..=3);
}

#[test]
#[ignore = "takes minutes"]
fn on_twenty_seeds_correct_implementations_pass() {
    for seed in 1..=20 {
        // Each datatype, on the two networks in turn.
        for (flags, quirk) in CORRECT.into_iter().skip(seed % 2).step_by(2) {
            passes(&format!("--datatype {flags} --seed {seed}"), "planted", quirk);
        }
    }
}
