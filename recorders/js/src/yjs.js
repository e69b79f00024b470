// Records a replica of a Yjs 13 document.

import { Recorder } from "./common/recorder.js";
import { mapReads } from "./yjs/maps.js";
import { Messages } from "./yjs/messages.js";
import { clockOf, history, shown } from "./yjs/shown.js";

/**
 * @typedef {import("./common/recorder.js").Options & { Y?: object }} Options
 *   `Y` is the application's copy of Yjs. The full mode needs it to log the updates that wait.
 * @typedef {import("./common/recorder.js").Recording & {
 *   adopt: (update: Uint8Array) => Uint8Array }} Recording
 *   `adopt` only returns its argument: content from before the recording needs no help.
 */

/**
 * Records `ydoc` from now until it is destroyed. It listens to transactions, so providers need no
 * change.
 *
 * @param {import("yjs").Doc} ydoc
 * @param {Options} options
 * @returns {Recording}
 */
export function record(ydoc, options) {
  /** @type {[any, (transaction: any) => void][]} */
  const listeners = [];
  /** @type {number | undefined} An id that this replica edited under until Yjs found it in use. */
  let sharedId;
  let readsLater = false;

  const recorder = new Recorder(options, {
    state() {
      let work = 0;
      for (const structs of ydoc.store.clients.values()) work += structs.length;
      const author = sharedId ?? (clockOf(ydoc, ydoc.clientID) > 0 ? ydoc.clientID : undefined);
      return { history: history(ydoc), value: shown(ydoc), author, work };
    },
    reads: () => mapReads(ydoc),
    catchUp: () => catchUp(),
    detach: () => listeners.forEach(([event, listener]) => ydoc.off(event, listener)),
  });
  const controls = recorder.controls();
  const messages = new Messages(ydoc, recorder.log, options.Y);

  /** @type {(event: string, listener: (transaction: import("yjs").Transaction) => void) => void} */
  function on(event, listener) {
    ydoc.on(/** @type {any} */ (event), listener);
    listeners.push([event, listener]);
  }

  function catchUp() {
    if (messages.end()) recorder.stepped();
    if (!readsLater || ydoc._transaction) return;
    readsLater = false;
    recorder.read();
  }

  function startFull() {
    if (messages.start()) recorder.stepped();
    on("beforeTransaction", (transaction) => {
      // An exception here would leave the transaction open for ever.
      recorder.quietly(catchUp);
      messages.begin(transaction);
    });
    // The first comes before any observer, and the second ends the transactions that observers
    // made. Both come before the `update` event, so nothing is sent before it is logged.
    on("beforeObserverCalls", () => recorder.quietly(catchUp));
    on("afterTransaction", () => recorder.run(catchUp));
  }

  function startMonitor() {
    recorder.changed();
    on("afterTransaction", ({ local, beforeState }) => {
      recorder.changed();
      if (local) return;
      const before = beforeState.get(ydoc.clientID);
      if (before && clockOf(ydoc, ydoc.clientID) > before) sharedId = ydoc.clientID;
    });
  }

  recorder.run(() => {
    if (recorder.isFull) startFull();
    else startMonitor();
    on("destroy", controls.stop);
  });

  return {
    ...controls,
    read() {
      // Half a transaction is not in the log yet.
      if (recorder.isFull && ydoc._transaction) readsLater = true;
      else controls.read();
    },
    adopt: (update) => update,
  };
}
