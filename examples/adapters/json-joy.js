// json-joy: its string as `list`, its object and value with stamps, and as `opaque` a whole document.
// It needs messages in causal order, and can save a replica but not merge two.
//
//     crdtcheck test --datatype map -- node examples/adapters/json-joy.js

import { Model } from "json-joy/lib/json-crdt/index.js";
import { Patch, s } from "json-joy/lib/json-crdt-patch/index.js";
import { decode, encode, play, serve, splice } from "./serve.js";

/** @type {Record<string, (api: any, dice: import("./serve.js").Dice) => string | void>} */
const moves = {
  insert(api, dice) {
    const [at, word] = [dice.below(api.view().text.length + 1), dice.word()];
    api.str(["text"]).ins(at, word);
    return `inserts "${word}" at ${at}`;
  },
  delete(api, dice) {
    if (!api.view().text.length) return;
    const [start, end] = dice.range(api.view().text.length);
    api.str(["text"]).del(start, end - start);
    return `deletes ${start}..${end}`;
  },
  set(api, dice) {
    const [key, value] = [dice.pick(["k", "j"]), dice.pick([1, "word", { x: 1 }, [3]])];
    api.obj(["map"]).set({ [key]: value });
    return `sets ${key} to ${JSON.stringify(value)}`;
  },
  unset(api, dice) {
    const key = dice.pick(["k", "j"]);
    api.obj(["map"]).del([key]);
    return `unsets ${key}`;
  },
  push(api, dice) {
    const [at, value] = [dice.below(api.view().list.length + 1), dice.below(100)];
    api.arr(["list"]).ins(at, [{ value }]);
    return `pushes ${value} into the list at ${at}`;
  },
  amend(api, dice) {
    if (!api.view().list.length) return;
    const [at, value] = [dice.below(api.view().list.length), dice.below(100)];
    api.obj(["list", at]).set({ value });
    return `amends item ${at} of the list to ${value}`;
  },
  drop(api, dice) {
    if (!api.view().list.length) return;
    const [start, end] = dice.range(api.view().list.length);
    api.arr(["list"]).del(start, end - start);
    return `drops items ${start}..${end} of the list`;
  },
};

/**
 * Makes an edit. A write's stamp is the id of its value, which is the first that it uses up.
 * @param {any} model @param {any} edit
 */
function change(model, edit) {
  const { api, clock } = model;
  const stamp = [clock.time, clock.sid];
  if (edit.type === "unset") api.obj(["map"]).del([edit.key]);
  else if (edit.type === "set") api.obj(["map"]).set({ [edit.key ?? "only"]: s.con(edit.value) });
  else {
    const [at, deleted, inserted] = splice(model.view().text, edit);
    if (deleted) api.str(["text"]).del(at, deleted);
    else api.str(["text"]).ins(at, inserted);
  }
  return stamp;
}

// Every replica starts from one patch that makes the objects.
const origin = Model.create(undefined, 100_000);
origin.api.set({ text: "", map: {}, list: [] });
const start = origin.api.flush().toBinary();
const common = ["restarts", "batches", "transactions"];
const features = { list: [...common, "ranges"], map: common, register: common, opaque: common };

await serve(features, (datatype, index) => {
  const session = 100_001 + index;
  /** @type {any} */
  let model = Model.create(undefined, session);
  model.applyPatch(Patch.fromBinary(start));
  return {
    edit(edits) {
      const describe = datatype === "opaque" ? play(moves, model.api, edits) : undefined;
      if (describe === "") return { skip: true };
      const stamps = describe ? [] : edits.map((edit) => change(model, edit));
      const reply = { message: encode(model.api.flush().toBinary()), describe };
      return edits.length > 1 ? { ...reply, stamps } : { ...reply, stamp: stamps[0] };
    },
    deliver: (messages) => model.applyBatch(messages.map((it) => Patch.fromBinary(decode(it)))),
    read() {
      const view = model.view();
      const values = { list: view.text, map: view.map, register: view.map.only ?? null };
      return { value: datatype === "opaque" ? view : Reflect.get(values, datatype) };
    },
    snapshot: () => encode(model.toBinary()),
    restart: (state) => void (model = Model.load(decode(state), session)),
  };
});
