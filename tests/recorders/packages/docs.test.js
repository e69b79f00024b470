// The manual's programs, run with the packed recorders.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import fs from "node:fs";
import path from "node:path";
import { test } from "node:test";

import { Logs } from "../support.js";

function blocks(page, language) {
  const text = fs.readFileSync(`docs/${page}.md`, "utf8");
  return text
    .split("```" + language + "\n")
    .slice(1)
    .map((rest) => rest.split("```")[0]);
}

function runIn(name, program, file, code, env) {
  const cwd = path.resolve("target/applications", `documented-${name}`);
  fs.rmSync(cwd, { recursive: true, force: true });
  fs.mkdirSync(cwd);
  fs.writeFileSync(path.join(cwd, file), code);
  const output = execFileSync(program, [file], { cwd, env, encoding: "utf8" });
  return { output, logs: () => Logs.from(path.join(cwd, "logs")) };
}

for (const name of ["yjs", "automerge"]) {
  test(`the documented application of ${name} converges`, () => {
    const isIt = (code) =>
      code.includes(`"crdtcheck-recorders/${name}"`) && code.includes("mkdirSync");
    runIn(name, process.execPath, "app.js", blocks("recording", "js").find(isIt)).logs().passes();
  });
}

test("the documented Python program logs the documented state, from the wheel", () => {
  const [python, site] = ["target/venv/bin/python", "target/applications/site"].map((it) =>
    path.resolve(it),
  );
  const wheel = fs.readdirSync("target/packages").find((name) => name.startsWith("crdtcheck_"));
  const install = ["install", "--no-index", "--no-deps", "--upgrade", "--target", site];
  execFileSync(python, ["-m", "pip", "--quiet", ...install, `target/packages/${wheel}`]);
  const { output } = runIn("python", python, "app.py", blocks("digests", "python")[0], {
    PYTHONPATH: site,
  });
  const [logged, documented] = [output, blocks("digests", "json")[0]].map((it) => JSON.parse(it));
  assert.deepEqual({ ...logged, time: 0 }, { ...documented, time: 0 });
});

test("the documented trace for other languages converges", () => {
  const logs = new Logs();
  logs.of("all").write(blocks("recording", "json").at(-1));
  const { verdict, rules } = logs.check();
  assert.deepEqual([verdict, rules.read_matches_reference], ["converged", "holds"]);
});
