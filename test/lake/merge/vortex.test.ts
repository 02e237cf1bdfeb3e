import { chmod, readFile, stat, truncate, writeFile } from "node:fs/promises";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { createMerger, type MergerSettings } from "../../../lake/merge/process-pool.js";
import { checkVortex, setupVortex, VORTEX_PACKAGES } from "../../../lake/merge/vortex/setup.js";
import { openVortex } from "../../../lake/merge/vortex/source.js";
import { PermanentError } from "../../../util/errors.js";
import { packageFile } from "../../../util/package-file.js";
import { whenTestEnds } from "../../support/cleanup.js";
import { type Bucket, workbench } from "./support/workbench.js";

const bench = workbench();

const KINDS = `[kind for kind in FLAT + NESTED if not any(word in str(kind) for word in ("map", "duration", "fixed_size_binary"))]`;
const SMALL = `bucket({"k": pa.int64(), "v": pa.string()}, ["k"], [native({"k": [1, 2], "v": ["a", "b"]}, "vortex")] * 2)`;

function mergerWith(env: Record<string, string | undefined>, settings: Partial<MergerSettings> = {}) {
  for (const [name, value] of Object.entries(env)) vi.stubEnv(name, value);
  const merger = createMerger({ storage: {}, slots: 1, memoryBudget: 0, ...settings });
  whenTestEnds(() => merger.close().then(vi.unstubAllEnvs));
  return merger;
}

/** A Python that runs the real converter after these lines have tampered with it. */
async function tamperedPython(lines: string) {
  const path = await bench.py(`new_path("py")`);
  const script = `#!${process.env.DREDGE_VORTEX_PYTHON} -B
import os, sys, time, itertools
sys.path.insert(0, os.path.dirname(sys.argv[-1]))
import converter
from dredge_vortex import channel, output, scan
${lines}
converter.main()`;
  await writeFile(path, script);
  await chmod(path, 0o755);
  return path;
}

test.each([
  ["vortex, vortex, vortex", "vortex"],
  ["vortex-compact, vortex-compact, vortex-compact", "vortex"],
  ["vortex, parquet, vortex-compact", "vortex"],
  ["parquet, vortex, parquet", "parquet"],
  ["parquet, parquet, parquet", "vortex"],
])("%s merge into %s in their true order, for every type", async (formats, ending) => {
  const bucket = await bench.py(`
    tables = upserts(${KINDS})
    bucket(tables[0].schema, ["k"], list(map(native, tables, "${formats}".split(", "))))`);
  await bench.mergeExactly(bucket, await bench.py("exact(last_wins(tables))"), ending);
});

test("the output reads right above an older Vortex file and beneath a newer one", async () => {
  const bucket = await bench.py(`
    tables = [sample(${KINDS}, list(range(0, 200, step)), step) for step in (1, 2, 3, 5)]
    bucket(tables[0].schema, ["k"], [native(table, "vortex-compact") for table in tables])`);
  const [oldest, second, third, newest] = bucket.inputs;
  const { output } = await bench.merge({ ...bucket, inputs: [second, third] }, {}, "vortex");
  expect(await bench.lakesoul([oldest, output, newest])).toEqual(await bench.py("exact(last_wins(tables))"));
});

test("files of many batches keep every type, however the converter cuts them", async () => {
  const bucket = await bench.py(`
    small = sample(${KINDS}, list(range(331)), 1)
    table = small.take([row % 331 for row in range(20_000)]).set_column(0, "k", A(range(20_000)))
    bucket(table.schema, ["k"], [native(table, "vortex-compact"), native(table.slice(9_001, 77), "vortex")])`);
  const { output } = await bench.merge(bucket, {}, "vortex");
  const parquet = await bench.py(`native(table, "parquet")`);
  expect(await bench.merger.digest(bucket.table, [output])).toEqual(await bench.merger.digest(bucket.table, [parquet]));
  const spotCheck = `
    read = _sync_reader(8192, 1, table.schema, ["file://${output}"], ["k"], [], []).read_all()
    exact(read.take(rows := list(range(0, 20_000, 97)))) == exact(table.take(rows))`;
  expect(await bench.py(spotCheck)).toBe(true);
});

test("a file that takes several scans gives each row once", async () => {
  const { table, inputs } = await bench.py(`
    table = pa.table({"k": np.arange(300_000), "v": np.arange(300_000) % 7})
    bucket(table.schema, ["k"], [native(table, "vortex"), write(table)])`);
  expect(await bench.merger.digest(table, [inputs[0]])).toEqual(await bench.merger.digest(table, [inputs[1]]));
});

test.each([[["k"]], [[]]])(
  "Vortex and Parquet outputs agree through long runs of deletes, with the key %j",
  async (keys) => {
    const bucket = await bench.py(`
      def rows(ks, tag, names):
        full = {
          "k": A(ks), "op": ["delete" if tag == "c" else "insert"] * len(ks),
          "s": [None if k % 5 == 0 else f"{tag}{k}" * (k % 7) for k in ks],
          "t": A(ks, pa.timestamp("us")), "b": [None if k % 3 == 0 else f"{k}{tag}".encode() * 4 for k in ks],
          "f": [None if k % 11 == 0 else k % 2 == 0 for k in ks],
        }
        return pa.table({name: full[name] for name in names.split()})
      tables = [
        rows(range(0, 90_000, 2), "a", "k op s t f"), rows(range(0, 70_000, 3), "b", "k op t b f"),
        rows(range(10_000, 50_000), "c", "k op"), rows(range(60_000, 120_000, 7), "d", "k op s"),
      ]
      bucket(rows(range(9), "a", "k op s t b f").schema, ${JSON.stringify(keys)}, [native(t, "vortex") for t in tables])`);
    bucket.table.changeColumn = "op";
    const kept = await bench.merge(bucket, { dropDeletes: true }, "vortex");
    const sent = await bench.merge(bucket, { dropDeletes: true }, "parquet");
    expect(kept.rowsOut).toBe(keys.length ? 36_192 : 76_906);
    // Without a key, LakeSoul's reader does not keep to the file's order.
    const areEqual = `
      import vortex
      wanted = pq.read_table("${sent.output}")
      vortex.open("${kept.output}").to_arrow().read_all().cast(wanted.schema).equals(wanted)`;
    expect(await bench.py(areEqual)).toBe(true);
  },
);

test("partial upserts, deletes, casts and a zone work as in Parquet", async () => {
  const bucket = await bench.py(`
    when = pa.timestamp("us", "Asia/Shanghai")
    bucket({"k": pa.int64(), "a": pa.int64(), "t": when, "op": pa.string()}, ["k"], [
      native({"k": [1, 2], "a": A([1, 2], pa.int32()), "t": A([5, 6], when), "op": ["insert"] * 2}, "vortex"),
      native({"k": [1, 2, 3], "a": [None, 0, 9], "op": ["update", "delete", "insert"]}, "vortex")])`);
  bucket.table.changeColumn = "op";
  const { output } = await bench.merge(bucket, { dropDeletes: true }, "vortex");
  expect(await bench.lakesoul([output])).toEqual({ k: [1, 3], a: [null, 9], t: [5, null], op: ["update", "insert"] });
  expect(await bench.merger.inspect([output])).toMatchObject([
    { size: (await stat(output)).size, rows: 2, columns: ["k", "a", "t", "op"] },
  ]);
});

test.each([
  [`pa.timestamp("us", "UTC")`, "253_402_207_200_000_000", "253_402_300_799_999_999"],
  [`pa.list_(pa.timestamp("ms"))`, "[-377_705_023_201_000]", "[-377_705_023_202_000]"],
  [`pa.timestamp("ns")`, "1 - 2**63", "-2**63"],
  [`pa.time64("us")`, "86_399_999_999", "86_400_000_000"],
])("%s is converted only within the range that LakeSoul reads from Vortex", async (type, inside, outside) => {
  const bucketOf = (value: string) =>
    bench.py(`bucket({"k": pa.int64(), "v": ${type}}, ["k"], [write({"k": [1, 2], "v": A([${value}] * 2, ${type})})])`);
  await bench.mergeExactly(await bucketOf(inside), undefined, "vortex");
  expect(await bench.refusal(await bucketOf(outside), "vortex")).toMatch(/"v" holds a time outside.*format=parquet/);
});

test("deleting every row leaves a valid empty Vortex file", async () => {
  const bucket = await bench.py(`
    bucket({"k": pa.int64(), "op": pa.string()}, ["k"], [native({"k": [1], "op": ["delete"]}, "vortex")])`);
  bucket.table.changeColumn = "op";
  const { output, rowsOut } = await bench.merge(bucket, { dropDeletes: true }, "vortex");
  expect(rowsOut).toBe(0);
  expect(await bench.lakesoul([output])).toEqual({ k: [], op: [] });
  await bench.mergeExactly({ ...bucket, inputs: [output, ...bucket.inputs] }, { k: [1], op: ["delete"] }, "vortex");
  await bench.mergeExactly({ ...bucket, inputs: [output] }, { k: [], op: [] }, "parquet");
});

test("NULL lists of a fixed size, and required fields beneath a NULL, are converted in both directions", async () => {
  const bucket = await bench.py(`
    pair = pa.list_(pa.int32(), 2)
    inner = pa.struct([("pair", pair), pa.field("needed", pa.string(), False)])
    table = pa.table({"k": [1, 2, 3], "v": A([[1, 2], None, [None, 4]], pair),
      "s": A([None, {"pair": None, "needed": "a"}, {"pair": [5, 6], "needed": "b"}], inner)})
    bucket(table.schema, ["k"], [native(table, "vortex"), native({"k": [4]}, "vortex")])`);
  const rows = {
    k: [1, 2, 3, 4],
    v: [[1, 2], null, [null, 4], null],
    s: [null, { pair: null, needed: "a" }, { pair: [5, 6], needed: "b" }, null],
  };
  await bench.mergeExactly(bucket, rows, "vortex");
  const { output } = await bench.mergeExactly(bucket, rows, "parquet");
  await bench.mergeExactly({ ...bucket, inputs: [output] }, rows, "vortex");
});

test.each([
  ["pa.string()", `[None, "", "a long key, of more than twelve bytes", "é"]`],
  ["pa.binary()", `[b"", b"\\0", b"a", b"\\xff"]`],
  ["pa.bool_()", "[None, False, True, True]"],
  ["pa.uint8()", "[0, 1, 128, 255]"],
  ["pa.float32()", "[-2, -1, 0.5, np.inf]"],
  ["pa.decimal128(30, 2)", "[-10**20, -1, 0, 256]"],
  [`pa.timestamp("us", "UTC")`, "[None, -1, 0, 1]"],
])("Vortex files merge by a key of %s", async (type, keys) => {
  const bucket = await bench.py(`
    table = pa.table({"k": A(${keys}, ${type}), "v": range(4)})
    bucket(table.schema, ["k"], [native(table, "vortex"), native(table.take([0, 2]).set_column(1, "v", A([8, 9])), "vortex")])`);
  const { rows } = await bench.mergeExactly(bucket, undefined, "vortex");
  expect(rows.v).toEqual(type.includes("bool") ? [8, 1, 9] : [8, 1, 9, 3]);
});

test("the output is no larger than LakeSoul's compact format, and LakeSoul can filter it", async () => {
  const bucket = await bench.py(`
    rng = np.random.default_rng(0)
    table = pa.table({"k": np.arange(60_000), "n": rng.normal(0, 99, 60_000).astype(int), "s": [f"https://example.com/{n % 977}/item/{n}" for n in rng.integers(10**6, size=60_000)]})
    bucket(table.schema, ["k"], [native(table, "vortex-compact"), native(table.slice(0, 9), "vortex-compact")])`);
  const { bytes, output } = await bench.mergeExactly(bucket, undefined, "vortex");
  expect(bytes).toBeLessThan(1.1 * (await stat(bucket.inputs[0])).size);
  const found = await bench.py(`
    import pyarrow.compute as pc
    wanted = bytes(((pc.field("k") > 41_000) & (pc.field("k") < 41_003)).to_substrait(table.schema))
    _sync_reader(8192, 1, table.schema, ["file://${output}"], ["k"], [], [], None, wanted).read_all()["k"].to_pylist()`);
  expect(found).toEqual([41_001, 41_002]);
});

test.each([
  ["vortex", "vortex-compact", false],
  ["vortex-compact", "vortex", true],
  ["parquet", "vortex", true],
])("a large %s file and a small %s one give compact encodings: %s", async (large, small, isCompact) => {
  for (const values of ["numbers", `[f"item/{n}" for n in numbers]`]) {
    const bucket = await bench.py(`
      numbers = np.random.default_rng(0).normal(0, 9999, 20_000).astype(int)
      table = pa.table({"k": np.arange(20_000), "v": ${values}})
      bucket(table.schema, ["k"], [native(table, "${large}"), native(table.slice(0, 9), "${small}")])`);
    const { output } = await bench.merge(bucket, {}, "vortex");
    const tree = await bench.py(`
      import vortex
      vortex.open("${output}").scan().read_all().display_tree()`);
    expect(/vortex\.(zstd|pco)/.test(tree)).toBe(isCompact);
  }
});

test("a type that LakeSoul cannot keep in Vortex is not converted", async () => {
  const bucket = await bench.py(`
    table = pa.table({"k": [1], "tags": A([[("a", 1)]], pa.map_(pa.string(), pa.int64()))})
    bucket(table.schema, ["k"], [write(table)])`);
  expect(await bench.refusal(bucket, "vortex")).toMatch(/"tags".*dredge.compaction.format=parquet/);
});

test("a struct that LakeSoul would read differently from Vortex is merged there, but not converted", async () => {
  const bucket = await bench.py(`
    table = pa.table({"k": [1, 2], "s": [{"inner": None}, {"inner": {"a": 1}}]})
    bucket(table.schema, ["k"], [native(table, "vortex")])`);
  expect((await bench.mergeExactly(bucket, undefined, "vortex")).rows.s[0]).toBeNull();
  const inputs = [await bench.py("write(table)")];
  expect((await bench.lakesoul(inputs)).s[0]).toEqual({ inner: null });
  expect(await bench.refusal({ ...bucket, inputs }, "vortex")).toContain("dredge.compaction.format=parquet");
});

test("a truncated or unsorted Vortex file is refused by name", async () => {
  const bucket = await bench.py(SMALL);
  const unsorted = await bench.py(`native({"k": [2, 1], "v": ["a", "b"]}, "vortex")`);
  expect(await bench.refusal({ ...bucket, inputs: [unsorted] }, "vortex")).toContain(`${unsorted} is not sorted`);
  await truncate(bucket.inputs[0], 500);
  expect(await bench.refusal(bucket, "vortex")).toContain(`${bucket.inputs[0]} is corrupt`);
});

test.each([
  ["crashes while it reads", "scan.halve_to_fit = lambda batch, most: os.abort()", /killed by SIGABRT/],
  ["ends a stream early", "scan.halve_to_fit = lambda batch, most: [(batch.slice(1), 0)]", /gave 1 of the 2 rows/],
  ["stops asking for rows", "output.Output.pull = lambda *given: iter(())", /before the last row/],
  [
    "drops rows as it writes",
    "pull = output.Output.pull\noutput.Output.pull = lambda *given: (b.slice(1) for b in pull(*given))",
    /has 1 rows, not 2/,
  ],
  [
    "loses rows that were picked",
    "release = scan.Scan.release\nscan.Scan.release = lambda *given: (b.slice(1) for b in release(*given))",
    /row 3 was picked from 2/,
  ],
  ["hangs", "scan.halve_to_fit = lambda batch, most: time.sleep(999)", /no progress/],
])("a converter that %s fails the attempt and leaves nothing", async (how, lines, message) => {
  const request = bench.request(await bench.py(SMALL), {}, "vortex");
  const stallTimeoutMs = how === "hangs" ? 2500 : undefined;
  const merger = mergerWith({ DREDGE_VORTEX_PYTHON: await tamperedPython(lines) }, { stallTimeoutMs });
  const error = await merger.merge(request).catch((error) => error);
  expect(error.message).toMatch(message);
  expect(error).not.toBeInstanceOf(PermanentError);
  await expect(stat(request.output)).rejects.toThrow("ENOENT");
});

describe("with idle cores", () => {
  const IDLE = { slots: 4, memoryBudget: 1 << 30 };
  let bucket: Bucket;
  beforeAll(async () => {
    bucket = await bench.py(`
      rng = np.random.default_rng(0)
      def rows(keys):
        return pa.table({"k": keys, "s": A(keys * 7 % 1000).cast(pa.string()), "x": rng.random(len(keys))})
      layers = [rows(np.arange(0, 700_000, step)) for step in (2, 3, 50)]
      bucket(layers[0].schema, ["k"], [native(layer, "vortex") for layer in layers])`);
  });

  test.each([1, 2, 4])("%i slots give the same rows, and all of them are used", async (slots) => {
    const log = await bench.py(`new_path("log")`);
    const lines = `
use_cores = output.Output.use_cores
output.Output.use_cores = lambda self, spare: (print(spare, file=open("${log}", "a"), flush=True), use_cores(self, spare))`;
    const merger = mergerWith({ DREDGE_VORTEX_PYTHON: await tamperedPython(lines) }, { ...IDLE, slots });
    const request = bench.request(bucket, {}, "vortex");
    await merger.merge(request);
    expect(Math.max(...(await readFile(log, "utf8")).split("\n").map(Number))).toBe(slots - 1);
    const areEqual = `
      read = lambda files: _sync_reader(8192, 1, layers[0].schema, ["file://" + file for file in files], ["k"], [], []).read_all()
      read(["${request.output}"]).equals(read(${JSON.stringify(bucket.inputs)}))`;
    expect(await bench.py(areEqual)).toBe(true);
  });

  test("a writer that fails while the inputs are being read ahead says why, and blames none of them", async () => {
    const lines = `
pull = output.Output.pull
def failing(self):
    yield next(pull(self))
    raise ValueError("planted")
output.Output.pull = failing`;
    const merger = mergerWith({ DREDGE_VORTEX_PYTHON: await tamperedPython(lines) }, IDLE);
    const error = await merger.merge(bench.request(bucket, {}, "vortex")).catch((error) => error);
    expect(error.message).toMatch(/could not write the output.*planted/);
    expect(error).not.toBeInstanceOf(PermanentError);
  });

  test("an input that is damaged far from its start is refused by name", async () => {
    const bytes = await readFile(bucket.inputs[0]!);
    const damaged = await bench.py(`new_path("vortex")`);
    await writeFile(damaged, bytes.fill(0xff, bytes.length >> 1, bytes.length - (64 << 10)));
    expect(await bench.refusal({ ...bucket, inputs: bucket.inputs.with(0, damaged) }, "vortex")).toContain(damaged);
  });
});

test.skipIf(process.platform !== "linux")(
  "the output is stored as it is made, beside a column of few values",
  async () => {
    const large = await bench.py(`
      rng = np.random.default_rng(0)
      part = pa.table({"a": rng.integers(2**62, size=1_000_000), "few": rng.integers(3, size=1_000_000)})
      bucket(part.schema, [], [native(part, "vortex")] * 10)`);
    const request = bench.request(large, {}, "vortex");
    const log = await bench.py(`new_path("log")`);
    const lines = `
output.CATCH_UP_EVERY_BYTES = 8 << 20
pull = output.Output.pull
def watched(self):
    # Every batch is ready at once, so the writer never runs out of tasks.
    batches = iter(list(itertools.takewhile(bool, (self.feed.next() for _ in itertools.count()))))
    self.feed.next = lambda: next(batches, None)
    yield from pull(self)
    print(os.path.getsize("${request.output}"), file=open("${log}", "w"), flush=True)
output.Output.pull = watched`;
    const { bytes } = await mergerWith({ DREDGE_VORTEX_PYTHON: await tamperedPython(lines) }).merge(request);
    expect(Number(await readFile(log, "utf8"))).toBeGreaterThan(bytes / 2);
  },
);

test.each([
  ["stays for the next merge", 2 ** 20, 1],
  ["that has grown large is replaced, and its merge process stays", 2 ** 30, 2],
])("a converter %s", async (_, memory, starts) => {
  const bucket = await bench.py(SMALL);
  const log = await bench.py(`new_path("log")`);
  const lines = `channel.peak_memory = lambda: ${memory}\nprint(os.getppid(), file=open("${log}", "a"), flush=True)`;
  const merger = mergerWith({ DREDGE_VORTEX_PYTHON: await tamperedPython(lines) });
  for (let turn = 0; turn < 2; turn++) {
    expect(await merger.merge(bench.request(bucket, {}, "vortex"))).toMatchObject({ rowsOut: 2 });
  }
  const parents = (await readFile(log, "utf8")).trim().split("\n");
  expect(parents).toEqual(Array(starts).fill(parents[0]));
});

test("without Vortex support, the refusal names the command that installs it", async () => {
  const request = bench.request(await bench.py(SMALL), {}, "vortex");
  const merger = mergerWith({ DREDGE_VORTEX_PYTHON: undefined, XDG_DATA_HOME: bench.folder });
  const error = await merger.merge(request).catch((error) => error);
  expect(error).toBeInstanceOf(PermanentError);
  expect(error.message).toContain("dredge setup vortex");
  expect(await checkVortex()).toEqual({ ok: false, detail: error.message });
});

test("a Python without the package is refused in the same way", async () => {
  const request = bench.request(await bench.py(SMALL), {}, "vortex");
  const merger = mergerWith({ DREDGE_VORTEX_PYTHON: await bench.py("sys._base_executable"), PYTHONNOUSERSITE: "1" });
  await writeFile(`${bench.folder}/vortex.py`, "raise ModuleNotFoundError('no vortex')");
  vi.stubEnv("PYTHONPATH", bench.folder);
  await expect(merger.merge(request)).rejects.toThrow(/ModuleNotFoundError.*dredge setup vortex/);
  await expect(setupVortex(() => {})).rejects.toThrow(PermanentError);
});

test("setup leaves a working Python alone, and pins what these tests run", async () => {
  expect(await checkVortex()).toMatchObject({ ok: true });
  expect(await setupVortex(() => {})).toBe(process.env.DREDGE_VORTEX_PYTHON);
  const tested = (await readFile(packageFile("dev/requirements.txt"), "utf8")).split("\n");
  expect(tested).toEqual(expect.arrayContaining(VORTEX_PACKAGES));
});

test("a disk that fails under the converter is no fault of the file", async () => {
  const path = await bench.py(`native({"k": [1]}, "vortex")`);
  const shrunk = { size: 1_000_000, read: () => expect.unreachable(), close: async () => {} };
  const error = await openVortex(shrunk, path).catch((error) => error);
  expect(error.message).toContain("became shorter");
  expect(error).not.toBeInstanceOf(PermanentError);
});
