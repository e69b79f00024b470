// A sync server of automerge-repo.

import { once } from "node:events";

import { decodeSyncMessage } from "@automerge/automerge";
import { WebSocketServerAdapter } from "@automerge/automerge-repo-network-websocket";
import { WebSocketServer } from "ws";

import { serve } from "./process.cjs";
import { start, writes } from "./repo.js";

let [isDropping, hasDropped] = [false, false];

class Adapter extends WebSocketServerAdapter {
  emit(event, message) {
    const isUpdate = event === "message" && message.type === "sync";
    if (!isDropping || !isUpdate || decodeSyncMessage(message.data).changes.length === 0) {
      return super.emit(event, message);
    }
    return (hasDropped = true);
  }
}

const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
const listening = once(server, "listening");
const adapter = new Adapter(server, 600_000);
const { commands } = start({ network: [adapter] });

serve({
  ...commands,
  async port() {
    await listening;
    // The repo connects its adapter once it has read its storage's id.
    while (!adapter.peerId) await new Promise((resolve) => setTimeout(resolve, 5));
    return server.address().port;
  },
  dropUpdate: () => (isDropping = true),
  hasDropped: () => hasDropped,
  loseWrites: () => (writes.areLost = true),
});
