// The packed recorders, bundled for a browser. CHROMIUM names the browser.

import assert from "node:assert/strict";
import { test } from "node:test";

import { build } from "esbuild";
import { chromium } from "playwright-core";
import * as Y from "yjs";

import { record } from "../../../recorders/js/src/yjs.js";
import { Logs } from "../support.js";

// The other three are imported to show that they need nothing of Node's.
const APPLICATION = `
  import * as Y from "yjs";
  import { record } from "crdtcheck-recorders/yjs";
  import "crdtcheck-recorders/automerge";
  import "crdtcheck-recorders/automerge-repo";
  import "crdtcheck-recorders/loro";

  const ydoc = new Y.Doc();
  globalThis.result = new Promise((resolve) => {
    const write = (lines) => resolve({ lines, update: [...Y.encodeStateAsUpdate(ydoc)] });
    record(ydoc, { Y, node: "browser", write, mode: "monitor", quiet: 10 });
  });
  ydoc.getText("text").insert(0, "é😀".repeat(100), { bold: true });
  ydoc.getMap("map").set("nested", new Y.Map([["bytes", Uint8Array.of(1)]]));
`;

test("a monitor in Chromium, minified, agrees with one in Node", async (context) => {
  const stdin = { contents: APPLICATION, resolveDir: "target/applications" };
  const { outputFiles } = await build({ stdin, bundle: true, minify: true, write: false });
  const browser = await chromium.launch({ executablePath: process.env.CHROMIUM });
  context.after(() => browser.close());
  const page = await browser.newPage();
  await page.addScriptTag({ content: outputFiles[0].text });
  const { lines, update } = await page.evaluate(() => globalThis.result);

  const [logs, ydoc] = [new Logs(), new Y.Doc()];
  logs.of("browser").write(lines);
  Y.applyUpdate(ydoc, Uint8Array.from(update));
  record(ydoc, { ...logs.of("node"), mode: "monitor" }).read();
  assert.deepEqual(Object.keys(logs.events("browser")[0].digest), ["map", "text"]);
  logs.passes();
});
