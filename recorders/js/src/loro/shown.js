// What a Loro document shows, and its maps in the reference's terms. Containers are told by their
// `kind`, so this works with whichever copy of Loro made the document.

import { Sequence, dictionary, plain } from "../common/values.js";

/**
 * @typedef {import("loro-crdt").LoroDoc} Doc
 * @typedef {import("../common/values.js").Json} Json
 */

/** @param {any} value */
const isContainer = (value) => typeof value?.kind === "function";

/** @type {(doc: Doc) => [string, any][]} */
const rootsOf = (doc) =>
  Object.entries(doc.getShallowValue()).map(([name, id]) => [name, doc.getContainerById(id)]);

/** @param {Doc} doc */
export function shown(doc) {
  const roots = dictionary();
  for (const [name, root] of rootsOf(doc)) {
    // Asking for a root container creates it, on this replica only.
    const value = valueShown(root);
    const isEmpty = value === 0 || (typeof value === "object" && !Object.keys(value ?? {}).length);
    if (!isEmpty) roots[name] = value;
  }
  return roots;
}

/**
 * @param {any} value
 * @returns {Json}
 */
function valueShown(value) {
  switch (isContainer(value) && value.kind()) {
    case false:
      return plain(value);
    case "Map": {
      const entries = dictionary();
      for (const [key, entry] of value.entries()) entries[key] = valueShown(entry);
      return entries;
    }
    case "List":
    case "MovableList":
      return value.toArray().map(valueShown);
    case "Text": {
      const sequence = new Sequence();
      for (const { insert, attributes = {} } of value.toDelta()) {
        sequence.format(/** @type {Record<string, Json>} */ (plain(attributes)));
        sequence.addText(insert);
      }
      return sequence.finish() ?? {};
    }
    case "Tree":
      return value.roots().map(nodeShown);
    case "Counter":
      // It is a sum of doubles, whose last digits depend on the order of delivery.
      return plain(Number.isInteger(value.value) ? value.value : Number(value.value.toFixed(6)));
    default:
      return plain(value.toJSON?.());
  }
}

/** @type {(node: any) => Json} */
const nodeShown = (node) => ({
  id: node.id,
  data: valueShown(node.data),
  children: (node.children() ?? []).map(nodeShown),
});

/**
 * The operation for the reference, if `op` writes to a map.
 *
 * @param {any} op As Loro exports it.
 * @param {string} peer
 * @param {number} lamport
 */
export function writeOf({ container: object, content, counter }, peer, lamport) {
  if (!object.endsWith(":Map")) return undefined;
  // Loro compares peers as numbers, which are too large for JavaScript's JSON.
  const [key, stamp] = [content.key, [lamport, peer.padStart(20, "0")]];
  if (content.type === "delete") return { type: "unset", object, key, stamp };
  const { value } = content;
  if (typeof value === "string" && value.startsWith(`🦜:cid:${counter}@${peer}:`)) {
    return { type: "set", object, key, child: value.slice("🦜:".length), stamp };
  }
  return { type: "set", object, key, value: stored(value), stamp };
}

/**
 * One form for a value. Loro exports bytes as an array or as marked Base64, by its version.
 *
 * @param {any} value
 * @returns {Json}
 */
function stored(value) {
  const base64 = typeof value === "string" && /^🦜:binary:([\w+/]*={0,2})$/u.exec(value)?.[1];
  if (typeof base64 === "string" && base64.length % 4 === 0 && !base64.includes("_")) {
    return Array.from(atob(base64), (byte) => byte.charCodeAt(0));
  }
  if (Array.isArray(value) || value instanceof Uint8Array) return Array.from(value, stored);
  if (typeof value !== "object" || value === null) return plain(value);
  const copy = dictionary();
  for (const key of Object.keys(value)) copy[key] = stored(value[key]);
  return copy;
}

/**
 * A read of each map that is not the child of another. A child shows its own entries only.
 *
 * @param {Doc} doc
 */
export function mapReads(doc) {
  /** @type {object[]} */
  const reads = [];

  /** @param {any} value */
  function visit(value) {
    const kind = isContainer(value) && value.kind();
    if (kind === "Map") reads.push({ object: value.id, value: entries(value) });
    else if (kind === "List" || kind === "MovableList") value.toArray().forEach(visit);
    else if (kind === "Tree") value.roots().forEach(visitNode);
  }

  /** @param {any} node */
  function visitNode(node) {
    visit(node.data);
    node.children()?.forEach(visitNode);
  }

  /** @param {any} map */
  function entries(map) {
    const [value, shallow] = [dictionary(), map.getShallowValue()];
    for (const [key, entry] of map.entries()) {
      // The entry of a mergeable container holds a marker, and not the container's id.
      const isChild = isContainer(entry) && shallow[key] === entry.id;
      if (isChild && entry.kind() === "Map") value[key] = entries(entry);
      else {
        value[key] = isChild ? {} : stored(isContainer(entry) ? shallow[key] : entry);
        visit(entry);
      }
    }
    return value;
  }

  for (const [, root] of rootsOf(doc)) visit(root);
  return reads;
}
