// A repo in one process. applications/ has the runs with a real network and storage.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import * as A from "@automerge/automerge";

import { record } from "../../recorders/js/src/automerge-repo.js";
import { recorder } from "../../recorders/js/src/automerge.js";
import { Logs, library } from "./support.js";

const { Repo } = await library("@automerge/automerge-repo", "oldest-automerge-repo");

// A repo leaves timers of a minute behind.
after(() => setTimeout(() => process.exit(), 500).unref());

function storage(chunks = new Map()) {
  const under = (prefix) => [...chunks].filter(([key]) => key.startsWith(prefix.join("/")));
  return {
    chunks,
    load: async (key) => chunks.get(key.join("/")),
    save: async (key, data) => void chunks.set(key.join("/"), data),
    remove: async (key) => void chunks.delete(key.join("/")),
    loadRange: async (prefix) =>
      under(prefix).map(([key, data]) => ({ key: key.split("/"), data })),
    removeRange: async (prefix) => under(prefix).forEach(([key]) => chunks.delete(key)),
  };
}

function start(logs, node, options, config) {
  const repo = new Repo(config);
  const recording = record(repo, { ...logs.of(node), Automerge: A, ...options });
  return { repo, recording };
}

/** Another replica, without a repo, loads what the handle holds. */
function copy(logs, mode, handle) {
  recorder({ ...logs.of("b"), mode, doc: handle.documentId }).read(A.load(A.save(handle.doc())));
}

for (const mode of ["full", "monitor"]) {
  test(`${mode}: created, cloned and imported documents converge with their copies`, async () => {
    const logs = new Logs();
    const a = start(logs, "a", { mode });
    const created = a.repo.create({ text: "hi" });
    const handles = [created, a.repo.clone(created), a.repo.import(A.save(created.doc()))];
    for (const handle of handles) {
      handle.change((doc) => (doc.key = 1));
      copy(logs, mode, handle);
    }
    a.recording.read();
    assert.equal(logs.passes().counts.docs, 3);
  });

  test(`${mode}: recording may begin at any time, and ends at stop`, () => {
    const [logs, repo] = [new Logs(), new Repo()];
    const handle = repo.create({ list: [1] });
    const recording = record(repo, { ...logs.of("a"), mode });
    handle.change((doc) => doc.list.push(2));
    copy(logs, mode, handle);
    recording.stop();
    handle.change((doc) => doc.list.push(3));
    repo.create({ other: true });
    recording.read();
    assert.equal(logs.passes().counts.docs, 1);
  });

  test(`${mode}: a document that leaves the cache is not logged as empty`, async () => {
    const logs = new Logs();
    const { repo, recording } = start(logs, "a", { mode }, { storage: storage() });
    const handle = repo.create({ key: 1 });
    await repo.flush();
    await repo.removeFromCache(handle.documentId);
    recording.read();
    await repo.find(handle.url);
    recording.read();
    assert.equal(new Set(logs.events("a", "state").map(({ version }) => version)).size, 1);
    logs.passes();
  });
}

test("a saved change that the storage has lost is named at the next load", async () => {
  for (const isLost of [false, true]) {
    const [logs, disk] = [new Logs(), storage()];
    const { repo } = start(logs, "a", {}, { storage: disk });
    const handle = repo.create({ key: 1 });
    await repo.flush();
    const older = new Map(disk.chunks);
    handle.change((doc) => (doc.key = 2));
    await repo.flush();
    const again = start(logs, "a", {}, { storage: storage(isLost ? older : disk.chunks) });
    await again.repo.find(handle.url);
    if (isLost) logs.breaks("durability");
    else assert.equal(logs.passes().rules.durability, "holds");
  }
});
