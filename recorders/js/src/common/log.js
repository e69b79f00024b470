// Turns events into lines, and ids into ranges.

/** @typedef {(string | number)[]} Range An id whose last part is an integer, and then a count. */

/** Log pipelines cut long lines. */
const RANGES_IN_A_LINE = 200;

export class Log {
  /** How many characters it has logged. */
  size = 0;
  #pending = "";
  #start;
  #node;
  #write;
  #isFull;

  /**
   * @param {{ node: string, doc?: string, write: (lines: string) => unknown }} options
   * @param {boolean} isFull
   */
  constructor({ node, doc, write }, isFull) {
    // Each line says how to read it, because a window of the log has no header.
    const common = JSON.stringify({ preset: isFull ? "crdt-library" : undefined, doc });
    this.#start = common === "{}" ? "{" : `${common.slice(0, -1)},`;
    this.#node = JSON.stringify(node);
    this.#write = write;
    this.#isFull = isFull;
  }

  /**
   * @param {{ event: string } & Record<string, unknown>} event
   * @param {string} [node] Another name than the replica's.
   */
  add(event, node) {
    const name = node === undefined ? this.#node : JSON.stringify(node);
    const line = `${this.#start}"node":${name},${JSON.stringify(event).slice(1)}\n`;
    this.#pending += line;
    this.size += line.length;
  }

  /**
   * @param {string} event
   * @param {Range[]} ranges
   * @param {object} [fields]
   */
  addRanges(event, ranges, fields) {
    for (let at = 0; at < ranges.length; at += RANGES_IN_A_LINE) {
      this.add({ event, ranges: ranges.slice(at, at + RANGES_IN_A_LINE), ...fields });
    }
  }

  /** If `write` throws, the full mode keeps the lines for next time. A monitor drops them. */
  flush() {
    const lines = this.#pending;
    if (!lines) return;
    this.#pending = "";
    try {
      return this.#write(lines);
    } catch (error) {
      if (this.#isFull) this.#pending = lines + this.#pending;
      throw error;
    }
  }
}

/**
 * Adds ids to `ranges`, as part of the last range if they continue it.
 *
 * @param {Range[]} ranges
 * @param {string | number} author
 * @param {number} first
 * @param {number} count
 */
export function extend(ranges, author, first, count) {
  const last = /** @type {[unknown, number, number] | undefined} */ (ranges.at(-1));
  if (last && last[0] === author && last[1] + last[2] === first) last[2] += count;
  else if (count > 0) ranges.push([author, first, count]);
}
