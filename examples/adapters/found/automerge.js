// What docs/found.md says of Automerge, shown with the library alone.

import assert from "node:assert/strict";
import * as A from "@automerge/automerge";
import * as Old from "automerge-3.2.6";

/** @typedef {{k?: string}} Shape */

// A value that nobody wrote.
const p = A.change(/** @type {A.Doc<Shape>} */ (A.init("dd")), (doc) => (doc.k = "v1"));
const q = A.change(/** @type {A.Doc<Shape>} */ (A.init("bb")), (doc) => (doc.k = "v2"));
const r = A.merge(
  A.change(A.clone(p, "cc"), (doc) => delete doc.k),
  q,
);
const merged = A.merge(p, r);
assert.deepEqual(A.getHeads(merged).sort(), A.getHeads(r).sort());
console.log("same heads:", { p: merged.k, r: r.k, reloaded: A.load(A.save(merged)) });
assert.notEqual(merged.k, r.k);

// A panic in release 3.2.6. The library prints it to standard error.
const start = Old.save(Old.from({ text: "" }, "00"));
const [s, t] = ["a0", "a1"].map((actor) => /** @type {Old.Doc<Shape>} */ (Old.load(start, actor)));
const idle = Old.change(s, (doc) => delete doc.k);
const typed = Old.change(t, (doc) => Old.splice(doc, ["text"], 0, 0, "a"));
assert.throws(() => Old.applyChanges(idle, Old.getChanges(t, typed)), /unreachable/);
console.log("3.2.6: receiving a change panics after a change that did nothing");
