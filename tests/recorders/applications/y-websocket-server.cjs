// The stock y-websocket server, which is CommonJS, with its LevelDB persistence.

const { once } = require("node:events");
const path = require("node:path");

const { record } = require("crdtcheck-recorders/yjs");
const { WebSocketServer } = require("ws");
const { LeveldbPersistence } = require("y-leveldb");
const { docs, setPersistence, setupWSConnection } = require("y-websocket/bin/utils");
const Y = require("yjs");

const { Writes, recorderOptions, serve, settings } = require("./process.cjs");

const database = new LeveldbPersistence(path.join(settings.folder, "storage"));
const writes = new Writes();
let recordings = [];
let isLoaded = false;
let toDrop = 0;

setPersistence({
  provider: database,
  async bindState(name, ydoc) {
    const own = recorderOptions.map((options) => record(ydoc, { ...options, Y, doc: name }));
    [recordings, isLoaded] = [own, false];
    const store = (update) => {
      const write = writes.make(() => database.storeUpdate(name, update));
      for (const recording of own) recording.saving(write);
    };
    const stored = await database.getYDoc(name);
    store(Y.encodeStateAsUpdate(ydoc));
    Y.applyUpdate(ydoc, Y.encodeStateAsUpdate(stored));
    for (const recording of own) recording.loaded();
    ydoc.on("update", store);
    isLoaded = true;
  },
  writeState: async () => {},
});

const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
const listening = once(server, "listening");
server.on("connection", (socket, request) => {
  const emit = socket.emit.bind(socket);
  socket.emit = (event, data, ...rest) => {
    const isUpdate = event === "message" && String(new Uint8Array(data).slice(0, 2)) === "0,2";
    return isUpdate && toDrop > 0 ? toDrop-- : emit(event, data, ...rest);
  };
  setupWSConnection(socket, request);
});

serve({
  port: () => listening.then(() => server.address().port),
  version() {
    const ydoc = isLoaded && docs.get("notes");
    if (!ydoc) return null;
    const { sv, ds } = Y.snapshot(ydoc);
    return JSON.stringify([[...sv].sort(), [...ds.clients].sort((a, b) => a[0] - b[0])]);
  },
  dropUpdate: () => (toDrop = 1),
  hasDropped: () => toDrop === 0,
  loseWrites: () => (writes.areLost = true),
  flush: () => writes.finished(),
  freeze: () => writes.freeze(),
  read: () => recordings.forEach((recording) => recording.read()),
});
