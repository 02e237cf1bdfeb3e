import fc from "fast-check";
import { expect, test } from "vitest";
import {
  canonicalPath,
  fileName,
  folderOf,
  isUnder,
  locationOf,
  pathAt,
  spellLike,
  unsupportedScheme,
} from "../../lake/paths.js";

const SEEDED = { seed: 1, numRuns: 2000 };
const text = fc.string({ unit: fc.constantFrom(..."a2F5c%%#?\\\t. 中+".split(""), "%25", "%2e", "%E4", "%2F", "😀") });

test.each([
  ["file:/x/y", "/x/y"],
  ["file:///x/y/", "/x/y"],
  ["FILE://localhost/x//y", "/x/y"],
  ["//x/./y", "/x/y"],
  ["file:///", "/"],
  ["s3a://b//x/", "s3://b/x"],
  ["s3://b/../../x", "s3://b/x"],
  ["hdfs://host:9000//x", "hdfs://host:9000/x"],
  ["hdfs:///x", "hdfs:///x"],
  ["file:///%E4%B8%AD%20文/p=50%/a+b", "/中 文/p=50%/a+b"],
  ["/p=a%2520b/f", "/p=a%2520b/f"],
  ["/p=a#b?c/f", "/p=a%23b%3Fc/f"],
  ["/p=a\\b/../c/f", "/p=a/c/f"],
  ["/p=s3://x/f", "/p=s3:/x/f"],
])("%s is %s", (path, canonical) => expect(canonicalPath(path)).toBe(canonical));

test("a canonical path is its own canonical path, in every spelling", () => {
  const path = fc.tuple(fc.constantFrom("/", "file:/", "s3a://b/"), fc.array(text)).map(([a, b]) => a + b.join("/"));
  fc.assert(
    fc.property(path, fc.constantFrom("/e", "file:/e", "file:///e", "s3a://e/e"), (written, example) => {
      expect(canonicalPath(canonicalPath(written))).toBe(canonicalPath(written));
      expect(locationOf(spellLike(written, example))).toBe(locationOf(written));
    }),
    SEEDED,
  );
});

test("every name that a folder can hold has a path", () => {
  fc.assert(
    fc.property(text, (name) => void expect(locationOf(pathAt(`/t/x${name}`))).toBe(`/t/x${name}`)),
    SEEDED,
  );
});

test.each([
  ["file:/t/a", "/t/", true],
  ["s3a://b/t/p=../f", "s3://b/t", true],
  ["/a b/f", "file:///a%20b", true],
  ["/x/../t/f", "/x/../t", true],
  ["/t", "/t", false],
  ["/t2/a", "/t", false],
  ["/t/p=a/../../u/f", "/t", false],
  ["/t/p=a%2F..%2F..%2Fu/f", "/t", false],
  ["/t/p=a\\%2e%2e\\..\\u/f", "/t", false],
  ["/t/p=a/../f", "/t", false],
  ["s3://t/a", "/t", false],
  ["/t/a", "", false],
])("%s under %s: %s", (path, folder, under) => expect(isUnder(path, folder)).toBe(under));

test.each([
  ["/t/f", "file:/t/e", "file:/t/f"],
  ["file:/t/f", "file:///t/e", "file:///t/f"],
  ["file:///t/f", "/t/e", "/t/f"],
  ["s3://b/f", "s3a://b/e", "s3a://b/f"],
  ["s3a://b/f", "file:///e", "s3://b/f"],
  ["hdfs:///t/f", "hdfs:/t/e", "hdfs:/t/f"],
  ["hdfs:///t/f", "hdfs://lake/t/e", "hdfs:///t/f"],
  ["hdfs://lake/t/f", "hdfs:///t/e", "hdfs://lake/t/f"],
])("%s spelled like %s is %s", (path, example, spelled) => expect(spellLike(path, example)).toBe(spelled));

test("splits a path into its folder and name", () => {
  expect(["file:/t//f/", "/f", "/", "s3a://b/f", "s3://b"].map(folderOf)).toEqual(["/t", "/", "/", "s3://b", "s3://b"]);
  expect(["hdfs:///f", "hdfs://lake/f"].map(folderOf)).toEqual(["hdfs:///", "hdfs://lake"]);
  expect(fileName("s3a://b/t/part-1_0003.parquet")).toBe("part-1_0003.parquet");
});

test("names the scheme that it cannot reach", () => {
  expect(["/t", "file:/t", "s3a://b/t"].map(unsupportedScheme)).toEqual([undefined, undefined, undefined]);
  expect(unsupportedScheme("hdfs://lake/t")).toBeUndefined();
  expect(unsupportedScheme("oss://b/t")).toContain("oss://b/t is on oss");
});
