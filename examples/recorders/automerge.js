// Records a replica of an Automerge 3 document for `crdtcheck check`. Copy this one file.
//
//     const record = recorder({ node: "alice", write: (lines) => fs.appendFileSync(log, lines) });
//     doc = record(Automerge.change(doc, edit));
//     doc = record(Automerge.merge(doc, other)); // or however else changes arrive
//
// A change is a message. Text and lists are held to the reference RGA and counters to the reference
// counter. Map entries, marks, and the new value of an overwritten list element are left out of the
// operations; a digest of the whole document covers them.

import * as Automerge from "@automerge/automerge";

/**
 * @typedef {Automerge.Doc<unknown>} Doc
 * @typedef {ReturnType<typeof Automerge.getBackend>} Backend
 * @typedef {Automerge.ChangeMetadata} Change
 * @typedef {{ action: string, obj: string, pred: string[], elemId?: string, insert?: boolean,
 *   value?: unknown, datatype?: string }} Op
 */

// Automerge waits for a change's `deps` and no more. After `changeAt` that is less than everything
// its author had applied, so the order is not causal in the paper's sense.
const HEADER = { format: "crdt-trace/1", local_delivery: "implicit", order: "deps" };

/** @type {Record<string, string | undefined>} */
const MAKES = { makeMap: "map", makeTable: "table", makeList: "list", makeText: "text" };
const OBJECT_REPLACEMENT = "\ufffc";

/**
 * Returns `record`. Pass it the document after each step, before anything is sent or saved.
 *
 * @param {object} options
 * @param {string} options.node A name that no other running replica of the document has.
 * @param {(lines: string) => void} options.write Appends text to the log.
 * @param {string} [options.doc] The document's name, if the logs hold several documents.
 * @param {boolean} [options.reads] With `false`, only `record.read` walks the document.
 * @param {boolean} [options.cache] Whether the digest also covers the JavaScript object, a cache
 *   that Automerge keeps up by patches. In 3.5.0 it can go wrong through no fault of yours.
 */
export function recorder({ node, write, doc: name, reads = true, cache = false }) {
  const model = new Model();
  /** Changes that are no news if they turn up with this replica's actor id. */
  const known = new Set();
  /** @type {Automerge.Heads | undefined} */
  let heads;
  let pending = JSON.stringify(HEADER) + "\n";

  /** @param {object} event */
  const log = (event) => (pending += JSON.stringify({ doc: name, node, ...event }) + "\n");

  function flush() {
    if (pending) write(pending);
    pending = "";
  }

  /**
   * Logs the changes that were applied since the last call. Those that wait for their `deps` are
   * not in the document's history yet, so they are not logged yet.
   *
   * @template {Doc} T
   * @param {T} doc
   * @param {{ mayBeOwn: boolean, read: boolean }} how
   */
  function catchUp(doc, { mayBeOwn, read }) {
    const backend = Automerge.getBackend(doc);
    if (!heads?.every((hash) => backend.getChangeMetaByHash(hash))) {
      // An earlier process may have logged under this name, or an older copy was loaded.
      log({ event: "restart" });
      model.restart();
      heads = [];
    }
    const changes = backend.getChangesMeta(heads);
    for (const change of changes) {
      const ops = model.apply(backend, change);
      const isOwn = mayBeOwn && !known.has(change.hash) && isBy(change, backend.getActorId());
      known.add(change.hash);
      log(isOwn ? broadcast(backend, change, ops) : { event: "deliver", id: idOf(change) });
      if (!ops) log({ event: "note", text: "this change's operations could not be recorded" });
    }
    heads = backend.getHeads();
    // A view or an outdated value shows an earlier state than the history that it shares.
    const isStale = cache && String(Automerge.getHeads(doc)) !== String(heads);
    if (!isStale && (read || (reads && changes.length > 0))) {
      model.read(backend, cache ? doc : null).forEach(log);
    }
    flush();
    return doc;
  }

  /** @type {<T extends Doc>(doc: T) => T} */
  const record = (doc) => catchUp(doc, { mayBeOwn: true, read: false });

  return Object.assign(record, {
    /**
     * Like `record`, but nothing new was made here. An application that reuses an actor id after a
     * restart needs it wherever it loads or receives, since old changes of its own may come back.
     *
     * @type {<T extends Doc>(doc: T) => T}
     */
    received: (doc) => catchUp(doc, { mayBeOwn: false, read: false }),

    /**
     * Like `record`, and logs the state even if nothing has changed.
     *
     * @type {<T extends Doc>(doc: T) => T}
     */
    read: (doc) => catchUp(doc, { mayBeOwn: true, read: true }),

    /**
     * Logs changes that no recorder saw being made: a hard-coded first change, or a document from
     * before recording began. `doc` must hold no others. Any number of replicas may do so, because
     * the lines depend on the changes alone, and crdtcheck drops those that repeat a `seq`.
     *
     * @type {<T extends Doc>(doc: T) => T}
     */
    adopt(doc) {
      const backend = Automerge.getBackend(doc);
      const past = new Model();
      for (const change of backend.getChangesMeta([])) {
        known.add(change.hash);
        const sent = broadcast(backend, change, past.apply(backend, change));
        const merges = sent.deps.map((id) => ({ event: "merge", id }));
        [...merges, sent, { event: "snapshot", id: sent.id }].forEach((event, step) => {
          log({ node: `(actor ${change.actor})`, ...event, seq: change.seq * 2 ** 20 + step });
        });
      }
      flush();
      return doc;
    },
  });
}

/**
 * Unlike its hash, this id is the same for two changes if two replicas share an actor id.
 *
 * @param {Change} change
 */
const idOf = (change) => [change.actor, change.seq];

/**
 * `changeAt` may sign with an id that it derives from the actor's: a marker, a level, the actor.
 *
 * @param {Change} change
 * @param {string} actor
 */
function isBy(change, actor) {
  return change.actor === actor || new RegExp(`^13b22309(..){1,5}${actor}$`).test(change.actor);
}

/**
 * @param {Backend} backend
 * @param {Change} change
 * @param {object[] | undefined} ops
 */
function broadcast(backend, change, ops = []) {
  const deps = change.deps.toSorted().flatMap((hash) => backend.getChangeMetaByHash(hash) ?? []);
  return { event: "broadcast", id: idOf(change), deps: deps.map(idOf), ops };
}

/** Turns changes into the reference's operations, and a document into reads of the same objects. */
class Model {
  /** @type {Map<string, string>} The kind of object or counter that an operation made. */
  #kinds = new Map();
  /** @type {Set<string>} Operations that overwrote an element of a list. */
  #overwrites = new Set();
  /** @type {Set<string>} Texts in which that happened; Automerge's JavaScript API never does it. */
  #overwrittenTexts = new Set();
  /** @type {Set<string>} Changes that could not be decoded, and those that depend on them. */
  #unreadable = new Set();
  /** @type {Map<string, string>} The last value logged for each object that is untouched since. */
  #logged = new Map();

  restart() {
    for (const memory of [this.#kinds, this.#overwrites, this.#overwrittenTexts]) memory.clear();
    this.#unreadable.clear();
    this.#logged.clear();
  }

  /**
   * The operations of a change, if they can be known.
   *
   * @param {Backend} backend
   * @param {Change} change
   */
  apply(backend, change) {
    const isReadable = !change.deps.some((hash) => this.#unreadable.has(hash));
    const decoded = isReadable ? decode(backend, change) : undefined;
    if (!decoded) this.#unreadable.add(change.hash);
    const ops = decoded?.flatMap((op, at) => {
      return this.#translate(op, `${change.startOp + at}@${change.actor}`);
    });
    ops?.forEach((op) => this.#logged.delete(op.object));
    return ops;
  }

  /**
   * @param {Op} op
   * @param {string} id
   * @returns {({ object: string } & Record<string, unknown>)[]}
   */
  #translate(op, id) {
    if (op.action === "inc") {
      // It counts for each of several conflicting counters.
      const counters = op.pred.filter((pred) => this.#kinds.get(pred) === "counter");
      return counters.map((object) => ({ type: "increment", object, by: op.value }));
    }
    const kind = op.action === "set" && op.datatype === "counter" ? "counter" : MAKES[op.action];
    if (kind) this.#kinds.set(id, kind);
    const start = kind === "counter" ? [{ type: "increment", object: id, by: op.value }] : [];
    if (op.elemId === undefined) return start;

    const object = op.obj;
    const inText = this.#kinds.get(object) === "text";
    if (!op.insert) {
      // An overwritten element outlives a concurrent delete, which an RGA cannot express. So it
      // leaves the reference here, and reads pass over it.
      if (op.action !== "del") this.#overwrites.add(id);
      if (op.action !== "del" && inText) this.#overwrittenTexts.add(object);
      return [...start, { type: "delete", object, target: op.elemId }];
    }
    const insert = { type: "insert", object, id, after: op.elemId === "_head" ? null : op.elemId };
    if (op.action.startsWith("mark")) {
      // The ends of a mark are never shown, but later inserts are placed after them.
      return [
        { ...insert, value: "" },
        { type: "delete", object, target: id },
      ];
    }
    const letters = typeof op.value === "string" ? op.value : OBJECT_REPLACEMENT;
    const value = inText ? letters : kind ? { [kind]: id } : scalar(op.datatype, op.value);
    return [...start, { ...insert, value }];
  }

  /**
   * A read of each text, list and counter that may have changed, also of those that lost a
   * conflict, and a digest of everything. Deleted objects are not reached.
   *
   * @param {Backend} backend
   * @param {Doc | null} cache
   */
  read(backend, cache) {
    /** @type {object[]} */
    const events = [];

    /** @type {(object: string, path: string, value: unknown) => void} */
    const show = (object, path, value) => {
      const text = JSON.stringify(value);
      const isModelled = this.#unreadable.size === 0 && !this.#overwrittenTexts.has(object);
      if (isModelled && this.#logged.get(object) !== text) {
        events.push({ event: "read", path, object, value });
      }
      this.#logged.set(object, text);
    };

    /** @type {(object: string, key: Automerge.Prop) => Entry[]} */
    const entries = (object, key) =>
      backend.getAll(object, key).map((entry) => {
        const [kind, value] = entry;
        return { kind, value, id: String(entry.at(-1)) };
      });

    /** @type {(entry: Entry, path: string) => unknown} */
    const visit = ({ kind, id, value }, path) => {
      if (kind === "text") {
        show(id, path, backend.text(id));
        return backend.spans(id);
      } else if (kind === "list") {
        const slots = Array.from({ length: backend.length(id) }, (_, at) => entries(id, at));
        const inserted = slots.flat().filter((entry) => !this.#overwrites.has(entry.id));
        show(id, path, inserted.map((entry) => this.#element(entry)));
        return slots.map((slot, at) => slot.map((entry) => visit(entry, `${path}/${at}`)));
      } else if (kind === "map" || kind === "table") {
        // Automerge 3.5.0 can list a key twice, which no JavaScript object shows.
        return [...new Set(backend.keys(id))].map((key) => {
          return [key, entries(id, key).map((entry) => visit(entry, `${path}/${key}`))];
        });
      }
      // Past 2^53 the number that JavaScript gets is not the counter's.
      if (kind === "counter" && Number.isSafeInteger(value)) show(id, path, value);
      return [kind, value];
    };

    const state = [visit({ kind: "map", id: "_root" }, ""), cache];
    return [...events, { event: "read", digest: digest(state) }];
  }

  /**
   * @typedef {{ kind: string, id: string, value?: unknown }} Entry
   * @param {Entry} entry
   */
  #element({ kind, id, value }) {
    return this.#kinds.has(id) ? { [kind]: id } : scalar(kind, value);
  }
}

/**
 * @param {Backend} backend
 * @param {Change} change
 * @returns {Op[] | undefined}
 */
function decode(backend, change) {
  try {
    return backend.getDecodedChangeByHash(change.hash)?.ops;
  } catch {
    // Automerge stores integers past 2^53, but cannot decode a change that holds one.
    return undefined;
  }
}

/**
 * One JSON form for a list's element, which a change and a document spell differently.
 *
 * @param {string | undefined} datatype
 * @param {any} value
 */
function scalar(datatype, value) {
  if (datatype === "timestamp") return { timestamp: new Date(value).toJSON() };
  if (typeof value === "object" && value !== null) return { bytes: Array.from(value) };
  if (typeof value === "bigint") return Number(value);
  return typeof value === "number" && !Number.isFinite(value) ? { float: String(value) } : value;
}

/**
 * 64 bits of hash, the same for any order of keys. It is not made to withstand an attacker.
 *
 * @param {unknown} state
 */
function digest(state) {
  const text = JSON.stringify(state, (_, value) => {
    if (typeof value === "bigint" || typeof value === "number") return `#${value}`;
    if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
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
