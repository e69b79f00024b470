// The packages as their users get them. Run .ci/steps/packages, which builds them first.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";

const packed = (pattern) =>
  path.resolve(
    "target/packages",
    fs.readdirSync("target/packages").find((it) => pattern.test(it)),
  );
const PYTHON = path.resolve("target/venv/bin/python");

function emptyFolder(context) {
  const cwd = fs.mkdtempSync(path.join(os.tmpdir(), "packages-"));
  context.after(() => fs.rmSync(cwd, { recursive: true }));
  return {
    cwd,
    run: (program, ...words) => execFileSync(program, words, { cwd, encoding: "utf8" }),
  };
}

/** The command must need nothing else, and its exit codes must come through. */
function worksIn(cwd, command) {
  const code = (...words) => spawnSync(path.join(cwd, command), words, { cwd, env: {} }).status;
  const broken = path.resolve("traces/broken/sec_convergence.jsonl");
  assert.equal(code("generate", "--datatype", "rga", "--events", "100", "-o", "run.jsonl"), 0);
  assert.deepEqual(
    ["run.jsonl", broken, "missing"].map((file) => code("check", file)),
    [0, 1, 2],
  );
}

test("the npm package's binary runs in an empty folder", (context) => {
  const { cwd, run } = emptyFolder(context);
  run("npm", "install", "--prefix", ".", "--offline", "--no-audit", packed(/^crdtcheck-\d.*tgz$/));
  worksIn(cwd, "node_modules/.bin/crdtcheck");
});

test("the wheel's binary runs in an empty environment", (context) => {
  const { cwd, run } = emptyFolder(context);
  run(PYTHON, "-m", "venv", "--without-pip", ".");
  run(
    PYTHON,
    "-m",
    "pip",
    "--python",
    "bin/python",
    "install",
    "--no-index",
    packed(/^crdtcheck-.*whl$/),
  );
  worksIn(cwd, "bin/crdtcheck");
});

test("the recorders load both ways, with no library beside them", (context) => {
  const { run } = emptyFolder(context);
  run("npm", "install", "--prefix", ".", "--offline", "--no-audit", packed(/^crdtcheck-recorders/));
  for (const load of ["require", "import"]) {
    const script = `(async () => {
      for (const name of ["yjs", "automerge", "automerge-repo", "loro"]) {
        console.log(...Object.keys(await ${load}("crdtcheck-recorders/" + name)));
      }
    })()`;
    const output = run(process.execPath, "--no-experimental-require-module", "--eval", script);
    assert.equal(output, "record\nrecorder\nrecord\nrecord\n");
  }
});

test("the types fit each library, and refuse a wrong option, in both kinds of module", () => {
  const source = `
    import * as Automerge from "@automerge/automerge";
    import type { Repo } from "@automerge/automerge-repo" with { "resolution-mode": "import" };
    import { LoroDoc } from "loro-crdt";
    import * as Y from "yjs";
    import { recorder } from "crdtcheck-recorders/automerge";
    import { record as recordRepo } from "crdtcheck-recorders/automerge-repo";
    import { record as recordLoro } from "crdtcheck-recorders/loro";
    import { record } from "crdtcheck-recorders/yjs";

    declare const repo: Repo;
    const options = { node: "a", write: console.log };
    record(new Y.Doc(), { ...options, Y, mode: "monitor" }).read();
    recordRepo(repo, { ...options, Automerge }).stop();
    recordLoro(new LoroDoc(), options).saved();
    export const count: number = recorder(options)(Automerge.from({ count: 1 })).count;
    // @ts-expect-error
    record(new Y.Doc(), { ...options, mode: "moniter" });
    // @ts-expect-error
    export const text: string = recorder(options).read(Automerge.from({ count: 1 })).count;
  `;
  const files = ["mts", "cts"].map((kind) => `target/applications/types.${kind}`);
  for (const file of files) fs.writeFileSync(file, source);
  const flags = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext"];
  const { status, stdout } = spawnSync("node_modules/.bin/tsc", [...flags, ...files]);
  assert.deepEqual([String(stdout), status], ["", 0]);
});

test("every package has the crate's version", () => {
  const [, version] = /^version = "(.*)"/m.exec(fs.readFileSync("Cargo.toml", "utf8"));
  const names = fs.readdirSync("target/packages");
  assert.deepEqual(
    names.map((name) => name.includes(`-${version}`)),
    Array(4).fill(true),
  );
});
