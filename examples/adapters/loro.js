// Loro: its text as `list`, its map with stamps, and as `opaque` its marks, moves, trees and undo.
//
//     crdtcheck test --datatype opaque -- node examples/adapters/loro.js

import { LoroDoc, UndoManager } from "loro-crdt";
import { decode, encode, play, serve, splice } from "./serve.js";

/** @param {number} peer @param {boolean} canUndo */
function open(peer, canUndo) {
  const doc = new LoroDoc();
  doc.setPeerId(peer);
  const history = canUndo ? new UndoManager(doc, { mergeInterval: 0 }) : undefined;
  const [text, map] = [doc.getText("text"), doc.getMap("map")];
  return { doc, text, map, list: doc.getMovableList("list"), tree: doc.getTree("tree"), history };
}

/** @typedef {ReturnType<typeof open>} Parts */

/** In an order that equal trees share. @param {Parts["tree"]} tree */
const nodes = (tree) =>
  tree
    .getNodes({ withDeleted: false })
    .map((node) => node.id)
    .sort();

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
    const [[start, end], bold] = [dice.range(text.length), dice.pick([true, false])];
    if (bold) text.mark({ start, end }, "bold", true);
    else text.unmark({ start, end }, "bold");
    return `marks ${start}..${end} with bold=${bold}`;
  },
  push({ list }, dice) {
    const [at, value] = [dice.below(list.length + 1), dice.below(100)];
    list.insert(at, value);
    return `pushes ${value} into the list at ${at}`;
  },
  move({ list }, dice) {
    if (!list.length) return;
    const [from, to] = [dice.below(list.length), dice.below(list.length)];
    list.move(from, to);
    return `moves item ${from} of the list to ${to}`;
  },
  replace({ list }, dice) {
    if (!list.length) return;
    const [at, value] = [dice.below(list.length), dice.below(100)];
    list.set(at, value);
    return `replaces item ${at} of the list with ${value}`;
  },
  drop({ list }, dice) {
    if (!list.length) return;
    const at = dice.below(list.length);
    list.delete(at, 1);
    return `drops item ${at} of the list`;
  },
  grow({ tree }, dice) {
    const parent = dice.pick([undefined, ...nodes(tree)]);
    return `grows ${tree.createNode(parent).id} under ${parent ?? "the root"}`;
  },
  graft({ tree }, dice) {
    const [node, parent] = [dice.pick(nodes(tree)), dice.pick([undefined, ...nodes(tree)])];
    // A node may not be moved below itself.
    for (let above = parent; above; above = tree.getNodeByID(above)?.parent()?.id) {
      if (above === node) return;
    }
    if (!node) return;
    tree.move(node, parent);
    return `grafts ${node} under ${parent ?? "the root"}`;
  },
  prune({ tree }, dice) {
    const node = dice.pick(nodes(tree));
    if (!node) return;
    tree.delete(node);
    return `prunes ${node}`;
  },
  undo: ({ history }) => (history?.undo() ? "undoes" : undefined),
  redo: ({ history }) => (history?.redo() ? "redoes" : undefined),
};

const common = ["snapshots", "batches", "transactions"];

await serve({ list: [...common, "ranges"], map: common, opaque: common }, (datatype, index) => {
  let peer = index + 1;
  let parts = open(peer, datatype === "opaque");
  const free = () =>
    Object.values(parts)
      .reverse()
      .forEach((part) => part?.free());

  /** @param {any} edit */
  function change(edit) {
    if (edit.type === "set") parts.map.set(edit.key, edit.value);
    else if (edit.type === "unset") parts.map.delete(edit.key);
    else parts.text.splice(...splice(parts.text.toString(), edit));
  }

  return {
    edit(edits) {
      const { doc } = parts;
      const [from, count] = [doc.oplogVersion(), doc.opCount()];
      const describe = datatype === "opaque" ? play(moves, parts, edits) : edits.forEach(change);
      doc.commit();
      if (doc.opCount() === count) return { skip: true };
      const reply = { message: encode(doc.export({ mode: "update", from })), describe };
      if (datatype !== "map") return reply;
      // A write's stamp is its Lamport time and its peer.
      const [last] = doc.oplogFrontiers();
      const { lamport, counter } = doc.getChangeAt(last);
      const first = lamport + last.counter - counter - edits.length + 1;
      const stamps = edits.map((_, at) => [first + at, peer]);
      return edits.length > 1 ? { ...reply, stamps } : { ...reply, stamp: stamps[0] };
    },
    deliver(messages) {
      if (messages.length > 1) parts.doc.importBatch(messages.map(decode));
      else parts.doc.import(decode(messages[0]));
    },
    read() {
      const { text, map, list, tree } = parts;
      if (datatype !== "opaque")
        return { value: datatype === "map" ? map.toJSON() : text.toString() };
      // Equal texts can be cut into different runs, so each letter is shown with its marks.
      const letters = text
        .toDelta()
        .flatMap(({ insert = "", attributes }) =>
          [...insert].map((letter) => (attributes?.bold ? `*${letter}` : letter)),
        );
      /** @param {any} node @returns {any} */
      const outline = ({ id, children }) => ({ [id]: children.map(outline) });
      return {
        value: { text: letters.join(""), list: list.toJSON(), tree: tree.toJSON().map(outline) },
      };
    },
    snapshot: () => encode(parts.doc.export({ mode: "snapshot" })),
    merge: (state) => void parts.doc.import(decode(state)),
    restart(state) {
      free();
      // A new session has a new peer id.
      peer += 10;
      parts = open(peer, datatype === "opaque");
      parts.doc.import(decode(state));
    },
    free,
  };
});
