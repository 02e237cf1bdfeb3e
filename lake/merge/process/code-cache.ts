/** A CommonJS bundle's compiled code, kept beside it. Compiling would be a third of a merge process's start. */
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { setFlagsFromString } from "node:v8";
import { Script } from "node:vm";

export interface Bundle {
  run(require: NodeJS.Require, path: string): void;
  isPrecompiled: boolean;
}

/** V8 itself compares only the source's length and its own version, which several releases of Node share. */
function labelFor(source: Buffer): Buffer {
  return Buffer.concat([
    Buffer.from(`${process.version} ${process.platform} ${process.arch} ${source.length}\n`),
    source,
  ]);
}

function compile(path: string, source: Buffer, cachedData?: Buffer): Script {
  return new Script(`(function (require, __filename) {${source.toString()}\n})`, { filename: path, cachedData });
}

export function precompileBundle(path: string): void {
  const source = readFileSync(path);
  setFlagsFromString("--no-lazy");
  const script = compile(path, source);
  setFlagsFromString("--lazy");
  const draft = `${path}.${process.pid}`;
  writeFileSync(draft, Buffer.concat([labelFor(source), script.createCachedData()]));
  renameSync(draft, `${path}.cache`);
}

/** Without a cache, or with one for another source or another Node, it compiles as usual. */
export function loadBundle(path: string): Bundle {
  const source = readFileSync(path);
  const script = compile(path, source, readCache(`${path}.cache`, labelFor(source)));
  return { run: script.runInThisContext() as Bundle["run"], isPrecompiled: script.cachedDataRejected === false };
}

function readCache(path: string, label: Buffer): Buffer | undefined {
  try {
    const cache = readFileSync(path);
    return label.equals(cache.subarray(0, label.length)) ? cache.subarray(label.length) : undefined;
  } catch {
    return undefined;
  }
}
