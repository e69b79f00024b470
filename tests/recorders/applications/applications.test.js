// Two real applications, with the recorders installed from their package. Run .ci/steps/packages.

import assert from "node:assert/strict";
import { test } from "node:test";

import { CLIENTS, Run } from "./run.js";

const APPLICATIONS = {
  "y-websocket": { server: "y-websocket-server.cjs", client: "y-websocket-client.js" },
  "automerge-repo": { server: "automerge-repo-server.js", client: "automerge-repo-client.js" },
};
const AGREEMENT = ["--deny", "agreement"];

async function begin(run) {
  await Promise.all(["server", ...CLIENTS].map((node) => run.start(node)));
  await run.join(...CLIENTS);
  await work(run);
}

async function work(run) {
  for (let round = 0; round < 3; round++) await run.edit(...CLIENTS);
  await run.settle(...CLIENTS);
  await run.all(["server", ...CLIENTS], "read");
}

/** An offline spell, a client that is killed with an unsent edit, and a server that is killed. */
async function hardTimes(run) {
  await run.ask("cat", "disconnect");
  await run.edit(...CLIENTS);
  await run.edit(...CLIENTS);
  await run.join("cat");
  await work(run);

  await run.ask("ben", "flush");
  await run.all(["ben"], "disconnect");
  await run.ask("ben", "freeze");
  await run.edit(...CLIENTS);
  await run.crash("ben");
  await run.start("ben");
  await run.join("ben");
  await work(run);

  await run.all(CLIENTS, "disconnect");
  await run.edit(...CLIENTS);
  await run.restartServer();
  await run.join(...CLIENTS);
  await work(run);
}

for (const [name, scripts] of Object.entries(APPLICATIONS)) {
  const scenario = (title, play) => {
    test(`${name}: ${title}`, { timeout: 600_000 }, (context) => play(new Run(context, scripts)));
  };

  scenario("a correct run passes in both modes, whole and in windows", async (run) => {
    await begin(run);
    await hardTimes(run);
    const { full, monitor } = await run.finish();
    // The edit that died with ben reaches nobody.
    const { rules } = full.passes("consistent", ...AGREEMENT);
    for (const rule of [
      "agreement",
      "durability",
      "delivery_has_a_cause",
      "read_matches_reference",
    ]) {
      assert.equal(rules[rule], "holds", rule);
    }
    monitor.passes("converged", ...AGREEMENT);
    for (const seed of [1, 2, 3, 4]) {
      full.passesInWindows(seed, "--partial");
      monitor.passesInWindows(seed);
    }
  });

  scenario("recording can begin on a document that has a history", async (run) => {
    run.isRecorded = false;
    await begin(run);
    await run.all(CLIENTS, "flush");
    await run.all(CLIENTS, "disconnect");
    run.isRecorded = true;
    await Promise.all(["ann", "ben"].map((node) => run.crash(node).then(() => run.start(node))));
    await run.restartServer();
    await run.join(...CLIENTS);
    await work(run);
    const { full, monitor } = await run.finish();
    assert.deepEqual([...full.texts.keys()], ["ann", "ben", "server"]);
    for (const logs of [full, monitor]) logs.passes("converged", ...AGREEMENT);
  });

  scenario("an update that the server drops is named", async (run) => {
    await begin(run);
    await run.ask("server", "dropUpdate");
    await run.edit("ann");
    await run.until(() => run.ask("server", "hasDropped"));
    for (const logs of Object.values(await run.finish())) {
      assert.match(logs.breaks("agreement", ...AGREEMENT).text, /ann/);
    }
  });

  scenario("a chunk that the storage drops is named", async (run) => {
    await begin(run);
    await run.all(["ben", "cat"], "disconnect");
    await run.ask("server", "flush");
    await run.ask("server", "loseWrites");
    await run.edit("ann");
    await run.settle("ann");
    await run.ask("server", "flush");
    await run.ask("ann", "disconnect");
    await run.restartServer();
    await run.join("ben", "cat");
    const { full, monitor } = await run.finish();
    assert.equal(full.breaks("durability").node, "server");
    assert.match(monitor.breaks("agreement", ...AGREEMENT).text, /ann/);
  });

  scenario("an id that two clients share is named", async (run) => {
    await begin(run);
    await run.ask("cat", "disconnect");
    await run.ask("cat", "takeId", await run.ask("ann", "id"));
    await run.edit("ann", "cat");
    await run.edit("ann");
    await run.settle("ann", "ben");
    for (const logs of Object.values(await run.finish())) {
      const { text } = logs.breaks("msg_id_unique");
      assert.ok(text.includes("ann") && text.includes("cat"), text);
    }
  });

  scenario("a value that is changed in place is named by its key", async (run) => {
    await begin(run);
    await hardTimes(run);
    await run.ask("ben", "mutate");
    await work(run);
    const { full, monitor } = await run.finish();
    for (const [logs, ...flags] of [
      [full],
      [full.tail(), "--partial"],
      [monitor],
      [monitor.tail()],
    ]) {
      const { text } = logs.breaks(/^(sec_convergence|read_matches_reference)$/, ...flags);
      assert.ok(text.includes("ben") && text.includes("/theme"), text);
    }
  });
}
