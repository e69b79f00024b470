// The messages of the full mode. A change is a message, and its id is `[actor, seq]`. Unlike its
// hash, that is the same for two changes if two replicas share an actor id.

import { intercept } from "../common/intercept.js";
import { extend } from "../common/log.js";
import { Changes } from "./backend.js";
import { operationsOf } from "./model.js";

/**
 * @typedef {import("./backend.js").Backend} Backend
 * @typedef {import("./backend.js").Change} Change
 * @typedef {Pick<typeof import("@automerge/automerge"), "decodeChange" | "decodeSyncMessage">}
 *   Library
 */

/** More changes of its own than this in a newly seen document are history, and not news. */
const OWN_AT_FIRST_SIGHT = 1000;
const UNKNOWN = "the reference cannot express this change's operations";

/** @param {{ actor: string, seq: number }} change */
const idOf = (change) => [change.actor, change.seq];

/**
 * `changeAt` may sign with an id that it derives from the actor's: a marker, a level, the actor.
 *
 * @param {Change} change
 * @param {string} actor
 */
function isBy(change, actor) {
  if (change.actor === actor) return true;
  return change.actor.startsWith("13b22309") && change.actor.endsWith(actor);
}

/**
 * @param {Changes} changes
 * @param {Change} change
 * @param {boolean} sawAll
 */
function broadcast(changes, change, sawAll) {
  const deps = [...change.deps].sort().flatMap((hash) => changes.get(hash) ?? []);
  const ops = operationsOf(changes, change, sawAll);
  return { event: "broadcast", id: idOf(change), deps: deps.map(idOf), ops };
}

export class Messages {
  /** @type {Changes | undefined} */
  changes;
  #log;
  #library;
  /** @type {Set<string>} The heads of what is logged. */
  #heads = new Set();
  /** @type {Set<string>} Changes that are no news if they turn up with this replica's actor id. */
  #known = new Set();
  /** @type {Uint8Array[]} Changes that came while some were waiting. */
  #arrived = [];
  /** @type {(() => void)[]} */
  #undo = [];

  /**
   * @param {import("../common/log.js").Log} log
   * @param {Library} [library]
   */
  constructor(log, library) {
    this.#log = log;
    this.#library = library;
  }

  /**
   * Logs the changes that were applied since the last call, and tells whether there were any.
   *
   * @param {Backend} backend
   * @param {boolean} mayBeOwn
   */
  catchUp(backend, mayBeOwn) {
    const before = this.#log.size;
    const changes = this.#follow(backend);
    const [news, actor] = [backend.getChangesMeta([...this.#heads]), backend.getActorId()];
    /** @param {Change} change */
    const isOwn = (change) => mayBeOwn && isBy(change, actor) && !this.#known.has(change.hash);
    if (this.#heads.size === 0 && news.filter(isOwn).length > OWN_AT_FIRST_SIGHT) mayBeOwn = false;

    /** @type {import("../common/log.js").Range[]} */
    const delivered = [];
    for (const change of news) {
      changes.add(change);
      for (const hash of change.deps) this.#heads.delete(hash);
      if (isOwn(change)) {
        this.#log.addRanges("deliver", delivered.splice(0));
        const sent = broadcast(changes, change, this.#heads.size === 0);
        this.#log.add(sent);
        if (!sent.ops) this.#log.add({ event: "note", text: UNKNOWN });
      } else extend(delivered, change.actor, change.seq, 1);
      this.#heads.add(change.hash);
      this.#known.add(change.hash);
    }
    this.#log.addRanges("deliver", delivered);
    this.#logWaiting(changes);
    return this.#log.size > before;
  }

  /**
   * Gives each change a sender that stands for its actor. Any number of replicas may do so, because
   * the lines depend on the changes alone, and crdtcheck drops those that repeat a `seq`.
   *
   * @param {Backend} backend
   */
  adopt(backend) {
    const changes = new Changes(backend);
    for (const change of backend.getChangesMeta([])) {
      changes.add(change);
      this.#known.add(change.hash);
      // The merges give the sender the change's `deps`, which follow from the actor's last change.
      const sent = broadcast(changes, change, true);
      const merges = sent.deps.map((id) => ({ event: "merge", id }));
      const start = change.seq === 1 ? [{ event: "restart" }] : [];
      [...start, ...merges, sent, { event: "snapshot", id: sent.id }].forEach((event, step) => {
        this.#log.add({ ...event, seq: change.seq * 2 ** 20 + step }, `(actor ${change.actor})`);
      });
    }
  }

  detach() {
    for (const undo of this.#undo.splice(0)) undo();
  }

  /**
   * Goes on with `backend`, which is another than before if the document was loaded or cloned.
   *
   * @param {Backend} backend
   */
  #follow(backend) {
    if (this.changes?.backend === backend) return this.changes;
    if (!this.changes || ![...this.#heads].every((hash) => backend.getChangeMetaByHash(hash))) {
      // An earlier process may have logged under this name, or an older copy was loaded.
      this.#log.add({ event: "restart" });
      this.#heads.clear();
      this.changes = new Changes(backend);
    }
    this.changes.backend = backend;
    this.#arrived = [];
    this.detach();
    const library = this.#library;
    if (library) {
      this.#watch(backend, "applyChanges", ([changes]) => changes);
      this.#watch(backend, "receiveSyncMessage", ([, message]) => {
        return library.decodeSyncMessage(message).changes;
      });
    }
    return this.changes;
  }

  /** @type {(backend: Backend, method: string, changesIn: (args: any[]) => Uint8Array[]) => void} */
  #watch(backend, method, changesIn) {
    const undo = intercept(backend, method, (call, args) => {
      const result = call();
      if (backend.getMissingDeps([]).length === 0) return result;
      for (const change of changesIn(args)) this.#arrived.push(change);
      return result;
    });
    this.#undo.push(undo);
  }

  /** @param {Changes} changes */
  #logWaiting(changes) {
    /** @type {import("../common/log.js").Range[]} */
    const waiting = [];
    for (const bytes of this.#arrived.splice(0)) {
      try {
        const change = /** @type {Library} */ (this.#library).decodeChange(bytes);
        if (!changes.get(change.hash)) extend(waiting, change.actor, change.seq, 1);
      } catch {
        // A sync message may carry a whole document in the place of a change.
      }
    }
    this.#log.addRanges("receive", waiting);
  }
}
