// The way from an Automerge document to its backend. Nothing here imports Automerge, so it works
// with whichever copy made the document, and loads no WebAssembly of its own.

/**
 * @typedef {import("@automerge/automerge").Doc<unknown>} Doc
 * @typedef {ReturnType<typeof import("@automerge/automerge").getBackend>} Backend
 * @typedef {import("@automerge/automerge").ChangeMetadata} Change
 * @typedef {{ action: string, obj: string, pred: string[], key?: string, elemId?: string,
 *   insert?: boolean, value?: unknown, datatype?: string }} Op
 */

const STATE = Symbol.for("_am_meta");
const OBJECT_ID = Symbol.for("_am_objectId");

/**
 * @param {any} doc
 * @returns {{ handle: Backend, heads?: string[] }}
 */
function stateOf(doc) {
  if (!doc?.[STATE]?.handle) throw new TypeError("crdtcheck-recorders: not an Automerge document");
  return doc[STATE];
}

/** @type {(doc: Doc) => Backend} */
export const backendOf = (doc) => stateOf(doc).handle;

/** @type {(object: any) => string} */
export const objectIdOf = (object) => object[OBJECT_ID];

/**
 * A view or an outdated value shows an earlier state than the backend that it shares.
 *
 * @param {Doc} doc
 */
export function isCurrent(doc) {
  const { handle, heads } = stateOf(doc);
  return !heads || String(heads.slice().sort()) === String(handle.getHeads().sort());
}

/** The changes of one backend that are logged, and the way from an operation's id to it. */
export class Changes {
  /** @type {Backend} */
  backend;
  /** @type {Map<string, Change[]>} Each actor's, in order. */
  #byActor = new Map();
  /** @type {Map<string, Change>} */
  #byHash = new Map();
  /** @type {WeakMap<Change, Op[] | undefined>} */
  #decoded = new WeakMap();

  /** @param {Backend} backend */
  constructor(backend) {
    this.backend = backend;
  }

  /** @param {Change} change */
  add(change) {
    this.#byHash.set(change.hash, change);
    if (!this.#byActor.get(change.actor)?.push(change)) this.#byActor.set(change.actor, [change]);
  }

  /** @param {string} hash */
  get(hash) {
    return this.#byHash.get(hash);
  }

  /**
   * @param {Change} change
   * @returns {Op[] | undefined}
   */
  decode(change) {
    try {
      return this.backend.getDecodedChangeByHash(change.hash)?.ops;
    } catch {
      // Automerge stores integers past 2^53, but cannot decode a change that holds one.
      return undefined;
    }
  }

  /**
   * Changes are decoded only when they are asked for, which keeps opening a document quick.
   *
   * @param {string} id
   */
  op(id) {
    const [counter, actor] = id.split("@");
    const changes = this.#byActor.get(actor) ?? [];
    let [low, high] = [0, changes.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (changes[middle].startOp <= Number(counter)) low = middle + 1;
      else high = middle;
    }
    const change = changes[low - 1];
    if (!change) return undefined;
    if (!this.#decoded.has(change)) this.#decoded.set(change, this.decode(change));
    return this.#decoded.get(change)?.[Number(counter) - change.startOp];
  }
}
