// What docs/found.md says of Collabs, shown with the library alone.

import assert from "node:assert/strict";
import { createRequire } from "node:module";

/** @type {typeof import("@collabs/collabs")} */
const { CRuntime, CText, CValueMap } = createRequire(import.meta.url)("@collabs/collabs");

/** @param {string} debugReplicaID */
function replica(debugReplicaID) {
  const runtime = new CRuntime({ debugReplicaID, autoTransactions: "debugOp" });
  /** @type {Uint8Array[]} */
  const sent = [];
  runtime.on("Send", ({ message }) => sent.push(message));
  const text = runtime.registerCollab("text", (init) => new CText(init));
  return { runtime, sent, text, map: runtime.registerCollab("map", (init) => new CValueMap(init)) };
}

{
  // Loading revives deleted text.
  const [p, q, r] = ["p", "q", "r"].map(replica);
  p.runtime.transact(() => p.text.insert(0, "a"));
  r.runtime.receive(p.sent[0]);
  r.text.insert(0, "c");
  p.text.delete(0);
  q.text.insert(0, "b");
  q.runtime.load(p.runtime.save());
  q.runtime.load(r.runtime.save());
  console.log(`after "a" was deleted: ${q.text}`);
  assert.match(q.text.toString(), /a/);
}

{
  // An edit made after a load does not wait for what was loaded.
  const [p, q, r] = ["p", "q", "r"].map(replica);
  p.map.set("k", "old");
  q.runtime.load(p.runtime.save());
  q.map.set("k", "new");
  r.runtime.receive(q.sent[0]);
  r.runtime.receive(p.sent[0]);
  console.log("same messages:", { q: q.map.get("k"), r: r.map.get("k") });
  assert.notEqual(q.map.get("k"), r.map.get("k"));
}
