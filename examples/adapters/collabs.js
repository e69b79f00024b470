// Collabs: its text as `list`, its map and variable with conflicts, and as `opaque` its rich text
// and its list with moves.
//
//     crdtcheck test --datatype map --network any -- node examples/adapters/collabs.js

import { createRequire } from "node:module";
import { decode, encode, play, serve } from "./serve.js";

/** @type {typeof import("@collabs/collabs")} */
const C = createRequire(import.meta.url)("@collabs/collabs");

/** @param {string} debugReplicaID Fixed ids make a seed repeat exactly. */
function open(debugReplicaID) {
  const runtime = new C.CRuntime({ debugReplicaID, autoTransactions: "error" });
  return {
    runtime,
    text: runtime.registerCollab("text", (init) => new C.CText(init)),
    map: runtime.registerCollab("map", (init) => new C.CValueMap(init)),
    register: runtime.registerCollab("register", (init) => new C.CVar(init, null)),
    rich: runtime.registerCollab("rich", (init) => new C.CRichText(init)),
    list: runtime.registerCollab(
      "list",
      (init) => new C.CList(init, (item, value) => new C.CVar(item, value)),
    ),
  };
}

/** @type {Record<string, (parts: ReturnType<typeof open>, dice: import("./serve.js").Dice) => string | void>} */
const moves = {
  insert({ rich }, dice) {
    const [at, word] = [dice.below(rich.length + 1), dice.word()];
    rich.insert(at, word, {});
    return `inserts "${word}" at ${at}`;
  },
  delete({ rich }, dice) {
    if (!rich.length) return;
    const [start, end] = dice.range(rich.length);
    rich.delete(start, end - start);
    return `deletes ${start}..${end}`;
  },
  mark({ rich }, dice) {
    if (!rich.length) return;
    const [[start, end], bold] = [dice.range(rich.length), dice.pick([true, undefined])];
    rich.format(start, end, "bold", bold);
    return `marks ${start}..${end} with bold=${bold}`;
  },
  push({ list }, dice) {
    const [at, value] = [dice.below(list.length + 1), dice.below(100)];
    list.insert(at, value);
    return `pushes ${value} into the list at ${at}`;
  },
  move({ list }, dice) {
    if (!list.length) return;
    const [from, to] = [dice.below(list.length), dice.below(list.length + 1)];
    list.move(from, to);
    return `moves item ${from} of the list to ${to}`;
  },
  drop({ list }, dice) {
    if (!list.length) return;
    const at = dice.below(list.length);
    list.delete(at);
    return `drops item ${at} of the list`;
  },
};

const common = ["snapshots", "batches", "transactions"];
const features = { list: [...common, "ranges"], map: common, register: common, opaque: common };

await serve(features, (datatype, index) => {
  let sessions = 0;
  /** A replica id may serve only one session. */
  const start = () => open(`n${index}s${sessions++}`);
  let parts = start();

  /** @param {any} edit */
  function change(edit) {
    const { text, map, register } = parts;
    if (datatype === "register") register.set(edit.value);
    else if (edit.type === "set") map.set(edit.key, edit.value);
    else if (edit.type === "unset") map.delete(edit.key);
    else if (edit.type === "insert") text.insert(edit.index, edit.value);
    else text.delete(edit.index, edit.length ?? 1);
  }

  return {
    edit(edits) {
      let message, describe;
      const off = parts.runtime.on("Send", (event) => (message = encode(event.message)));
      parts.runtime.transact(() => {
        describe = datatype === "opaque" ? play(moves, parts, edits) : edits.forEach(change);
      });
      off();
      return message ? { message, describe } : { skip: true };
    },
    deliver: (messages) =>
      parts.runtime.receive(
        messages.length > 1 ? C.mergeMessages(messages.map(decode)) : decode(messages[0]),
      ),
    read() {
      const { text, map, register, rich, list } = parts;
      if (datatype === "list") return { value: text.toString() };
      if (datatype === "register") return { value: register.value, values: register.conflicts() };
      if (datatype === "map") {
        const values = [...map.keys()].map((key) => [key, map.getConflicts(key)]);
        return { value: Object.fromEntries(map), values: Object.fromEntries(values) };
      }
      const letters = [...rich.entries()].map(([, letter, format]) =>
        format.bold ? `*${letter}` : letter,
      );
      return { value: { text: letters.join(""), list: list.map((item) => item.value) } };
    },
    snapshot: () => encode(parts.runtime.save()),
    merge: (state) => parts.runtime.load(decode(state)),
    restart(state) {
      parts = start();
      parts.runtime.load(decode(state));
    },
  };
});
