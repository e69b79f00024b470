// What a Yjs document holds and shows. It is read from the items, because `toJSON` leaves out
// formatting and shows nothing of a root type that this replica has not asked for yet.
//
// Nothing here imports Yjs or tests for its classes, so it works with any copy of it.

import { Sequence, dictionary, plain } from "../common/values.js";

/**
 * @typedef {import("yjs").Doc} Doc
 * @typedef {import("yjs").Item} Item
 * @typedef {import("yjs").AbstractType<any>} Type
 * @typedef {import("../common/values.js").Json} Json
 * @typedef {[clock: number, length: number]} Span
 */

/** The numbers by which Yjs's update format names the kinds of content. */
const CONTENT = { json: 2, string: 4, embed: 5, format: 6, type: 7, subdocument: 9 };

/**
 * @param {Item} item
 * @returns {Type | undefined}
 */
export const typeIn = ({ content }) =>
  content.getRef() === CONTENT.type ? /** @type {any} */ (content).type : undefined;

/**
 * The deleted stretches among one client's structs, from an index on.
 *
 * @param {(Item | import("yjs").GC)[]} structs
 */
export function deletedSpans(structs, from = 0) {
  /** @type {Span[]} */
  const spans = [];
  for (let at = from; at < structs.length; at++) {
    const { id, length, deleted } = structs[at];
    if (!deleted) continue;
    const last = spans[spans.length - 1];
    if (last && last[0] + last[1] === id.clock) last[1] += length;
    else spans.push([id.clock, length]);
  }
  return spans;
}

/**
 * The next clock of a client.
 *
 * @param {Doc} ydoc
 * @param {number} client
 */
export function clockOf(ydoc, client) {
  const last = ydoc.store.clients.get(client)?.at(-1);
  return last ? last.id.clock + last.length : 0;
}

/**
 * The state vector and the delete set, which together tell exactly what is applied.
 *
 * @param {Doc} ydoc
 */
export function history(ydoc) {
  const clients = [...ydoc.store.clients].sort(([one], [other]) => one - other);
  const parts = clients.map(([client, structs]) => {
    const deleted = deletedSpans(structs).map(([clock, length]) => `,${clock}+${length}`);
    return `${client}:${clockOf(ydoc, client)}${deleted.join("")};`;
  });
  return parts.join("");
}

/** @param {Doc} ydoc */
export function shown(ydoc) {
  const roots = dictionary();
  for (const [name, type] of ydoc.share) {
    // Asking for a root type creates it, on this replica only.
    const value = typeShown(type, entriesShown(type));
    if (value !== undefined) roots[name] = value;
  }
  return roots;
}

/**
 * @param {Type} type
 * @param {Json | undefined} entries
 * @returns {Json | undefined}
 */
function typeShown(type, entries) {
  const items = itemsShown(type);
  return entries && items ? { $entries: entries, $items: items } : (entries ?? items);
}

/** @param {Type} type */
function entriesShown(type) {
  let entries;
  for (const [key, item] of type._map) {
    if (!item.deleted) (entries ??= dictionary())[key] = valuesIn(item).at(-1) ?? null;
  }
  return entries;
}

/** @param {Type} type */
function itemsShown(type) {
  const [sequence, attributes] = [new Sequence(), dictionary()];
  let isFormatNew = false;
  for (let item = type._start; item; item = item.right) {
    if (item.deleted) continue;
    const content = /** @type {any} */ (item.content);
    const kind = content.getRef();
    if (kind === CONTENT.format) {
      attributes[content.key] = asSent(content.value);
      if (attributes[content.key] === null) delete attributes[content.key];
      isFormatNew = true;
      continue;
    }
    if (isFormatNew) sequence.format(Object.assign(dictionary(), attributes));
    isFormatNew = false;
    if (kind === CONTENT.string) sequence.addText(content.str);
    else if (typeof content.embed === "string") sequence.addText(content.embed);
    else for (const value of valuesIn(item)) sequence.add(value);
  }
  return sequence.finish();
}

/**
 * @param {Item} item
 * @returns {Json[]}
 */
export function valuesIn(item) {
  const content = /** @type {any} */ (item.content);
  switch (content.getRef()) {
    case CONTENT.type:
      return [nestedShown(content.type)];
    case CONTENT.subdocument:
      return [{ $subdocument: content.doc.guid }];
    case CONTENT.embed:
    case CONTENT.json:
      return content.getContent().map(asSent);
    default:
      return content.getContent().map(plain);
  }
}

/** @param {any} type */
function nestedShown(type) {
  // Other bindings cannot read the attributes of a text that is not XML.
  const isPlainText = "toDelta" in type && !("nextSibling" in type);
  const value = typeShown(type, isPlainText ? undefined : entriesShown(type)) ?? {};
  return typeof type.nodeName === "string" ? { $name: type.nodeName, $content: value } : value;
}

/**
 * Yjs sends formats and embeds as JSON text, so that is all that replicas can share of them.
 *
 * @param {unknown} value
 */
const asSent = (value) => plain(JSON.parse(JSON.stringify(value) ?? "null"));
