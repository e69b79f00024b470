// All that the recorders share: options, `state` events, when to read, storage, and failures.

import { Digester } from "./digest.js";
import { Log } from "./log.js";
import { Pace } from "./pace.js";

/**
 * @typedef {object} Options
 * @property {string} node A name that no other running replica of the document has.
 * @property {(lines: string) => unknown} write Appends text to the log.
 * @property {string} [doc] The document's name, if the logs hold several documents.
 * @property {"full" | "monitor"} [mode] The default is "full", which logs every edit.
 * @property {boolean} [reads] With `false`, only `read` walks the document.
 * @property {number} [quiet] The milliseconds without a change after which the state is logged.
 * @property {number} [interval] The milliseconds between the states of a document that stays busy.
 * @property {boolean | string} [hashKeys] Hashes the keys in digests. A string is a secret that goes
 *   into every hash. Replicas are compared only if they have the same setting.
 * @property {(error: unknown) => void} [onError] Gets the failures that are kept from the
 *   application. The default prints the first.
 */

/**
 * @typedef {object} Recording
 * @property {() => void} read Logs the state now.
 * @property {() => void} loaded Says that loading from this replica's storage has finished.
 * @property {() => void} saved Says that all that the document holds is in durable storage.
 * @property {<T>(write: Promise<T>) => Promise<T>} saving Like `saved`, for a write that has just
 *   begun. It returns its argument.
 * @property {() => void} stop Logs the state if it has changed, and then nothing more.
 */

/**
 * @typedef {object} State
 * @property {string} history A text that is equal only for equal sets of edits.
 * @property {import("./values.js").Json} value
 * @property {string | number} [author] The replica's id, if there are edits under it.
 * @property {import("./values.js").Json} [cached] What the application sees, if that differs.
 * @property {number} [work] How much was walked that `value` does not show.
 */

/**
 * @typedef {object} Replica What a library tells the recorder.
 * @property {() => State | undefined} state
 * @property {() => object[]} reads The fields of a read for each object that has a reference.
 * @property {() => void} [catchUp] Logs the edits that are not logged yet.
 * @property {() => void} [detach]
 */

export const QUIET = 2000;

// The full mode pays for walking the document from an allowance, counted in characters. It starts
// with enough for a short test to read after every step, and then each step adds the same amount,
// so a step's share of the cost does not grow with the document.
const ALLOWANCE = { first: 400_000, eachStep: 16, eachWalk: 300 };

/** @param {Options} options */
export function validate({ node, write, mode = "full", quiet = 1, interval = 1 }) {
  /** @type {(holds: boolean, message: string) => void} */
  const demand = (holds, message) => {
    if (!holds) throw new TypeError(`crdtcheck-recorders: ${message}`);
  };
  demand(typeof node === "string" || Number.isInteger(node), "`node` must name the replica");
  demand(typeof write === "function", "`write` must be a function that appends text to the log");
  demand(mode === "full" || mode === "monitor", '`mode` must be "full" or "monitor"');
  demand(quiet > 0 && interval > 0, "`quiet` and `interval` must be milliseconds above 0");
}

export class Recorder {
  isStopped = false;
  #options;
  #replica;
  #digester;
  #pace;
  #allowance = ALLOWANCE.first;
  /** Whether there was a step since the last write to storage began. */
  #hasUnsavedStep = false;
  /** Writes to storage that have not succeeded. One that failed stays counted. */
  #writes = 0;
  #lastState = "";
  #hasFailed = false;

  /**
   * @param {Options} options
   * @param {Replica} replica
   */
  constructor(options, replica) {
    validate(options);
    const { mode, quiet = QUIET, interval = 60_000 } = options;
    this.isFull = mode !== "monitor";
    this.log = new Log(options, this.isFull);
    this.#options = options;
    this.#replica = replica;
    this.#digester = new Digester(options.hashKeys);
    // A timer may fire after a new recorder has taken over the node's name. A `state` is still true
    // then, and a `read` would not be.
    const take = () => this.quietly(() => this.#logState());
    this.#pace = new Pace({ quiet, interval }, take);
  }

  /** All that a monitor does for an edit. */
  changed() {
    if (this.#options.reads !== false && !this.isStopped) this.#pace.changed();
  }

  /** Ends a step of the full mode, in which edits were logged. */
  stepped() {
    this.#hasUnsavedStep = true;
    this.#allowance += ALLOWANCE.eachStep;
    if (this.#allowance > 0 && this.#options.reads !== false) this.#observe();
    else this.changed();
  }

  /**
   * Does something and writes its lines. Only the full mode lets a failure through.
   *
   * @param {() => void} action
   */
  run(action) {
    if (!this.isFull) return this.quietly(action);
    if (this.isStopped) return;
    action();
    this.#flush();
  }

  /**
   * Like `run`, where no caller could handle a failure.
   *
   * @param {() => void} action
   */
  quietly(action) {
    if (this.isStopped) return;
    try {
      action();
    } catch (error) {
      // The message might quote the document.
      const kind = error instanceof Error ? error.name : "error";
      if (!this.#hasFailed) this.log.add({ event: "note", text: `the recorder failed (${kind})` });
      this.#report(error);
    }
    try {
      this.#flush();
    } catch (error) {
      this.#report(error);
    }
  }

  /** @returns {Recording} */
  controls() {
    return {
      read: () => this.run(() => this.read()),
      loaded: () => this.run(() => this.#mark("loaded")),
      saved: () => this.run(() => this.#mark("saved")),
      saving: (write) => this.#saving(write),
      stop: () => this.#stop(),
    };
  }

  read() {
    this.#replica.catchUp?.();
    this.#lastState = "";
    this.#observe();
  }

  /** @param {"saved" | "loaded"} event */
  #mark(event) {
    if (!this.isFull) return;
    this.#replica.catchUp?.();
    // Until it has been shown a document, a recorder has no history to speak of.
    if (this.log.size > 0) this.log.add({ event });
  }

  #observe() {
    const before = this.log.size + this.#digester.hashed;
    this.#pace.cancel();
    const reads = this.isFull ? this.#replica.reads() : [];
    for (const fields of reads) this.log.add({ event: "read", ...fields });
    const work = this.#logState()?.work ?? 0;
    const cost = ALLOWANCE.eachWalk + work + this.log.size + this.#digester.hashed - before;
    this.#allowance -= cost;
  }

  #logState() {
    const state = this.#replica.state();
    if (!state) return;
    const { history, value, author, cached } = state;
    const version = this.#digester.version(history);
    const digests = [value, cached].map((it) => it && this.#digester.digest(it));
    const text = JSON.stringify([version, digests, author]);
    if (text === this.#lastState) return state;
    this.#lastState = text;

    const [event, time] = [{ event: "state", version }, new Date().toISOString()];
    // In the full mode, broadcasts show a shared id exactly.
    const id = this.isFull ? undefined : author;
    this.log.add({ ...event, digest: digests[0], edits_as: id, time });
    const shadow = `${this.#options.node} (JavaScript object)`;
    if (cached) this.log.add({ ...event, digest: digests[1], time }, shadow);
    return state;
  }

  /**
   * `saved` speaks of everything up to its line. So it waits for all the writes, and is left out
   * if the document has changed since the last one began. A later write will log it.
   *
   * @template T
   * @param {Promise<T>} write
   */
  #saving(write) {
    if (!this.isFull) return write;
    this.run(() => this.#replica.catchUp?.());
    this.#hasUnsavedStep = false;
    const done = () => {
      this.#writes--;
      this.#replica.catchUp?.();
      if (this.#writes === 0 && !this.#hasUnsavedStep) this.#mark("saved");
    };
    this.#writes++;
    // A rejection is left to the caller, who gets it from `write`.
    Promise.resolve(write).then(
      () => this.quietly(done),
      () => {},
    );
    return write;
  }

  #stop() {
    this.quietly(() => {
      this.#replica.catchUp?.();
      this.#pace.hurry();
      this.#replica.detach?.();
    });
    this.isStopped = true;
  }

  #flush() {
    const result = /** @type {any} */ (this.log.flush());
    if (typeof result?.then === "function") {
      result.then(undefined, (/** @type {unknown} */ error) => this.#report(error));
    }
  }

  /** @param {unknown} error */
  #report(error) {
    const isFirst = !this.#hasFailed;
    this.#hasFailed = true;
    // What was not written must be tried again.
    this.#lastState = "";
    try {
      if (this.#options.onError) this.#options.onError(error);
      else if (isFirst) console.warn("crdtcheck-recorders:", error);
    } catch {
      // A failing handler must not reach the application either.
    }
  }
}
