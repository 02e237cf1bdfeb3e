/** Readings of a running service and its database. */
import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { promisify } from "node:util";
import type { LocalLake } from "../dev/local-lake.js";
import { sum } from "../util/units.js";

export interface TreeMemory {
  own: number;
  /** With every process that it has started. */
  tree: number;
}

export async function memoryOf(pid: number): Promise<TreeMemory> {
  const { stdout } = await promisify(execFile)("ps", ["-A", "-o", "pid=,ppid=,rss="]);
  const rows = stdout
    .trim()
    .split("\n")
    .map((line) => line.trim().split(/\s+/).map(Number) as [number, number, number]);
  const ownOf = (id: number): number => (rows.find(([each]) => each === id)?.[2] ?? 0) * 1024;
  const treeOf = (id: number): number =>
    ownOf(id) + sum(rows, ([child, parent]) => (parent === id ? treeOf(child) : 0));
  return { own: ownOf(pid), tree: treeOf(pid) };
}

export async function count({ sql }: LocalLake, query: string): Promise<number> {
  return Number((await sql.query<{ n: string }>(query)).rows[0]!.n);
}

/** By everything in the database so far, as PostgreSQL counts them. An idle connection reports within ten seconds. */
export function rowsRead(local: LocalLake): Promise<number> {
  return count(local, "select tup_returned as n from pg_stat_database where datname = current_database()");
}

export async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return (performance.now() - startedAt) / 1000;
}

/** Of a process and all that it has started. Linux only. */
export async function cpuSecondsOf(pid: number): Promise<number> {
  const read = (file: string): Promise<string> => readFile(`/proc/${pid}/${file}`, "utf8").catch(() => "");
  const ticks = (await read("stat")).split(") ").at(-1)!.split(" ").slice(11, 15);
  const children = (await read(`task/${pid}/children`)).split(" ").filter(Boolean).map(Number);
  return sum(ticks, Number) / 100 + sum(await Promise.all(children.map(cpuSecondsOf)), Number);
}
