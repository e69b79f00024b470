// Each library behind the few calls that the benchmark makes. A replica encodes an update for each
// key, as it would for a provider, unless the library only does that when it syncs.

/**
 * @typedef {import("../src/common/recorder.js").Options} Options
 * @typedef {object} Replica
 * @property {(at: number, deletes: number, text: string) => void} type
 * @property {() => Uint8Array} save
 * @property {() => void} read Asks the recorder, if there is one, for a state.
 * @typedef {(options?: Options, saved?: Uint8Array) => Replica} Open
 */

/** @type {Record<string, () => Promise<Open>>} */
export const LIBRARIES = {
  async Yjs() {
    const [Y, { record }] = [await import("yjs"), await import("../src/yjs.js")];
    return (options, saved) => {
      const doc = new Y.Doc();
      const recording = options && record(doc, { ...options, Y });
      const text = doc.getText("text");
      if (saved) [Y.applyUpdate(doc, saved), text.toString()];
      doc.on("update", () => {});
      return {
        type: (at, deletes, letter) => (deletes ? text.delete(at, 1) : text.insert(at, letter)),
        save: () => Y.encodeStateAsUpdate(doc),
        read: () => recording?.read(),
      };
    };
  },

  async Automerge() {
    const Automerge = await import("@automerge/automerge");
    const { recorder } = await import("../src/automerge.js");
    return (options, saved) => {
      const record = options && recorder({ ...options, Automerge });
      /** @type {import("@automerge/automerge").Doc<{ text: string }>} */
      let doc = saved ? Automerge.load(saved) : Automerge.from({ text: "" });
      record?.(doc);
      return {
        type(at, deletes, letter) {
          doc = Automerge.change(doc, (it) => Automerge.splice(it, ["text"], at, deletes, letter));
          record?.(doc);
        },
        save: () => Automerge.save(doc),
        read: () => record?.read(),
      };
    };
  },

  async Loro() {
    const [{ LoroDoc }, { record }] = [await import("loro-crdt"), await import("../src/loro.js")];
    const unfinished = new Promise(() => {});
    return (options, saved) => {
      const doc = new LoroDoc();
      const recording = options && record(doc, options);
      const text = doc.getText("text");
      if (saved) [doc.import(saved), text.toString()];
      doc.subscribeLocalUpdates(() => {});
      return {
        type(at, deletes, letter) {
          text.splice(at, deletes, letter);
          doc.commit();
          // A person types too slowly for batches, so this has the recorder log each key at once.
          if (options?.mode === "full") recording?.saving(unfinished);
        },
        save: () => doc.export({ mode: "snapshot" }),
        read: () => recording?.read(),
      };
    };
  },
};
