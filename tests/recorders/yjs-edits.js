// Random edits of every kind that Yjs offers.

import { library } from "./support.js";

export const Y = await library("yjs", "oldest-yjs");

/** The first index from `at` on that does not split a surrogate pair. */
function boundary(type, at) {
  if (!(type instanceof Y.Text)) return at;
  const units = type.toDelta().map(({ insert }) => (typeof insert === "string" ? insert : "?"));
  return at + /[\udc00-\udfff]/.test(units.join("").charAt(at));
}

export function randomEdit(doc, { below, pick }) {
  const value = () =>
    pick([
      ...[below(100), null, "s", { b: Buffer.of(1), a: [2n] }, Uint8Array.of(below(256))],
      ...[new Y.Text("inner"), Y.Array.from([1, 2]), new Y.Map([["x", 1]])],
    ]);
  let type = pick([() => doc.getText("t"), () => doc.getArray("l"), () => doc.getMap("m")])();
  while (below(2) && !(type instanceof Y.Text)) {
    const children = type instanceof Y.Map ? [...type.values()] : type.toArray();
    type = pick([type, ...children.filter((child) => child instanceof Y.AbstractType)]);
  }
  if (type instanceof Y.Map) {
    return below(4) ? type.set(pick(["x", "y"]), value()) : type.delete(pick(["x", "y"]));
  }
  const at = boundary(type, below(type.length + 1));
  const some = boundary(type, Math.min(type.length, at + 1 + below(3))) - at;
  const edits = [() => type.delete(at, some)];
  if (type instanceof Y.Array) edits.push(() => type.insert(at, [value(), value()]));
  else {
    edits.push(
      () => type.insert(at, pick(["x", "word", "é", "😀😀"])),
      () => type.insert(at, "bold", { bold: true }),
      () => type.insertEmbed(at, { image: below(9) }),
      () => type.format(at, some, { bold: pick([true, null]) }),
    );
  }
  pick(edits)();
}
