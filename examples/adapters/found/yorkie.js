// What docs/found.md says of Yorkie, shown with its `Document` alone.

import assert from "node:assert/strict";
import { createRequire } from "node:module";

const { Change, Document, OpSource, Text, Tree, VersionVector } = createRequire(import.meta.url)(
  "@yorkie-js/sdk",
);

/** Gives `to` the changes that `from` has not pushed yet. @param {any} from @param {any} to */
function push(from, to) {
  const structs = from.localChanges.splice(0).map((/** @type {any} */ change) => change.toStruct());
  to.applyChanges(structs.map(Change.fromStruct), OpSource.Remote);
}

/** @param {any} doc @param {(root: any) => void} change */
const edit = (doc, change) => doc.update(change);

/** Two documents with the same content. @param {(root: any) => void} fill */
function pair(fill) {
  const [p, q] = [new Document("doc"), new Document("doc")];
  p.setActor("1".padStart(24, "0"));
  q.setActor("2".padStart(24, "0"));
  edit(p, fill);
  push(p, q);
  return [p, q];
}

/** Collects at `doc` what both have seen. @param {any} doc @param {any} other */
function collect(doc, other) {
  const least = new VersionVector();
  for (const [actor, lamport] of doc.getVersionVector()) {
    const theirs = other.getVersionVector().get(actor) ?? 0n;
    least.set(actor, theirs < lamport ? theirs : lamport);
  }
  doc.garbageCollect(least);
}

/** @param {string} title @param {any} p @param {any} q */
function diverge(title, p, q) {
  push(p, q);
  push(q, p);
  console.log(title, p.toJSON(), q.toJSON());
  assert.notEqual(p.toJSON(), q.toJSON());
}

/** @param {string} content @returns {(root: any) => void} */
const text = (content) => (root) => {
  root.text = new Text();
  root.text.edit(0, 0, content);
};

{
  const [p, q] = pair((root) => (root.map = {}));
  edit(q, (root) => (root.map.k = "v1"));
  edit(q, (root) => delete root.map.k);
  edit(p, (root) => (root.map.k = "v2"));
  diverge("a set against a set and a delete:", p, q);
}

{
  const [p, q] = pair(text("a"));
  edit(q, (root) => root.text.edit(0, 1, ""));
  q.history.undo();
  edit(p, (root) => root.text.edit(0, 1, ""));
  diverge("an undone delete against a delete:", p, q);
}

{
  const [p, q] = pair(text("b"));
  edit(p, (root) => root.text.edit(0, 1, ""));
  edit(q, (root) => root.text.edit(1, 1, "x"));
  push(p, q);
  collect(q, p);
  edit(p, (root) => root.text.edit(0, 0, "a"));
  diverge("two inserts around a collected tombstone:", p, q);
}

{
  const [p, q] = pair((root) => (root.list = [1]));
  edit(p, (root) => root.list.splice(0, 1));
  push(p, q);
  collect(q, p);
  edit(p, (root) => root.list.push(2));
  assert.throws(() => push(p, q), /cant find the given node/);
  console.log("a push behind a collected item: the receiver throws");
}

{
  const paragraph = { type: "p", children: [{ type: "text", value: "m" }] };
  const [p, q] = pair((root) => (root.tree = new Tree({ type: "doc", children: [paragraph] })));
  edit(p, (root) => root.tree.editByPath([0], [1]));
  edit(q, (root) => root.tree.editByPath([0, 1], [0, 1], { type: "text", value: "a" }));
  push(q, p);
  collect(p, q);
  edit(q, (root) => root.tree.editByPath([0, 2], [0, 2], { type: "text", value: "b" }));
  assert.throws(() => push(q, p), /cannot find node/);
  console.log("typing in a paragraph that another has deleted: the receiver throws");
}
