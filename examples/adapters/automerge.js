// Automerge: its text as `list`, its map with stamps and conflicts, and as `opaque` its marks,
// nested objects and counters. The flag --old takes release 3.2.6 in place of the newest.
//
//     crdtcheck test --datatype map -- node examples/adapters/automerge.js

import { decode, encode, play, serve, splice } from "./serve.js";

/** @type {typeof import("@automerge/automerge")} */
const A = await import(process.argv.includes("--old") ? "automerge-3.2.6" : "@automerge/automerge");

/** @type {Record<string, (doc: any, dice: import("./serve.js").Dice) => string | void>} */
const moves = {
  insert(doc, dice) {
    const [at, word] = [dice.below(doc.text.length + 1), dice.word()];
    A.splice(doc, ["text"], at, 0, word);
    return `inserts "${word}" at ${at}`;
  },
  delete(doc, dice) {
    if (!doc.text.length) return;
    const [start, end] = dice.range(doc.text.length);
    A.splice(doc, ["text"], start, end - start);
    return `deletes ${start}..${end}`;
  },
  mark(doc, dice) {
    if (!doc.text.length) return;
    const [[start, end], bold] = [dice.range(doc.text.length), dice.pick([true, null])];
    const expand = dice.pick(/** @type {const} */ (["none", "after", "both"]));
    A.mark(doc, ["text"], { start, end, expand }, "bold", bold);
    return `marks ${start}..${end} with bold=${bold}, expanding ${expand}`;
  },
  set(doc, dice) {
    const [key, value] = [
      dice.pick(["k", "j"]),
      dice.pick([1, 2, { x: 1 }, [3], new A.Counter(0)]),
    ];
    doc.map[key] = value;
    return `sets ${key} to ${value instanceof A.Counter ? "a counter" : JSON.stringify(value)}`;
  },
  unset(doc, dice) {
    const key = dice.pick(["k", "j"]);
    delete doc.map[key];
    return `unsets ${key}`;
  },
  increment(doc, dice) {
    const key = dice.pick(["k", "j"]);
    if (!doc.map[key]?.increment) return;
    doc.map[key].increment(1);
    return `increments ${key}`;
  },
  push(doc, dice) {
    const [at, value] = [dice.below(doc.list.length + 1), dice.below(100)];
    doc.list.insertAt(at, value);
    return `pushes ${value} into the list at ${at}`;
  },
  replace(doc, dice) {
    if (!doc.list.length) return;
    const [at, value] = [dice.below(doc.list.length), dice.below(100)];
    doc.list[at] = value;
    return `replaces item ${at} of the list with ${value}`;
  },
  drop(doc, dice) {
    if (!doc.list.length) return;
    const at = dice.below(doc.list.length);
    doc.list.deleteAt(at);
    return `drops item ${at} of the list`;
  },
};

/** @param {any} doc @param {any} edit */
function change(doc, edit) {
  if (edit.type === "set") doc.map[edit.key] = edit.value;
  else if (edit.type === "unset") delete doc.map[edit.key];
  else A.splice(doc, ["text"], ...splice(doc.text, edit));
}

/** A set's stamp is the id of its operation. Deletes have none. @param {Uint8Array} bytes */
function stamps(bytes) {
  const { ops, startOp, actor } = A.decodeChange(bytes);
  const writes = ops.flatMap((op, at) => (op.key ? [{ op, counter: startOp + at }] : []));
  return writes.map(({ op, counter }) => (op.action === "del" ? null : [counter, actor]));
}

// Every replica starts from one change that makes the objects. A fixed time gives fixed hashes.
const origin = A.save(
  A.change(
    A.init("00"),
    { time: 0 },
    (doc) => void Object.assign(/** @type {any} */ (doc), { text: "", map: {}, list: [] }),
  ),
);
const common = ["snapshots", "batches", "transactions"];

await serve({ list: [...common, "ranges"], map: common, opaque: common }, (datatype, index) => {
  const actor = `a${index}`;
  /** @type {any} */
  let doc = A.load(origin, actor);
  return {
    edit(edits) {
      const before = doc;
      let describe;
      doc = A.change(doc, { time: 0 }, (draft) => {
        if (datatype === "opaque") describe = play(moves, draft, edits);
        else edits.forEach((edit) => change(draft, edit));
      });
      const bytes = A.getLastLocalChange(doc);
      if (doc === before || !bytes) return { skip: true };
      const reply = { message: encode(bytes), describe };
      if (datatype !== "map") return reply;
      return edits.length > 1
        ? { ...reply, stamps: stamps(bytes) }
        : { ...reply, stamp: stamps(bytes)[0] };
    },
    deliver: (messages) => void ([doc] = A.applyChanges(doc, messages.map(decode))),
    read() {
      if (datatype === "list") return { value: doc.text };
      if (datatype === "opaque") return { value: { ...doc, marks: A.marks(doc, ["text"]) } };
      const all = (/** @type {string} */ key) =>
        Object.values(A.getConflicts(doc.map, key) ?? [doc.map[key]]);
      return {
        value: doc.map,
        values: Object.fromEntries(Object.keys(doc.map).map((key) => [key, all(key)])),
      };
    },
    snapshot: () => encode(A.save(doc)),
    merge: (state) => void (doc = A.loadIncremental(doc, decode(state))),
    restart(state) {
      A.free(doc);
      doc = A.load(decode(state), actor);
    },
    free: () => A.free(doc),
  };
});
