// Records every document of an automerge-repo `Repo`, on a client or a server.
//
// A repo announces neither its handles nor the end of a save, so this intercepts the calls that its
// synchronizer and its storage get.

import { recorder } from "./automerge.js";
import { backendOf, isCurrent } from "./automerge/backend.js";
import { intercept } from "./common/intercept.js";
import { Recorder } from "./common/recorder.js";

/**
 * @typedef {import("@automerge/automerge-repo").DocHandle<unknown>} Handle
 * @typedef {import("./automerge/backend.js").Doc} Doc
 * @typedef {Omit<import("./automerge.js").Options, "doc">} Options A document's name is its id.
 */

/**
 * @typedef {object} Recording
 * @property {() => void} read Logs the state of every open document now.
 * @property {() => void} stop Logs the states that have changed, and then nothing more.
 */

/** One handle's recording. */
class Watched {
  /** @type {Doc | undefined} */
  #doc;
  #isSettled = false;

  /**
   * @param {Handle} handle
   * @param {Options} options
   * @param {Recorder} guard
   */
  constructor(handle, options, guard) {
    this.handle = handle;
    this.guard = guard;
    this.record = recorder({ ...options, doc: handle.documentId });
    // This comes before `change`, at which the synchronizer sends.
    handle.on("heads-changed", this.#onChange);
  }

  /** @param {{ doc: Doc }} payload */
  #onChange = ({ doc }) => {
    // A handle that is closed gets an empty document, which is no state of the replica.
    if (this.handle.isUnloaded() || this.handle.isDeleted()) return;
    this.#doc = doc;
    if (this.#isSettled) this.guard.quietly(() => this.record(doc));
  };

  /**
   * Starts to log. Not sooner, because `clone` and `import` first make a document that they drop.
   *
   * @param {Doc} [history] What the replica held before the recording.
   */
  settle(history) {
    if (history) this.#doc = this.record.received(history);
    if (this.#isSettled) return;
    this.#isSettled = true;
    this.#doc ??= this.handle.isReady() ? this.handle.doc() : undefined;
    if (this.#doc) this.record(this.#doc);
  }

  /**
   * Whether a save of `doc` is one of all that the replica holds.
   *
   * @param {Doc} doc
   */
  isLatest(doc) {
    this.settle();
    return this.#doc !== undefined && backendOf(doc) === backendOf(this.#doc) && isCurrent(doc);
  }

  stop() {
    this.handle.off("heads-changed", this.#onChange);
    this.settle();
    this.record.stop();
  }
}

/**
 * Records the documents that `repo` has open, and those that it opens from now on.
 *
 * @param {import("@automerge/automerge-repo").Repo} repo
 * @param {Options} options
 * @returns {Recording}
 */
export function record(repo, options) {
  /** @type {Map<string, Watched>} */
  const watched = new Map();
  /** @type {(() => void)[]} */
  const undo = [];
  // This one logs no document. It keeps failures from the repo.
  const guard = new Recorder(options, { state: () => undefined, reads: () => [] });

  /** @param {Handle} handle */
  function watch(handle) {
    let entry = watched.get(handle.documentId);
    if (entry?.handle === handle) return entry;
    entry?.stop();
    watched.set(handle.documentId, (entry = new Watched(handle, options, guard)));
    queueMicrotask(() => guard.quietly(() => entry.settle()));
    return entry;
  }

  /** @param {string} id */
  function forget(id) {
    watched.get(id)?.stop();
    watched.delete(id);
  }

  /**
   * @param {unknown} target
   * @param {string} method
   * @param {(result: any, ...args: any[]) => void} then
   */
  function after(target, method, then) {
    /** @type {Parameters<typeof intercept>[2]} */
    const around = (call, args) => {
      const result = call();
      guard.quietly(() => then(result, ...args));
      return result;
    };
    undo.push(intercept(target, method, around));
  }

  /** @type {(id: any, doc: Doc | null) => void} */
  function loaded(id, doc) {
    const handle = repo.handles[id];
    // Storage that holds nothing may have had the document deleted, which is no loss.
    if (!doc || handle?.state !== "loading") return;
    const entry = watch(handle);
    entry.settle(doc);
    entry.record.loaded();
  }

  guard.run(() => {
    for (const handle of Object.values(repo.handles)) {
      watch(handle).settle(handle.isReady() ? handle.doc() : undefined);
    }
    /** @type {Parameters<typeof intercept>[2]} */
    const add = (call, [handle]) => {
      guard.quietly(() => watch(handle));
      return call();
    };
    undo.push(intercept(repo.synchronizer, "addDocument", add));
    after(repo.synchronizer, "removeDocument", (_, id) => forget(id));
    if (!guard.isFull) return;
    after(repo.storageSubsystem, "loadDoc", (loading, id) => {
      // This runs before the repo's own continuation, which sees any failure.
      loading.then(
        (/** @type {Doc | null} */ doc) => guard.quietly(() => loaded(id, doc)),
        () => {},
      );
    });
    after(repo.storageSubsystem, "saveDoc", (saving, id, doc) => {
      const entry = watched.get(id);
      if (entry?.isLatest(doc)) entry.record.saving(saving);
    });
  });

  return {
    read() {
      for (const entry of watched.values()) {
        entry.settle();
        if (entry.handle.isReady()) entry.record.read(entry.handle.doc());
      }
    },
    stop() {
      for (const step of undo.splice(0)) step();
      for (const id of [...watched.keys()]) guard.quietly(() => forget(id));
    },
  };
}
