// What an Automerge document shows: in its backend, and in the JavaScript object that the
// application reads. That object is a cache which Automerge keeps up by patches.

import { canonical, dictionary, plain } from "../common/values.js";
import { backendOf, isCurrent, objectIdOf } from "./backend.js";

/**
 * @param {import("./backend.js").Doc} doc
 * @param {boolean} withCache
 * @returns {import("../common/recorder.js").State}
 */
export function stateOf(doc, withCache) {
  const backend = backendOf(doc);
  const fresh = backend.materialize("/");
  const value = /** @type {object} */ (plain(fresh));
  const seen = withCache && isCurrent(doc) ? /** @type {object} */ (plain(doc)) : value;
  const isStale = seen !== value && canonical(seen) !== canonical(value);

  const marks = marksIn(backend, fresh, "", dictionary());
  /** @param {object} object */
  const marked = (object) => {
    return Object.assign(dictionary(), object, Object.keys(marks).length > 0 && { $marks: marks });
  };
  return {
    history: backend.getHeads().sort().join(),
    value: marked(value),
    cached: isStale ? marked(seen) : undefined,
    author: backend.getLastLocalChange() ? backend.getActorId() : undefined,
  };
}

/**
 * Adds the spans of each text that has marks or blocks, which its string does not show.
 *
 * @param {import("./backend.js").Backend} backend
 * @param {any} parent
 * @param {string} path
 * @param {Record<string, import("../common/values.js").Json>} found
 */
function marksIn(backend, parent, path, found) {
  for (const key of Array.isArray(parent) ? parent.keys() : Object.keys(parent)) {
    const value = parent[key];
    if (typeof value === "string") {
      const text = backend.getWithType(objectIdOf(parent), key);
      const id = text?.[0] === "text" ? text[1] : undefined;
      const isRich = id && (value.includes("\ufffc") || backend.marks(id).length > 0);
      if (isRich) found[`${path}/${key}`] = plain(backend.spans(id));
    } else if (typeof value === "object" && value !== null && objectIdOf(value)) {
      marksIn(backend, value, `${path}/${key}`, found);
    }
  }
  return found;
}
