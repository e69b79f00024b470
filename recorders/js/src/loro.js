// Records a replica of a Loro 1 document.
//
// An edit takes Loro a few microseconds, and telling a subscriber takes several times that. So a
// monitor only looks at the document's size now and then, and the full mode logs edits in batches.

import { intercept } from "./common/intercept.js";
import { keepPolling } from "./common/pace.js";
import { QUIET, Recorder } from "./common/recorder.js";
import { Messages, versionOf } from "./loro/messages.js";
import { mapReads, shown } from "./loro/shown.js";

/**
 * @typedef {import("./common/recorder.js").Options} Options
 * @typedef {import("./common/recorder.js").Recording} Recording
 * @typedef {import("loro-crdt").LoroDoc} Doc
 */

const IMPORTS = ["import", "importBatch", "importUpdateBatch", "importJsonUpdates"];
const EXPORTS = ["export", "exportJsonUpdates"];
/** How many milliseconds a local edit may wait for its line, if nothing is imported or exported. */
const BATCH = 20;

/** @type {WeakMap<Doc, Recorder[]>} */
const monitors = new WeakMap();

/**
 * Records `doc` from now on.
 *
 * @param {Doc} doc
 * @param {Options} options
 * @returns {Recording}
 */
export function record(doc, options) {
  /** @type {(() => void)[]} */
  const undo = [];
  let operations = -1;
  let importing = 0;
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  let timer;

  /** @type {Recorder} */
  const recorder = new Recorder(options, {
    state() {
      // A checkout shows the past.
      if (doc.isDetached()) return undefined;
      const version = [...versionOf(doc)].filter(([, end]) => end > 0);
      const history = version.map(([peer, end]) => `${peer}:${end};`).sort();
      const author = version.find(([peer]) => peer === doc.peerIdStr)?.[0];
      return { history: history.join(""), value: shown(doc), author };
    },
    reads: () => (importing || doc.isDetached() || doc.getPendingTxnLength() ? [] : mapReads(doc)),
    catchUp: () => (recorder.isFull ? importing || step(logEdits) : poll()),
    detach() {
      clearTimeout(timer);
      undo.forEach((it) => it());
    },
  });
  const controls = recorder.controls();
  const messages = new Messages(doc, recorder.log);
  // With a transaction open, the edits before it wait for its commit.
  const logEdits = () => doc.getPendingTxnLength() || messages.broadcast(versionOf(doc));

  function poll() {
    const before = operations;
    try {
      operations = doc.opCount() + doc.getPendingTxnLength();
    } catch {
      // The document was freed.
      recorder.isStopped = true;
    }
    if (operations !== before) recorder.changed();
    return !recorder.isStopped;
  }

  /** @param {() => void} log */
  function step(log) {
    const before = recorder.log.size;
    log();
    if (recorder.log.size > before) recorder.stepped();
  }

  /**
   * An import first commits the open transaction, and its subscribers may edit before it returns.
   *
   * @param {() => any} call
   */
  function aroundImport(call) {
    if (importing > 0) return call();
    recorder.quietly(() => step(logEdits));
    const before = versionOf(doc);
    /** @type {import("loro-crdt").ImportStatus | undefined} */
    let status;
    importing++;
    try {
      return (status = call());
    } finally {
      importing--;
      const log = () => {
        messages.broadcast(new Map([...messages.committed()].map(upTo(before))));
        const [version, own] = [messages.committed(), doc.peerIdStr];
        messages.deliver(version.set(own, status?.success?.get(own)?.end ?? 0));
        logEdits();
        messages.receive(status?.pending);
      };
      recorder.run(() => step(log));
    }
  }

  /** @param {() => any} call */
  function aroundExport(call) {
    const result = call();
    if (!importing) recorder.run(() => step(logEdits));
    return result;
  }

  function onLocalUpdate() {
    timer ??= setTimeout(() => {
      timer = undefined;
      recorder.quietly(() => step(logEdits));
    }, BATCH);
  }

  recorder.run(() => {
    if (!recorder.isFull) {
      // The document keeps its recorder alive, and nothing keeps the document.
      monitors.set(doc, [...(monitors.get(doc) ?? []), recorder]);
      return keepPolling(recorder, poll, options.quiet ?? QUIET);
    }
    step(() => messages.start());
    for (const method of IMPORTS) undo.push(intercept(doc, method, aroundImport));
    for (const method of EXPORTS) undo.push(intercept(doc, method, aroundExport));
    undo.push(doc.subscribeLocalUpdates(onLocalUpdate));
  });
  return controls;
}

/** @type {(limit: Map<string, number>) => (entry: [string, number]) => [string, number]} */
const upTo =
  (limit) =>
  ([peer, end]) => [peer, Math.min(end, limit.get(peer) ?? 0)];
