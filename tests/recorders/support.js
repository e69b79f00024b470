// What the tests of both recorders share: logs, the checker, and seeded choices.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

const BINARY = process.env.CRDTCHECK ?? "target/debug/crdtcheck";

/** Set SEEDS to search further than CI does. */
export const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 12) }, (_, at) => at + 1);

/** One log for each node. */
export class Logs {
  texts = new Map();

  /** The options that make a recorder write to the log of `node`. */
  of(node) {
    const write = (lines) => this.texts.set(node, (this.texts.get(node) ?? "") + lines);
    return { node, write };
  }

  events(node) {
    return this.texts.get(node).trimEnd().split("\n").map((line) => JSON.parse(line));
  }

  /** Changes the last event of `node` that `wanted` accepts, and returns its line. */
  tamper(node, wanted, change) {
    const events = this.events(node);
    const at = events.findLastIndex(wanted);
    change(events[at]);
    this.texts.set(node, events.map((event) => JSON.stringify(event) + "\n").join(""));
    return at + 1;
  }

  check(...flags) {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "recorders-"));
    try {
      for (const [node, text] of this.texts) {
        fs.writeFileSync(path.join(folder, `${node}.jsonl`), text);
      }
      const words = ["check", folder, "--format", "json", ...flags];
      const run = spawnSync(BINARY, words, { encoding: "utf8", maxBuffer: Infinity });
      assert.ifError(run.error);
      return JSON.parse(run.stdout);
    } finally {
      fs.rmSync(folder, { recursive: true });
    }
  }

  /** Asserts a pass without so much as a warning, in which replicas were compared. */
  passes(verdict = "converged") {
    const report = this.check();
    assert.deepEqual(report.errors ?? report.findings.map((finding) => finding.message), []);
    assert.equal(report.verdict, verdict);
    assert.equal(report.rules.sec_convergence, "holds");
    assert.ok(report.counts.read_comparisons > 0);
    return report;
  }

  /** Asserts that the first finding is an error of `rule`, and returns it. */
  breaks(rule) {
    const report = this.check();
    assert.deepEqual([report.verdict, report.findings?.[0]?.rule], ["violated", rule]);
    return report.findings[0];
  }
}

export function random(seed) {
  let state = BigInt(seed);
  const below = (limit) => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
    return Number(state >> 33n) % limit;
  };
  return { below, pick: (items) => items[below(items.length)] };
}
