// The entries of every shared type, as the operations and reads of the reference's maps.
// A type that is the value of an entry stands as a child, and shows its own entries only.

import { dictionary } from "../common/values.js";
import { typeIn, valuesIn } from "./shown.js";

/**
 * @typedef {import("./shown.js").Doc} Doc
 * @typedef {import("./shown.js").Item} Item
 * @typedef {import("./shown.js").Type} Type
 */

/** @type {WeakMap<Type, string>} */
const rootNames = new WeakMap();

/** @type {(ydoc: Doc, type: Type) => string | undefined} */
function nameOf(ydoc, type) {
  if (type._item) return `${type._item.id.clock}@${type._item.id.client}`;
  if (!rootNames.has(type)) ydoc.share.forEach((root, name) => rootNames.set(root, `/${name}`));
  return rootNames.get(type);
}

/**
 * The write that one clock of an entry's item makes. Yjs has no message that unsets a key: it
 * deletes the item, and `until` names that deletion.
 *
 * @param {Doc} ydoc
 * @param {Item} item
 * @param {number} clock
 */
export function setOf(ydoc, item, clock) {
  const child = typeIn(item);
  return {
    type: "set",
    object: nameOf(ydoc, /** @type {Type} */ (item.parent)),
    key: item.parentSub,
    child: child && nameOf(ydoc, child),
    value: child ? undefined : (valuesIn(item)[clock - item.id.clock] ?? null),
    until: ["delete", item.id.client, clock],
  };
}

/**
 * A read of each root type that ever had an entry, and of each such type inside a sequence.
 *
 * @param {Doc} ydoc
 */
export function mapReads(ydoc) {
  /** @type {object[]} */
  const reads = [];

  /** @param {Type} type */
  function read(type) {
    const value = entries(type);
    if (type._map.size > 0) reads.push({ object: nameOf(ydoc, type), value });
  }

  /** @param {Type} type */
  function entries(type) {
    for (let item = type._start; item; item = item.right) {
      const element = !item.deleted && typeIn(item);
      if (element) read(element);
    }
    const value = dictionary();
    for (const [key, item] of type._map) {
      if (item.deleted) continue;
      const child = typeIn(item);
      value[key] = child ? entries(child) : (valuesIn(item).at(-1) ?? null);
    }
    return value;
  }

  ydoc.share.forEach(read);
  return reads;
}
