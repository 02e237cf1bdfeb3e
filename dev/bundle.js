// Bundles the programs. Node loads ES modules one by one, which took a third of a command's start and half of a
// merge process's. The other files that tsc wrote stay, for the package's exports.
import { existsSync, rmSync } from "node:fs";
import { build } from "esbuild";

const LAUNCHED = ["lake/merge/process/main", "lake/merge/parquet/spread/helper-main"];
// The image is built without the benchmark.
const FOR_BENCH = existsSync("bench") ? ["bench/merge-once"] : [];
const SHARED = {
  bundle: true,
  platform: "node",
  target: "node20",
  packages: "external",
  outbase: ".",
  outdir: "dist",
  logLevel: "warning",
};

rmSync("dist/chunks", { recursive: true, force: true });
await build({
  ...SHARED,
  entryPoints: ["cli/main.ts"],
  splitting: true,
  format: "esm",
  chunkNames: "chunks/[name]-[hash]",
});
// These start far more often. CommonJS spares them the module loader, and the parts of Node that an import sets up.
await build({
  ...SHARED,
  entryPoints: [...LAUNCHED, ...FOR_BENCH].map((program) => `${program}.ts`),
  format: "cjs",
  supported: { "dynamic-import": false },
  outExtension: { ".js": ".cjs" },
  define: { "import.meta.url": "bundleUrl" },
  banner: { js: '"use strict";\nconst bundleUrl = require("node:url").pathToFileURL(__filename).href;' },
});
