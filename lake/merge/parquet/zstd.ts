/**
 * The native half of @cloudpss/zstd. It is no faster than the package, and is used for safety. The package's own `decompress` takes no limit: a frame of 32 kB makes it fill
 * 1 GiB, where this one refuses at once. So the version is pinned, and test/lake/merge/fuzz.test.ts has that frame.
 * zstd-napi has a context for each thread, but its install downloads from GitHub or needs a compiler, and many company
 * machines have neither.
 */
import { createRequire } from "node:module";
import { dirname } from "node:path";

interface Binding {
  compress(bytes: Buffer, level: number): Buffer;
  decompress(bytes: Buffer, limit: number): Buffer;
}

// As the package does it. Its JavaScript is an ES module, which a merge process's bundle cannot require.
const manifest = createRequire(import.meta.url).resolve("@cloudpss/zstd/package.json");
const loadBinding = createRequire(manifest)("node-gyp-build") as (folder: string) => Binding;

export const zstd = loadBinding(dirname(manifest));
