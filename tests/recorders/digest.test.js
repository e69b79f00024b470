import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { test } from "node:test";

import { Digester } from "../../recorders/js/src/common/digest.js";
import { portableSha256 } from "../../recorders/js/src/common/sha256.js";
import { canonical, plain } from "../../recorders/js/src/common/values.js";

const digest = (value, hashKeys) =>
  JSON.parse(JSON.stringify(new Digester(hashKeys).digest(value)));
const keyed = (count, value) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`k${1000 + at}`, value(at)]));

/** The paths at which two digests differ. */
function differences(one, other, path = "") {
  if (typeof one !== "object" || typeof other !== "object") return one === other ? [] : [path];
  const keys = new Set([...Object.keys(one), ...Object.keys(other)]);
  return [...keys].flatMap((key) => differences(one[key], other[key], `${path}/${key}`));
}

test("the SHA-256 for browsers equals Node's, around every edge of a block", () => {
  for (let length = 0; length < 200; length++) {
    const text = "é😀x".repeat(length % 3) + "y".repeat(length);
    assert.equal(portableSha256(text), createHash("sha256").update(text).digest("hex"));
  }
});

test("values that differ have different texts, and the order of keys makes no difference", () => {
  const values = [
    1,
    "1",
    1.5,
    NaN,
    Infinity,
    null,
    [],
    {},
    [1],
    { 0: 1 },
    Uint8Array.of(1),
    "\ud800",
  ];
  const texts = [...values, "\ufffd", new Date(1), JSON.parse('{"__proto__":1}')]
    .map(plain)
    .map(canonical);
  assert.equal(new Set(texts).size, texts.length);
  assert.equal(canonical({ b: -0, a: 0.5 }), '{"a":x3fe0000000000000,"b":0}');
});

test("a digest names the path of a difference, to four levels", () => {
  const nested = (leaf) => ({ title: "t", a: [0, { b: { c: { d: leaf } } }] });
  assert.deepEqual(differences(digest(nested(1)), digest(nested(2))), ["/a/1/b/c"]);
});

test("where the keys are too many, it names a range of them", () => {
  const [one, other] = [-1, 333].map((odd) => digest({ map: keyed(1600, (at) => at === odd) }));
  assert.deepEqual(differences(one, other), ["/map/k1300..k1399"]);
});

test("a digest stays under 1,600 bytes, whatever the document", () => {
  for (const count of [1, 3, 9, 40, 75, 300]) {
    const wide = keyed(count, () => keyed(count, () => [1, 2, 3]));
    for (const value of [wide, { ["語".repeat(count * 9)]: wide }]) {
      assert.ok(Buffer.byteLength(JSON.stringify(digest(value))) < 1600);
    }
  }
});

test("with hashKeys no key shows, and another secret gives other hashes and versions", () => {
  const value = { diagnosis: { [`patient`]: true }, many: keyed(500, () => 1) };
  assert.doesNotMatch(JSON.stringify(digest(value, true)), /diagnosis|patient|many|k1/);
  const settings = [false, true, "one", "other"];
  assert.equal(new Set(settings.map((it) => new Digester(it).version("1:1;"))).size, 4);
  assert.equal(new Set(settings.map((it) => digest(true, it))).size, 3);
});
