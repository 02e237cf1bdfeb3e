/** What the embedded server takes, and the bounds past which it is started afresh. PostgreSQL holds all that lasts. */
import { execFile } from "node:child_process";
import { readFile, rm, stat } from "node:fs/promises";
import { promisify } from "node:util";
import { sum } from "../../util/units.js";

export interface Footprint {
  memory: number;
  disk: number;
}

/** SQLite's file, and the two that it keeps beside it. */
const ENDINGS = ["", "-wal", "-shm"];
/** A restart costs the merges that are running, so from this share of a bound it comes at the first idle moment. */
const EARLY_SHARE = 0.85;

async function residentKibibytes(pid: number): Promise<number> {
  const status = await readFile(`/proc/${pid}/status`, "utf8").catch(() => undefined);
  if (status) return Number(/^VmRSS:\s*(\d+)/m.exec(status)?.[1] ?? 0);
  return Number((await promisify(execFile)("ps", ["-o", "rss=", "-p", String(pid)])).stdout);
}

export async function footprintOf(pid: number, file: string): Promise<Footprint> {
  const files = await Promise.all(ENDINGS.map((ending) => stat(file + ending).catch(() => undefined)));
  return { memory: (await residentKibibytes(pid)) * 1024, disk: sum(files, (facts) => facts?.size ?? 0) };
}

export async function removeHistories(file: string): Promise<void> {
  await Promise.all(ENDINGS.map((ending) => rm(file + ending, { force: true })));
}

export async function isOutgrown(used: Footprint, bounds: Footprint, isIdle: () => Promise<boolean>): Promise<boolean> {
  const share = Math.max(used.memory / bounds.memory, used.disk / bounds.disk);
  return share >= 1 || (share >= EARLY_SHARE && (await isIdle()));
}
