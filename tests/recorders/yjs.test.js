import assert from "node:assert/strict";
import { test } from "node:test";

import { record } from "../../examples/recorders/yjs.js";
import { Logs, SEEDS, random } from "./support.js";
import { Y, randomEdit } from "./yjs-edits.js";

function replica(logs, node, client, options = {}) {
  const doc = new Y.Doc({ gc: options.gc });
  doc.clientID = client;
  return Object.assign(doc, { recording: record(doc, { Y, ...logs.of(node), ...options }) });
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
  test(`a correct random run converges, whole and in windows (seed ${seed})`, () => {
    const { logs, waited } = randomRun(seed);
    const report = logs.passes("converged", "--allow", "hidden_edits");
    assert.equal(report.rules.read_matches_reference, "holds");
    assert.equal(report.rules.delivery_has_a_cause, "holds");
    assert.ok(waited > 0, "some updates had to wait for others");
    logs.passesInWindows(seed, "--partial", "--allow", "hidden_edits");
  });
}

test("of an update that is applied in part, only that part is delivered", () => {
  const { logs, a, exchange } = pair();
  const c = replica(logs, "c", 3);
  const before = Y.encodeStateVector(a);
  a.clientID = 4;
  a.transact(() => [a.getMap("map").set("free", 1), a.getText("text").insert(5, "!")]);
  Y.applyUpdate(c, Y.encodeStateAsUpdate(a, before));
  assert.deepEqual(
    logs.events("c", "deliver").map(({ ranges }) => ranges),
    [[[4, 0, 1]]],
  );
  const waits = logs.events("c", "receive").map(({ id, deps }) => [id, deps]);
  if (Y.decodeUpdateV2)
    assert.deepEqual(waits, [
      [
        [4, 1],
        [
          [4, 0],
          [1, 4],
        ],
      ],
    ]);
  pull(c, a);
  exchange();
  logs.passes();
});

test(
  "an update that is ready and stays in the buffer is named",
  { skip: !Y.decodeUpdateV2 },
  () => {
    const { logs, a, b } = pair();
    const updates = [];
    a.on("update", (update) => updates.push(update));
    for (const letter of "xy") a.getText("text").insert(0, letter);
    Y.applyUpdate(b, updates[1]);
    logs.passes("consistent");
    b.store.pendingStructs = null;
    Y.applyUpdate(b, updates[0]);
    logs.breaks("received_is_applied", "--deny", "received_is_applied");
  },
);

test("a paste, its deletion and opening the document take a few lines each", () => {
  const { logs, a } = pair();
  a.getText("text").insert(2, "x".repeat(24_000));
  a.getText("text").delete(100, 12_000);
  pull(replica(logs, "c", 3), a);
  for (const node of ["a", "c"]) assert.ok(logs.texts.get(node).length < 2000);
  logs.passes("consistent");
});

test("a key costs the same number of bytes in a large document as in a small one", () => {
  const [small, large] = [100, 50_000].map((size) => {
    const logs = new Logs();
    const doc = replica(logs, "a", 1);
    doc.getMap("map").set("key", "x".repeat(size));
    const type = () => Array.from({ length: 5000 }, () => doc.getText("text").insert(0, "x"));
    type();
    const before = logs.texts.get("a").length;
    type();
    return (logs.texts.get("a").length - before) / 5000;
  });
  assert.ok(small < 120 && large < 120, `${small} and ${large} bytes`);
});

test("a map that shows an overwritten value breaks the reference, though all replicas do", () => {
  const { logs, a, exchange } = pair();
  a.getMap("map").set("inner", new Y.Map([["key", "old"]]));
  a.getMap("map").get("inner").set("key", "new");
  exchange();
  logs.passes();
  for (const node of ["a", "b"]) {
    logs.tamper(
      node,
      ({ value }) => value?.inner,
      ({ value }) => (value.inner.key = "old"),
    );
  }
  assert.match(logs.breaks("read_matches_reference").text, /\/inner\/key/);
});

test("a key is absent where only the deletion of its last value has come, and not the new one", () => {
  const { logs, a, b, exchange } = pair();
  a.getMap("map").set("key", 1);
  exchange();
  a.getText("text").insert(0, "late");
  a.once("update", (update) => Y.applyUpdate(b, update));
  a.getMap("map").set("key", 2);
  assert.equal(b.getMap("map").has("key"), false);
  assert.equal(logs.passes("consistent").rules.read_matches_reference, "holds");
});

test("what was saved and is not loaded is named, and a write that fails saves nothing", async () => {
  for (const fails of [false, true]) {
    const { logs, a } = pair();
    const older = Y.encodeStateAsUpdate(a);
    a.getText("text").insert(0, "x");
    await a.recording.saving(fails ? Promise.reject() : Promise.resolve()).catch(() => {});
    const again = replica(logs, "a", 3);
    Y.applyUpdate(again, older);
    again.recording.loaded();
    if (fails) logs.passes("consistent");
    else logs.breaks("durability");
  }
});

test("a write that an edit overtakes does not count as saving that edit", async () => {
  const { logs, a } = pair();
  const write = a.recording.saving(Promise.resolve());
  a.getText("text").insert(0, "x");
  await write;
  assert.equal(logs.events("a", "saved").length, 0);
});

test("writes that end out of order count as saved once all have ended", async () => {
  const { logs, a } = pair();
  let end;
  const slow = a.recording.saving(new Promise((resolve) => (end = resolve)));
  a.getText("text").insert(0, "x");
  await a.recording.saving(Promise.resolve());
  assert.equal(logs.events("a", "saved").length, 0);
  end();
  await slow;
  assert.equal(logs.events("a", "saved").length, 1);
});

test("one document's replicas may use different modes", () => {
  const { logs, a, exchange } = pair();
  const server = replica(logs, "server", 3, { mode: "monitor" });
  a.getMap("map").set("key", { done: false });
  exchange();
  pull(server, a);
  server.recording.read();
  logs.passes("converged", "--deny", "agreement");
  server.getMap("map").get("key").done = true;
  server.recording.read();
  assert.match(logs.breaks("sec_convergence").text, /\/map\/key\/done/);
});

test("recording may begin, and a read be asked for, inside a transaction", () => {
  const { logs, a, exchange } = pair();
  a.transact(() => [a.getMap("map").set("key", 1), a.recording.read()]);
  exchange();
  const c = new Y.Doc();
  pull(c, a);
  c.transact(() => {
    c.getText("text").delete(0, 1);
    record(c, logs.of("c"));
    c.getText("text").delete(0, 1);
  });
  pull(a, c);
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
  const line = logs.tamper(
    "b",
    (event) => event.digest,
    (read) => (read.digest = "0"),
  );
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
  assert.match(logs.breaks(/^(sec_convergence|read_matches_reference)$/).text, /bytes/);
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

test("content from before the recording passes, adopted or not", () => {
  const old = new Y.Doc();
  old.getText("text").insert(0, "template");
  old.getText("text").delete(0, 2);
  old.getMap("map").set("key", 1);
  const saved = Y.encodeStateAsUpdate(old);
  const logs = new Logs();
  const [a, b] = [replica(logs, "a", 1), replica(logs, "b", 2)];
  record(old, logs.of("old"));
  Y.applyUpdate(a, a.recording.adopt(saved));
  Y.applyUpdate(b, saved);
  b.getMap("map").set("key", 2);
  for (const doc of [a, old]) pull(doc, b);
  assert.equal(logs.passes().rules.read_matches_reference, "skipped");
});

test("with reads off, the state is logged only on request, under the document's name", () => {
  const { logs, a, b } = pair({ reads: false, doc: "notes" });
  assert.equal(logs.events("a", "state").length, 0);
  for (const doc of [a, b]) doc.recording.read();
  assert.ok(logs.events("a").every((event) => event.doc === "notes"));
  logs.passes();
});
