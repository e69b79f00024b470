// Drives one run of an application: a server and three clients, each a process on 127.0.0.1.
// Every step waits for its outcome and never for a time, so a slow machine changes nothing.

import { fork } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { Logs } from "../support.js";

/** A copy of this folder, in which the packed recorders are installed. */
const INSTALLED = process.env.APPLICATIONS ?? "target/applications";
const MODES = ["full", "monitor"];
export const CLIENTS = ["ann", "ben", "cat"];

export class Run {
  folder = fs.mkdtempSync(path.join(os.tmpdir(), "applications-"));
  isRecorded = true;
  #processes = new Map();
  #round = 0;
  #port;
  #url;

  constructor(context, { server, client }) {
    this.scripts = { server, client };
    this.signal = context.signal;
    for (const mode of MODES) fs.mkdirSync(path.join(this.folder, mode));
    context.after(async () => {
      await Promise.all([...this.#processes.keys()].map((node) => this.#kill(node)));
      fs.rmSync(this.folder, { recursive: true });
    });
  }

  async ask(node, command, argument) {
    this.#processes.get(node).child.send({ command, argument });
    return this.#answer(node);
  }

  async #answer(node) {
    const { child, died } = this.#processes.get(node);
    const [reply] = await Promise.race([once(child, "message"), died]);
    if (reply === null || typeof reply !== "object") throw new Error(`${node} has died`);
    return reply.result;
  }

  all(nodes, command, argument) {
    return Promise.all(nodes.map((node) => this.ask(node, command, argument)));
  }

  async start(node) {
    const script = path.join(INSTALLED, this.scripts[node === "server" ? "server" : "client"]);
    const settings = { node, folder: this.folder, isRecorded: this.isRecorded };
    const child = fork(script, [JSON.stringify(settings)], { execArgv: [] });
    this.#processes.set(node, { child, died: once(child, "exit") });
    await this.#answer(node);
    if (node === "server") this.#port = await this.ask(node, "port");
  }

  async #kill(node) {
    const { child, died } = this.#processes.get(node);
    this.#processes.delete(node);
    child.kill("SIGKILL");
    await died;
  }

  async crash(node) {
    await this.ask(node, "freeze");
    await this.#kill(node);
  }

  /** A new server has a new port, so its clients must have disconnected. */
  async restartServer() {
    await this.ask("server", "flush");
    await this.crash("server");
    await this.start("server");
  }

  async join(...nodes) {
    for (const node of nodes) {
      await this.ask(node, "connect", this.#port);
      if (this.#url) await this.ask(node, "open", this.#url);
      else this.#url = await this.ask(node, "create");
      await this.settle(node);
    }
  }

  edit(...nodes) {
    return this.all(nodes, "edit", this.#round++);
  }

  async until(holds) {
    while (!(await holds())) await sleep(20, undefined, { signal: this.signal });
  }

  /** Waits until these clients and the server have applied the same edits. */
  settle(...nodes) {
    let polls = 0;
    return this.until(async () => {
      // automerge-repo never resends what it sent into a closing socket, until the next connection.
      if (++polls % 200 === 0) {
        await this.all(nodes, "disconnect");
        await this.all(nodes, "connect", this.#port);
      }
      return new Set(await this.all(["server", ...nodes], "version")).size === 1;
    });
  }

  /** Has every living process log its state, and returns the logs of each mode. */
  async finish() {
    await this.all([...this.#processes.keys()], "read");
    await Promise.all([...this.#processes.keys()].map((node) => this.#kill(node)));
    return Object.fromEntries(MODES.map((mode) => [mode, Logs.from(path.join(this.folder, mode))]));
  }
}
