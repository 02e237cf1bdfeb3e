/** The check by hashes on its own, in this process: the row-by-row check would hide what it gets wrong. */
import { readFileSync, writeFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { expectationOf } from "../../../lake/check/expectation.js";
import { BeyondDuckDB, DuckDB } from "../../../lake/check/hashes/duckdb.js";
import { hashOutput } from "../../../lake/check/hashes/output.js";
import { withScanner } from "../../../lake/check/hashes/scanner.js";
import { Flag, Winners } from "../../../lake/check/hashes/winners.js";
import { withFiles } from "../../../lake/check/open.js";
import { newScratchPath } from "../../../lake/merge/process/scratch.js";
import { openStore } from "../../../lake/storage/index.js";
import { pagesOf } from "../merge/support/in-process.js";
import { type Bucket, workbench } from "../merge/support/workbench.js";

const bench = workbench();
const context = {
  store: openStore({}),
  scratch: newScratchPath(),
  report() {},
  reserve: async () => {},
  borrowCore: async () => undefined,
};

async function expected(bucket: Bucket) {
  const expectation = await expectationOf(context, bench.request(bucket));
  expect(expectation.method).toBe("hashes");
  return expectation;
}

async function found(bucket: Bucket, output: string) {
  const plan = await expected(bucket);
  const hashed = await withFiles(context, [output], "output", ([file]) =>
    withScanner(context, Promise.resolve(), (scanner) => hashOutput(scanner, bench.request(bucket), plan, file!)),
  );
  return { ...hashed, isExpected: String(hashed.hash) === plan.checksum };
}

test.each([
  ["pa.float64()", "[0.0, -0.0, None, *A([0x7FF8 << 48, (0x7FF8 << 48) + 1, -(0x8 << 48)]).view(pa.float64())]"],
  ["pa.float32()", "[0.0, -0.0, None]"],
  ["pa.decimal128(38, 0)", "[0, -1, 2**64 + 1, None]"],
  ["pa.string()", `["", None, "a", "a\\0"]`],
  ["pa.timestamp('ns', 'UTC')", "[1000, 1001]"],
  ["pa.time64('ns')", "[1000, 1001]"],
  ["pa.list_(pa.int64())", "[None, [], [None], [0], [0, 0], [None, None], [1, 2], [2, 1]]"],
  ["pa.list_(pa.list_(pa.float64()))", "[[], [[]], [None], [[None]], [[1, 2]], [[1], [2]], [[0.0]], [[-0.0]]]"],
  ["pa.struct({'a': pa.int64(), 'A': pa.int64()})", "[None, {}, {'a': 1}, {'A': 1}, {'a': 0, 'A': 0}]"],
  ["pa.list_(pa.struct({'a': pa.int64()}))", "[[None], [{}], [{'a': 0}]]"],
  [
    "pa.map_(pa.string(), pa.string())",
    "[None, [], [('a', None)], [('a', '')], [('', 'a')], [('a', 'b'), ('c', 'd')], [('c', 'd'), ('a', 'b')]]",
  ],
])("values of %s that DuckDB's own hash or types could confuse have different checksums", async (type, values) => {
  const { table, inputs } = await bench.py(`
    bucket({"v": ${type}}, [], [write({"v": A([value], ${type})}) for value in ${values}])`);
  const checksums = new Set();
  for (const input of inputs) checksums.add((await expected({ table, inputs: [input] })).checksum);
  expect(checksums.size).toBe(inputs.length);
});

test.each([16, 14, 13, 12])(
  "keys of %i bytes that differ only late in each eight are all told apart",
  async (length) => {
    const bucket = await bench.py(`
    keys = [f"abcd{first:04}{'x' * ${length - 9}}{chr(last)}" for first in range(400) for last in range(40, 120)]
    bucket({"k": pa.string()}, ["k"], [write({"k": keys})])`);
    expect((await expected(bucket)).rows).toBe(32_000);
  },
);

test("values that differ in their 8th and 16th bytes have different checksums", async () => {
  // DuckDB gives these two one hash.
  const { table, inputs } = await bench.py(`
    bucket({"v": pa.binary()}, [], [write({"v": [(b"1234567" + last) * 2]}) for last in (b"\\x01", b"\\x81")])`);
  const [first, second] = [
    await expected({ table, inputs: [inputs[0]] }),
    await expected({ table, inputs: [inputs[1]] }),
  ];
  expect(first.checksum).not.toBe(second.checksum);
});

describe("an output of the same values", () => {
  const outputOf = async (keys: string, input: string, output: string, keepsEveryRow = false) => {
    const [bucket, path] = await bench.py(`
      table = pa.table(${input})
      [bucket(table.schema, ${keys}, [write(table)]), write(pa.table(${output}), row_group_size=300_000)]`);
    return found({ ...bucket, table: { ...bucket.table, keepsEveryRow } }, path);
  };

  test("differs when two rows swap their last column", async () => {
    const hashed = await outputOf(`["k"]`, `{"k": [1, 2], "v": [1, 2]}`, `{"k": [1, 2], "v": [2, 1]}`);
    expect(hashed.isExpected).toBe(false);
  });

  test("differs in another order, without a key", async () => {
    expect((await outputOf("[]", `{"v": [1, 2, 3]}`, `{"v": [1, 3, 2]}`)).isExpected).toBe(false);
  });

  test("differs when the rows of one key change places, where every row stays", async () => {
    const hashed = await outputOf(`["k"]`, `{"k": [1, 1], "v": [1, 2]}`, `{"k": [1, 1], "v": [2, 1]}`, true);
    expect(hashed.isExpected).toBe(false);
  });

  test.each([
    ["a NULL comes last", `{"k": [1, 2, None], "j": [1, 1, 1]}`],
    ["the second column falls", `{"k": [1, 2, 2, 3], "j": [1, 2, 1, 1]}`],
    ["a key repeats", `{"k": [1, 2, 2, 3], "j": [1, 1, 1, 1]}`],
    ["0.0 comes before -0.0", `{"k": [-2.0, -1.0, 0.0, -0.0], "j": [1, 1, 1, 1]}`],
    ["two pieces are each in order", `{"k": np.arange(600_000) % 300_000, "j": np.arange(600_000)}`],
  ])("is not sorted when %s", async (_, rows) => {
    expect((await outputOf(`["k", "j"]`, rows, rows)).isSorted).toBe(false);
  });
});

test("a flipped bit in the levels of a struct's first field shows, though DuckDB would go by the last", async () => {
  const [bucket, output] = await bench.py(`
    rows = pa.table({"v": [{"a": None, "b": None}, None] * 4})
    [bucket(rows.schema, [], [write(rows)]), write(rows, compression="none", use_dictionary=False)]`);
  const bytes = readFileSync(output);
  const [page] = await pagesOf(output);
  bytes[page!.start + page!.length + 5]! ^= 1;
  writeFileSync(output, bytes);
  expect((await found(bucket, output)).isExpected).toBe(false);
});

test("the newest hashes win as in a plain map, through the scratch file too", async () => {
  const [rows, keys] = [300_000, 70_000];
  const columns = [0, 1, 2].map(() => new Int32Array(2 * rows));
  const model = new Map<number, number[]>();
  for (let row = 0; row < rows; row++) {
    const key = Math.imul(row, 2_654_435_761) % keys;
    const words = [(row << 2) | Flag.isHeld | (row % 7 ? 0 : Flag.isDelete), (row << 2) | (row % 3 ? 0 : Flag.isHeld)];
    columns[0]!.set([key >> 3, key], 2 * row);
    words.forEach((word, group) => columns[group + 1]!.set([word, ~word], 2 * row));
    model.set(key, [words[0]!, words[1]! & Flag.isHeld ? words[1]! : (model.get(key)?.[1] ?? words[1]!)]);
  }
  const live = [...model.values()].filter(([first]) => !(first! & Flag.isDelete));
  const xor = live.flat().reduce((all, word) => all ^ word);
  const winners = new Winners(rows, 2, false, `${bench.folder}/hashes`);
  winners.add(columns);
  const hash = (BigInt(xor >>> 0) << 32n) | BigInt((xor & ~Flag.all) >>> 0);
  expect(await winners.checksum(() => {})).toEqual({ rows: live.length, hash });
  winners.close();
});

test.each([
  "SELECT * FROM read_text('/etc/hostname')",
  "SET enable_external_access = true",
  "SET autoinstall_known_extensions = true",
])("DuckDB refuses %s", async (sql) => {
  await expect((await DuckDB.start()).rows(sql)).rejects.toThrow(BeyondDuckDB);
});

test("DuckDB may neither download nor load an extension", async () => {
  const names = ["enable_external_access", "autoinstall_known_extensions", "autoload_known_extensions"];
  const sql = `SELECT ${names.map((name) => `current_setting('${name}')`)}`;
  expect(await (await DuckDB.start()).rows(sql)).toEqual([[false, false, false]]);
});
