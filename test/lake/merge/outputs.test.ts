import { readdirSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { MiB } from "../../../lake/merge/limits.js";
import { packageFile } from "../../../util/package-file.js";
import { CLIENT_TABLES } from "../../support/client-tables.js";
import { mergeHere, pagesOf } from "./support/in-process.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

const groupsOf = (path: string) =>
  bench.py<[rows: number, bytes: number][]>(`
    import judges
    judges.groups_of("${path}")`);

describe("row groups and pages close by the bytes that they hold", () => {
  test.each([
    ["a string", `"ab"`, `"x" * 4_200_000`],
    ["a string in a struct", `{"s": "ab"}`, `{"s": "x" * 4_200_000}`],
    ["a list", "[1]", "[1] * 300_000"],
  ])("one large value among 2.2 million small ones makes none small: %s", async (_, small, large) => {
    const bucket = await bench.py(`
      base = pa.table({"k": np.arange(2_200_000), "v": A([${small}]).take(np.zeros(2_200_000, int))})
      bucket(base.schema, ["k"], [write(base), write({"k": [1_000_000], "v": [${large}]}, use_dictionary=False)])`);
    const request = bench.request(bucket);
    await bench.merger.merge(request);
    expect((await groupsOf(request.output)).length).toBeLessThanOrEqual(12);
    const read = `
      read = _sync_reader(8192, 1, base.schema, ["file://${request.output}"], ["k"], [], []).read_all()
      [len(read), read["v"][1_000_000].as_py() == ${large}]`;
    expect(await bench.py(read)).toEqual([2_200_000, true]);
  });

  test.each([
    ["strings at one end of a row group", "texts.cast(pa.string())", "use_dictionary=False"],
    ["strings that a dictionary hides", "texts", "store_schema=False"],
    ["lists of those", "pa.ListArray.from_arrays(np.arange(len(texts) + 1), texts)", "store_schema=False"],
    [
      "lists of numbers",
      "pa.ListArray.from_arrays(np.r_[0, np.cumsum(np.where(picks, 12_500, 1))], np.arange(5_060_000))",
      "",
    ],
  ])("many large values among small ones make none large: %s", async (_, values, options) => {
    const bucket = await bench.py(`
      picks = np.r_[np.zeros(60_000, int), 1 + np.arange(400) % 30]
      texts = pa.DictionaryArray.from_arrays(picks, ["", *(f"{n:02}" * 50_000 for n in range(30))])
      file = write({"k": range(len(picks)), "v": ${values}}, ${options})
      whole = pq.read_table(file)
      bucket(whole.schema, ["k"], [file, write(whole.slice(7, 1))])`);
    const request = bench.request(bucket);
    await mergeHere(request, { sizes: { groupBytes: 8 * MiB, windowBytes: MiB, batchBytes: MiB / 2 } });
    const decoded = await bench.py<number[]>(`
      output = pq.ParquetFile("${request.output}")
      [output.read_row_group(group).nbytes for group in range(output.num_row_groups)]`);
    expect(Math.max(...decoded)).toBeLessThan(10 * MiB);
    expect(decoded.length).toBeLessThan(25);
    const pages = await pagesOf(request.output);
    expect(Math.max(...pages.map(({ uncompressedSize }) => uncompressedSize))).toBeLessThan(2.1 * MiB);
    expect(await bench.py(`output.read().equals(whole)`)).toBe(true);
  });

  test("a row group whose footer hides that it is too large is cut at the usual size", async () => {
    const bucket = await bench.py(`
      texts = pa.DictionaryArray.from_arrays(np.arange(700) % 3, [letter * 10**6 for letter in "abc"])
      bucket({"v": pa.string()}, [], [write({"v": texts}, store_schema=False, write_statistics=False)])`);
    const request = bench.request(bucket);
    await bench.merger.merge(request);
    expect((await groupsOf(request.output)).map(([rows]) => rows)).toEqual([268, 268, 164]);
  });
});

test("a value that no shorter one bounds does not go into the footer", async () => {
  const { bytes, output } = await bench.merge(
    await bench.py(`bucket({"v": pa.binary()}, [], [write({"v": [b"\\xff" * 10**6]})])`),
  );
  expect(bytes).toBeLessThan(2000);
  expect(await bench.py(`pq.read_table("${output}")["v"][0].as_py() == b"\\xff" * 10**6`)).toBe(true);
});

test.each([
  ["no cast", "pa.int32()", "snappy"],
  ["a cast", "pa.float64()", "snappy"],
  ["a rare codec", "pa.int32()", "brotli"],
])("no filter misses a NaN, with %s", async (_, type, codec) => {
  const bucket = await bench.py(`
    table = pa.table({"id": [1, 2, 3], "x": [5.0, 5.0, np.nan], "n": A([1, 2, 3], pa.int32())})
    bucket({"id": pa.int64(), "x": pa.float64(), "n": ${type}}, ["id"], [write(table[:2], compression="${codec}"), write(table[2:])])`);
  const { output } = await bench.merge(bucket);
  const [larger, other] = await bench.py(`
    import judges
    [judges.found("${output}", "x", *filter) for filter in ((">", 100), ("<>", 5))]`);
  // To DuckDB and LakeSoul a NaN is the greatest number.
  expect(larger).toEqual({ pyarrow: [], DuckDB: [3], LakeSoul: [3] });
  expect(other).toEqual({ pyarrow: [3], DuckDB: [3], LakeSoul: [3] });
});

describe("from files of DuckDB's", () => {
  const bucketOf = (more = "") =>
    bench.py(`
      from judges import sql
      def by_duckdb(step):
        path = new_path()
        sql(f"""copy (select k, json_object('n', k % 50) as doc, md5((k % 50)::text)::uuid as u, [(k % 50 * 2)::int] as l,
          repeat('ab', k % 50) as s, (k % 50 * 2)::bigint as n, case when k % 2 = 0 then -(0::double) else 1 end as x
          from range(0, 30000, {step}) t(k)) to '{path}'""")
        return path
      schema = {"k": pa.int64(), "doc": pa.string(), "u": pa.binary(16), "l": pa.list_(pa.int64()), "s": pa.string(), "n": pa.int64(), "x": pa.float64()}
      bucket(schema, ["k"], [by_duckdb(1), by_duckdb(7), ${more}])`);
  const typesIn = (path: string) => bench.py(`sql("select distinct typeof(doc), typeof(u) from '${path}'")[0]`);

  test("JSON and UUID annotations are kept, unless an input lacks them", async () => {
    expect(await typesIn((await bench.mergeExactly(await bucketOf())).output)).toEqual(["JSON", "UUID"]);
    const mixed = await bench.mergeExactly(await bucketOf(`write({"k": [1], "doc": ["no JSON"]})`));
    expect(await typesIn(mixed.output)).toEqual(["VARCHAR", "UUID"]);
  });

  test("Bloom filters are kept, hold every value, and exclude others", async () => {
    const { output } = await bench.merge(await bucketOf());
    const excluded = (column: string, values: string) =>
      bench.py(
        `sum(sql("select bloom_filter_excludes from parquet_bloom_probe('${output}', '${column}', ?)", value)[0][0] for value in ${values})`,
      );
    expect(await excluded("n", "range(0, 100, 2)")).toBe(0);
    expect(await excluded("s", `("ab" * n for n in range(50))`)).toBe(0);
    expect(await excluded("n", "range(1, 100, 2)")).toBeGreaterThan(45);
    expect(await excluded("s", `("ba" * n for n in range(1, 51))`)).toBeGreaterThan(45);
    expect(await excluded("x", "[0.0, -0.0, 1.0]")).toBe(0);
    const sizes = await bench.py(
      `dict(sql("select path_in_schema, bloom_filter_length from parquet_metadata('${output}')"))`,
    );
    expect(sizes.k, "the inputs have none for it").toBeNull();
    expect(sizes["l, list, item"]).toBeGreaterThan(32);
    expect(sizes.n).toBeLessThan(300);
  });
});

describe("Spark's calendar keys", () => {
  const NEW = { version: "3.3.1" };
  const JULIAN = { ...NEW, legacyDateTime: "", timeZone: "Asia/Tokyo" };
  const JULIAN_INT96 = { ...NEW, legacyINT96: "", timeZone: "Asia/Tokyo" };
  const [OLD_DAY, DAY, OLD_TIME] = [{ d: [-141_428] }, { d: [-141_427] }, { t: [-2_208_988_800_000_001] }];
  const TIME = { t: [-2_208_988_800_000_000] };
  type File = [keys: object, values: object, asInt96?: boolean];

  const bucketOf = (files: File[]) =>
    bench.py(`
      schema = pa.schema({"n": pa.int64(), "d": pa.date32(), "t": pa.timestamp("us", "UTC")})
      def file(keys, values, as_int96=False):
        table = pa.table({name: A(column, schema.field(name).type) for name, column in values.items()})
        with pq.ParquetWriter(path := new_path(), table.schema, store_schema=False, use_deprecated_int96_timestamps=as_int96) as writer:
          writer.write_table(table)
          writer.add_key_value_metadata({f"org.apache.spark.{key}": value for key, value in keys.items()})
        return path
      bucket(schema, [], [file(*each) for each in json.loads('${JSON.stringify(files)}')])`);
  const keysOf = (path: string) =>
    bench.py(
      `{key.decode().split(".")[-1]: value.decode() for key, value in pq.read_metadata("${path}").metadata.items() if b"spark" in key}`,
    );

  // prettier-ignore
  test.each<[string, File[], object]>([
    ["stay where the inputs agree", [[JULIAN, OLD_DAY], [JULIAN, OLD_TIME]], JULIAN],
    ["stay without any date", [[JULIAN, { n: [1] }], [NEW, { n: [2] }], [{}, { n: [3] }]], NEW],
    ["stay beside files of LakeSoul's own writer", [[NEW, OLD_DAY], [{}, OLD_DAY]], NEW],
    ["are those of the inputs that hold old values", [[JULIAN, OLD_DAY], [NEW, DAY], [{}, TIME]], JULIAN],
    ["are none where only unmarked files hold old values", [[{}, OLD_TIME], [JULIAN, TIME]], {}],
    ["are the new calendar's where no value is old", [[NEW, DAY], [JULIAN, TIME]], NEW],
    ["give the zone of the old timestamps", [[JULIAN, OLD_TIME], [{ ...JULIAN, timeZone: "UTC" }, OLD_DAY]], JULIAN],
    ["say of a rewritten INT96 that it is Julian", [[JULIAN_INT96, OLD_TIME, true]], { ...JULIAN_INT96, ...JULIAN }],
    ["say so too where Spark 3.0 wrote it", [[{ version: "3.0.3" }, OLD_TIME, true]], { version: "3.0.3", legacyDateTime: "" }],
    ["say of a rewritten INT96 that it is Gregorian", [[JULIAN, { ...OLD_TIME, ...DAY }, true]], { ...NEW, timeZone: "Asia/Tokyo" }],
    ["last through several passes", [[JULIAN, OLD_DAY], ...Array<File>(70).fill([NEW, DAY])], JULIAN],
  ])("%s", async (_, files, keys) => {
    const { output } = await bench.merge(await bucketOf(files));
    expect(await keysOf(output)).toEqual(keys);
  });

  // prettier-ignore
  test.each<[string, File[]]>([
    ["two calendars", [[JULIAN, OLD_DAY], [NEW, OLD_TIME]]],
    ["Spark 2's and LakeSoul's", [[{ version: "2.4.8" }, OLD_DAY], [{}, OLD_DAY]]],
    ["two zones", [[JULIAN, OLD_TIME], [{ ...JULIAN, timeZone: "UTC" }, OLD_TIME]]],
    ["one calendar for INT96 and one for dates", [[JULIAN_INT96, { ...OLD_TIME, ...OLD_DAY }, true]]],
  ])("old values in %s are not joined", async (_, files) => {
    const bucket = await bucketOf(files);
    const message = await bench.refusal(bucket);
    for (const part of [...bucket.inputs, "different calendars"]) expect(message).toContain(part);
  });

  test("Vortex, which has no such keys, takes only what reads the same without them", async () => {
    await bench.mergeExactly(await bucketOf([[JULIAN, DAY]]), undefined, "vortex");
    await bench.mergeExactly(await bucketOf([[NEW, OLD_DAY]]), undefined, "vortex");
    expect(await bench.refusal(await bucketOf([[JULIAN, OLD_DAY]]), "vortex")).toMatch(/old calendar.*format=parquet/);
  });
});

test.each(CLIENT_TABLES.map(({ name }) => name))("every file of %s merges exactly", async (name) => {
  const folder = packageFile(`test/fixtures/lakes/${name}`);
  const dump = readFileSync(`${folder}/metadata.sql`, "utf8");
  const schema = /^table_\S+(?:\t[^\t]*){3}\t([^\t]*)/m.exec(dump)![1]!.replaceAll("\\n", "\n");
  const files = readdirSync(`${folder}/files`, { recursive: true, encoding: "utf8" });
  const inputs = files.filter((file) => /\.(parquet|vortex)$/.test(file)).map((file) => `${folder}/files/${file}`);
  // Without a key, no row of any file can hide behind another. The second reader compares every value.
  const bucket = { table: { schema, keyColumns: [], rangeColumns: [] }, inputs };
  const { rowsIn, rowsOut, output } = await bench.merge(bucket, {}, inputs[0]!.split(".").at(-1));
  expect(rowsOut).toBe(rowsIn);
  expect(await bench.merger.digest(bucket.table, [output])).toEqual(await bench.merger.digest(bucket.table, inputs));
});
