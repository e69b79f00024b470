import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { test } from "node:test";

import { Logs } from "./support.js";

const PAGE = fs.readFileSync("docs/recording.md", "utf8");
const blocks = (language) =>
  PAGE.split("```" + language + "\n").slice(1).map((rest) => rest.split("```")[0]);

for (const file of ["automerge.js", "yjs.js"]) {
  test(`the documented application converges with a copy of ${file} alone`, (context) => {
    const folder = fs.mkdtempSync(path.join(os.tmpdir(), "recorders-"));
    context.after(() => fs.rmSync(folder, { recursive: true }));
    const inside = (...names) => path.join(folder, ...names);
    fs.symlinkSync(path.resolve("node_modules"), inside("node_modules"));
    fs.copyFileSync(path.join("examples/recorders", file), inside(file));
    fs.writeFileSync(inside("package.json"), '{"type":"module"}');
    fs.writeFileSync(inside("app.js"), blocks("js").find((code) => code.includes(`./${file}`)));
    execFileSync(process.execPath, ["app.js"], { cwd: folder });

    const logs = new Logs();
    for (const node of ["alice", "bob"]) {
      logs.of(node).write(fs.readFileSync(inside("logs", `${node}.jsonl`), "utf8"));
    }
    logs.passes();
  });
}

test("the documented trace for other languages converges", () => {
  const logs = new Logs();
  logs.of("all").write(blocks("json")[0]);
  const { verdict, rules } = logs.check();
  assert.deepEqual([verdict, rules.read_matches_reference], ["converged", "holds"]);
});
