import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";

import * as A from "@automerge/automerge";

import { recorder } from "../../examples/recorders/automerge.js";
import { Logs, SEEDS, random } from "./support.js";

const { version: VERSION } = JSON.parse(
  fs.readFileSync("node_modules/@automerge/automerge/package.json"),
);
const START = () => ({ text: "hi", list: [1, 2], count: new A.Counter(5), map: {} });
// A change's time goes into its hash, and hashes order the heads.
const AT_ZERO = { time: 0 };

class Replica {
  constructor(logs, node, actor, options) {
    this.record = recorder({ ...logs.of(node), ...options });
    this.doc = A.init(actor);
  }

  change(edit) {
    this.doc = this.record(A.change(this.doc, AT_ZERO, edit));
  }

  merge(other) {
    this.doc = this.record(A.merge(this.doc, other.doc));
  }
}

/** Two replicas that both have the first change. */
function pair(options) {
  const logs = new Logs();
  const [a, b] = [new Replica(logs, "a", "aa", options), new Replica(logs, "b", "bb", options)];
  a.change((doc) => Object.assign(doc, START()));
  b.merge(a);
  const exchange = () => [a.merge(b), b.merge(a)];
  return { logs, a, b, exchange };
}

function lastRead(logs, node, path) {
  return logs.events(node).findLast((event) => event.path === path).value;
}

/** Every map, list, text and counter below `parent`, with the way to it. */
function* places(parent, path = []) {
  for (const key of Array.isArray(parent) ? parent.keys() : Object.keys(parent).sort()) {
    const value = parent[key];
    const here = [...path, key];
    if (typeof value === "string") yield ["text", here];
    else if (A.isCounter(value)) yield ["counter", here];
    else if (Array.isArray(value) || value?.constructor === Object) {
      yield [Array.isArray(value) ? "list" : "map", here];
      yield* places(value, here);
    }
  }
}

function randomEdit(before, { below, pick }) {
  const value = () =>
    pick([
      ...[below(100), -0.5, 1e-7, NaN, null, true, "né😀", new A.ImmutableString("fixed")],
      ...[new Date(below(1e9)), Uint8Array.of(below(256)), new A.Counter(below(9) - 4)],
      ...[[1, [2]], { x: "in", y: new A.Counter(1) }],
    ]);
  const [kind, path] = pick([["map", []], ...places(A.toJS(before))]);
  return (doc) => {
    const target = path.reduce((parent, key) => parent[key], doc);
    const at = below((target.length ?? 0) + 1);
    const rest = target.length - at;
    const span = { start: at, end: at + below((rest || 0) + 1) };
    const edits = {
      text: [
        () => A.splice(doc, path, at, 0, pick(["x", "word", "😀", "e\u0301", "👩‍👩‍👧", '"\n'])),
        () => A.splice(doc, path, at, Math.min(rest, 2), pick(["", "y"])),
        () => A.mark(doc, path, { ...span, expand: pick(["both", "none"]) }, "bold", below(2)),
        () => A.unmark(doc, path, span, "bold"),
        () => A.splitBlock(doc, path, at, { type: "p" }),
      ],
      list: [
        () => target.splice(at, 0, value(), value()),
        () => rest > 0 && target.splice(at, 1),
        () => rest > 0 && !A.isCounter(target[at]) && (target[at] = value()),
      ],
      counter: [() => target.increment(below(9) - 4)],
      map: [() => (target[pick(["x", "y"])] = value()), () => delete target[pick(["x", "y"])]],
    };
    pick(edits[kind])();
  };
}

function sync(one, other) {
  const states = [A.initSyncState(), A.initSyncState()];
  for (let turn = 0, quiet = 0; quiet < 2; turn = 1 - turn) {
    const [from, to] = turn ? [one, other] : [other, one];
    let message, doc;
    [states[turn], message] = A.generateSyncMessage(from.doc, states[turn]);
    quiet = message ? 0 : quiet + 1;
    if (!message) continue;
    [doc, states[1 - turn]] = A.receiveSyncMessage(to.doc, states[1 - turn], message);
    to.doc = to.record(doc);
  }
}

/** Three replicas edit, and get each other's changes in every way that Automerge offers. */
function randomRun(seed) {
  const [logs, chance] = [new Logs(), random(seed)];
  const { below, pick } = chance;
  let actors = 0;
  const actor = () => (below(2 ** 16) * 2 ** 16 + actors++).toString(16).padStart(8, "0");
  const replicas = ["a", "b", "c"].map((node) => {
    return Object.assign(new Replica(logs, node, actor()), { node, saved: A.save(A.init()) });
  });
  replicas[0].change((doc) => Object.assign(doc, START()));
  const sent = A.getAllChanges(replicas[0].doc);
  let waited = 0;

  for (let step = 0; step < 120; step++) {
    const [it, other] = [pick(replicas), pick(replicas)];
    const heads = A.getHeads(it.doc);
    const take = (doc) => (it.doc = it.record(doc));
    const some = () => Array.from({ length: 3 }, () => pick(sent.slice(-8)));
    const share = (make) => () => {
      make();
      sent.push(...A.getChangesSince(it.doc, heads));
    };
    const edit = share(() => it.change(randomEdit(it.doc, chance)));
    const editThePast = () => {
      const past = A.getChangesMetaSince(it.doc, []).map((change) => [change.hash]);
      const scope = pick(past.length > 0 ? past : [[]]);
      // Richer edits meet bugs in Automerge 3.5.0's changeAt, up to panics.
      take(A.changeAt(it.doc, scope, AT_ZERO, (doc) => (doc.past = [step])).newDoc);
    };
    const reload = () => {
      if (below(2)) it.record = recorder(logs.of(it.node));
      take(A.load(it.saved, actor()));
    };
    const rare = [share(editThePast), share(() => take(A.emptyChange(it.doc, AT_ZERO))), reload];
    pick([
      ...Array(8).fill(edit),
      () => take(A.applyChanges(it.doc, some())[0]),
      () => take(A.loadIncremental(it.doc, Buffer.concat(some()))),
      () => take(A.loadIncremental(it.doc, other.saved)),
      () => it !== other && it.merge(other),
      () => it !== other && sync(it, other),
      () => (it.saved = A.save(it.doc)),
      pick(rare),
    ])();
    waited += A.getMissingDeps(it.doc, []).length;
  }
  for (const it of replicas) it.doc = it.record(A.applyChanges(it.doc, sent.toReversed())[0]);
  return { logs, waited };
}

for (const seed of SEEDS) {
  test(`a correct random run converges, with its reads judged (seed ${seed})`, () => {
    const report = randomRun(seed).logs.passes();
    assert.equal(report.rules.read_matches_reference, "holds");
    assert.equal(report.rules.declared_order, "holds");
    assert.ok(report.counts.reads_held_to_reference > 40);
  });
}

test("in the random runs, changes do come before their deps", () => {
  assert.ok(SEEDS.some((seed) => randomRun(seed).waited > 0));
});

test("a change is delivered when it is applied, once, and not while it waits", () => {
  const { logs, a, b } = pair();
  const [second, third] = [1, 2].map(() => {
    a.change((doc) => doc.count.increment(1));
    return A.getLastLocalChange(a.doc);
  });
  const delivered = (change) => {
    b.doc = b.record(A.applyChanges(b.doc, [change])[0]);
    return logs.events("b").flatMap(({ event, id }) => (event === "deliver" ? [id[1]] : []));
  };
  assert.deepEqual([third, second, third].map(delivered), [[1], [1, 2, 3], [1, 2, 3]]);
  logs.passes();
});

test("two replicas that share an actor id are caught, though they never meet", () => {
  const { logs, a } = pair();
  const twin = new Replica(logs, "twin", "aa");
  twin.doc = twin.record.received(A.merge(twin.doc, a.doc));
  a.change((doc) => doc.list.push("a"));
  twin.change((doc) => doc.list.push("twin"));
  logs.breaks("msg_id_unique");
});

test("an actor id may be reused after a restart, but not on a stale copy", () => {
  for (const isStale of [false, true]) {
    const { logs, a, b, exchange } = pair();
    const saved = A.save(a.doc);
    a.change((doc) => doc.count.increment(1));
    exchange();
    a.record = recorder(logs.of("a"));
    a.doc = a.record.received(A.load(saved, "aa"));
    if (!isStale) a.doc = a.record.received(A.merge(a.doc, b.doc));
    a.change((doc) => doc.count.increment(2));
    if (isStale) logs.breaks("msg_id_unique");
    else logs.passes("consistent");
  }
});

for (const [path, value] of Object.entries({ "/text": "ih", "/list": [2, 1], "/count": 0 })) {
  test(`a tampered read of ${path} is caught on its line`, () => {
    const { logs } = pair();
    const line = logs.tamper("b", (event) => event.path === path, (read) => (read.value = value));
    const finding = logs.breaks("read_matches_reference");
    assert.deepEqual([finding.node, finding.line], ["b", line]);
  });
}

test("the digest covers map entries, marks and overwritten elements, which have no reads", () => {
  const { logs, a } = pair();
  a.change((doc) => (doc.map.key = 1));
  a.change((doc) => (doc.map.key = 2));
  a.change((doc) => A.mark(doc, ["text"], { start: 0, end: 1 }, "bold", true));
  a.change((doc) => (doc.list[0] = 7));
  a.change((doc) => (doc.list[0] = 8));
  assert.equal(new Set(logs.events("a").flatMap((event) => event.digest ?? [])).size, 6);
});

test("with `cache`, a JavaScript object that differs from its document is caught", () => {
  const { logs, b } = pair({ cache: true });
  logs.passes();
  b.doc.map.stray = "set outside a change";
  b.record.read(b.doc);
  logs.breaks("sec_convergence");
});

test("an overwritten element outlives its delete, and the rest of the list is judged", () => {
  const { logs, a, b, exchange } = pair();
  a.change((doc) => (doc.list[0] = 7));
  b.change((doc) => doc.list.splice(0, 1, 3));
  exchange();
  assert.deepEqual(a.doc.list.toSorted(), [2, 3, 7]);
  assert.deepEqual(lastRead(logs, "a", "/list"), [3, 2]);
  logs.passes();
});

test("conflicting counters are each judged from their own initial value", () => {
  const { logs, a, b, exchange } = pair();
  a.change((doc) => (doc.map.n = new A.Counter(1)));
  b.change((doc) => (doc.map.n = new A.Counter(10)));
  exchange();
  a.change((doc) => doc.map.n.increment(5));
  exchange();
  const reads = logs.events("b").filter((event) => event.path === "/map/n");
  assert.deepEqual(reads.slice(-2).map((read) => read.value), [6, 15]);
  logs.passes();
});

test("elements of several characters and overwritten text, as other bindings make, pass", () => {
  const { logs, a, exchange } = pair();
  const [backend, text] = [A.getBackend(a.doc), A.getObjectId(a.doc, "text")];
  a.change(() => backend.insert(text, 1, "long"));
  assert.equal(lastRead(logs, "a", "/text"), "hlongi");
  a.change(() => backend.put(text, 0, "H"));
  exchange();
  logs.passes();
});

test("after a change that cannot be decoded, the log says so and only digests are judged", () => {
  const { logs, a, b, exchange } = pair();
  a.change((doc) => doc.list.push(2n ** 62n));
  exchange();
  b.change((doc) => doc.list.push("after it"));
  exchange();
  assert.ok(logs.events("b").some(({ event }) => event === "note"));
  assert.deepEqual(lastRead(logs, "b", "/list"), [1, 2]);
  logs.passes();
});

test("history from before the recording passes once it is adopted, by any replicas", () => {
  const first = A.from(START(), "01");
  const edited = (actor) => A.change(A.clone(first, actor), (doc) => doc.list.unshift(actor));
  const merged = A.change(A.merge(edited("02"), edited("03")), (doc) => doc.list.splice(0, 2));
  for (const adopts of [true, false]) {
    const logs = new Logs();
    const [a, b] = [["a", first], ["b", merged]].map(([node, old]) => {
      const replica = new Replica(logs, node);
      replica.doc = replica.record(adopts ? replica.record.adopt(A.clone(old)) : A.clone(old));
      replica.change((doc) => A.splice(doc, ["text"], 1, 0, node));
      return replica;
    });
    a.merge(b);
    b.merge(a);
    if (adopts) assert.equal(logs.passes("consistent").rules.read_matches_reference, "holds");
    else logs.breaks("delivery_has_a_cause");
  }
});

test("a change made at earlier heads may arrive before what its author had applied", () => {
  const { logs, a, b, exchange } = pair();
  const heads = A.getHeads(a.doc);
  a.change((doc) => doc.list.push(3));
  a.doc = a.record(A.changeAt(a.doc, heads, (doc) => A.splice(doc, ["text"], 1, 0, "x")).newDoc);
  b.doc = b.record(A.applyChanges(b.doc, A.getAllChanges(a.doc).slice(-1))[0]);
  assert.deepEqual([lastRead(logs, "b", "/text"), lastRead(logs, "b", "/list")], ["hxi", [1, 2]]);
  exchange();
  logs.passes();
});

test("an outdated value or a view is not taken for the current state", () => {
  const { logs, a, exchange } = pair({ cache: true });
  const old = a.doc;
  a.doc = A.change(a.doc, (doc) => doc.count.increment(1));
  a.record.read(old);
  a.record.read(A.view(a.doc, A.getHeads(old)));
  a.record.read(a.doc);
  exchange();
  logs.passes();
});

test("with reads off, the state is logged only on request, under the document's name", () => {
  const { logs, a, b } = pair({ reads: false, doc: "notes" });
  assert.equal(logs.check().counts.reads, 0);
  for (const it of [a, b]) it.record.read(it.doc);
  assert.ok(logs.events("a").slice(1).every((event) => event.doc === "notes"));
  assert.equal(logs.passes().counts.reads_held_to_reference, 6);
});

const isKnownVersion = { skip: VERSION !== "3.5.0" };

test("Automerge 3.5.0 is caught showing the loser of two counters", isKnownVersion, () => {
  const { logs, a, b, exchange } = pair({ cache: true });
  a.change((doc) => (doc.map.n = new A.Counter(1)));
  b.change((doc) => (doc.map.n = new A.Counter(10)));
  exchange();
  a.change((doc) => doc.map.n.increment(5));
  exchange();
  assert.deepEqual([a.doc.map.n.value, b.doc.map.n.value], [6, 15]);
  logs.breaks("sec_convergence");
});
