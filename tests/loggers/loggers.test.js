// Checks and follows what real loggers write. CRDTCHECK names another binary.

import assert from "node:assert/strict";
import { execFile, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const binary = process.env.CRDTCHECK ?? here("../../target/debug/crdtcheck");
const ROUNDS = 81;

function check(folder) {
  return JSON.parse(spawnSync(binary, ["check", folder, "--format=json"]).stdout);
}

function essence({ verdict, counts, findings, warnings, errors }) {
  return { verdict, counts, findings, warnings, errors };
}

/** Runs the logger while its folder is followed, and returns the follower's report. */
async function follow(logger, folder, wrong) {
  const words = ["check", folder, "--follow", "--format=json"];
  const follower = spawn(binary, words, { stdio: ["ignore", "pipe", "ignore"] });
  const [report, exit] = [text(follower.stdout), once(follower, "exit")];
  try {
    await promisify(execFile)(process.execPath, [here("write.js"), logger, folder, ROUNDS, wrong]);
  } finally {
    follower.kill("SIGINT");
  }
  await exit;
  return JSON.parse(await report);
}

for (const logger of [
  "winston-daily-rotate-file",
  "winston-daily-rotate-file without stamps",
  "pino-roll",
  "pino-roll with dates",
  "logrotate",
  "logrotate with olddir",
  "logrotate with copytruncate",
  "logrotate with copytruncate and zeros",
]) {
  for (const wrong of [0, 50]) {
    test(`${logger}, ${wrong ? "with a wrong read" : "a correct run"}`, async (context) => {
      const scratch = fs.mkdtempSync(join(tmpdir(), "crdtcheck-"));
      context.after(() => fs.rmSync(scratch, { recursive: true }));
      const [folder, copy] = [join(scratch, "logs"), join(scratch, "copy")];
      fs.mkdirSync(folder);

      const followed = await follow(logger, folder, wrong);
      const checked = check(folder);
      const files = fs.readdirSync(folder, { recursive: true }).filter((name) => name[0] !== ".");
      assert.ok(files.length > 10, `too few rotations: ${files}`);
      assert.deepEqual(essence(followed), essence(checked));

      fs.cpSync(folder, copy, { recursive: true, verbatimSymlinks: true });
      for (const report of [checked, check(copy)]) {
        assert.equal(report.counts?.events, 4 * ROUNDS, JSON.stringify(report));
        assert.deepEqual(
          [report.findings.map((finding) => finding.message), report.warnings],
          [wrong ? ["b read 51, but its deliveries add up to 50"] : [], []],
        );
      }
    });
  }
}
