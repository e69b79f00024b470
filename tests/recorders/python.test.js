// The Python recorder must log what the JavaScript one does. PYTHON names an interpreter with pycrdt.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { test } from "node:test";

import { record } from "../../recorders/js/src/yjs.js";
import { Logs, SEEDS, random } from "./support.js";
import { Y, randomEdit } from "./yjs-edits.js";

const SCRIPT = `
import json, sys
from pycrdt import Doc, Map
from crdtcheck_recorders.pycrdt import record

for case in json.load(sys.stdin):
    doc = Doc()
    if case["isTyped"]:
        doc.get("m", type=Map)
    for update in case["updates"]:
        doc.apply_update(bytes(update))
    record(doc, node="python", write=sys.stdout.write, hash_keys=case["hashKeys"]).read()
`;

/** Asserts that the two recorders agree on replicas that have applied each list of updates. */
function compare(lists) {
  const settings = [false, false, true, "sécret"];
  const cases = lists.map((updates, at) => ({
    updates: updates.map((update) => [...update]),
    hashKeys: settings[at % 4],
    isTyped: at % 3 === 0,
  }));
  const env = { PYTHONPATH: "recorders/python/src", ...process.env, PYTHONUTF8: "1" };
  const python = process.env.PYTHON ?? "target/venv/bin/python";
  const logs = new Logs();
  const input = JSON.stringify(cases);
  logs.of("python").write(String(execFileSync(python, ["-c", SCRIPT], { input, env })));
  for (const [at, updates] of lists.entries()) {
    const doc = new Y.Doc();
    for (const update of updates) Y.applyUpdate(doc, update);
    record(doc, { ...logs.of("js"), mode: "monitor", hashKeys: cases[at].hashKeys }).read();
  }
  const states = (node) => logs.events(node).map(({ version, digest }) => ({ version, digest }));
  return [states("python"), states("js")];
}

test("random documents of two authors get the same versions and digests", () => {
  const lists = SEEDS.flatMap((seed) => {
    const [chance, updates] = [random(seed), []];
    const docs = [1, 2 ** 32 - 1].map((clientID) => Object.assign(new Y.Doc(), { clientID }));
    for (const doc of docs)
      doc.on("update", (update, _, __, { local }) => local && updates.push(update));
    for (let step = 0; step < 160; step++) {
      const [doc, other] = step % 2 ? docs : docs.toReversed();
      randomEdit(doc, chance);
      if (chance.below(5) === 0) Y.applyUpdate(doc, Y.encodeStateAsUpdate(other));
    }
    return [updates.slice(0, 10), updates.slice(0, 60), updates];
  });
  assert.deepEqual(...compare(lists));
});

test("so do XML, subdocuments, awkward keys and numbers, and wide maps", () => {
  const doc = new Y.Doc();
  const [paragraph, text] = [new Y.XmlElement("p"), new Y.XmlText("a😀b")];
  doc.getXmlFragment("xml").insert(0, [paragraph, new Y.XmlElement("hr")]);
  paragraph.insert(0, [text]);
  paragraph.setAttribute("level", 2);
  text.format(0, 1, { link: { href: "x", title: undefined } });
  text.setAttribute("kind", "text");
  doc.getText("embeds").insertEmbed(0, { image: 1 });
  doc.getText("emptied").insert(0, "x");
  doc.getText("emptied").delete(0, 1);
  const values = [
    NaN,
    -Infinity,
    -0,
    0.1,
    1e21,
    2 ** 53,
    2n ** 60n,
    undefined,
    '"\\\n\x01\x7f\u2028',
  ];
  for (const key of ["__proto__", "\uffff", "😀", "10", "9", ""]) doc.getMap("m").set(key, values);
  doc.getMap("m").set("sub", new Y.Doc());
  doc.getMap("m").set("empty", Y.Array.from([new Y.Map(), new Y.Text(), new Y.XmlFragment()]));
  for (let at = 0; at < 333; at++) doc.getMap("wide").set(`ключ ${at}`, { at });
  doc.getArray("long").push(Array.from({ length: 777 }, (_, at) => at / 4));
  assert.deepEqual(...compare([[], ...Array(4).fill([Y.encodeStateAsUpdate(doc)])]));
});

test("after a gap in a client's updates, equal versions still mean equal digests", () => {
  const [doc, updates] = [new Y.Doc(), []];
  doc.on("update", (update) => updates.push(update));
  for (const key of ["a", "b", "c"]) doc.getMap("m").set(key, 1);
  doc.getMap("m").delete("b");
  const [python, js] = compare([
    [updates[0], updates[2]],
    [updates[0], updates[3]],
  ]);
  assert.deepEqual(python[1], js[1]);
  // pycrdt may show "c" already, which Yjs holds back.
  assert.equal(python[0].version === js[0].version, !("c" in python[0].digest.m));
});
