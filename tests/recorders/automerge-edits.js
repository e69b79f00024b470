// Random edits of every kind that Automerge offers.

import { library } from "./support.js";

export const A = await library("@automerge/automerge", "oldest-automerge");

/** Every map, list, text and counter below `parent`, with the way to it. */
function* places(parent, path = []) {
  for (const key of Array.isArray(parent) ? parent.keys() : Object.keys(parent).sort()) {
    const value = parent[key];
    const here = [...path, key];
    if (typeof value === "string") yield ["text", here];
    else if (A.isCounter(value)) yield ["counter", here];
    else if (Array.isArray(value) || value?.constructor === Object) {
      yield [Array.isArray(value) ? "list" : "map", here];
      yield* places(value, here);
    }
  }
}

export function randomEdit(before, { below, pick }) {
  const value = () =>
    pick([
      ...[below(100), -0.5, 1e-7, NaN, null, true, "né😀", new A.ImmutableString("fixed")],
      ...[new Date(below(1e9)), Uint8Array.of(below(256)), new A.Counter(below(9) - 4)],
      ...[[1, [2]], { x: "in", y: new A.Counter(1) }],
    ]);
  const [kind, path] = pick([["map", []], ...places(A.toJS(before))]);
  return (doc) => {
    const target = path.reduce((parent, key) => parent[key], doc);
    const at = below((target.length ?? 0) + 1);
    const rest = target.length - at;
    const span = { start: at, end: at + below((rest || 0) + 1) };
    const edits = {
      text: [
        () => A.splice(doc, path, at, 0, pick(["x", "word", "😀", "e\u0301", "👩‍👩‍👧", '"\n'])),
        () => A.splice(doc, path, at, Math.min(rest, 2), pick(["", "y"])),
        () => A.mark(doc, path, { ...span, expand: pick(["both", "none"]) }, "bold", below(2)),
        () => A.unmark(doc, path, span, "bold"),
        () => A.splitBlock(doc, path, at, { type: "p" }),
      ],
      list: [
        () => target.splice(at, 0, value(), value()),
        () => rest > 0 && target.splice(at, 1),
        () => rest > 0 && !A.isCounter(target[at]) && (target[at] = value()),
      ],
      counter: [() => target.increment(below(9) - 4)],
      map: [() => (target[pick(["x", "y"])] = value()), () => delete target[pick(["x", "y"])]],
    };
    pick(edits[kind])();
  };
}
