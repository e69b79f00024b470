// Yorkie's `Document` without a client or a server: its text as `list`, its object as `map`, and as
// `opaque` its styles, moves, trees and undo. It needs messages in causal order. With the flag
// --collect, it is also told to collect garbage.
//
//     crdtcheck test --datatype map -- node examples/adapters/yorkie.js

import { createRequire } from "node:module";
import { play, serve, splice } from "./serve.js";

// The methods that a client calls on its document are left out of the published types.
const { Change, Document, OpSource, Text, Tree, VersionVector } = createRequire(import.meta.url)(
  "@yorkie-js/sdk",
);

/** @param {(root: any, dice: import("./serve.js").Dice) => string | void} move */
const update =
  (move) => (/** @type {any} */ doc, /** @type {import("./serve.js").Dice} */ dice) => {
    let words;
    doc.update((/** @type {any} */ root) => void (words = move(root, dice)));
    return words;
  };

/** @param {any} tree @returns {number[]} The length of each paragraph. */
const paragraphs = (tree) =>
  tree
    .getRootTreeNode()
    .children.map(
      (/** @type {any} */ { children }) =>
        children.map((/** @type {any} */ text) => text.value).join("").length,
    );

/** @type {Record<string, (doc: any, dice: import("./serve.js").Dice) => string | void>} */
const moves = {
  insert: update(({ text }, dice) => {
    const [at, word] = [dice.below(text.length + 1), dice.word()];
    text.edit(at, at, word);
    return `inserts "${word}" at ${at}`;
  }),
  delete: update(({ text }, dice) => {
    if (!text.length) return;
    const [start, end] = dice.range(text.length);
    text.edit(start, end, "");
    return `deletes ${start}..${end}`;
  }),
  mark: update(({ text }, dice) => {
    if (!text.length) return;
    const [[start, end], bold] = [dice.range(text.length), dice.pick([true, false])];
    text.setStyle(start, end, { bold });
    return `marks ${start}..${end} with bold=${bold}`;
  }),
  push: update(({ list }, dice) => {
    const value = dice.below(100);
    list.push(value);
    return `pushes ${value} onto the list`;
  }),
  move: update(({ list }, dice) => {
    const [from, after] = [dice.below(list.length), dice.below(list.length)];
    if (list.length < 2 || from === after) return;
    list.moveAfterByIndex(after, from);
    return `moves item ${from} of the list behind item ${after}`;
  }),
  drop: update(({ list }, dice) => {
    if (!list.length) return;
    const at = dice.below(list.length);
    list.splice(at, 1);
    return `drops item ${at} of the list`;
  }),
  grow: update(({ tree }, dice) => {
    const [at, value] = [dice.below(paragraphs(tree).length + 1), dice.word()];
    tree.editByPath([at], [at], { type: "p", children: [{ type: "text", value }] });
    return `grows <p>${value}</p> at ${at}`;
  }),
  write: update(({ tree }, dice) => {
    const lengths = paragraphs(tree);
    if (!lengths.length) return;
    const paragraph = dice.below(lengths.length);
    const [path, value] = [[paragraph, dice.below(lengths[paragraph] + 1)], dice.word()];
    tree.editByPath(path, path, { type: "text", value });
    return `writes "${value}" at [${path}] in the tree`;
  }),
  prune: update(({ tree }, dice) => {
    if (!paragraphs(tree).length) return;
    const at = dice.below(paragraphs(tree).length);
    tree.editByPath([at], [at + 1]);
    return `prunes paragraph ${at}`;
  }),
  undo({ history }) {
    if (!history.canUndo()) return;
    history.undo();
    return "undoes";
  },
  redo({ history }) {
    if (!history.canRedo()) return;
    history.redo();
    return "redoes";
  },
};

/** @param {any} root @param {any} edit */
function change({ map, text }, edit) {
  if (edit.type === "set") map[edit.key] = edit.value;
  else if (edit.type === "unset") delete map[edit.key];
  else {
    const [at, deleted, inserted] = splice(text.toString(), edit);
    text.edit(at, at + deleted, inserted);
  }
}

/** @param {number} actor */
function open(actor) {
  const doc = new Document("doc");
  doc.setActor(String(actor).padStart(24, "0"));
  return doc;
}

/** Takes the changes that a client would push. @param {any} doc */
const outbox = (doc) => doc.localChanges.splice(0).map((/** @type {any} */ it) => it.toStruct());
/** @param {any[]} messages */
const changes = (messages) => messages.flat().map((struct) => Change.fromStruct(struct));

// Every replica starts from one change that makes the objects.
const origin = open(9);
origin.update((/** @type {any} */ root) => {
  Object.assign(root, {
    map: {},
    list: [],
    text: new Text(),
    tree: new Tree({ type: "doc", children: [] }),
  });
});
const start = outbox(origin);
const common = [
  "batches",
  "transactions",
  ...(process.argv.includes("--collect") ? ["collect"] : []),
];

await serve({ list: [...common, "ranges"], map: common, opaque: common }, (datatype, index) => {
  const [doc, stable] = [open(index + 1), new VersionVector()];
  doc.applyChanges(changes(start), OpSource.Remote);
  return {
    edit(edits) {
      const describe =
        datatype === "opaque"
          ? play(moves, doc, edits)
          : doc.update((/** @type {any} */ root) => edits.forEach((edit) => change(root, edit)));
      const message = outbox(doc);
      return message.length || describe ? { message, describe } : { skip: true };
    },
    deliver: (messages) => doc.applyChanges(changes(messages), OpSource.Remote),
    read() {
      if (datatype === "list") return { value: doc.getRoot().text.toString() };
      const { map, list, text } = JSON.parse(doc.toSortedJSON());
      if (datatype === "map") return { value: map };
      // Equal texts can be cut into different runs, so each letter is shown with its marks.
      const letters = text.flatMap((/** @type {any} */ { val, attrs }) =>
        [...val].map((letter) => (attrs?.bold ? `*${letter}` : letter)),
      );
      return { value: { text: letters.join(""), list, tree: doc.getRoot().tree.toXML() } };
    },
    collect(messages) {
      for (const { id } of changes(messages)) stable.set(id.getActorID(), id.getLamport());
      doc.garbageCollect(stable);
    },
  };
});
