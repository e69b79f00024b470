// An Automerge document in the reference's terms: maps with stamps, RGAs and counters, each the
// child of the one that holds it. One read then shows the whole document.
//
// An overwritten element (`list[0] = x`) outlives a concurrent delete, which an RGA cannot express.
// So it leaves its list, and lives on in a map beside it, under the id of the element.

import { dictionary, plain } from "../common/values.js";

/**
 * @typedef {import("./backend.js").Changes} Changes
 * @typedef {import("./backend.js").Op} Op
 * @typedef {import("../common/values.js").Json} Json
 * @typedef {{ type: string, object?: string } & Record<string, unknown>} Operation
 * @typedef {{ kind: string, id: string, value?: unknown }} Entry
 */

const ROOT = "_root";
const OBJECT_REPLACEMENT = "\ufffc";

/** @param {string} id */
const nameOf = (id) => (id === ROOT ? undefined : id);
/** @param {string} list */
const overwrittenIn = (list) => `${list} overwritten`;
/** @param {Op | undefined} op */
const isCounter = (op) => op?.action === "set" && op.datatype === "counter";

/**
 * A change's operations, or nothing if the reference cannot express them.
 *
 * @param {Changes} changes
 * @param {import("./backend.js").Change} change
 * @param {boolean} sawAll Whether it builds on all that its author had applied.
 */
export function operationsOf(changes, change, sawAll) {
  const decoded = changes.decode(change);
  if (!decoded) return undefined;
  /** @type {Map<string, boolean>} */
  const texts = new Map();
  /** @type {Operation[]} */
  const operations = [];
  for (const [at, op] of decoded.entries()) {
    if (op.elemId && !texts.has(op.obj)) {
      texts.set(op.obj, changes.backend.objInfo(op.obj).type === "text");
    }
    const id = `${change.startOp + at}@${change.actor}`;
    const translated = translate(changes, op, id, texts.get(op.obj) ?? false);
    if (!translated) return undefined;
    operations.push(...translated);
  }
  // The reference takes a write to replace all that its sender had, which `changeAt` does not.
  return sawAll || !operations.some(({ key }) => key !== undefined) ? operations : undefined;
}

/**
 * @param {Changes} changes
 * @param {Op} op
 * @param {string} id
 * @param {boolean} inText
 * @returns {Operation[] | undefined}
 */
function translate(changes, op, id, inText) {
  if (op.action === "inc") {
    // It counts for each of several conflicting counters, and removes any other value among them.
    if (!op.pred.every((pred) => isCounter(changes.op(pred)))) return undefined;
    return op.pred.map((object) => ({ type: "increment", object, by: op.value }));
  }
  const start = isCounter(op) ? [{ type: "increment", object: id, by: op.value }] : [];
  const isChild = isCounter(op) || op.action.startsWith("make");
  const content = isChild ? { child: id } : { value: scalar(op.datatype, op.value) };
  /** @type {(object: string | undefined, key: string | undefined) => Operation[]} */
  const write = (object, key) =>
    op.action === "del"
      ? [{ type: "unset", object, key }]
      : [{ type: "set", object, key, ...content, stamp: id }, ...start];
  if (op.elemId === undefined) return write(nameOf(op.obj), op.key);

  const object = op.obj;
  if (!op.insert) {
    const removal = { type: "delete", object, target: op.elemId };
    if (op.action === "del" && op.pred.every((pred) => pred === op.elemId)) return [removal];
    // Only other bindings overwrite a character.
    return inText ? undefined : [removal, ...write(overwrittenIn(object), op.elemId)];
  }
  const insert = { type: "insert", object, id, after: op.elemId === "_head" ? null : op.elemId };
  if (op.action.startsWith("mark")) {
    // The ends of a mark are never shown, but later inserts are placed after them.
    return [
      { ...insert, value: "" },
      { type: "delete", object, target: id },
    ];
  }
  if (!inText) return [{ ...insert, ...content }, ...start];
  return [{ ...insert, value: typeof op.value === "string" ? op.value : OBJECT_REPLACEMENT }];
}

/**
 * A read of the whole document, one of each map that has a conflict, with all its values, and one
 * of each list's overwritten elements.
 *
 * @param {Changes} changes
 */
export function readsOf(changes) {
  const { backend } = changes;
  /** @type {object[]} */
  const reads = [];
  let isExact = true;

  /** @type {(object: string, key: string | number) => Entry[]} The winner is the last. */
  const entries = (object, key) =>
    backend.getAll(object, key).map((entry) => {
      return { kind: entry[0], value: entry[1], id: String(entry.at(-1)) };
    });

  /** @type {(object: string | undefined, slots: [string, Entry[]][]) => Json} */
  function showMap(object, slots) {
    const [value, values] = [dictionary(), dictionary()];
    for (const [key, slot] of slots) {
      const shown = slot.map(show);
      [value[key], values[key]] = [shown[shown.length - 1], shown];
    }
    if (slots.some(([, slot]) => slot.length > 1)) reads.push({ object, values });
    return value;
  }

  /** @type {(list: string) => Json} */
  function showList(list) {
    /** @type {[string, Entry[]][]} */
    const overwritten = [];
    const elements = [];
    for (let at = 0, length = backend.length(list); at < length; at++) {
      const slot = entries(list, at);
      const op = changes.op(slot[0].id);
      if (op?.elemId && !op.insert) overwritten.push([op.elemId, slot]);
      else elements.push(show(slot[0]));
    }
    const object = overwrittenIn(list);
    if (overwritten.length > 0) reads.push({ object, value: showMap(object, overwritten) });
    return elements;
  }

  /** @type {(entry: Entry) => Json} */
  function show({ kind, id, value }) {
    if (kind === "text") return backend.text(id);
    if (kind === "list") return showList(id);
    if (kind === "map" || kind === "table") {
      // Automerge 3.5.0 can list a key twice, which no JavaScript object shows.
      const keys = [...new Set(backend.keys(id))];
      /** @type {[string, Entry[]][]} */
      const slots = keys.map((key) => [key, entries(id, key)]);
      return showMap(
        nameOf(id),
        slots.filter(([, slot]) => slot.length > 0),
      );
    }
    // Past 2^53 the number that JavaScript gets is not the counter's.
    if (kind === "counter" && !Number.isSafeInteger(value)) isExact = false;
    return scalar(kind, value);
  }

  const value = show({ kind: "map", id: ROOT });
  return isExact ? [{ value }, ...reads] : [];
}

/**
 * One form for a value, which a change and a document spell differently.
 *
 * @param {string | undefined} datatype
 * @param {any} value
 */
function scalar(datatype, value) {
  if (datatype === "timestamp") return plain(new Date(value));
  return plain(typeof value === "object" && value !== null ? Uint8Array.from(value) : value);
}
