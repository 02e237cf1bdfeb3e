import { describe, expect, test } from "vitest";
import { PartialColumns } from "../../../lake/merge/merger.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

describe("encodings", () => {
  const encodingsIn = (path: string) =>
    bench.py<string[]>(`
      file = pq.read_metadata("${path}")
      groups = map(file.row_group, range(file.num_row_groups))
      sorted({name for group in groups for at in range(file.num_columns) for name in group.column(at).encodings})`);
  const UNKNOWN_TO_SPARK = ["BYTE_STREAM_SPLIT", "DELTA_LENGTH_BYTE_ARRAY"];

  test.each([
    ["written anew", `compression="snappy"`, ["DELTA_LENGTH_BYTE_ARRAY"]],
    [
      "copied",
      `compression="zstd", use_dictionary=False, column_encoding={"s": "DELTA_LENGTH_BYTE_ARRAY", "x": "BYTE_STREAM_SPLIT"}`,
      UNKNOWN_TO_SPARK,
    ],
  ])("pages that are %s have only those that Spark 3.3 reads, unless all are allowed", async (_, options, wider) => {
    const bucket = await bench.py(`
      rng = np.random.default_rng(0)
      table = pa.table({"k": range(70_000), "s": [rng.bytes(8).hex() for _ in range(70_000)], "x": rng.random(70_000)})
      bucket(table.schema, ["k"], [write(table, ${options})])`);
    const narrow = await bench.merge(bucket);
    const wide = await bench.merge(bucket, { encodings: "all" });
    const unknownIn = async (path: string) =>
      (await encodingsIn(path)).filter((name) => UNKNOWN_TO_SPARK.includes(name));
    expect(await unknownIn(narrow.output)).toEqual([]);
    expect(await unknownIn(wide.output)).toEqual(wider);
    expect(
      await bench.py(`[pq.read_table(path).equals(table) for path in ("${narrow.output}", "${wide.output}")]`),
    ).toEqual([true, true]);
    expect(narrow.bytes).toBeLessThan(1.05 * wide.bytes);
  });
});

const rowsOf = (path: string) =>
  bench.py(`
    import vortex
    path = "${path}"
    (vortex.open(path).to_arrow().read_all() if path.endswith("vortex") else pq.read_table(path)).to_pydict()`);

describe("with skip_merge_on_read", () => {
  test.each([
    ["parquet", 3],
    ["vortex", 3],
    ["parquet", 150],
  ])("every row stays, by key and then by age, in %s from %i files", async (format, files) => {
    const { rows, ...bucket } = await bench.py(`
      tables = [{"k": [n % 3, 4, 4], "op": ["delete", "insert", "update"], "v": [n, n, -n]} for n in range(${files})]
      tables[-1]["added"] = [1, 2, 3]
      whole = pa.concat_tables(map(pa.table, tables), promote_options="default")
      files = [native(table, "${format}") for table in tables]
      bucket(whole.schema, ["k"], files) | {"rows": whole.sort_by("k").to_pydict()}`);
    Object.assign(bucket.table, { keepsEveryRow: true, changeColumn: "op" });
    const { output, rowsOut } = await bench.merge(bucket, { dropDeletes: true }, format);
    expect(rowsOut).toEqual(3 * files);
    expect(await rowsOf(output)).toEqual(rows);
    expect(await bench.lakesoul([output]), "for a reader that merges").toEqual(await bench.lakesoul(bucket.inputs));
  });

  test("one key may have more rows than a row group", async () => {
    const bucket = await bench.py(`
      halves = [pa.table({"k": np.zeros(200_000, int), "v": np.arange(200_000) + start}) for start in (0, 200_000)]
      bucket(halves[0].schema, ["k"], list(map(write, halves)))`);
    bucket.table.keepsEveryRow = true;
    const { output } = await bench.merge(bucket);
    expect(await bench.py(`pq.read_table("${output}").equals(pa.concat_tables(halves))`)).toBe(true);
    expect(await bench.py(`pq.read_metadata("${output}").num_row_groups`)).toBe(2);
  });

  test("a partial upsert is not joined to the rows beneath it, which readers would then see differently", async () => {
    const bucket = await bench.py(
      `bucket({"k": pa.int64(), "v": pa.int64()}, ["k"], [write({"k": [1], "v": [2]}), write({"k": [1]})])`,
    );
    bucket.table.keepsEveryRow = true;
    await expect(bench.merge(bucket)).rejects.toThrow(PartialColumns);
  });
});

test.each([
  ["parquet", 4, 50],
  ["vortex", 4, 50],
  ["parquet", 100, 2],
])("ranges of rows cut %s from %i files without a key at any place", async (format, files, each) => {
  const bucket = await bench.py(`
    whole = pa.table({"v": range(200), "l": [[str(row)] * (row % 3) for row in range(200)]})
    parts = [whole.slice(start, ${each}) for start in range(0, ${files * each}, ${each})]
    bucket(whole.schema, [], [${format === "vortex" ? `native(part, "vortex")` : "write(part, row_group_size=20)"} for part in parts])`);
  for (const [from, to] of [
    [0, 1],
    [1, 50],
    [50, 50],
    [25, 199],
    [171, 999],
    [200, 300],
  ] as const) {
    const { output, rowsIn, rowsOut } = await bench.merge(bucket, { rows: { from, to } }, format);
    const expected = await bench.py(`whole[${from}:${to}].to_pydict()`);
    expect(rowsIn).toEqual(expected.v.length);
    expect(rowsOut).toEqual(expected.v.length);
    expect(await rowsOf(output)).toEqual(expected);
  }
});
