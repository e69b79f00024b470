import assert from "node:assert/strict";
import { test } from "node:test";

import * as Y from "yjs";

import { record } from "../../examples/recorders/yjs.js";
import { Logs, SEEDS, random } from "./support.js";

function replica(logs, node, client, options = {}) {
  const doc = new Y.Doc({ gc: options.gc });
  doc.clientID = client;
  return Object.assign(doc, { recording: record(doc, { ...logs.of(node), ...options }) });
}

function pull(to, from) {
  Y.applyUpdate(to, Y.encodeStateAsUpdate(from, Y.encodeStateVector(to)));
}

/** Two replicas that both have some text. */
function pair(options) {
  const logs = new Logs();
  const [a, b] = [replica(logs, "a", 1, options), replica(logs, "b", 2, options)];
  a.getText("text").insert(0, "hello");
  pull(b, a);
  const exchange = () => [pull(a, b), pull(b, a)];
  return { logs, a, b, exchange };
}

/** The first index from `at` on that does not split a surrogate pair. */
function boundary(type, at) {
  if (!(type instanceof Y.Text)) return at;
  const units = type.toDelta().map(({ insert }) => (typeof insert === "string" ? insert : "?"));
  return at + /[\udc00-\udfff]/.test(units.join("").charAt(at));
}

function randomEdit(doc, { below, pick }) {
  const value = () =>
    pick([
      ...[below(100), null, "s", { b: Buffer.of(1), a: [2n] }, Uint8Array.of(below(256))],
      ...[new Y.Text("inner"), Y.Array.from([1, 2]), new Y.Map([["x", 1]])],
    ]);
  let type = pick([() => doc.getText("t"), () => doc.getArray("l"), () => doc.getMap("m")])();
  while (below(2) && !(type instanceof Y.Text)) {
    const children = type instanceof Y.Map ? [...type.values()] : type.toArray();
    type = pick([type, ...children.filter((child) => child instanceof Y.AbstractType)]);
  }
  if (type instanceof Y.Map) {
    return below(4) ? type.set(pick(["x", "y"]), value()) : type.delete(pick(["x", "y"]));
  }
  const at = boundary(type, below(type.length + 1));
  const some = boundary(type, Math.min(type.length, at + 1 + below(3))) - at;
  const edits = [() => type.delete(at, some)];
  if (type instanceof Y.Array) edits.push(() => type.insert(at, [value(), value()]));
  else {
    edits.push(
      () => type.insert(at, pick(["x", "word", "é", "😀😀"])),
      () => type.insert(at, "bold", { bold: true }),
      () => type.insertEmbed(at, { image: below(9) }),
      () => type.format(at, some, { bold: pick([true, null]) }),
    );
  }
  pick(edits)();
}

/** Three replicas edit, and get updates late, twice, out of order, merged and diffed. */
function randomRun(seed) {
  const [logs, chance, sent] = [new Logs(), random(seed), []];
  const { below, pick } = chance;
  const start = (node) => {
    const doc = replica(logs, node, below(2 ** 31) * 2, { gc: below(3) > 0 });
    doc.on("update", (update, _origin, _doc, { local }) => local && sent.push(update));
    return { node, doc, undo: new Y.UndoManager(doc.getText("t"), { captureTimeout: 0 }) };
  };
  const replicas = ["a", "b", "c"].map(start);
  replicas[0].doc.getText("t").insert(0, "start");
  let waited = 0;

  for (let step = 0; step < 200; step++) {
    const [it, other] = [pick(replicas), pick(replicas)];
    const edit = () => randomEdit(it.doc, chance);
    const some = () => Y.mergeUpdates(Array.from({ length: 3 }, () => pick(sent.slice(-12))));
    const reload = () => {
      Object.assign(it, start(it.node));
      if (it.saved) Y.applyUpdateV2(it.doc, it.saved);
    };
    pick([
      ...Array(5).fill(edit),
      () => it.doc.transact(() => [edit(), edit(), edit()]),
      () => Y.applyUpdate(it.doc, pick(sent.slice(-6)), "remote"),
      () => Y.applyUpdate(it.doc, some(), "remote"),
      () => Y.applyUpdate(it.doc, Y.diffUpdate(some(), Y.encodeStateVector(other.doc)), "remote"),
      () => pull(it.doc, other.doc),
      () => [pull(it.doc, other.doc), pull(other.doc, it.doc)],
      () => (it.saved = Y.encodeStateAsUpdateV2(it.doc)),
      pick([reload, () => it.undo.undo(), () => it.undo.redo()]),
    ])();
    waited += Boolean(it.doc.store.pendingStructs ?? it.doc.store.pendingDs);
  }
  // Receiving formatted text can make a replica tidy it, which is one more update.
  for (let done = 0; done < sent.length; done++) {
    for (const { doc } of replicas) Y.applyUpdate(doc, sent[done]);
  }
  return { logs, waited };
}

for (const seed of SEEDS) {
  test(`a correct random run converges, with its digests compared (seed ${seed})`, () => {
    const { logs, waited } = randomRun(seed);
    assert.ok(logs.passes().counts.read_comparisons > 5);
    assert.ok(waited > 0, "some updates had to wait for others");
  });
}

test("of an update that is applied in part, only that part is delivered", () => {
  const { logs, a, exchange } = pair();
  const c = replica(logs, "c", 3);
  const before = Y.encodeStateVector(a);
  a.clientID = 4;
  a.transact(() => [a.getMap("map").set("free", 1), a.getText("text").insert(5, "!")]);
  Y.applyUpdate(c, Y.encodeStateAsUpdate(a, before));
  const delivered = logs.events("c").filter(({ event }) => event === "deliver");
  assert.deepEqual(delivered.map(({ id }) => id), [[4, 0]]);
  pull(c, a);
  exchange();
  logs.passes();
});

test("a replica that lacks only a deletion lags, and converges once it has it", () => {
  const { logs, a, b, exchange } = pair();
  a.getText("text").delete(0, 2);
  assert.deepEqual(logs.passes("consistent").lagging, [{ doc: null, node: "b", missing: 2 }]);
  b.getText("text").delete(1, 2);
  exchange();
  logs.passes();
});

test("two replicas that share a client id are caught", () => {
  const logs = new Logs();
  for (const node of ["a", "b"]) replica(logs, node, 7).getText("text").insert(0, node);
  logs.breaks("msg_id_unique");
});

test("a client id may be reused after a restart, but not on a stale copy", () => {
  for (const isStale of [false, true]) {
    const { logs, a } = pair();
    const saved = Y.encodeStateAsUpdate(a);
    a.getText("text").insert(0, "x");
    const again = replica(logs, "a", 99);
    Y.applyUpdate(again, isStale ? saved : Y.encodeStateAsUpdate(a));
    again.clientID = 1;
    again.getText("text").insert(0, "y");
    if (isStale) logs.breaks("msg_id_unique");
    else logs.passes("consistent");
  }
});

test("a tampered digest is caught", () => {
  const { logs } = pair();
  const line = logs.tamper("b", (event) => event.digest, (read) => (read.digest = "0"));
  assert.equal(logs.breaks("sec_convergence").line, line);
});

test("a value that is changed behind Yjs's back is caught, however deep", () => {
  const { logs, a, exchange } = pair();
  const bytes = Uint8Array.of(1);
  a.getMap("map").set("list", Y.Array.from([new Y.Map([["bytes", bytes]])]));
  exchange();
  logs.passes();
  bytes[0] = 2;
  a.recording.read();
  logs.breaks("sec_convergence");
});

test("an edit inside a surrogate pair that leaves Yjs's replicas apart is caught", () => {
  const { logs, a, b, exchange } = pair();
  a.getText("text").insert(0, "😀");
  exchange();
  a.getText("text").format(0, 1, { bold: null });
  a.getText("text").insert(7, "!");
  exchange();
  assert.notEqual(a.getText("text").toString(), b.getText("text").toString());
  logs.breaks("sec_convergence");
});

test("XML, subdocuments and root types that only one replica asked for pass", () => {
  const { logs, a, b, exchange } = pair();
  const paragraph = new Y.XmlElement("p");
  a.getXmlFragment("xml").insert(0, [paragraph]);
  paragraph.setAttribute("class", "note");
  paragraph.insert(0, [new Y.XmlText("a😀b")]);
  paragraph.get(0).insert(2, "splits the pair");
  a.getMap("map").set("sub", new Y.Doc());
  b.getArray("never used");
  exchange();
  logs.passes();
});

test("edits that observers make, on replicas wired to each other, are broadcasts", () => {
  const { logs, a, b } = pair();
  a.on("update", (update) => Y.applyUpdate(b, update));
  b.on("update", (update) => Y.applyUpdate(a, update));
  for (const doc of [a, b]) {
    const text = doc.getText("text");
    text.observe(() => text.length < 12 && text.insert(0, String(doc.clientID)));
  }
  a.getText("text").insert(0, "go");
  assert.ok(logs.events("b").some(({ event }) => event === "broadcast"));
  logs.passes();
});

test("content from before the recording passes once it is adopted, by any replicas", () => {
  const old = new Y.Doc();
  old.getText("text").insert(0, "template");
  old.getText("text").delete(0, 2);
  const saved = Y.encodeStateAsUpdate(old);
  for (const adopts of [true, false]) {
    const logs = new Logs();
    for (const doc of [replica(logs, "a", 1), replica(logs, "b", 2)]) {
      Y.applyUpdate(doc, adopts ? doc.recording.adopt(saved) : saved);
    }
    if (adopts) logs.passes();
    else logs.breaks("delivery_has_a_cause");
    const lenient = logs.check("--allow", "delivery_has_a_cause");
    assert.deepEqual([lenient.verdict, lenient.rules.sec_convergence], ["converged", "holds"]);
  }
});

test("with reads off, the state is logged only on request, under the document's name", () => {
  const { logs, a, b } = pair({ reads: false, doc: "notes" });
  assert.equal(logs.check().counts.reads, 0);
  for (const doc of [a, b]) doc.recording.read();
  assert.ok(logs.events("a").slice(1).every((event) => event.doc === "notes"));
  logs.passes();
});
