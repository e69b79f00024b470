// Yjs: its text as `list`, its map, and as `opaque` its marks, XML trees and undo.
//
//     crdtcheck test --datatype list --network any -- node examples/adapters/yjs.js

import * as Y from "yjs";
import { decode, encode, play, serve, splice } from "./serve.js";

/** @typedef {{doc: Y.Doc, text: Y.Text, map: Y.Map<any>, xml: Y.XmlFragment, history: Y.UndoManager}} Parts */

/** @param {Y.XmlFragment} xml */
const elements = (xml) => /** @type {Y.XmlElement[]} */ ([...xml.createTreeWalker(() => true)]);

/** @type {Record<string, (parts: Parts, dice: import("./serve.js").Dice) => string | void>} */
const moves = {
  insert({ text }, dice) {
    const [at, word] = [dice.below(text.length + 1), dice.word()];
    text.insert(at, word);
    return `inserts "${word}" at ${at}`;
  },
  delete({ text }, dice) {
    if (!text.length) return;
    const [start, end] = dice.range(text.length);
    text.delete(start, end - start);
    return `deletes ${start}..${end}`;
  },
  mark({ text }, dice) {
    if (!text.length) return;
    const [[start, end], bold] = [dice.range(text.length), dice.pick([true, null])];
    text.format(start, end - start, { bold });
    return `marks ${start}..${end} with bold=${bold}`;
  },
  set({ map }, dice) {
    const [key, value] = [dice.pick(["k", "j"]), dice.word()];
    map.set(key, value);
    return `sets ${key} to "${value}"`;
  },
  unset({ map }, dice) {
    const key = dice.pick(["k", "j"]);
    map.delete(key);
    return `unsets ${key}`;
  },
  grow({ xml }, dice) {
    const [parent, name] = [dice.pick([xml, ...elements(xml)]), dice.word()];
    parent.insert(dice.below(parent.length + 1), [new Y.XmlElement(name)]);
    return `grows <${name}> in the tree`;
  },
  prune({ xml }, dice) {
    const parent = dice.pick([xml, ...elements(xml)].filter((node) => node.length));
    if (!parent) return;
    const at = dice.below(parent.length);
    const words = `prunes ${parent.get(at)}`;
    parent.delete(at);
    return words;
  },
  undo: ({ history }) => (history.undo() ? "undoes" : undefined),
  redo: ({ history }) => (history.redo() ? "redoes" : undefined),
};

/**
 * @param {number} clientID Fixed ids make a seed repeat exactly.
 * @returns {Parts}
 */
function open(clientID) {
  const doc = Object.assign(new Y.Doc(), { clientID });
  // On receiving, Yjs deletes marks that it finds needless, and sends that as an update of its own.
  // The protocol has no place for a message without an edit, so this is turned off.
  doc.on("afterTransaction", (transaction) => void (transaction._needFormattingCleanup = false));
  const [text, map, xml] = [doc.getText("text"), doc.getMap("map"), doc.getXmlFragment("xml")];
  return {
    doc,
    text,
    map,
    xml,
    history: new Y.UndoManager([text, map, xml], { captureTimeout: 0 }),
  };
}

/** Each letter with its marks, since equal texts can be cut into different runs. @param {Y.Text} text */
const letters = (text) =>
  text
    .toDelta()
    .flatMap((/** @type {any} */ { insert, attributes }) =>
      [...insert].map((letter) => (attributes?.bold ? `*${letter}` : letter)),
    );

const common = ["snapshots", "batches"];
const features = {
  list: [...common, "transactions", "ranges"],
  map: [...common, "transactions"],
  // An undo is a transaction of its own.
  opaque: common,
};

await serve(features, (datatype, index) => {
  let parts = open(index + 1);
  /** @param {Uint8Array} update */
  const apply = (update) => Y.applyUpdate(parts.doc, update, "remote");

  /** @param {any} edit */
  function change(edit) {
    if (edit.type === "set") return parts.map.set(edit.key, edit.value);
    if (edit.type === "unset") return parts.map.delete(edit.key);
    const [at, deleted, inserted] = splice(parts.text.toString(), edit);
    return deleted ? parts.text.delete(at, deleted) : parts.text.insert(at, inserted);
  }

  return {
    edit(edits) {
      /** @type {Uint8Array[]} */
      const updates = [];
      const keep = (/** @type {Uint8Array} */ update) => void updates.push(update);
      parts.doc.on("update", keep);
      const describe =
        datatype === "opaque"
          ? play(moves, parts, edits)
          : parts.doc.transact(() => edits.forEach(change));
      parts.doc.off("update", keep);
      return updates.length
        ? { message: encode(Y.mergeUpdates(updates)), describe }
        : { skip: true };
    },
    deliver: (messages) => apply(Y.mergeUpdates(messages.map(decode))),
    read() {
      const { text, map, xml } = parts;
      if (datatype !== "opaque") return { value: (datatype === "map" ? map : text).toJSON() };
      return { value: { text: letters(text).join(""), map: map.toJSON(), xml: xml.toString() } };
    },
    snapshot: () => encode(Y.encodeStateAsUpdate(parts.doc)),
    merge: (state) => apply(decode(state)),
    restart(state) {
      // A new session has a new client id.
      parts = open(parts.doc.clientID + 10);
      apply(decode(state));
    },
  };
});
