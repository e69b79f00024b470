import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { after, test } from "node:test";

import { close, colours, misplacedLabels, visit } from "./harness.js";

after(close);

const CAUSAL = "traces/broken/causal_delivery.jsonl";
const RESTART = "traces/valid/restart.jsonl";
const SHIPPED = ["broken", "valid"].flatMap((kind) =>
  readdirSync(`traces/${kind}`).map((name) => `traces/${kind}/${name}`),
);
const HEADER = { format: "crdt-trace/1", local_delivery: "implicit" };

/** Every node adds a value and passes it on, in rounds; at the end each reads nonsense. */
function crowded(names, rounds) {
  const events = [HEADER];
  for (let round = 0; round < rounds; round++) {
    for (const node of names) {
      const id = `${node}${round}`;
      events.push({ node, event: "broadcast", id, op: { type: "add", value: id } });
      events.push(...names.filter((other) => other !== node).map((other) => ({ node: other, event: "deliver", id })));
    }
  }
  return [...events, ...names.map((node) => ({ node, event: "read", value: [node] }))];
}

const selectedLine = (page) => page.locator(".event.selected .line").first().textContent();
const pastLines = async (page) => (await page.locator(".event.past .line").allTextContents()).sort();
const eventOn = (page, line) => page.locator(".event", { has: page.getByText(line, { exact: true }) }).first();
const unfold = (page) => page.evaluate(() => document.querySelectorAll("details").forEach((one) => (one.open = true)));

test("labels neither overlap nor leave their diagram", async () => {
  const wide = ["W".repeat(90), "中文".repeat(20), "🙂".repeat(12), "﷽".repeat(9), "مرحبا", "i"];
  await visit([...SHIPPED, crowded(wide, 2), crowded(["a", "b", "c"], 60)], {}, async (page, name) => {
    await unfold(page);
    assert.ok((await page.locator(".space text").count()) > 0, name);
    assert.deepEqual(await page.evaluate(misplacedLabels), [], name);
  });
});

test("a finding opens with its fault selected and its causal past lit", async () => {
  await visit([CAUSAL], {}, async (page) => {
    assert.equal(await selectedLine(page), "L6");
    assert.deepEqual(await pastLines(page), ["L2", "L3", "L4"]);
    assert.equal(await page.locator(".pane .source").textContent(), '{"node":"carol","event":"deliver","id":"m2"}');
    assert.match(await page.locator(".causes").textContent(), /alice to line 2, bob to line 4/);
    assert.ok(await page.locator(".cone").isVisible());
  });
});

test("the keyboard reaches every event and leaves the diagram again", async () => {
  await visit([CAUSAL], {}, async (page) => {
    await page.locator("summary").focus();
    const steps = "Tab L6,ArrowRight L7,ArrowRight L7,s L2,End L5,ArrowDown L4,ArrowLeft L3,ArrowUp L2,Home L2";
    for (const [key, line] of steps.split(",").map((step) => step.split(" "))) {
      await page.keyboard.press(key);
      assert.equal(await selectedLine(page), line, key);
      assert.equal(await page.locator(":focus .line").textContent(), line, key);
    }
    await page.keyboard.press("Escape");
    assert.equal(await page.locator(".selected, .past").count(), 0);
    await page.keyboard.press("Enter");
    assert.equal(await selectedLine(page), "L2");
    await page.keyboard.press("Tab");
    assert.equal(await page.locator(":focus").textContent(), "3");
    await page.keyboard.press("Enter");
    assert.equal(await selectedLine(page), "L3");
  });
});

test("a wrong read stands beside the reference state, with the difference marked", async () => {
  const trace = [
    HEADER,
    { node: "a", event: "broadcast", id: 1, op: { type: "add", value: "tea" } },
    { node: "a", event: "broadcast", id: 2, op: { type: "add", value: "figs" } },
    { node: "a", event: "read", value: ["tea", "rice"] },
  ];
  await visit([trace], {}, async (page) => {
    const [reference, observed] = [page.locator(".reference"), page.locator(".observed")];
    assert.equal(await reference.locator("code").textContent(), '["figs","tea"]');
    assert.equal(await observed.locator("del").textContent(), '"rice"');
    assert.equal((await reference.boundingBox()).y, (await observed.boundingBox()).y);
    await eventOn(page, "L2").locator("use").click();
    assert.equal(await reference.locator("code").textContent(), '["tea"]');
    assert.match(await observed.textContent(), /not read/);
  });
});

test("merges get arrows, and a restart cuts the past off", async () => {
  await visit([RESTART], {}, async (page) => {
    assert.equal(await page.locator(".arrow.transfer").count(), 2);
    await eventOn(page, "L6").locator("use").click();
    assert.deepEqual(await pastLines(page), []);
    assert.equal(await page.locator(".reference code").textContent(), "[]");
    await page.keyboard.press("ArrowRight");
    assert.deepEqual(await pastLines(page), ["L2", "L3", "L6"]);
  });
});

test("users' text stays text wherever it is shown", async () => {
  const names = ["</script><img src=x>", '"><svg onload=alert(1)>', "<!--<script>", "`<u>`&lt;\u202e\u0000"];
  const trace = crowded(names, 1).map((event) => (event.node ? { ...event, doc: "</title><u>" } : event));
  await visit([trace], {}, async (page) => {
    await unfold(page);
    await page.waitForFunction(() => document.querySelectorAll("figure:not(:has(.pane))").length === 0);
    const shown = await page.evaluate(() =>
      [...document.querySelectorAll(".event")].map((mark) => {
        mark.dispatchEvent(new Event("click"));
        return mark.closest("figure").querySelector(".what").textContent;
      }),
    );
    for (const name of [...names.slice(0, 3), "`<u>`&lt;\\u202e\\u0000"]) {
      assert.ok(shown.some((sentence) => sentence.startsWith(name)), name);
    }
    assert.equal(await page.locator("img, u, [onload], script:not([type])").count(), 1);
    assert.ok(!(await page.locator("main").textContent()).includes("\u202e"));
  });
});

test("the page's policy refuses anything that is added to it", async () => {
  await visit([CAUSAL], {}, async (page, _, trouble) => {
    const refused = await page.evaluate(async () => {
      const script = document.createElement("script");
      script.textContent = "document.title = 'ran'";
      document.body.append(script);
      const fetched = await fetch("data:,x").then(() => true, () => false);
      return !fetched && document.title !== "ran";
    });
    assert.ok(refused);
    assert.match(trouble.splice(1).join(), /Content Security Policy/);
  });
});

test("all text is legible in light and in dark", async () => {
  const traces = [CAUSAL, RESTART, "traces/broken/rga_id_order.jsonl"];
  for (const colorScheme of ["light", "dark"]) {
    await visit(traces, { colorScheme }, async (page, name) => {
      const { page: background, contrast } = await page.evaluate(colours);
      assert.equal(background > 0.5 ? "light" : "dark", colorScheme);
      assert.ok(contrast >= 4.5, `${name} in ${colorScheme}: ${contrast}`);
    });
  }
});

test("in a narrow window only the diagram scrolls sideways, to its fault", async () => {
  await visit([CAUSAL, crowded(["a".repeat(200), "b"], 30)], { viewport: { width: 360, height: 700 } }, async (page) => {
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
    const [frame, fault] = await Promise.all([".scroll", ".selected use"].map((s) => page.locator(s).first().boundingBox()));
    assert.ok(fault.x > frame.x && fault.x + fault.width < frame.x + frame.width);
  });
});

test("verdict, finding and diagram need no script", async () => {
  await visit([CAUSAL], { javaScriptEnabled: false }, async (page) => {
    assert.match(await page.locator("h1").innerText(), /Violated/);
    assert.match(await page.locator(".finding").innerText(), /without first delivering.*hold "m2" back/s);
    assert.ok(await page.locator(".event.fault use").isVisible());
    assert.equal(await page.locator(".arrow").count(), 4);
    assert.equal(await page.locator(".pane").count(), 0);
  });
});
