// Decides when a changed document's state is logged. An edit costs one assignment.

/** After taking a state, wait this many times as long as it took. */
const REST = 100;

/** @type {Set<() => void>} What to do if a Node process runs out of work. */
const atExit = new Set();
/** @type {any} */ (globalThis).process?.on?.("beforeExit", () => atExit.forEach((act) => act()));

/**
 * A timer that does not keep the process alive.
 *
 * @param {() => void} callback
 * @param {number} delay
 */
function idleTimer(callback, delay) {
  const timer = setTimeout(callback, delay);
  /** @type {any} */ (timer).unref?.();
  return timer;
}

/** @type {WeakMap<object, () => boolean>} */
const polls = new WeakMap();

/**
 * Calls `poll` at a steady rate and at exit, until it returns false or nothing else needs `owner`.
 *
 * @param {object} owner
 * @param {() => boolean} poll
 * @param {number} delay
 */
export function keepPolling(owner, poll, delay) {
  polls.set(owner, poll);
  pollWeakly(new WeakRef(owner), delay);
}

/** @type {(owner: WeakRef<object>, delay: number) => void} */
function pollWeakly(owner, delay) {
  const poll = () => polls.get(owner.deref() ?? {})?.();
  const tick = () => (poll() ? idleTimer(tick, delay) : atExit.delete(poll));
  atExit.add(poll);
  tick();
}

export class Pace {
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #timer;
  #isBusy = false;
  #period = 0;
  #restsUntil = 0;
  #quiet;
  #interval;
  #take;

  /**
   * @param {{ quiet: number, interval: number }} times In milliseconds.
   * @param {() => void} take Logs the state.
   */
  constructor({ quiet, interval }, take) {
    this.#quiet = quiet;
    this.#interval = interval;
    this.#take = take;
  }

  changed() {
    this.#isBusy = true;
    if (this.#timer !== undefined) return;
    this.#isBusy = false;
    this.#period = this.#periodNow();
    this.#wait();
    atExit.add(this.hurry);
  }

  /** Takes the state now, if one is owed. */
  hurry = () => {
    if (this.#timer === undefined) return;
    this.cancel();
    const start = performance.now();
    this.#take();
    this.#restsUntil = Date.now() + REST * (performance.now() - start);
  };

  cancel() {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    atExit.delete(this.hurry);
  }

  // Periods follow the wall clock, so that busy replicas tend to log the same version.
  #periodNow() {
    return Math.floor(Date.now() / this.#interval);
  }

  #wait() {
    const delay = Math.min(this.#quiet, this.#interval - (Date.now() % this.#interval));
    this.#timer = idleTimer(() => this.#tick(), delay);
  }

  #tick() {
    const isDue = !this.#isBusy || this.#periodNow() !== this.#period;
    this.#isBusy = false;
    if (isDue && Date.now() >= this.#restsUntil) this.hurry();
    else this.#wait();
  }
}
