// Compiles the AssemblyScript in this folder to dist/kernel.wasm, unless that is newer than every source.
import { mkdirSync, readdirSync, renameSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

const folder = dirname(fileURLToPath(import.meta.url));
const target = join(folder, "../../..", "dist", "kernel.wasm");
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (readdirSync(folder).some((name) => changedAt(join(folder, name)) >= changedAt(target))) {
  const { main } = await import("assemblyscript/asc");
  const draft = `${target}.${process.pid}.wasm`;
  mkdirSync(dirname(target), { recursive: true });
  const flags = "-O3 --noAssert --debug --runtime stub --enable simd --use abort= --initialMemory 1".split(" ");
  const { error, stderr } = await main(["index.ts", "--baseDir", folder, "--outFile", draft, ...flags]);
  if (error) {
    console.error(stderr.toString());
    process.exit(1);
  }
  renameSync(draft, target);
}
