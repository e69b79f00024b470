// What the tests of the recorders share: logs, the checker, the libraries, and seeded choices.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";

const BINARY = process.env.CRDTCHECK ?? "target/debug/crdtcheck";

/** Set SEEDS to search further than CI does. */
export const SEEDS = Array.from({ length: Number(process.env.SEEDS ?? 12) }, (_, at) => at + 1);

const WINDOWS = 4;

/** With OLDEST set, the tests run on the oldest releases that the recorders claim. */
export const IS_OLDEST = Boolean(process.env.OLDEST);
export const library = (name, oldest) => import(IS_OLDEST ? oldest : name);

/** One log for each node. */
export class Logs {
  texts = new Map();

  static from(folder) {
    const logs = new Logs();
    for (const file of fs.readdirSync(folder).sort()) {
      logs.texts.set(path.parse(file).name, fs.readFileSync(path.join(folder, file), "utf8"));
    }
    return logs;
  }

  #cut(part) {
    const logs = new Logs();
    for (const [node, text] of this.texts)
      logs.texts.set(node, part(text.split(/(?<=\n)/)).join(""));
    return logs;
  }

  /** Of each log, the lines between two random ones. */
  window(below) {
    return this.#cut((lines) => {
      const start = below(lines.length);
      return lines.slice(start, start + 1 + below(lines.length - start));
    });
  }

  passesInWindows(seed, ...flags) {
    const { below } = random(seed);
    for (let count = 0; count < WINDOWS; count++) {
      const report = this.window(below).check(...flags);
      assert.deepEqual(report.errors ?? report.findings.map(({ message }) => message), []);
    }
  }

  /** The last third of each log. */
  tail() {
    return this.#cut((lines) => lines.slice(-Math.ceil(lines.length / 3)));
  }

  /** The options that make a recorder write to the log of `node`. */
  of(node) {
    const write = (lines) => this.texts.set(node, (this.texts.get(node) ?? "") + lines);
    return { node, write };
  }

  events(node, kind) {
    const lines = (this.texts.get(node) ?? "").split("\n").slice(0, -1);
    return lines.map((line) => JSON.parse(line)).filter(({ event }) => !kind || event === kind);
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
  passes(verdict = "converged", ...flags) {
    const report = this.check(...flags);
    assert.deepEqual(report.errors ?? report.findings.map((finding) => finding.message), []);
    assert.equal(report.verdict, verdict);
    assert.ok(report.counts.states_compared > 0);
    return report;
  }

  /** Asserts that the first finding is an error of `rule`. Returns it, with its sentences as `text`. */
  breaks(rule, ...flags) {
    const report = this.check(...flags);
    const [finding] = report.findings ?? [];
    assert.equal(report.verdict, "violated", JSON.stringify(report.errors));
    assert.match(finding.rule, typeof rule === "string" ? new RegExp(`^${rule}$`) : rule);
    const sentences = [finding.message, ...(finding.explanation ?? []).map(({ text }) => text)];
    return { ...finding, text: sentences.join("\n") };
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
