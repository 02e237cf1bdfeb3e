import { expect } from "vitest";
import type { Lake } from "./lake.js";
import { until } from "./wait.js";

export const HOUR = 3_600_000;
export const DAY = 24 * HOUR;

export const conf = (settings: Record<string, string | number>) =>
  Object.entries(settings).flatMap(([key, value]) => ["--conf", `${key}=${value}`]);

/** Commit `n` updates some of the keys before it, and adds some. */
export const upsert = (n: number, more: object = {}, keys = 8) =>
  Array.from({ length: keys }, (_, index) => ({ id: n * (keys / 2) + index, value: `commit ${n}`, ...more }));

export async function writeUpserts(lake: Lake, table: string, count: number, from = 0, more: object = {}) {
  return lake.peer.writeEach(
    table,
    Array.from({ length: count }, (_, n) => upsert(from + n, more)),
  );
}

/** A table with the key `id`, one bucket and no range columns. */
export async function keyedTable(lake: Lake, name: string, commits: number, shape: object = {}) {
  const table = await lake.peer.create(name, {
    columns: { id: "int64", value: "string" },
    primaryKeys: ["id"],
    ...shape,
  });
  await writeUpserts(lake, "namespace" in shape ? `${shape.namespace}.${name}` : name, commits);
  return table;
}

/** The same, with the range column `p` and so many commits in each of its values. */
export async function partitionedTable(lake: Lake, name: string, commits: Record<string, number>, shape: object = {}) {
  const columns = { id: "int64", value: "string", p: "string" };
  const table = await lake.peer.create(name, { columns, primaryKeys: ["id"], partitionBy: ["p"], ...shape });
  for (const [p, count] of Object.entries(commits)) await writeUpserts(lake, name, count, 0, { p });
  return table;
}

/** Runs a command that must succeed, and returns its JSON. */
export async function report(lake: Lake, args: string[], env?: NodeJS.ProcessEnv) {
  const { code, stdout, stderr } = await lake.dredge([...args, "--json"], { env });
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}

/** Runs a command that must fail cleanly, and returns what it said. */
export async function refusal(lake: Lake, args: string[], code = 1, env?: NodeJS.ProcessEnv) {
  const outcome = await lake.dredge(args, { env });
  expect(outcome.code, outcome.stdout + outcome.stderr).toBe(code);
  expect(outcome.stderr).not.toMatch(/^\s+at /m);
  return outcome.stderr;
}

export async function startService(lake: Lake, args: string[] = ["run"], env?: NodeJS.ProcessEnv) {
  const service = lake.start([...args, "--log-format", "json"], { env });
  const ready = await Promise.race([
    until("the service is ready", () =>
      service
        .output()
        .split("\n")
        .find((line) => line.includes("is ready")),
    ),
    service.exited.then(({ stderr }) => Promise.reject(new Error(`The service ended: ${stderr}`))),
  ]);
  return { ...service, ...(JSON.parse(ready) as { temporal: string; ui?: string; metrics?: string }) };
}

export async function levels(lake: Lake, table: string, partition?: string) {
  const files = await lake.metadata.liveFiles(table, { partition });
  return files.map(({ path }) => Number(/\/compactdir(\d+)\/(?!.*\/compactdir)/.exec(path)?.[1] ?? 0));
}

export async function versionNumbers(lake: Lake, table: string, partition?: string) {
  return (await lake.metadata.versions(table, partition)).map(({ version }) => version);
}

export async function compactions(lake: Lake, table: string, partition?: string) {
  return (await lake.metadata.versions(table, partition)).filter(({ op }) => op === "CompactionCommit").length;
}

export function untilCompacted(lake: Lake, table: string, partition?: string, times = 1) {
  return until(`${table} is compacted`, async () => (await compactions(lake, table, partition)) >= times);
}
