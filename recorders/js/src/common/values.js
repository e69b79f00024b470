// What a document shows, as JSON that any language can spell the same way. See docs/digests.md.

import { sha256 } from "./sha256.js";

/** @typedef {null | boolean | number | string | unknown[] | Record<string, unknown>} Json */

/**
 * An object in which `__proto__` is a key like any other.
 *
 * @returns {Record<string, Json>}
 */
export const dictionary = () => Object.create(null);

/**
 * A copy of any value as JSON.
 *
 * @param {any} value
 * @returns {Json}
 */
export function plain(value) {
  if (typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "number" || typeof value === "bigint") {
    const number = Number(value);
    return Number.isFinite(number) ? number : { $float: String(number) };
  }
  if (typeof value !== "object" || value === null) return null;
  if (Array.isArray(value)) return Array.from(value, plain);
  // Unlike `instanceof`, these also know the values of another frame or a test runner's sandbox.
  if (value[Symbol.toStringTag] === "Uint8Array") return { $bytes: sha256(value).slice(0, 16) };
  if (typeof value.getTime === "function") return { $date: plain(value.getTime()) };
  const copy = dictionary();
  for (const key of Object.keys(value)) copy[key] = plain(value[key]);
  return copy;
}

/**
 * One text for each value.
 *
 * @param {any} value JSON
 * @returns {string}
 */
export function canonical(value) {
  if (typeof value === "number" && !Number.isSafeInteger(value)) {
    // Languages print fractions differently, and agree on their bits.
    const bits = new DataView(new ArrayBuffer(8));
    bits.setFloat64(0, value);
    return `x${bits.getBigUint64(0).toString(16).padStart(16, "0")}`;
  }
  if (typeof value !== "object" || value === null) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical(value[key])}`).join()}}`;
}

/** A text or a list, which is the same however a replica has split it into pieces. */
export class Sequence {
  /** @type {Json[]} */
  #parts = [];
  #text = "";
  /** @type {Json | undefined} */
  #format;
  #formatText = "{}";
  #isText = false;

  /**
   * Sets the attributes of what follows.
   *
   * @param {Record<string, Json>} attributes
   */
  format(attributes) {
    const text = canonical(attributes);
    if (text === this.#formatText) return;
    this.#endRun();
    this.#formatText = text;
    this.#format = text === "{}" ? undefined : attributes;
  }

  /** @param {string} text */
  addText(text) {
    this.#text += text;
  }

  /** @param {Json} element */
  add(element) {
    this.#endRun();
    this.#parts.push(this.#format ? { $item: element, $format: this.#format } : element);
    this.#isText = false;
  }

  /** @returns {Json | undefined} Nothing if it is empty. */
  finish() {
    this.#endRun();
    if (this.#isText) return /** @type {{ $text: string }} */ (this.#parts[0]).$text;
    return this.#parts.length > 0 ? this.#parts : undefined;
  }

  #endRun() {
    if (!this.#text) return;
    const run = { $text: this.#text };
    this.#isText = this.#parts.length === 0 && !this.#format;
    this.#parts.push(this.#format ? { ...run, $format: this.#format } : run);
    this.#text = "";
  }
}
