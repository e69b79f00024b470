// The lists of Automerge 0.4.2 (2017), which fail the test as `rga` and as `list`.
//
//     crdtcheck test --datatype rga -- node examples/adapters/automerge-0.4.2.js

import { createRequire } from "node:module";
import { createInterface } from "node:readline";

const Automerge = createRequire(import.meta.url)("automerge-0.4.2");

/** @type {Record<string, any>} */
let docs = {};

/** @param {string} element "actor:counter" */
function id(element) {
  const [actor, counter] = element.split(":");
  return element === "_head" ? null : [Number(counter), actor];
}

/** @param {any} request */
function answer({ call, nodes, node, edit, message }) {
  if (call === "reset") {
    // Every replica starts from one change that makes the list.
    const empty = Automerge.init("origin");
    const origin = Automerge.changeset(empty, (/** @type {any} */ doc) => (doc.it = []));
    docs = {};
    for (const name of nodes) docs[name] = Automerge.merge(Automerge.init(name), origin);
    return {};
  }
  if (call === "read") return { value: [...docs[node].it] };
  if (call === "deliver") {
    docs[node] = Automerge.applyDeltas(docs[node], [message]);
    return {};
  }
  const clock = Automerge.getVClock(docs[node]);
  docs[node] = Automerge.changeset(docs[node], (/** @type {any} */ doc) => {
    if (edit.type === "insert") doc.it.splice(edit.index, 0, edit.value);
    else doc.it.splice(edit.index, 1);
  });
  const [change] = JSON.parse(JSON.stringify(Automerge.getDeltasAfter(docs[node], clock)));
  const ops = [];
  for (const { action, key, elem } of change.ops) {
    const { value } = edit;
    if (action === "ins") ops.push({ type: "insert", id: [elem, node], after: id(key), value });
    if (action === "del") ops.push({ type: "delete", target: id(key) });
  }
  return { message: change, ops };
}

for await (const line of createInterface({ input: process.stdin })) {
  try {
    console.log(JSON.stringify(answer(JSON.parse(line))));
  } catch (error) {
    console.log(JSON.stringify({ error: String(error) }));
  }
}
