// What the recorders cost, beside the libraries without them. docs/recording-costs.md explains it.
//
//     node --single-threaded recorders/js/bench/main.js [KEYS [LIBRARY…]]

import { LIBRARIES } from "./libraries.js";

const KEYS = Number(process.argv[2] ?? 50_000);
const NAMES = process.argv.length > 3 ? process.argv.slice(3) : Object.keys(LIBRARIES);
const MODES = /** @type {const} */ ([undefined, "monitor", "full"]);
/** The modes take turns of this many keys, so that a noisy machine disturbs them alike. */
const TURN = 250;
const REPEATS = 5;
const OPENINGS = 21;

/** The processor's milliseconds for an action. */
function cpu(/** @type {() => void} */ action) {
  const start = process.cpuUsage();
  action();
  const { user, system } = process.cpuUsage(start);
  return (user + system) / 1000;
}

/** A writer who moves the cursor every 20 keys, and takes back one key in 15. */
function keystrokes() {
  let [seed, length, cursor] = [1, 0, 0];
  /** @param {number} limit */
  const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
  return Array.from({ length: KEYS }, (_, key) => {
    if (key % 20 === 0) cursor = below(length + 1);
    const deletes = Number(cursor > 0 && below(15) === 0);
    const at = deletes ? --cursor : cursor++;
    length += 1 - 2 * deletes;
    return /** @type {const} */ ([at, deletes, deletes ? "" : "etaoin shrdlu"[below(13)]]);
  });
}

/** @param {"monitor" | "full" | undefined} mode */
function sink(mode) {
  const log = { bytes: 0, lines: 0 };
  /** @param {string} lines */
  const write = (lines) => {
    log.bytes += Buffer.byteLength(lines);
    log.lines += lines.split("\n").length - 1;
  };
  return { log, options: mode && { node: "alice", doc: "notes", mode, write } };
}

/** @type {(numbers: number[]) => number} */
const sum = (numbers) => numbers.reduce((total, it) => total + it, 0);
/** @type {(numbers: number[]) => number} */
const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
/** @type {(one: number, base: number) => string} */
const ratio = (one, base) => `${(one / base).toFixed(2)}×`;
/** @type {(...cells: unknown[]) => string} */
const row = (...cells) => `| ${cells.join(" | ")} |`;

const typing = [
  row(
    "Typing",
    "mode",
    "µs a key",
    "ratio",
    "in the first tenth",
    "in the last tenth",
    "bytes a key",
  ),
  "|---|---|--:|--:|--:|--:|--:|",
];
const opening = [
  row("Opening", "mode", "ms", "ratio", "ms for a state", "lines", "bytes"),
  "|---|---|--:|--:|--:|--:|--:|",
];

/**
 * Types all the keys in each mode, and asks for a state at the end.
 *
 * @param {import("./libraries.js").Open} open
 */
function typeAll(open) {
  const keys = keystrokes();
  const runs = MODES.map((mode) => {
    const { log, options } = sink(mode);
    return { mode, log, replica: open(options), turns: /** @type {number[]} */ ([]) };
  });
  for (let start = 0; start < KEYS; start += TURN) {
    for (const at of runs.keys()) {
      const { replica, turns } = runs[(at + start / TURN) % runs.length];
      const type = () => {
        for (const key of keys.slice(start, start + TURN)) replica.type(...key);
        if (start + TURN >= KEYS) replica.read();
      };
      turns.push(cpu(type));
    }
  }
  return runs;
}

for (const name of NAMES) {
  const open = await LIBRARIES[name]();
  const repeats = Array.from({ length: REPEATS }, () => typeAll(open));
  const runs = repeats[0].map((run, mode) => {
    /** @param {number} turn */
    const typical = (turn) => median(repeats.map((repeat) => repeat[mode].turns[turn]));
    return { ...run, turns: [...run.turns.keys()].map(typical) };
  });
  const tenth = Math.ceil(KEYS / TURN / 10);
  for (const { mode = "none", log, turns } of runs) {
    /** @type {(from?: number, to?: number) => string} */
    const part = (from, to) =>
      ratio(sum(turns.slice(from, to)), sum(runs[0].turns.slice(from, to)));
    const cost = ((sum(turns) * 1000) / KEYS).toFixed(1);
    const parts = [part(), part(0, tenth), part(-tenth - 1, -1)];
    typing.push(row(name, mode, cost, ...parts, (log.bytes / KEYS).toFixed(2)));
  }

  const saved = runs[0].replica.save();
  const rounds = Array.from({ length: OPENINGS }, (_, round) => {
    const results = [];
    for (const turn of MODES.keys()) {
      const at = (turn + round) % MODES.length;
      const { log, options } = sink(MODES[at]);
      let read = () => {};
      const ms = cpu(() => ({ read } = open(options, saved)));
      // A monitor's first state comes from its timer, a little later.
      results[at] = { ms, state: MODES[at] === "monitor" ? cpu(read) : 0, log };
    }
    return results;
  });
  /** @type {(at: number, field: "ms" | "state") => number} */
  const typical = (at, field) => median(rounds.map((round) => round[at][field]));
  for (const [at, mode = "none"] of MODES.entries()) {
    const [ms, state, { log }] = [typical(at, "ms"), typical(at, "state"), rounds[0][at]];
    const title = `${name}, ${Math.round(saved.length / 1000)} KB`;
    const times = [ms.toFixed(1), ratio(ms, typical(0, "ms")), state ? state.toFixed(1) : ""];
    opening.push(row(title, mode, ...times, log.lines, log.bytes));
  }
}
console.log([...typing, "", ...opening].join("\n"));
// The recorders would log their last states.
process.exit();
