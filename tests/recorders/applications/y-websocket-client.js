// A client of y-websocket that keeps nothing when it dies, like a browser's tab.

import { record } from "crdtcheck-recorders/yjs";
import WebSocket from "ws";
import { WebsocketProvider } from "y-websocket";
import * as Y from "yjs";

import { recorderOptions, serve, settings } from "./process.cjs";

const ydoc = new Y.Doc();
const recordings = recorderOptions.map((options) => record(ydoc, { ...options, Y, doc: "notes" }));
const [text, list, map] = [ydoc.getText("text"), ydoc.getArray("list"), ydoc.getMap("settings")];
let provider;

serve({
  connect(port) {
    const options = { WebSocketPolyfill: WebSocket, disableBc: true };
    provider = new WebsocketProvider(`ws://127.0.0.1:${port}`, "notes", ydoc, options);
    return new Promise((resolve) => provider.once("synced", resolve));
  },
  disconnect: () => provider.destroy(),
  create() {
    text.insert(0, "A paste. ".repeat(100));
    map.set("theme", { colour: "blue" });
    return "notes";
  },
  open() {},
  edit(round) {
    for (const letter of settings.node) text.insert((round * 37) % text.length, letter);
    text.delete((round * 11) % text.length, 1);
    list.push([new Y.Map([["by", settings.node]])]);
    map.set("last", `${settings.node} ${round}`);
    if (round % 2) map.delete(settings.node);
    else map.set(settings.node, round);
  },
  version() {
    const { sv, ds } = Y.snapshot(ydoc);
    return JSON.stringify([[...sv].sort(), [...ds.clients].sort((a, b) => a[0] - b[0])]);
  },
  id: () => ydoc.clientID,
  takeId: (id) => (ydoc.clientID = id),
  mutate: () => (map.get("theme").colour = "red"),
  flush() {},
  freeze() {},
  read: () => recordings.forEach((recording) => recording.read()),
});
