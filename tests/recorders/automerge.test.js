import assert from "node:assert/strict";
import fs from "node:fs";
import { test } from "node:test";

import * as example from "../../examples/recorders/automerge.js";
import { recorder } from "../../recorders/js/src/automerge.js";
import { A, randomEdit } from "./automerge-edits.js";
import { IS_OLDEST, Logs, SEEDS, random } from "./support.js";

const { version: VERSION } = JSON.parse(
  fs.readFileSync("node_modules/@automerge/automerge/package.json"),
);
const START = () => ({ text: "hi", list: [1, 2], count: new A.Counter(5), map: {} });
// A change's time goes into its hash, and hashes order the heads.
const AT_ZERO = { time: 0 };
// Random runs meet the faults that Automerge has in keeping its JavaScript object up to date.
const NO_CACHE = { cache: false };

class Replica {
  constructor(logs, node, actor, options) {
    this.record = recorder({ Automerge: A, ...logs.of(node), ...options });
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

/** The last read of the whole document. */
const lastRead = (logs, node) => logs.events(node, "read").findLast(isWhole).value;
const isWhole = ({ event, object, value }) => event === "read" && !object && value;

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
    return Object.assign(new Replica(logs, node, actor(), NO_CACHE), {
      node,
      saved: A.save(A.init()),
    });
  });
  replicas[0].change((doc) => Object.assign(doc, START(), { past: [] }));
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
      take(A.changeAt(it.doc, scope, AT_ZERO, (doc) => doc.past?.push(step)).newDoc);
    };
    const reload = () => {
      if (below(2)) it.record = recorder({ ...logs.of(it.node), ...NO_CACHE });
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

const RANDOM = { skip: IS_OLDEST && "3.0.0 panics in these runs, with or without a recorder" };

for (const seed of SEEDS) {
  test(`a correct random run converges, with its reads judged (seed ${seed})`, RANDOM, () => {
    const { logs } = randomRun(seed);
    const report = logs.passes("converged", "--allow", "hidden_edits");
    assert.equal(report.rules.declared_order, "holds");
    assert.ok(report.counts.reads_held_to_reference > 30);
    logs.passesInWindows(seed, "--partial", "--allow", "hidden_edits");
  });
}

test("in the random runs, changes do come before their deps", RANDOM, () => {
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
    return logs
      .events("b", "deliver")
      .flatMap(({ ranges }) => ranges)
      .join(" ");
  };
  assert.deepEqual([third, second, third].map(delivered), [
    "aa,1,1",
    ...Array(2).fill("aa,1,1 aa,2,2"),
  ]);
  assert.deepEqual(
    logs.events("b", "receive").map(({ ranges }) => ranges),
    [[["aa", 3, 1]]],
  );
  logs.passes();
});

test("opening a long history takes a few lines, also for the replica that made it", () => {
  let doc = A.from({ text: "" });
  for (let at = 0; at < 1500; at++) doc = A.change(doc, (it) => A.splice(it, ["text"], at, 0, "x"));
  const logs = new Logs();
  recorder(logs.of("author"))(doc);
  recorder(logs.of("reader"))(A.load(A.save(doc)));
  for (const node of ["author", "reader"]) assert.equal(logs.events(node).length, 4);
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

for (const [key, value] of Object.entries({ text: "ih", list: [2, 1], count: 0, map: { a: 1 } })) {
  test(`a tampered read of /${key} is caught on its line`, () => {
    const { logs } = pair();
    const line = logs.tamper("b", isWhole, (read) => (read.value[key] = value));
    const finding = logs.breaks("read_matches_reference");
    assert.deepEqual([finding.node, finding.line], ["b", line]);
    assert.ok(finding.text.includes(`/${key}`), finding.text);
  });
}

test("the loser of a conflict must be among a map's values, and must not be shown", () => {
  const conflicted = () => {
    const { logs, a, b, exchange } = pair();
    a.change((doc) => (doc.map.key = 1));
    b.change((doc) => (doc.map.key = 2));
    exchange();
    assert.equal(logs.passes().rules.read_matches_reference, "holds");
    return logs;
  };
  const [shown, lost] = [conflicted(), conflicted()];
  shown.tamper("a", isWhole, (read) => (read.value.map.key = 1));
  lost.tamper(
    "a",
    (event) => event.values,
    (read) => (read.values.key = [2]),
  );
  for (const logs of [shown, lost]) logs.breaks("read_matches_reference");
});

test("the digest covers marks, which have no reads", () => {
  const { logs, a } = pair();
  for (const end of [1, 2])
    a.change((doc) => A.mark(doc, ["text"], { start: 0, end }, "bold", true));
  const digests = logs.events("a", "state").map(({ digest }) => JSON.stringify(digest));
  assert.equal(new Set(digests).size, 3);
});

test("a JavaScript object that differs from its document is caught, unless `cache` is off", () => {
  for (const cache of [undefined, false]) {
    const { logs, b } = pair({ cache });
    b.doc.map.stray = "set outside a change";
    b.record.read(b.doc);
    if (cache === false) logs.passes();
    else
      assert.match(logs.breaks("sec_convergence").text, /b \(JavaScript object\)[^]*\/map\/stray/);
  }
});

test("the example's recorder looks at the JavaScript object only on request", () => {
  for (const cache of [undefined, true]) {
    const [logs, doc] = [new Logs(), A.from({ map: {} })];
    doc.map.stray = 1;
    example.recorder({ ...logs.of("a"), cache })(doc);
    assert.equal(logs.check().verdict, cache ? "violated" : "converged");
  }
});

test("an overwritten element outlives its delete, and is judged beside its list", () => {
  const { logs, a, b, exchange } = pair();
  a.change((doc) => (doc.list[0] = 7));
  b.change((doc) => doc.list.splice(0, 1, 3));
  exchange();
  assert.deepEqual(a.doc.list.toSorted(), [2, 3, 7]);
  assert.deepEqual(lastRead(logs, "a").list, [3, 2]);
  assert.equal(logs.passes().rules.read_matches_reference, "holds");
  logs.tamper(
    "a",
    ({ event, object }) => event === "read" && object,
    (read) => (read.value = {}),
  );
  logs.breaks("read_matches_reference");
});

test("conflicting counters are each judged from their own initial value", () => {
  const { logs, a, b, exchange } = pair(NO_CACHE);
  a.change((doc) => (doc.map.n = new A.Counter(1)));
  b.change((doc) => (doc.map.n = new A.Counter(10)));
  exchange();
  a.change((doc) => doc.map.n.increment(5));
  exchange();
  assert.deepEqual(logs.events("b", "read").at(-1).values, { n: [6, 15] });
  assert.equal(
    logs.passes("converged", "--allow", "hidden_edits").rules.read_matches_reference,
    "holds",
  );
});

test("elements of several characters and overwritten text, as other bindings make, pass", () => {
  const { logs, a, exchange } = pair(NO_CACHE);
  const [backend, text] = [A.getBackend(a.doc), A.getObjectId(a.doc, "text")];
  a.change(() => backend.insert(text, 1, "long"));
  assert.equal(lastRead(logs, "a").text, "hlongi");
  a.change(() => backend.put(text, 0, "H"));
  exchange();
  logs.passes();
});

test(
  "after a change that cannot be decoded, the log says so and only digests are judged",
  { skip: IS_OLDEST },
  () => {
    const { logs, a, b, exchange } = pair();
    a.change((doc) => doc.list.push(2n ** 62n));
    exchange();
    b.change((doc) => doc.list.push("after it"));
    exchange();
    assert.equal(logs.events("a", "note").length, 1);
    assert.equal(logs.passes().rules.read_matches_reference, "skipped");
  },
);

test("history from before the recording passes, and is held to the reference if it is adopted", () => {
  const first = A.from(START(), "01");
  const edited = (actor) => A.change(A.clone(first, actor), (doc) => doc.list.unshift(actor));
  const merged = A.change(A.merge(edited("02"), edited("03")), (doc) => doc.list.splice(0, 2));
  for (const adopts of [true, false]) {
    const logs = new Logs();
    const [a, b] = [
      ["a", first],
      ["b", merged],
    ].map(([node, old]) => {
      const replica = new Replica(logs, node);
      replica.doc = replica.record(adopts ? replica.record.adopt(A.clone(old)) : A.clone(old));
      replica.change((doc) => A.splice(doc, ["text"], 1, 0, node));
      return replica;
    });
    a.merge(b);
    b.merge(a);
    if (adopts) assert.equal(logs.passes("consistent").rules.read_matches_reference, "holds");
    else assert.equal(logs.passes().rules.read_matches_reference, "skipped");
  }
});

test("a change made at earlier heads may arrive before what its author had applied", () => {
  const { logs, a, b, exchange } = pair();
  const heads = A.getHeads(a.doc);
  a.change((doc) => doc.list.push(3));
  a.doc = a.record(A.changeAt(a.doc, heads, (doc) => A.splice(doc, ["text"], 1, 0, "x")).newDoc);
  b.doc = b.record(A.applyChanges(b.doc, A.getAllChanges(a.doc).slice(-1))[0]);
  assert.deepEqual([lastRead(logs, "b").text, lastRead(logs, "b").list], ["hxi", [1, 2]]);
  exchange();
  assert.equal(logs.passes().rules.read_matches_reference, "holds");
});

test("a key that is deleted at earlier heads keeps its later value", () => {
  const { logs, a, exchange } = pair(NO_CACHE);
  a.change((doc) => (doc.map.key = 1));
  const heads = A.getHeads(a.doc);
  a.change((doc) => (doc.map.key = 2));
  a.doc = a.record(A.changeAt(a.doc, heads, (doc) => delete doc.map.key).newDoc);
  exchange();
  assert.equal(lastRead(logs, "b").map.key, 2);
  logs.passes();
});

test("an outdated value or a view is not taken for the current state", () => {
  const { logs, a, exchange } = pair();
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
  assert.equal(logs.events("a", "read").length, 0);
  for (const it of [a, b]) it.record.read(it.doc);
  assert.ok(logs.events("a").every((event) => event.doc === "notes"));
  assert.equal(logs.passes().counts.reads_held_to_reference, 2);
});

const isKnownVersion = { skip: IS_OLDEST || VERSION !== "3.5.0" };

test("Automerge 3.5.0 is caught showing the loser of two counters", isKnownVersion, () => {
  const { logs, a, b, exchange } = pair();
  a.change((doc) => (doc.map.n = new A.Counter(1)));
  b.change((doc) => (doc.map.n = new A.Counter(10)));
  exchange();
  a.change((doc) => doc.map.n.increment(5));
  exchange();
  assert.deepEqual([a.doc.map.n.value, b.doc.map.n.value], [6, 15]);
  logs.breaks("sec_convergence");
});
