// Makes reports with the real binary and opens them, watching for requests and errors.

import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

import { chromium } from "playwright-core";

const folder = mkdtempSync(join(tmpdir(), "crdtcheck-"));
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM });
let reports = 0;

export async function close() {
  await browser.close();
  rmSync(folder, { recursive: true });
}

/** The URL of the report on a file, or on an array of events. */
export function report(trace) {
  const output = join(folder, `${reports++}.html`);
  const isFile = typeof trace === "string";
  const input = isFile ? "" : trace.map((event) => JSON.stringify(event) + "\n").join("");
  const args = ["check", isFile ? trace : "-", "-o", output];
  const run = spawnSync("target/debug/crdtcheck", args, { input, encoding: "utf8" });
  assert.ok(run.status === 0 || run.status === 1, run.error ?? run.stderr);
  return pathToFileURL(output).href;
}

/** Shows each report to `look`, and fails if one asks for anything or logs anything. */
export async function visit(traces, options, look) {
  const page = await browser.newPage({ viewport: { width: 1200, height: 900 }, ...options });
  const trouble = [];
  page.on("request", (request) => trouble.push(request.url()));
  page.on("console", (message) => trouble.push(message.text()));
  page.on("pageerror", (error) => trouble.push(error.message));
  for (const trace of traces) {
    const url = report(trace);
    await page.goto(url);
    await look(page, typeof trace === "string" ? trace : url, trouble);
    assert.deepEqual(trouble.splice(0), [url]);
  }
  await page.close();
}

/** Runs in the page: pairs of labels that overlap, and labels that leave their diagram. */
export function misplacedLabels() {
  const wrong = [];
  for (const svg of document.querySelectorAll(".plot svg")) {
    const frame = svg.getBoundingClientRect();
    const boxes = [...svg.querySelectorAll("text")].map((text) => {
      // Unlike the client rectangle, this box leaves out the halo.
      const { x, y, width, height } = text.getBBox();
      const { e, f } = text.getCTM();
      return { text: text.textContent, left: x + e, top: y + f, right: x + e + width, bottom: y + f + height };
    });
    boxes.forEach((one, index) => {
      const isInside = one.left >= 0 && one.top >= 0 && one.right <= frame.width && one.bottom <= frame.height;
      if (!isInside || one.right === one.left) wrong.push([one.text]);
      for (const other of boxes.slice(0, index)) {
        const across = Math.min(one.right, other.right) - Math.max(one.left, other.left);
        const down = Math.min(one.bottom, other.bottom) - Math.max(one.top, other.top);
        if (across > 0 && down > 0) wrong.push([one.text, other.text]);
      }
    });
  }
  return wrong;
}

/** Runs in the page: the page's luminance, and the least contrast of any text by WCAG 2. */
export function colours() {
  const canvas = document.createElement("canvas").getContext("2d", { willReadFrequently: true });
  const luminance = (layers) => {
    for (const layer of layers) {
      canvas.fillStyle = layer;
      canvas.fillRect(0, 0, 1, 1);
    }
    const channels = [...canvas.getImageData(0, 0, 1, 1).data].map((value) => value / 255);
    const [red, green, blue] = channels.map((c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const behind = (node) => (node ? [...behind(node.parentElement), getComputedStyle(node).backgroundColor] : []);
  const hasText = (node) => [...node.childNodes].some((child) => child.nodeType === 3 && child.data.trim());
  const contrasts = [...document.querySelectorAll("main :not(script, title)")].filter(hasText).map((node) => {
    const { fill, color } = getComputedStyle(node);
    const pair = [luminance(behind(node)), luminance([node instanceof SVGElement ? fill : color])];
    return (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05);
  });
  return { page: luminance(behind(document.body)), contrast: Math.min(...contrasts) };
}
