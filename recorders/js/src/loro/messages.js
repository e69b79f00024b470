// The messages of the full mode. An operation is a message, and its id is `[peer, counter]`.

import { extend } from "../common/log.js";
import { writeOf } from "./shown.js";

/**
 * @typedef {import("./shown.js").Doc} Doc
 * @typedef {import("../common/log.js").Range} Range
 */

/**
 * How many operations of each peer the document holds, also those that are not committed.
 *
 * @param {Doc} doc
 * @returns {Map<string, number>}
 */
export function versionOf(doc) {
  const vector = doc.oplogVersion();
  const counters = vector.toJSON();
  vector.free();
  return counters;
}

export class Messages {
  #doc;
  #log;
  /** @type {Map<string, number>} */
  #logged = new Map();

  /**
   * @param {Doc} doc
   * @param {import("../common/log.js").Log} log
   */
  constructor(doc, log) {
    this.#doc = doc;
    this.#log = log;
  }

  /** Logs all that the document holds already. An open transaction is left for later. */
  start() {
    // An earlier process may have logged under this name.
    this.#log.add({ event: "restart" });
    this.deliver(this.committed());
  }

  committed() {
    const [version, peer] = [versionOf(this.#doc), this.#doc.peerIdStr];
    const open = this.#doc.getPendingTxnLength();
    return open > 0 ? version.set(peer, (version.get(peer) ?? 0) - open) : version;
  }

  /** @param {Map<string, number>} version */
  deliver(version) {
    this.#log.addRanges("deliver", this.#advance(version));
  }

  /** @param {Map<string, number>} version */
  broadcast(version) {
    for (const [peer, from, length] of this.#advance(version)) {
      let next = from;
      /** @param {number} end */
      const fill = (end) => {
        if (end > next) this.#log.addRanges("broadcast", [[peer, next, end - next]], { ops: [] });
      };
      for (const { counter, write } of this.#writes(peer, from, length)) {
        fill(counter);
        this.#log.add({ event: "broadcast", id: [peer, counter], ops: write && [write] });
        next = counter + 1;
      }
      fill(from + length);
    }
  }

  /** @param {Map<string, { start: number, end: number }> | null | undefined} pending */
  receive(pending) {
    const spans = [...(pending ?? [])].filter(([, { start, end }]) => end > start);
    const ranges = spans.map(([peer, { start, end }]) => [peer, start, end - start]);
    this.#log.addRanges("receive", ranges);
  }

  /**
   * @param {any} peer
   * @param {number} from
   * @param {number} length
   * @returns {{ counter: number, write?: object }[]} One unknown write stops the reference.
   */
  #writes(peer, from, length) {
    // Looking at operations would commit the application's open transaction.
    if (this.#doc.getPendingTxnLength() > 0) return [{ counter: from }];
    const containers = this.#doc.getChangedContainersIn({ peer, counter: from }, length);
    if (!containers.some((id) => id.endsWith(":Map"))) return [];
    try {
      return this.#doc.exportJsonInIdSpan({ peer, counter: from, length }).flatMap((change) =>
        change.ops.flatMap((op) => {
          const lamport = change.lamport + op.counter - parseInt(change.id);
          const write = writeOf(op, peer, lamport);
          return write ? [{ counter: op.counter, write }] : [];
        }),
      );
    } catch {
      // Older releases cannot export an integer past 2^53.
      return [{ counter: from }];
    }
  }

  /** @param {Map<string, number>} version */
  #advance(version) {
    /** @type {[string, number, number][]} */
    const ranges = [];
    for (const [peer, end] of version) {
      const from = this.#logged.get(peer) ?? 0;
      extend(ranges, peer, from, end - from);
      this.#logged.set(peer, Math.max(from, end));
    }
    return ranges;
  }
}
