import { readdirSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import type { PassOptions } from "../../../lake/merge/parquet/pass.js";
import { Misjudged } from "../../../lake/merge/parquet/sizes.js";
import { scatteredHelpers } from "./support/helpers.js";
import { mergeHere } from "./support/in-process.js";
import { seeds } from "./support/seeds.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

/** Small enough that a few thousand rows cross every kind of boundary. */
const SMALL = { groupRows: 2000, pageEntries: 300, windowRows: 170, batchRows: 61, copiedRows: 100, keptRows: 300 };
const OPTIONS: PassOptions[] = [
  {},
  { sizes: { ...SMALL, cacheBytes: 30_000 } },
  { sizes: { groupBytes: 200_000, windowBytes: 20_000, batchBytes: 5000 } },
  { sizes: { ...SMALL, pageEntries: 1, cacheBytes: 0 } },
  { sizes: { ...SMALL, batchBytes: 3000 }, measuresRows: true },
];

/** An empty range of rows, a column beyond DuckDB that no input holds, and a copied page that DuckDB cannot read. */
const ONCE_FAILED = process.env.SEED ? [] : [157399211, 157399238, 157399186];

test.each([...seeds(40), ...ONCE_FAILED])(
  "every reader and filter finds in the output the rows of the inputs: SEED=%i",
  async (seed) => {
    const { hasVortex, isBeyondDuckDB, shape, more, ...bucket } = await bench.py(`
    from properties import Case
    case = Case(${seed}, write, native)
    bucket(case.schema, case.keys, case.files) | {
      "hasVortex": case.has_vortex,
      "isBeyondDuckDB": case.is_beyond_duckdb(),
      "shape": {"changeColumn": "op", "keepsEveryRow": case.keeps_every_row},
      "more": {"dropDeletes": case.drops_deletes, **({"rows": dict(zip(["from", "to"], case.range))} if case.range else {})},
    }`);
    Object.assign(bucket.table, shape);
    const format = hasVortex && seed % 4 === 1 ? "vortex" : "parquet";
    const request = bench.request(bucket, { ...more, encodings: seed % 7 ? "compatible" : "all" }, format);
    const options = OPTIONS[seed % OPTIONS.length]!;
    const { startHelper, failures } = scatteredHelpers(seed);
    const spread = { ...options, startHelper, sizes: { ...options.sizes, groupRows: 400, bytesAHelper: 1 } };
    const result = await (hasVortex
      ? bench.merger.merge(request)
      : mergeHere(request, (seed >> 1) & 1 ? spread : options));
    expect(failures.filter((error) => !(error instanceof Misjudged))).toEqual([]);
    expect(await bench.py(`case.faults("${request.output}", exact)`)).toEqual([]);
    const { method, reason } = await bench.merger.check({ request, result, depth: "full" });
    if (!isBeyondDuckDB) expect(method, reason).toBe("hashes");
    for (const name of readdirSync(bench.folder)) rmSync(`${bench.folder}/${name}`);
  },
);
