// Records a replica of a Yjs 13 document for `crdtcheck check`. Copy this one file.
//
//     const ydoc = new Y.Doc();
//     record(ydoc, { node: "alice", write: (lines) => fs.appendFileSync(log, lines) });
//
// Updates make poor messages: they are merged, cut by state vectors, and applied in part. What a
// replica has applied is told exactly by its state vector and its delete set, so the messages are
// their units: `[client, clock]` for an insertion and `["delete", client, clock]` for its deletion.
// Replicas that have the same units must show the same state, which is logged as a digest.

import * as Y from "yjs";

// Yjs waits only for the items that an insertion refers to, which is less than causal order.
const HEADER = {
  format: "crdt-trace/1",
  datatype: "opaque",
  local_delivery: "implicit",
  order: "deps",
};

// A deletion has no author: several replicas can make the same one, and updates do not say who did.
// So this stand-in node broadcasts them. Every replica writes those lines, each with a `seq` that
// follows from its id, and crdtcheck drops the repeats.
const STAND_IN = "(yjs)";

/**
 * Records `ydoc` from now on. Call it before anything is loaded into the document.
 *
 * @param {Y.Doc} ydoc
 * @param {object} options
 * @param {string} options.node A name that no other running replica of the document has.
 * @param {(lines: string) => void} options.write Appends text to the log.
 * @param {string} [options.doc] The document's name, if the logs hold several documents.
 * @param {boolean} [options.reads] With `false`, only `read` takes a digest.
 */
export function record(ydoc, { node, write, doc, reads = true }) {
  let logged = Y.emptySnapshot;
  /** @type {Map<number, Range[]>} What was made here and is not logged yet, by client id. */
  const made = new Map();
  /** @type {{ client: number, clock: number } | undefined} Where the open local edit began. */
  let edit = { client: ydoc.clientID, clock: 0 };
  let pending = JSON.stringify(HEADER) + "\n";

  /** @param {object} event */
  const log = (event) => (pending += JSON.stringify({ doc, node, ...event }) + "\n");

  function flush() {
    if (pending) write(pending);
    pending = "";
  }

  // A transaction's own `afterState` can include what its observers went on to do.
  function endEdit() {
    if (!edit) return;
    const { client, clock } = edit;
    const len = Y.getState(ydoc.store, client) - clock;
    made.set(client, [...(made.get(client) ?? []), { clock, len }]);
    edit = undefined;
  }

  /** @param {Y.Transaction} transaction */
  function begin(transaction) {
    endEdit();
    const client = ydoc.clientID;
    if (transaction.local) edit = { client, clock: Y.getState(ydoc.store, client) };
  }

  /** Logs what was applied since the last call. What waits for missing updates is not in `now`. */
  function catchUp(read = false) {
    endEdit();
    const now = Y.snapshot(ydoc);
    const before = pending.length;
    // Broadcasts go first: something in this batch may be an answer to them.
    for (const [client, ranges] of made) {
      for (const clock of clocks(ranges)) {
        const id = [client, clock];
        log({ event: "broadcast", id });
        // Otherwise the stand-in would lag behind, and no run would converge.
        log({ node: STAND_IN, event: "deliver", id, seq: seq(id, "deliver") });
      }
    }
    for (const [client, end] of now.sv) {
      const clock = logged.sv.get(client) ?? 0;
      for (const at of clocks([{ clock, len: end - clock }], made.get(client))) {
        log({ event: "deliver", id: [client, at] });
      }
    }
    for (const [client, ranges] of now.ds.clients) {
      for (const clock of clocks(ranges, logged.ds.clients.get(client))) {
        const id = ["delete", client, clock];
        log({ node: STAND_IN, event: "broadcast", id, seq: seq([client, clock], "delete") });
        log({ event: "deliver", id });
      }
    }
    made.clear();
    logged = now;
    if (read || (reads && pending.length > before)) log({ event: "read", digest: digest(ydoc) });
    flush();
  }

  // An earlier process may have logged under this name.
  log({ event: "restart" });
  catchUp();
  ydoc.on("beforeTransaction", begin);
  // This comes before the `update` event, so nothing is sent before it is logged.
  ydoc.on("afterTransaction", () => catchUp());

  return {
    /** Logs the state now. Call it outside transactions. */
    read: () => catchUp(true),

    /**
     * Logs insertions that no recorder saw being made: a template, or a document from before
     * recording began. `update` must hold no others. Any number of replicas may do so.
     *
     * @param {Uint8Array} update
     */
    adopt(update) {
      for (const struct of Y.decodeUpdate(update).structs) {
        if (struct instanceof Y.Skip) continue;
        for (const clock of clocks([{ clock: struct.id.clock, len: struct.length }])) {
          const id = [struct.id.client, clock];
          log({ node: STAND_IN, event: "broadcast", id, seq: seq(id, "adopt") });
        }
      }
      flush();
      return update;
    },
  };
}

/**
 * The clocks in `ranges` that are not in `except`. Both are sorted.
 *
 * @typedef {{ clock: number, len: number }} Range
 * @param {Range[]} ranges
 * @param {Range[]} except
 */
function* clocks(ranges, except = []) {
  let next = 0;
  for (const { clock: start, len } of ranges) {
    for (let clock = start; clock < start + len; ) {
      const gap = except[next];
      if (!gap || clock < gap.clock) {
        yield clock++;
      } else {
        clock = Math.max(clock, gap.clock + gap.len);
        next++;
      }
    }
  }
}

/**
 * The stand-in's number for an event. Clients are spread over the 53 bits that survive any JSON
 * tool. Its broadcasts are negative, so they come before its deliveries and depend on nothing.
 *
 * @param {number[]} unit
 * @param {"deliver" | "delete" | "adopt"} event
 */
function seq([client, clock], event) {
  const spread = Number(BigInt.asUintN(51, BigInt(client) * 0x4f1bbcdcbfa53n + BigInt(clock)));
  return event === "deliver" ? spread : -2 * spread - (event === "delete" ? 1 : 2);
}

/**
 * What a shared type shows. It is taken from the items, because `toJSON` leaves out formatting and
 * shows nothing of a root type that this replica has not asked for yet.
 *
 * @param {Y.AbstractType<any>} type
 * @returns {{ list: unknown[], map: unknown[] }}
 */
function shown(type) {
  const list = [];
  for (let item = type._start; item; item = item.right) {
    // Replicas split the same content into different items, so it is taken unit by unit.
    if (!item.deleted) list.push(units(item.content));
  }
  const entries = [...type._map].filter(([, item]) => !item.deleted).sort(byKey);
  const map = entries.map(([key, item]) => [key, units(item.content).at(-1)]);
  return { list: list.flat(), map };
}

/** @param {Y.Item["content"]} content */
function units(content) {
  if (content instanceof Y.ContentFormat) return [{ format: content.key, value: content.value }];
  if (content instanceof Y.ContentDoc) return [{ subdocument: content.doc.guid }];
  if (!(content instanceof Y.ContentType)) return content.getContent();
  const { type } = content;
  return [{ name: type instanceof Y.XmlElement ? type.nodeName : null, ...shown(type) }];
}

/** @type {(one: [string, unknown], other: [string, unknown]) => number} */
const byKey = ([one], [other]) => (one < other ? -1 : 1);

/**
 * 64 bits of hash of all that a document shows. It is not made to withstand an attacker.
 *
 * @param {Y.Doc} ydoc
 */
function digest(ydoc) {
  const roots = [...ydoc.share].sort(byKey).map(([name, type]) => ({ name, ...shown(type) }));
  // Asking for a root type creates it, on this replica only.
  const state = roots.filter(({ list, map }) => list.length + map.length > 0);
  const text = JSON.stringify(state, function (key, value) {
    // A Buffer arrives as a plain Uint8Array, which has no `toJSON`.
    if (this[key] instanceof Uint8Array) return { bytes: this[key].join() };
    return typeof value === "bigint" ? { bigint: String(value) } : value;
  });
  const halves = [0x01000193, 0x5bd1e995].map((factor) => {
    let hash = text.length;
    for (let at = 0; at < text.length; at++) {
      hash = Math.imul(hash ^ text.charCodeAt(at), factor);
      hash ^= hash >>> 15;
    }
    return (hash >>> 0).toString(16).padStart(8, "0");
  });
  return halves.join("");
}
