// What the JavaScript adapters share: the loop over requests, and help with edits.

import { createInterface } from "node:readline";

/**
 * One replica of a library. It needs only the methods that its adapter's features call for.
 * @typedef {object} Replica
 * @property {(edits: any[]) => object} edit Makes the edits as one message, and returns the reply.
 * @property {(messages: any[]) => void} deliver
 * @property {() => object} read Returns the reply.
 * @property {() => any} [snapshot]
 * @property {(state: any) => void} [merge]
 * @property {(state: any) => void} [restart]
 * @property {(stable: any[]) => void} [collect]
 * @property {() => void} [free] Releases memory that the garbage collector does not see.
 */

/**
 * Answers requests until the input ends.
 * @param {Record<string, string[]>} features For each datatype that the adapter has.
 * @param {(datatype: string, index: number) => Replica} create
 */
export async function serve(features, create) {
  /** @type {Record<string, Replica>} */
  let replicas = {};

  /** @param {any} request */
  function answer({ call, datatype, nodes, node, edit, edits, message, messages, state, stable }) {
    if (call === "reset") {
      if (!features[datatype]) throw new Error(`this adapter has ${Object.keys(features)}`);
      for (const replica of Object.values(replicas)) replica.free?.();
      replicas = {};
      for (const [index, name] of nodes.entries()) replicas[name] = create(datatype, index);
      return { features: features[datatype] };
    }
    const replica = replicas[node];
    if (call === "edit") return replica.edit(edits ?? [edit]);
    if (call === "read") return replica.read();
    if (call === "snapshot") return { state: replica.snapshot?.() };
    if (call === "deliver") replica.deliver(messages ?? [message]);
    if (call === "merge") replica.merge?.(state);
    if (call === "restart") replica.restart?.(state);
    if (call === "collect") replica.collect?.(stable);
    return {};
  }

  // Some libraries print warnings, and standard output is only for replies.
  console.log = console.info = console.error;
  for await (const line of createInterface({ input: process.stdin })) {
    let reply;
    try {
      reply = JSON.stringify(answer(JSON.parse(line)));
    } catch (error) {
      reply = JSON.stringify({ error: String(error) });
    }
    process.stdout.write(`${reply}\n`);
  }
}

/** @param {Uint8Array} bytes */
export const encode = (bytes) => Buffer.from(bytes).toString("base64");
/** @param {string} text */
export const decode = (text) => new Uint8Array(Buffer.from(text, "base64"));

/**
 * An insert or delete in UTF-16 units, where the protocol counts code points.
 * @param {string} text
 * @param {any} edit
 * @returns {[at: number, deleted: number, inserted: string]}
 */
export function splice(text, { type, index, value = "", length = 1 }) {
  const letters = [...text];
  const deleted = type === "delete" ? letters.slice(index, index + length) : [];
  return [letters.slice(0, index).join("").length, deleted.join("").length, value];
}

/** The numbers of an `opaque` edit, which are used up one by one. */
export class Dice {
  /** @param {number[]} numbers */
  constructor(numbers) {
    this.numbers = [...numbers];
  }

  /** @param {number} bound */
  below(bound) {
    return (this.numbers.shift() ?? 0) % bound;
  }

  /**
   * @template T
   * @param {readonly T[]} choices
   */
  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /**
   * The start and end of one to three elements out of `length`, which is above 0.
   * @param {number} length
   */
  range(length) {
    const start = this.below(length);
    return [start, Math.min(length, start + 1 + this.below(3))];
  }

  /** One to three letters. */
  word() {
    const start = this.below(24);
    return "abcdefghijklmnopqrstuvwxyz".slice(start, start + 1 + this.below(3));
  }
}

/**
 * Makes one of `moves` for each `opaque` edit, and says what was done. A move returns its own
 * description, or nothing if it cannot be made. Names on the command line limit the choice.
 * @template T
 * @param {Record<string, (target: T, dice: Dice) => string | void>} moves
 * @param {T} target
 * @param {any[]} edits
 */
export function play(moves, target, edits) {
  const wanted = process.argv.slice(2).filter((word) => !word.startsWith("--"));
  const unknown = wanted.find((name) => !moves[name]);
  if (unknown) {
    console.error(`there is no edit ${unknown}; the edits are ${Object.keys(moves).join(" ")}`);
    process.exit(2);
  }
  const names = wanted.length ? wanted : Object.keys(moves);
  const done = edits.map(({ numbers }) => {
    const dice = new Dice(numbers);
    return moves[dice.pick(names)](target, dice);
  });
  return done.filter(Boolean).join(", then ");
}
