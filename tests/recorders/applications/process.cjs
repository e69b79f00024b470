// What every process of an application shares: its settings, its logs, and the test's commands.

const fs = require("node:fs");
const path = require("node:path");

const settings = JSON.parse(process.argv[2]);

/** One set of options for each mode, so that one run tests both. */
const recorderOptions = (settings.isRecorded ? ["full", "monitor"] : []).map((mode) => ({
  mode,
  node: settings.node,
  quiet: 20,
  write: (lines) =>
    fs.appendFileSync(path.join(settings.folder, mode, `${settings.node}.jsonl`), lines),
  onError(error) {
    console.error(error);
    process.exit(1);
  },
}));

/** Stands between an application and its storage, to lose writes or to stop them before a crash. */
class Writes {
  areLost = false;
  #isFrozen = false;
  #running = new Set();

  make(write) {
    if (this.areLost) return Promise.resolve();
    if (this.#isFrozen) return new Promise(() => {});
    const running = write().finally(() => this.#running.delete(running));
    this.#running.add(running);
    return running;
  }

  /** Neither storage adapter promises to survive a kill in the middle of a write. */
  async freeze() {
    this.#isFrozen = true;
    await Promise.all(this.#running);
  }

  async finished() {
    await Promise.all(this.#running);
    await new Promise(setImmediate);
  }
}

function serve(commands) {
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ command, argument }) => {
    process.send({ result: await commands[command](argument) });
  });
  process.send({});
}

module.exports = { settings, recorderOptions, Writes, serve };
