// node write.js LOGGER FOLDER ROUNDS [WRONG]: logs a counter's run on two nodes through a real logger.
// Every round is right only in its place. In the round WRONG, a read is off by one.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import pino from "pino";
import roll from "pino-roll";
import winston from "winston";
import DailyRotateFile from "winston-daily-rotate-file";

const [name, folder, rounds, wrong] = process.argv.slice(2);

function withWinston(node, format, options) {
  const transport = new DailyRotateFile({
    dirname: folder,
    filename: `${node}-%DATE%.log`,
    maxSize: "2k",
    maxFiles: 1000,
    ...options,
  });
  const logger = winston.createLogger({ format, transports: [transport] });
  return { log: (event) => logger.info({ message: "crdt", ...event }), end: () => logger.end() };
}

async function withPino(node, options) {
  const stream = await roll({ file: join(folder, node), size: "3k", ...options });
  await once(stream, "ready");
  const logger = pino(stream);
  return { log: (event) => logger.info(event), end: () => stream.end() };
}

/** The lines have no time stamps. With `flag` "w", the writer goes on at its old offset. */
function withLogrotate(node, directives, flag = "a") {
  const [path, config, state] = [`${node}.log`, `.${node}.conf`, `.${node}.state`].map((file) =>
    join(folder, file),
  );
  const settings = ["rotate 1000", ...directives].join("\n");
  fs.writeFileSync(config, `${path} {\n${settings}\n}\n`, { mode: 0o644 });
  let file = fs.openSync(path, flag);
  let lines = 0;
  return {
    log(event) {
      fs.writeSync(file, `${JSON.stringify(event)}\n`);
      if (++lines % 25 > 0) return;
      execFileSync("logrotate", ["--force", "--state", state, config]);
      if (directives.includes("copytruncate")) return;
      fs.closeSync(file);
      file = fs.openSync(path, flag);
    },
    end: () => fs.closeSync(file),
  };
}

const { combine, json, timestamp } = winston.format;
const loggers = {
  "winston-daily-rotate-file": (node) =>
    withWinston(node, combine(timestamp(), json()), {
      zippedArchive: true,
      createSymlink: true,
      symlinkName: `current-${node}.log`,
    }),
  "winston-daily-rotate-file without stamps": (node) =>
    withWinston(node, json(), { auditFile: join(folder, `${node}-audit.json`) }),
  "pino-roll": (node) => withPino(node, { symlink: node === "a" }),
  "pino-roll with dates": (node) => withPino(node, { frequency: "daily", dateFormat: "yyyy-MM-dd" }),
  logrotate: (node) => withLogrotate(node, ["create", "compress", "delaycompress"]),
  "logrotate with olddir": (node) =>
    withLogrotate(node, ["create", "compress", "olddir kept", "createolddir"]),
  "logrotate with copytruncate": (node) => withLogrotate(node, ["copytruncate"]),
  "logrotate with copytruncate and zeros": (node) =>
    withLogrotate(node, ["copytruncate", "compress"], "w"),
};

const [a, b] = [await loggers[name]("a"), await loggers[name]("b")];
for (let id = 1; id <= Number(rounds); id++) {
  a.log({ node: "a", event: "broadcast", id, op: { type: "increment" } });
  a.log({ node: "a", event: "deliver", id });
  b.log({ node: "b", event: "deliver", id });
  b.log({ node: "b", event: "read", value: id === Number(wrong) ? id + 1 : id });
  // winston compresses a file without waiting for the last lines that it has queued for it.
  await sleep(15);
}
await sleep(200);
a.end();
b.end();
