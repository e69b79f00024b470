import assert from "node:assert/strict";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { record } from "../../recorders/js/src/loro.js";
import { Logs, SEEDS, library, random } from "./support.js";

const Loro = await library("loro-crdt", "oldest-loro");
const LENIENT = ["--allow", "hidden_edits"];

function replica(logs, node, peer, options) {
  const doc = new Loro.LoroDoc();
  doc.setPeerId(peer);
  return Object.assign(doc, { recording: record(doc, { ...logs.of(node), ...options }) });
}

const pull = (to, from) => to.import(from.export({ mode: "update", from: to.oplogVersion() }));

function pair(options) {
  const logs = new Logs();
  const [a, b] = [replica(logs, "a", 9, options), replica(logs, "b", 10, options)];
  a.getText("text").insert(0, "hello");
  const exchange = () => [pull(a, b), pull(b, a), a.recording.read(), b.recording.read()];
  exchange();
  return { logs, a, b, exchange };
}

function randomEdit(doc, { below, pick }) {
  const value = () => pick([below(99), null, 0.5, "cid:1@2:Map", { a: [Uint8Array.of(below(9))] }]);
  const container = () => new (pick([Loro.LoroMap, Loro.LoroText, Loro.LoroList]))();
  const kinds = ["Map", "Map", "Text", "List", "MovableList", "Tree", "Counter"];
  let it = ((kind) => doc[`get${kind}`](kind))(pick(kinds));
  if (it.kind() === "Tree" && below(2)) it = pick(it.getNodes())?.data ?? it;
  while (below(2) && /Map|List/.test(it.kind())) {
    const children = it.kind() === "Map" ? it.values() : it.toArray();
    it = pick([it, ...children.filter((child) => child?.kind)]);
  }
  const [key, length] = [pick(["x", "y"]), it.length ?? 0];
  const [at, index] = [below(length + 1), below(length || 1)];
  const list = [
    () => it.insert(at, value()),
    () => it.insertContainer(at, container()),
    () => length && it.delete(index, 1),
  ];
  const edits = {
    Map: [
      () => it.set(key, value()),
      () => it.setContainer(key, container()),
      () => it.delete(key),
      () => it.ensureMergeableMap?.("shared").set(key, value()),
    ],
    Text: [
      () => it.insert(at, pick(["x", "word", "é"])),
      () => length && it.delete(index, 1),
      () => length && it.mark({ start: index, end: length }, "bold", pick([true, null])),
    ],
    List: list,
    MovableList: [
      ...list,
      () => length && it.move(index, 0),
      () => length && it.set(index, value()),
    ],
    Tree: [() => it.createNode(pick(it.getNodes())?.id)],
    Counter: [() => it.increment(pick([0.1, 0.2, -3]))],
  };
  pick(edits[it.kind()])();
}

for (const seed of SEEDS) {
  test(`a correct random run converges, whole and in windows (seed ${seed})`, () => {
    const [logs, chance, sent] = [new Logs(), random(seed), []];
    const { below } = chance;
    chance.pick = (items) => (items.length > 0 ? items[below(items.length)] : undefined);
    const { pick } = chance;
    const start = (node) => {
      const doc = replica(logs, node, String(BigInt(1 + below(2 ** 30)) << BigInt(below(34))));
      doc.subscribeLocalUpdates((update) => void sent.push(update));
      return { node, doc };
    };
    const replicas = ["a", "b", "c"].map(start);
    replicas[0].doc.getText("Text").insert(0, "start");
    replicas[0].doc.commit();

    for (let step = 0; step < 200; step++) {
      const [it, other] = [pick(replicas), pick(replicas)];
      const reload = () => {
        it.doc.commit();
        it.doc.recording.stop();
        Object.assign(it, start(it.node));
        if (it.saved) it.doc.import(it.saved);
      };
      pick([
        ...Array(6).fill(() => [randomEdit(it.doc, chance), below(3) && it.doc.commit()]),
        () => it.doc.import(pick(sent.slice(-6))),
        () => it.doc.importBatch([pick(sent.slice(-9)), pick(sent.slice(-9))]),
        () => it !== other && pull(it.doc, other.doc),
        () => (it.saved = it.doc.export({ mode: "snapshot" })),
        () => it.doc.recording.read(),
        () => below(4) || reload(),
      ])();
    }
    for (const { doc } of replicas) doc.commit();
    for (const { doc } of replicas)
      [sent.forEach((update) => doc.import(update)), doc.recording.read()];
    const { rules } = logs.passes("converged", ...LENIENT);
    for (const rule of ["read_matches_reference", "delivery_has_a_cause", "stamp_order"]) {
      assert.equal(rules[rule], "holds", rule);
    }
    logs.passesInWindows(seed, "--partial", ...LENIENT);
  });
}

test("of concurrent writes the greater peer's must show, by number and not by spelling", () => {
  const { logs, a, b, exchange } = pair();
  for (const doc of [a, b]) doc.getMap("map").set("key", doc.peerIdStr);
  exchange();
  assert.equal(logs.passes().rules.read_matches_reference, "holds");
  logs.tamper(
    "a",
    ({ value }) => value?.key,
    ({ value }) => (value.key = "9"),
  );
  logs.breaks("read_matches_reference");
});

test("an update that waits is received, and delivered only when it is applied", () => {
  const { logs, a, b, exchange } = pair();
  a.getText("text").insert(0, "x");
  a.commit();
  const from = a.oplogVersion();
  a.getText("text").insert(0, "yz");
  b.import(a.export({ mode: "update", from }));
  assert.deepEqual(
    logs.events("b", "receive").map(({ ranges }) => ranges),
    [[["9", 6, 2]]],
  );
  assert.equal(logs.events("b", "deliver").length, 1);
  exchange();
  logs.passes();
});

test("the recorder commits nothing, and logs a commit by itself", async () => {
  const { logs, a } = pair();
  a.getMap("map").set("key", 1);
  a.commit();
  a.getText("text").insert(0, "x");
  a.recording.read();
  assert.equal(a.getPendingTxnLength(), 1);
  a.commit();
  while (logs.events("a", "broadcast").length < 3) await sleep(5);
  logs.passes("consistent");
});

test("an edit that a subscriber makes during an import is a broadcast", async () => {
  const { logs, a, b, exchange } = pair();
  b.subscribe(({ by }) => by === "import" && [b.getMap("map").set("seen", true), b.commit()]);
  a.getText("text").insert(0, "x");
  exchange();
  await sleep(0);
  exchange();
  assert.equal(logs.passes().rules.delivery_has_a_cause, "holds");
});

for (const mode of ["full", "monitor"]) {
  test(`${mode}: two replicas that share a peer id are caught`, () => {
    const logs = new Logs();
    for (const node of ["ann", "benjamin"]) {
      const doc = replica(logs, node, 7, { mode });
      doc.getText("text").insert(0, node);
      doc.commit();
      doc.recording.read();
    }
    logs.breaks("msg_id_unique");
  });

  test(`${mode}: a checkout is not taken for the current state`, () => {
    const { logs, a, exchange } = pair({ mode });
    const past = a.frontiers();
    a.getMap("map").set("key", 1);
    exchange();
    a.checkout(past);
    a.recording.read();
    logs.passes();
  });
}

test("a monitor notices edits without a subscription, and outlives its document's end", (context) => {
  context.mock.timers.enable({ apis: ["setTimeout", "Date"] });
  const logs = new Logs();
  const doc = replica(logs, "a", 1, { mode: "monitor", onError: assert.ifError });
  const wait = () => Array.from({ length: 50 }, () => context.mock.timers.tick(1000));
  for (const count of [1, 2]) {
    doc.getText("text").insert(0, "x");
    wait();
    assert.equal(logs.events("a", "state").length, count);
  }
  doc.free();
  wait();
  assert.equal(logs.events("a").length, 2);
});
