// The messages of the full mode.
//
// Updates make poor messages: they are merged, cut by state vectors, and applied in part. What a
// replica has applied is told exactly by its state vector and its delete set, so the messages are
// their units: `[client, clock]` for an insertion and `["delete", client, clock]` for its deletion.
// A deletion has no sender, since several replicas can make the same one.

import { extend } from "../common/log.js";
import { setOf } from "./maps.js";
import { clockOf, deletedSpans } from "./shown.js";

/**
 * @typedef {import("./shown.js").Doc} Doc
 * @typedef {import("./shown.js").Item} Item
 * @typedef {import("./shown.js").Span} Span
 * @typedef {import("../common/log.js").Range} Range
 * @typedef {{ GC?: unknown, decodeUpdateV2?: (update: Uint8Array) => { structs: any[] } }} Library
 */

export class Messages {
  #ydoc;
  #log;
  #library;
  /** @type {Map<number, number>} The state vector of what is logged. */
  #clocks = new Map();
  /** @type {{ transaction: import("yjs").Transaction, author?: number } | undefined} */
  #open;
  /** @type {Uint8Array | undefined} */
  #waitingUpdate;
  /** @type {Set<string>} The structs in it. */
  #waiting = new Set();

  /**
   * @param {Doc} ydoc
   * @param {import("../common/log.js").Log} log
   * @param {Library} [library]
   */
  constructor(ydoc, log, library) {
    this.#ydoc = ydoc;
    this.#log = log;
    this.#library = library;
  }

  /** Logs all that the document holds already. Tells whether there was anything. */
  start() {
    // An earlier process may have logged under this name.
    this.#log.add({ event: "restart" });
    const transaction = this.#ydoc._transaction;
    if (transaction) this.#open = { transaction };
    return !transaction && this.#logNews(undefined, new Map());
  }

  /** @param {import("yjs").Transaction} transaction */
  begin(transaction) {
    this.#open = { transaction, author: transaction.local ? this.#ydoc.clientID : undefined };
  }

  /**
   * Logs the last transaction, if its edits are over, and tells whether it had any. Its own
   * `afterState` is of no use, since that can include what its observers went on to do.
   */
  end() {
    if (!this.#open || this.#open.transaction === this.#ydoc._transaction) return false;
    const { transaction, author } = this.#open;
    this.#open = undefined;
    return this.#logNews(author, transaction.deleteSet.clients);
  }

  /**
   * @param {number | undefined} author
   * @param {Map<number, { clock: number, len: number }[]>} deleteSet
   */
  #logNews(author, deleteSet) {
    const [delivered, deleted] = /** @type {Range[][]} */ ([[], []]);
    let own;
    for (const [client, structs] of this.#ydoc.store.clients) {
      const [from, to] = [this.#clocks.get(client) ?? 0, clockOf(this.#ydoc, client)];
      if (from === to && !deleteSet.has(client)) continue;
      this.#clocks.set(client, to);
      let first = structs.length;
      while (first > 0 && structs[first - 1].id.clock + structs[first - 1].length > from) first--;

      if (client === author) own = { structs: structs.slice(first), from };
      else extend(delivered, client, from, to - from);
      // What arrives as garbage is deleted, but is not in the transaction's delete set.
      const spans = deletedSpans(structs, first).map(([clock, length]) => {
        const start = Math.max(clock, from);
        return /** @type {Span} */ ([start, clock + length - start]);
      });
      for (const { clock, len } of deleteSet.get(client) ?? []) spans.push([clock, len]);
      for (const span of union(spans)) deleted.push(["delete", client, ...span]);
    }
    const before = this.#log.size;
    // Broadcasts go first: an update in the same transaction may be an answer to them.
    if (own) this.#broadcast(/** @type {Item[]} */ (own.structs), own.from, delivered.length > 0);
    this.#log.addRanges("deliver", delivered);
    this.#log.addRanges("deliver", deleted, { anonymous: true });
    this.#logWaiting();
    return this.#log.size > before;
  }

  /**
   * @param {Item[]} items
   * @param {number} from
   * @param {boolean} isMixed Whether the transaction also applied an update. Then it is not known
   *   what a write had seen, so its operation is left out.
   */
  #broadcast(items, from, isMixed) {
    /** @type {Range[]} */
    const ranges = [];
    const endRanges = () => this.#log.addRanges("broadcast", ranges.splice(0), { ops: [] });
    for (const item of items) {
      const { client, clock } = item.id;
      const [start, end] = [Math.max(clock, from), clock + item.length];
      if (typeof item.parentSub !== "string") {
        extend(ranges, client, start, end - start);
        continue;
      }
      endRanges();
      for (let at = start; at < end; at++) {
        const ops = isMixed ? undefined : [setOf(this.#ydoc, item, at)];
        this.#log.add({ event: "broadcast", id: [client, at], ops });
      }
    }
    endRanges();
  }

  /** Logs the structs that have arrived and wait for others, and what each client's first needs. */
  #logWaiting() {
    const update = this.#ydoc.store.pendingStructs?.update;
    if (update === this.#waitingUpdate || !this.#library?.decodeUpdateV2) return;
    const known = this.#waiting;
    [this.#waitingUpdate, this.#waiting] = [update, new Set()];
    /** @type {Range[]} */
    const ranges = [];
    let lastClient;
    for (const struct of update ? this.#library.decodeUpdateV2(update).structs : []) {
      const { client, clock } = struct.id;
      const isSkip = !struct.content && struct.constructor !== this.#library.GC;
      if (isSkip || clock < clockOf(this.#ydoc, client)) continue;
      const isFirst = client !== lastClient;
      const key = `${client} ${clock} ${isFirst}`;
      lastClient = client;
      this.#waiting.add(key);
      if (known.has(key)) continue;
      if (isFirst) this.#log.add({ event: "receive", id: [client, clock], deps: needs(struct) });
      extend(ranges, client, clock + Number(isFirst), struct.length - Number(isFirst));
    }
    this.#log.addRanges("receive", ranges);
  }
}

/**
 * The units that Yjs must have before it applies a decoded struct.
 *
 * @param {any} struct
 */
function needs({ id, origin, rightOrigin, parent }) {
  const ids = [{ client: id.client, clock: id.clock - 1 }, origin, rightOrigin, parent];
  const units = ids.filter((it) => it?.clock >= 0).map(({ client, clock }) => [client, clock]);
  return [...new Map(units.map((unit) => [String(unit), unit])).values()];
}

/** @param {Span[]} spans */
function union(spans) {
  /** @type {Span[]} */
  const merged = [];
  for (const [clock, length] of spans.sort(([one], [other]) => one - other)) {
    const last = merged.at(-1);
    if (last && clock <= last[0] + last[1]) last[1] = Math.max(last[1], clock + length - last[0]);
    else merged.push([clock, length]);
  }
  return merged;
}
