// A client of automerge-repo, with storage of its own.

import * as Automerge from "@automerge/automerge";
import { WebSocketClientAdapter } from "@automerge/automerge-repo-network-websocket";

import { serve, settings } from "./process.cjs";
import { start } from "./repo.js";

const { repo, handle, commands } = start({});
let adapter;

serve({
  ...commands,
  async connect(port) {
    adapter = new WebSocketClientAdapter(`ws://127.0.0.1:${port}`, 600_000);
    const joined = new Promise((resolve) => repo.networkSubsystem.once("peer", resolve));
    repo.networkSubsystem.addNetworkAdapter(adapter);
    await joined;
  },
  disconnect: () => repo.networkSubsystem.removeNetworkAdapter(adapter),
  create() {
    const text = "A paste. ".repeat(100);
    const likes = new Automerge.Counter(0);
    return repo.create({ text, likes, list: [], settings: { theme: { colour: "blue" } } }).url;
  },
  open: (url) => repo.find(url).then(() => {}),
  edit(round) {
    const splice =
      (at, ...rest) =>
      (doc) => {
        Automerge.splice(doc, ["text"], at % doc.text.length, ...rest);
      };
    for (const letter of settings.node) handle().change(splice(round * 37, 0, letter));
    handle().change(splice(round * 11, 1));
    // Each client has its own key: after conflicting writes, Automerge 3.5.0 itself can leave the
    // JavaScript object stale, and the recorders say so.
    handle().change((doc) => {
      doc.list.push({ by: settings.node });
      doc.likes.increment(1);
      if (round % 2) delete doc.settings[settings.node];
      else doc.settings[settings.node] = round;
    });
  },
  id: () => Automerge.getActorId(handle().doc()),
  takeId: (actor) => handle().update((doc) => Automerge.clone(doc, { actor })),
  mutate: () => (handle().doc().settings.theme.colour = "red"),
});
