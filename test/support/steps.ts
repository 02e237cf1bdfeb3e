import { randomUUID } from "node:crypto";
import type { CommitOptions } from "../../dev/metadata.js";
import type { WriteOptions } from "../../dev/peer.js";
import type { Dependencies } from "../../formats/dependencies.js";
import { restorePartition } from "../../formats/lakesoul/cleanup/restore.js";
import { concludePlan } from "../../formats/lakesoul/compaction/commit.js";
import { mergeBatch } from "../../formats/lakesoul/compaction/merge.js";
import { assessPartition, planRequest } from "../../formats/lakesoul/compaction/plan.js";
import type { CompactRequest } from "../../formats/lakesoul/compaction/request.js";
import { inspectPartition } from "../../formats/lakesoul/discovery/inspect.js";
import { type CleanRequest, cleanTable } from "../../formats/lakesoul/requests/clean-table.js";
import { contextFor } from "../../formats/lakesoul/requests/select.js";
import type { Session } from "../../formats/session.js";
import { canonicalPath } from "../../lake/paths.js";
import { tableNamed } from "../../operations/tables.js";
import { createLog } from "../../workers/log.js";
import { openSession } from "../../workers/session.js";
import { configure } from "../../workers/settings/configuration.js";
import { whenTestEnds } from "./cleanup.js";
import type { Lake } from "./lake.js";

type Conf = Record<string, string | number>;
const asText = (conf: Conf) => Object.fromEntries(Object.entries(conf).map(([key, value]) => [key, String(value)]));

export async function contextNamed(session: Session, name: string) {
  return contextFor(session, (await tableNamed(session, name)).table);
}

/** The activities' own work, called step by step in this process, so that a test can act between any two steps. */
export async function stepsOn(lake: Lake, env: object = {}) {
  const log = createLog({}).child({}, { level: "silent" });
  const session = await openSession(configure({}, {}, false), {
    role: "test",
    writes: true,
    log,
    env: { ...lake.env, ...env },
  });
  let closing: Promise<void> | undefined;
  const { close } = session;
  session.close = () => (closing ??= close());
  whenTestEnds(session.close);

  const using = (deps: Dependencies) => {
    const keyOf = async (table: string, partition = "-5") => ({
      tableId: (await lake.metadata.table(table)).id,
      partition,
    });

    /** Plans and merges. The result's `commit` ends the plan. */
    async function merge(
      table: string,
      options: Omit<CompactRequest, "conf"> & { partition?: string; conf?: Conf } = {},
    ) {
      const key = await keyOf(table, options.partition);
      const { plan, conf } = await planRequest(deps, key, { ...options, conf: asText(options.conf ?? {}) });
      if (!plan) return undefined;
      const base = { ...key, commitId: randomUUID(), basis: plan.basis, conf };
      const mergeOrder = { ...base, tasks: plan.batches.flat() };
      const order = { ...base, cause: plan.cause, durationMs: 0, ...(await mergeBatch(deps, mergeOrder, {})) };
      return { plan, order, mergeOrder, commit: (signal?: AbortSignal) => concludePlan(deps, order, { signal }) };
    }

    /** Until nothing is due. Returns the outcomes. */
    async function compact(table: string, options: Parameters<typeof merge>[1] = {}) {
      const outcomes = [];
      for (let merged; !outcomes.at(-1)?.problem && (merged = await merge(table, options));) {
        outcomes.push(await merged.commit());
        if (outcomes.length > 20) throw new Error("Compaction does not settle.");
      }
      return outcomes;
    }

    async function clean(table: string, conf: Conf = {}, request: CleanRequest = {}) {
      const asking = { ...session, deps, conf: asText(conf) };
      return cleanTable(asking, await contextNamed(asking, table), request);
    }

    const assess = async (table: string, partition?: string) => assessPartition(deps, await keyOf(table, partition));
    return { deps, keyOf, merge, compact, clean, assess };
  };
  return { ...using(session.deps), session, using };
}

const KEPT_VERSIONS = `(select table_id, partition_desc, snapshot from partition_info
  union all select table_id, partition_desc, snapshot from dredge.expired_versions)`;

/** The canonical paths of the files that any version of the table adds, sorted. */
export async function namedFiles(lake: Lake, table: string) {
  const { rows } = await lake.sql.query(
    `select distinct f.path from ${KEPT_VERSIONS} p
     join data_commit_info c on (c.table_id, c.partition_desc) = (p.table_id, p.partition_desc) and c.commit_id = any(p.snapshot),
     unnest(c.file_ops) f where p.table_id = $1 and f.file_op = 'add'`,
    [(await lake.metadata.table(table)).id],
  );
  return [...new Set(rows.map(({ path }) => canonicalPath(path)))].sort();
}

/** Rows that finished work must not leave behind. */
export async function looseEnds(lake: Lake) {
  const { rows } = await lake.sql.query(
    `select 'output ' || path as what from dredge.outputs
     union all select 'queued ' || path from dredge.doomed_files
     union all select 'queued ' || commit_id from dredge.doomed_commits
     union all select 'unnamed commit ' || commit_id from data_commit_info c
       where not exists (select from ${KEPT_VERSIONS} p where (p.table_id, p.partition_desc) = (c.table_id, c.partition_desc) and c.commit_id = any(snapshot))`,
  );
  return rows.map(({ what }) => what);
}

/** As if half a minute had passed with no activity alive. */
export async function lapseLeases(lake: Lake) {
  await lake.sql.query(
    "update dredge.outputs set alive_at = 0; update dredge.compactions set alive_at = 0; update dredge.lake set next_turn_at = 0",
  );
}

/** Files that LakeSoul wrote, but whose commit is taken back, for a test to commit in its own way. */
export async function uncommitted(lake: Lake, table: string, rows: Record<string, unknown>[], options?: WriteOptions) {
  const paths = await lake.peer.write(table, rows, options);
  await lake.sql.query(
    `with commits as (delete from data_commit_info where (file_ops[1]).path = any($1) returning commit_id)
     delete from partition_info where snapshot && array(select commit_id from commits)`,
    [paths],
  );
  return paths;
}

export async function put(lake: Lake, path: string, bytes: Uint8Array = Buffer.from("stray")) {
  const writer = await lake.store.create(path);
  await writer.write(bytes);
  await writer.finish();
  return canonicalPath(path);
}

export async function copy(lake: Lake, from: string, to: string) {
  const reader = await lake.store.open(from);
  await put(lake, to, await reader.read(0, reader.size).finally(() => reader.close()));
  return to;
}

export async function restore({ session, deps }: Awaited<ReturnType<typeof stepsOn>>, table: string, partition = "-5") {
  const context = await contextNamed(session, table);
  return restorePartition(deps, context, await inspectPartition(deps.postgres, context, partition));
}

/**
 * A Python writer between the two halves of its commit: it has inserted its commit row and read the newest version.
 * The result inserts the next version, without a second try, and throws if that fails.
 */
export async function beginWrite(lake: Lake, table: string, options: CommitOptions) {
  const { partition = "-5", op = "AppendCommit" } = options;
  const commitId = await lake.metadata.beginCommit(table, options);
  const head = (await lake.metadata.versions(table, partition)).at(-1);
  const snapshot = op === "UpdateCommit" ? [commitId] : [...(head?.snapshot ?? []), commitId];
  const values = [(await lake.metadata.table(table)).id, partition, (head?.version ?? -1) + 1, op, snapshot];
  const text =
    "insert into partition_info (table_id, partition_desc, version, commit_op, snapshot) values ($1, $2, $3, $4, $5)";
  return { commitId, finish: (sql: Pick<Lake["sql"], "query"> = lake.sql) => sql.query(text, values) };
}
