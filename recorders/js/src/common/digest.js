// Versions and digests. docs/digests.md specifies them, and the Python package must agree.

import { sha256 } from "./sha256.js";
import { canonical, dictionary } from "./values.js";

/** @typedef {string | { [key: string]: Digest }} Digest */

const DEPTH = 4;
const BYTES = 1536;
/** What an entry takes beside its name: a colon, a hash in quotes, and a comma. */
const ENTRY = 12;
const GROUPS = [16, 8, 4, 2];

const encoder = new TextEncoder();
/** @type {(value: unknown) => value is Record<string, unknown>} */
const isContainer = (value) => typeof value === "object" && value !== null;

export class Digester {
  /** How many characters it has hashed, which is a measure of its work. */
  hashed = 0;
  #secret;
  #hidesKeys;

  /** @param {boolean | string} hashKeys */
  constructor(hashKeys = false) {
    this.#hidesKeys = hashKeys !== false;
    this.#secret = typeof hashKeys === "string" ? hashKeys : "";
  }

  /**
   * Replicas that hash their keys differently get different versions, so they are not compared.
   *
   * @param {string} history A text that is equal only for equal sets of edits.
   */
  version(history) {
    return this.#hash(this.#hidesKeys ? `#${history}` : history, 24);
  }

  /**
   * @param {unknown} value JSON
   * @returns {Digest}
   */
  digest(value, room = BYTES, depth = DEPTH) {
    if (!isContainer(value) || depth === 0) return this.#leaf(value);
    const isList = Array.isArray(value);
    const keys = isList ? Object.keys(value) : Object.keys(value).sort();
    /** @param {string} key */
    const name = (key) => (this.#hidesKeys && !isList ? this.#hash(`key:${key}`, 12) : key);
    const tree = /** @type {Record<string, Digest>} */ (dictionary());

    const left = roomLeft(keys, name, room);
    if (left >= 0) {
      const share = Math.floor(left / keys.filter((key) => isContainer(value[key])).length);
      for (const key of keys) tree[name(key)] = this.digest(value[key], share, depth - 1);
      return tree;
    }
    for (const count of GROUPS.filter((count) => count < keys.length)) {
      /** @param {number} at */
      const edge = (at) => Math.floor((at * keys.length) / count);
      const groups = Array.from({ length: count }, (_, at) => keys.slice(edge(at), edge(at + 1)));
      /** @param {string[]} group */
      const span = (group) => `${name(group[0])}..${name(group[group.length - 1])}`;
      if (roomLeft(groups, span, room) < 0) continue;
      for (const group of groups) tree[span(group)] = this.#leaf(group.map((k) => [k, value[k]]));
      return tree;
    }
    return this.#leaf(value);
  }

  /** @param {unknown} value */
  #leaf(value) {
    return this.#hash(canonical(value), 8);
  }

  /** @type {(text: string, digits: number) => string} */
  #hash(text, digits) {
    this.hashed += text.length;
    return sha256(this.#secret + text).slice(0, digits);
  }
}

/**
 * What is left of `room` after an entry for each item. It is negative if they do not fit.
 *
 * @template T
 * @param {T[]} items
 * @param {(item: T) => string} name
 * @param {number} room
 */
function roomLeft(items, name, room) {
  for (const item of items) {
    room -= encoder.encode(JSON.stringify(name(item))).length + ENTRY;
    if (room < 0) break;
  }
  return room;
}
