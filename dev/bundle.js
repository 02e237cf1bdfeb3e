// Replaces the three programs that tsc wrote with bundles. Node loads ES modules one by one, which took a third of a
// command's start and half of a merge process's. The other files stay, for the package's exports.
import { rmSync } from "node:fs";
import { build } from "esbuild";

const PROGRAMS = ["cli/main.ts", "lake/merge/process/main.ts", "lake/merge/parquet/spread/helper-main.ts"];

rmSync("dist/chunks", { recursive: true, force: true });
for (const program of PROGRAMS) {
  await build({
    entryPoints: [program],
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "node",
    target: "node20",
    packages: "external",
    outbase: ".",
    outdir: "dist",
    chunkNames: "chunks/[name]-[hash]",
    logLevel: "warning",
  });
}
