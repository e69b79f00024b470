// An adapter to start from. Put your implementation in place of the one below.
//
// It reads one JSON request a line and writes one reply a line. Logs belong on standard error.
// The protocol is in crdtcheck's docs/adapters.md.
//
//     crdtcheck test --datatype DATATYPE -- node adapter.js

/**
 * What else the implementation can do, once `answer` handles it: "snapshots", "restarts",
 * "batches", "transactions", "ranges" and "collect".
 * @type {string[]}
 */
const FEATURES = [];
/** @type {Record<string, new (node: string) => any>} */
const DATATYPES = {};

// For rga, list, map, register:
/**
 * Compares two ids of the form [counter, node].
 * @param {[number, string]} one
 * @param {[number, string]} other
 */
const isAbove = (one, other) => (one[0] === other[0] ? one[1] > other[1] : one[0] > other[0]);

// For rga, list:
/** An RGA. */
class Sequence {
  /** @param {string} node */
  constructor(node) {
    this.node = node;
    this.clock = 0;
    /** @type {{id: [number, string], value: string | null}[]} A tombstone has no value. */
    this.elements = [];
  }

  /** @param {any} edit */
  edit({ type, index, value }) {
    const visible = this.elements.filter((element) => element.value !== null);
    const op =
      type === "delete"
        ? { type, target: visible[index].id }
        : { type, id: [this.clock + 1, this.node], after: visible[index - 1]?.id ?? null, value };
    this.deliver(op);
    return { message: op, ops: [op] }; // Only `rga` needs `ops`.
  }

  /** @param {any} op */
  deliver({ type, id, after, target, value }) {
    const named = target ?? after;
    let at = this.elements.findIndex((it) => it.id[0] === named?.[0] && it.id[1] === named[1]);
    if (type === "delete") {
      this.elements[at].value = null;
      return;
    }
    at += 1;
    while (at < this.elements.length && isAbove(this.elements[at].id, id)) at += 1;
    this.elements.splice(at, 0, { id, value });
    this.clock = Math.max(this.clock, id[0]);
  }

  read() {
    return this.elements.map((element) => element.value ?? "").join("");
  }
}
DATATYPES.rga = DATATYPES.list = Sequence;

// For orset:
/** A remove takes the tags of the adds that it has seen. */
class OrSet {
  /** @param {string} node */
  constructor(node) {
    this.node = node;
    this.adds = 0;
    /** @type {Map<string, string>} The value of each tag. */
    this.tags = new Map();
  }

  /** @param {any} edit */
  edit({ type, value }) {
    const seen = [...this.tags.keys()].filter((tag) => this.tags.get(tag) === value);
    const op = { type, value, tags: type === "add" ? [`${++this.adds}@${this.node}`] : seen };
    this.deliver(op);
    return { message: op };
  }

  /** @param {any} op */
  deliver({ type, value, tags }) {
    for (const tag of tags) {
      if (type === "add") this.tags.set(tag, value);
      else this.tags.delete(tag);
    }
  }

  read() {
    return [...new Set(this.tags.values())];
  }
}
DATATYPES.orset = OrSet;

// For counter:
class Counter {
  sum = 0;

  /** @param {any} edit */
  edit(edit) {
    this.deliver(edit);
    return { message: edit };
  }

  /** @param {any} op */
  deliver({ type, by }) {
    this.sum += type === "increment" ? by : -by;
  }

  read() {
    return this.sum;
  }
}
DATATYPES.counter = Counter;

// For map:
/** Of the writes of a key, the one with the greatest stamp wins. */
class LwwMap {
  /** @param {string} node */
  constructor(node) {
    this.node = node;
    this.clock = 0;
    /** @type {Map<string, any>} */
    this.winners = new Map();
  }

  /** @param {any} edit */
  edit(edit) {
    const op = { ...edit, stamp: [this.clock + 1, this.node] };
    this.deliver(op);
    return { message: op, stamp: op.stamp }; // Leave `stamp` out if you have none.
  }

  /** @param {any} op */
  deliver(op) {
    const winner = this.winners.get(op.key);
    if (!winner || isAbove(op.stamp, winner.stamp)) this.winners.set(op.key, op);
    this.clock = Math.max(this.clock, op.stamp[0]);
  }

  read() {
    const sets = [...this.winners.values()].filter((op) => op.type === "set");
    return Object.fromEntries(sets.map((op) => [op.key, op.value]));
  }
}
DATATYPES.map = LwwMap;

// For register:
/** The write with the greatest stamp wins. */
class Register {
  /** @param {string} node */
  constructor(node) {
    this.node = node;
    /** @type {any} */
    this.winner = { value: null, stamp: [0, ""] };
  }

  /** @param {any} edit */
  edit({ value }) {
    this.winner = { value, stamp: [this.winner.stamp[0] + 1, this.node] };
    return { message: this.winner, stamp: this.winner.stamp }; // `stamp` is optional.
  }

  /** @param {any} op */
  deliver(op) {
    if (isAbove(op.stamp, this.winner.stamp)) this.winner = op;
  }

  read() {
    return this.winner.value;
  }
}
DATATYPES.register = Register;

// For opaque:
/** Any CRDT will do. Choose an edit and its arguments from the numbers, modulo the choices. */
class HighScores {
  scores = [0, 0, 0];

  /** @param {{numbers: number[]}} edit */
  edit({ numbers }) {
    const [player, score] = [numbers[0] % this.scores.length, numbers[1] % 100];
    if (score <= this.scores[player]) return { skip: true };
    this.deliver([player, score]);
    return { message: [player, score], describe: `scores ${score} for player ${player}` };
  }

  /** @param {number[]} op */
  deliver([player, score]) {
    this.scores[player] = Math.max(this.scores[player], score);
  }

  read() {
    return this.scores; // Equal states must give equal JSON.
  }
}
DATATYPES.opaque = HighScores;

// For all:
/** @type {Record<string, any>} */
let replicas = {};

/** @param {any} request */
function answer({ call, datatype, nodes, node, edit, message }) {
  switch (call) {
    case "reset":
      replicas = {};
      for (const name of nodes) replicas[name] = new DATATYPES[datatype](name);
      return { features: FEATURES };
    case "edit":
      return replicas[node].edit(edit);
    case "deliver":
      replicas[node].deliver(message);
      return {};
    case "read":
      return { value: replicas[node].read() };
    default:
      throw new Error(`${call} is not implemented`);
  }
}

// A dynamic import works in an ES module and in CommonJS alike.
import("node:readline").then(async ({ createInterface }) => {
  for await (const line of createInterface({ input: process.stdin })) {
    try {
      console.log(JSON.stringify(answer(JSON.parse(line))));
    } catch (error) {
      console.log(JSON.stringify({ error: String(error) }));
    }
  }
});
