// A recorded repo with storage in files, for the server and the clients alike.

import path from "node:path";

import * as Automerge from "@automerge/automerge";
import { Repo } from "@automerge/automerge-repo";
import { NodeFSStorageAdapter } from "@automerge/automerge-repo-storage-nodefs";
import { record } from "crdtcheck-recorders/automerge-repo";

import { Writes, recorderOptions, settings } from "./process.cjs";

export const writes = new Writes();

class Storage extends NodeFSStorageAdapter {
  save = (key, data) => writes.make(() => super.save(key, data));
  remove = (key) => writes.make(() => super.remove(key));
}

export function start(options) {
  const storage = new Storage(path.join(settings.folder, "storage", settings.node));
  const repo = new Repo({ storage, saveDebounceRate: 5, ...options });
  const recordings = recorderOptions.map((options) => record(repo, { ...options, Automerge }));
  const handle = () => Object.values(repo.handles).find((it) => it.isReady());
  const commands = {
    version: () => handle()?.heads().toSorted().join() ?? null,
    flush: () => repo.flush().then(() => writes.finished()),
    freeze: () => writes.freeze(),
    read: () => recordings.forEach((recording) => recording.read()),
  };
  return { repo, handle, commands };
}
