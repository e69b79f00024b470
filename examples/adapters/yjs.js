// The text of Yjs as `list`, with snapshots and on any network.
//
//     crdtcheck test --datatype list --network any -- node examples/adapters/yjs.js

import { createInterface } from "node:readline";
import * as Y from "yjs";

/** @type {Record<string, Y.Doc>} */
let docs = {};

/** @param {number} clientID Fixed ids make a seed repeat exactly. */
const create = (clientID) => Object.assign(new Y.Doc(), { clientID });
/** @param {Uint8Array} bytes */
const encode = (bytes) => Buffer.from(bytes).toString("base64");

/** @param {any} request */
function answer({ call, nodes, node, edit, message, state }) {
  if (call === "reset") {
    docs = {};
    for (const [index, name] of nodes.entries()) docs[name] = create(index + 1);
    return { features: ["snapshots"] };
  }
  const doc = docs[node];
  const text = doc.getText("it");
  switch (call) {
    case "edit": {
      // The protocol counts code points, and Yjs UTF-16 units.
      const letters = [...text.toString()];
      const at = letters.slice(0, edit.index).join("").length;
      doc.once("update", (update) => (message = encode(update)));
      if (edit.type === "insert") text.insert(at, edit.value);
      else text.delete(at, letters[edit.index].length);
      return { message };
    }
    case "read":
      return { value: text.toString() };
    case "snapshot":
      return { state: encode(Y.encodeStateAsUpdate(doc)) };
    case "restart":
      // A new session has a new client id.
      docs[node] = create(doc.clientID + 10);
  }
  Y.applyUpdate(docs[node], Buffer.from(message ?? state, "base64"));
  return {};
}

for await (const line of createInterface({ input: process.stdin })) {
  try {
    console.log(JSON.stringify(answer(JSON.parse(line))));
  } catch (error) {
    console.log(JSON.stringify({ error: String(error) }));
  }
}
