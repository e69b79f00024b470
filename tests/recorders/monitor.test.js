import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";

import { recorder } from "../../recorders/js/src/automerge.js";
import { record } from "../../recorders/js/src/yjs.js";
import { A } from "./automerge-edits.js";
import { Logs } from "./support.js";
import { Y } from "./yjs-edits.js";

function monitored(logs, node, options) {
  const doc = new Y.Doc();
  const recording = record(doc, { Y, ...logs.of(node), mode: "monitor", ...options });
  return Object.assign(doc, { recording });
}

const pull = (to, from) => Y.applyUpdate(to, Y.encodeStateAsUpdate(from));

/** Stops the clocks, and returns a function that lets seconds pass. */
function clock(context, cost = 0) {
  context.mock.timers.enable({ apis: ["setTimeout", "Date"] });
  let now = 0;
  context.mock.method(performance, "now", () => (now += cost));
  return (seconds) => {
    for (let step = 0; step < seconds * 10; step++) context.mock.timers.tick(100);
  };
}

test("a state is logged once the document is quiet, and not again until it changes", (context) => {
  const [pass, logs] = [clock(context), new Logs()];
  const doc = monitored(logs, "a");
  const counts = [];
  for (const seconds of [1, 1, 5, 600]) {
    if (seconds === 1) doc.getText("text").insert(0, "x");
    pass(seconds);
    counts.push(logs.events("a").length);
  }
  assert.deepEqual(counts, [0, 0, 1, 1]);
});

test("a busy document is logged once a minute, at under 2 bytes a key", (context) => {
  const [pass, logs] = [clock(context), new Logs()];
  const doc = monitored(logs, "a");
  for (let key = 0; key < 3000; key++) [doc.getText("text").insert(0, "x"), pass(0.2)];
  assert.equal(logs.events("a").length, 10);
  assert.ok(logs.texts.get("a").length < 2 * 3000);
});

test("states take at most a hundredth of the time, however slow they are", (context) => {
  const [pass, logs] = [clock(context, 1000), new Logs()];
  const doc = monitored(logs, "a");
  for (let key = 0; key < 100; key++) [doc.getText("text").insert(0, "x"), pass(5)];
  assert.equal(logs.events("a").length, 5);
});

test("a process that ends by itself logs its last state, and waits for no timer", () => {
  const script = `
    import * as Y from "yjs";
    import { record } from "./recorders/js/src/yjs.js";
    const doc = new Y.Doc();
    record(doc, { node: "a", write: console.log, mode: "monitor", quiet: 1e9, interval: 1e9 });
    doc.getText("text").insert(0, "x");`;
  const output = execFileSync(process.execPath, ["--input-type=module", "--eval", script]);
  assert.deepEqual(Object.keys(JSON.parse(output).digest), ["text"]);
});

test("no value is logged, and a value that is changed in place is named by its key", () => {
  const logs = new Logs();
  const docs = ["ann", "ben", "cat"].map((node) => monitored(logs, node));
  docs[0].getMap("cards").set("first", { title: "secret", done: false });
  for (const doc of docs) [pull(doc, docs[0]), doc.recording.read()];
  logs.passes();
  docs[1].getMap("cards").get("first").done = true;
  docs[1].recording.read();
  assert.match(logs.breaks("sec_convergence").text, /ben[^]*\/cards\/first\/done/);
  assert.doesNotMatch([...logs.texts.values()].join(), /secret|true|false/);
});

test("replicas that differ only in a deletion have different versions", () => {
  const logs = new Logs();
  const [a, b] = ["a", "b"].map((node) => monitored(logs, node));
  a.getText("text").insert(0, "hello");
  pull(b, a);
  a.recording.read();
  a.getText("text").delete(0, 1);
  for (const doc of [a, b]) doc.recording.read();
  logs.passes("consistent");
});

test("a shared client id is named, also after Yjs has replaced it", () => {
  for (const meet of [false, true]) {
    const logs = new Logs();
    const docs = ["ann", "benjamin"].map((node) => {
      const doc = Object.assign(monitored(logs, node), { clientID: 7 });
      doc.getText("text").insert(0, node);
      return doc;
    });
    if (meet) [pull(...docs), pull(...docs.toReversed())];
    for (const doc of docs) doc.recording.read();
    assert.ok(logs.check().findings.some(({ rule }) => rule === "msg_id_unique"));
  }
});

test("a template that each replica makes under one fixed id is no shared id", () => {
  const logs = new Logs();
  for (const [at, node] of ["a", "b"].entries()) {
    const doc = Object.assign(monitored(logs, node), { clientID: 0 });
    doc.getText("text").insert(0, "template");
    doc.clientID = at + 1;
    doc.recording.read();
  }
  logs.passes();
});

test("no failure reaches the application", async (context) => {
  const [pass, errors] = [clock(context), []];
  const onError = (error) => {
    errors.push(error.message);
    throw error;
  };
  const fail = () => {
    throw new Error("disk full");
  };
  for (const write of [fail, async () => fail()]) {
    const doc = monitored(new Logs(), "a", { write, onError });
    doc.getText("text").insert(0, "x");
    pass(5);
    doc.recording.read();
    await null;
  }
  assert.deepEqual(errors, Array(4).fill("disk full"));

  const logs = new Logs();
  const doc = monitored(logs, "a", { onError });
  doc.getMap("map").set("loop", { inner: {} });
  doc.getMap("map").get("loop").inner.self = doc.getMap("map").get("loop");
  pass(5);
  recorder({ ...logs.of("a"), mode: "monitor", onError }).read("no document");
  const notes = ["RangeError", "TypeError"].map((kind) => `the recorder failed (${kind})`);
  assert.deepEqual(
    logs.events("a").map(({ text }) => text),
    notes,
  );
});

test("options that cannot work are refused at once", () => {
  for (const options of [
    { mode: "moniter" },
    { write: "log" },
    { node: undefined },
    { quiet: 0 },
  ]) {
    const message = new RegExp(Object.keys(options)[0]);
    assert.throws(() => monitored(new Logs(), "a", options), { name: "TypeError", message });
  }
});

function automergePair(actor) {
  const logs = new Logs();
  const [ann, ben] = ["ann", "ben"].map((node) => recorder({ ...logs.of(node), mode: "monitor" }));
  const first = ann.read(A.from({ todos: [{ done: false }] }, "aa"));
  return { logs, ann, ben, first, second: ben.read(A.load(A.save(first), actor)) };
}

test("Automerge: a stale JavaScript object is told from a backend that diverges", () => {
  const stale = automergePair();
  stale.logs.passes();
  stale.second.todos[0].done = true;
  stale.ben.read(stale.second);
  const { text } = stale.logs.breaks("sec_convergence");
  assert.match(text, /ben \(JavaScript object\)[^]*\/todos\/0\/done/);

  const { logs, ben, second } = automergePair();
  second.todos[0].done = true;
  A.getBackend(second).materialize = () => ({ todos: [{ done: true }] });
  ben.read(second);
  assert.doesNotMatch(logs.breaks("sec_convergence").text, /JavaScript object/);
});

test("Automerge: a shared actor id is named, though the heads are never equal again", () => {
  const { logs, ann, ben, first, second } = automergePair("aa");
  ann.read(A.change(first, (doc) => (doc.by = "ann")));
  ben.read(A.change(second, (doc) => (doc.by = "ben")));
  logs.breaks("msg_id_unique");
});
