// Records a replica of an Automerge 3 document.

import { backendOf } from "./automerge/backend.js";
import { Messages } from "./automerge/messages.js";
import { readsOf } from "./automerge/model.js";
import { stateOf } from "./automerge/shown.js";
import { Recorder } from "./common/recorder.js";

/**
 * @typedef {import("./automerge/backend.js").Doc} Doc
 * @typedef {<T extends Doc>(doc: T) => T} Step
 */

/**
 * @typedef {object} OwnOptions
 * @property {import("./automerge/messages.js").Library} [Automerge] The application's copy of
 *   Automerge. The full mode needs it to log the changes that wait.
 * @property {boolean} [cache] With `false`, the JavaScript object is not held to the backend.
 *
 * @typedef {import("./common/recorder.js").Options & OwnOptions} Options
 */

/**
 * @typedef {object} Steps
 * @property {Step} received Like the recording itself, but nothing new was made here. An application
 *   that reuses an actor id after a restart needs it wherever it loads or receives.
 * @property {Step & (() => void)} read Logs the state now.
 * @property {Step} adopt Logs the operations of changes that no recorder saw being made, so that the
 *   reference can judge the document. `doc` must hold no other changes.
 *
 * @typedef {Step & Steps & Omit<import("./common/recorder.js").Recording, "read">} Recording
 */

/**
 * Returns `record`. Pass it the document after each step, before anything is sent or saved.
 *
 * @param {Options} options
 * @returns {Recording}
 */
export function recorder(options) {
  /** @type {Doc | undefined} */
  let latest;
  /** @type {Recorder} */
  const recorder = new Recorder(options, {
    state: () => latest && stateOf(latest, options.cache !== false),
    reads: () => (messages.changes ? readsOf(messages.changes) : []),
    catchUp: () => catchUp(true),
    detach: () => messages.detach(),
  });
  const controls = recorder.controls();
  const messages = new Messages(recorder.log, options.Automerge);

  /** @param {boolean} mayBeOwn */
  function catchUp(mayBeOwn) {
    if (!recorder.isFull || !latest) return;
    if (messages.catchUp(backendOf(latest), mayBeOwn)) recorder.stepped();
  }

  /** @type {(mayBeOwn: boolean) => Step} */
  const step = (mayBeOwn) => (doc) => {
    latest = doc;
    if (recorder.isFull) recorder.run(() => catchUp(mayBeOwn));
    else recorder.changed();
    return doc;
  };

  return Object.assign(step(true), controls, {
    received: step(false),
    /** @param {any} [doc] */
    read(doc) {
      latest = doc ?? latest;
      controls.read();
      return doc;
    },
    /** @param {any} doc */
    adopt(doc) {
      if (recorder.isFull) recorder.run(() => messages.adopt(backendOf(doc)));
      return doc;
    },
  });
}
