/** The real Dredge, of this release or an earlier one, with its statements and store calls handed to an actor. */
import { randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import type pg from "pg";
import { packageFile } from "../../util/package-file.js";
import type { Lake } from "../support/lake.js";
import { Actor, type Call } from "./scheduler.js";

export type DredgeStep = "round" | "compact" | "clean";

const STEPS = [
  "cleanup/clean",
  "compaction/commit",
  "compaction/merge",
  "compaction/plan",
  "compaction/seal",
  "compaction/undo",
];
const WIRING = ["workers/log", "workers/session", "workers/settings/configuration"];
const OF_0_2 = [...STEPS.map((step) => `activities/${step}`), "cli/lake", "cli/tables/clean"];
const OF_TODAY = [
  ...[...STEPS, "requests/select", "requests/clean-table"].map((step) => `formats/lakesoul/${step}`),
  "operations/tables",
];

/** The functions that the release's activities call, under today's names. */
export async function loadRelease(program = packageFile("dist/cli/main.js")): Promise<Record<string, any>> {
  const dist = dirname(dirname(program));
  const isOld = !existsSync(`${dist}/formats`);
  const modules = await Promise.all(
    [...WIRING, ...(isOld ? OF_0_2 : OF_TODAY)].map((name) => import(`${dist}/${name}.js`)),
  );
  const all = Object.assign({}, ...modules);
  if (isOld) return { ...all, assessPartition: all.outlookOf, contextNamed: all.tableNamed };
  return {
    ...all,
    contextNamed: async (session: object, name: string) =>
      all.contextFor(session, (await all.tableNamed(session, name)).table),
  };
}

const NAMES: [RegExp, string][] = [
  [/commit_fenced|commit_guarded/, "commits its versions"],
  [/delete from partition_info/, "deletes version rows"],
  [/delete from data_commit_info/, "deletes commit rows"],
  [/insert into data_commit_info/, "inserts its commit row"],
  [/^commit/, "commits its transaction"],
];

function describe(text: string): Call {
  const name = NAMES.find(([pattern]) => pattern.test(text))?.[1];
  return { label: name ?? text.replace(/\s+/g, " ").slice(0, 60), writes: name !== undefined };
}

function holdStatements(postgres: pg.Pool, actor: Actor, lake: Lake) {
  const wrapped = new WeakSet();
  postgres.on("acquire", (client: any) => {
    if (wrapped.has(client)) return;
    wrapped.add(client);
    const query = client.query.bind(client);
    client.query = (text: string, values?: unknown[], done?: (error: unknown, result?: unknown) => void) => {
      const result = actor.call(describe(text), client.processID, async () => {
        // The rests between turns at the commit lock decide nothing, and would be most of the time.
        if (text.includes("with taken as"))
          await lake.sql.query("update dredge.lake set next_turn_at = 0, lock_timeouts = 0");
        return query(text, values);
      });
      if (!done) return result;
      result.then((rows) => done(undefined, rows), done);
    };
  });
}

export async function startDredge(release: Record<string, any>, lake: Lake, name: string) {
  const log = release.createLog({}).child({}, { level: "silent" });
  const how = { role: "test", writes: true, log, env: lake.env };
  const session = await release.openSession(release.configure({}, {}, false), how);
  const deps = session.deps ?? session.parts;
  const actor = Actor.forDredge(name, lake.sql);
  for (const pool of [deps.postgres ?? deps.pool, deps.guard.lockConnection ?? deps.guard.lockPool])
    holdStatements(pool, actor, lake);
  for (const [method, label] of [
    ["size", "asks a file's size"],
    ["remove", "deletes files"],
  ] as const) {
    const original = deps.store[method].bind(deps.store);
    deps.store[method] = (...args: unknown[]) =>
      actor.call({ label, writes: method === "remove" }, 0, () => original(...args));
  }

  async function runPlan(key: object, plan: any) {
    if (!plan) return;
    const base = { ...key, commitId: randomUUID(), basis: plan.basis, conf: {} };
    const merged = await release.mergeBatch(deps, { ...base, tasks: plan.batches.flat() }, {});
    await release.concludePlan(deps, { ...base, cause: plan.cause, durationMs: 0, ...merged }, {});
  }

  const steps: Record<DredgeStep, (key: object, table: string) => Promise<unknown>> = {
    /** As the partition's workflow does. */
    async round(key) {
      await release.sealIfDue(deps, key, {});
      const assessment = await release.assessPartition(deps, key);
      if (assessment.undo) return release.undoIfDue(deps, key, {});
      if (assessment.clean) await release.cleanIfDue(deps, key, {});
      await runPlan(key, assessment.plan);
    },
    async compact(key) {
      const { plan, undo } = await release.planRequest(deps, key, { full: true });
      await (undo ? release.undoIfDue(deps, key, {}) : runPlan(key, plan));
    },
    clean: async (_, table) => release.cleanTable(session, await release.contextNamed(session, table), {}),
  };
  return { actor, steps, close: () => session.close() as Promise<void> };
}

export type Dredge = Awaited<ReturnType<typeof startDredge>>;
