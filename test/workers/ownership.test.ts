/** A copy of the metadata database names production's files. */
import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { cp, writeFile } from "node:fs/promises";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { findProgram } from "../../dev/programs.js";
import { locationOf } from "../../lake/paths.js";
import { type Lake, newLake } from "../support/lake.js";
import { asRole, LEAST_GRANTS } from "../support/roles.js";
import { lapseLeases, stepsOn } from "../support/steps.js";
import {
  compactions,
  conf,
  keyedTable,
  refusal,
  report,
  startService,
  untilCompacted,
  writeUpserts,
} from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";

const AT_ONCE = conf({ "compaction.ttl": 0, "dredge.clean.grace": 0 });
const COPY = /copy or a logical restore.*dredge adopt/;
const hasTools = Boolean(findProgram(["pg_dump"]) && findProgram(["psql"]));

function urlOf({ database: { host, port, user, password, database } }: Lake) {
  return `postgresql://${user}:${password}@${host}:${port}/${database}`;
}

async function dump(lake: Lake, ...flags: string[]) {
  return (await promisify(execFile)("pg_dump", [...flags, urlOf(lake)], { maxBuffer: 2 ** 28 })).stdout;
}

async function load(lake: Lake, script: string, first = "drop schema public cascade; create schema public;") {
  const running = promisify(execFile)("psql", ["--quiet", "--set=ON_ERROR_STOP=1", urlOf(lake)]);
  running.child.stdin!.end(`${first}\n${script}`);
  await running;
}

test.beforeEach(({ skip }) => skip(!hasTools && !process.env.CI, "It needs pg_dump and psql."));

test("on a copy Dredge reports and raises an alert, but writes and deletes nothing, until it is adopted", async () => {
  const [production, copy, temporal] = await Promise.all([newLake(), newLake(), newTemporal()]);
  await keyedTable(production, "t", 10);
  await keyedTable(production, "old", 2);
  await (await stepsOn(production)).compact("old", { full: true });
  await report(production, ["pause", "t"]);
  await (await startService(production, ["listen"], temporal.env)).stop("SIGINT");
  await load(copy, await dump(production));
  await report(copy, ["resume"]);
  const state = async () => [
    await production.files("t"),
    await production.files("old"),
    (await copy.sql.query("table partition_info")).rows,
  ];
  const before = await state();

  for (const command of [
    ["compact", "t"],
    ["clean", "--orphans", ...AT_ONCE],
    ["maintain", ...AT_ONCE],
    ["status", "--check"],
    ["restore", "t"],
  ]) {
    expect(await refusal(copy, command), command[0]).toMatch(COPY);
  }
  expect((await copy.dredge(["doctor"])).stdout).toMatch(/FAIL +owner/);
  expect(await report(copy, ["status"])).toMatchObject({ isCopy: true, tables: [{}, {}] });
  expect((await report(copy, ["history", "old"])).entries).toHaveLength(1);
  expect(await refusal(copy, ["worker"], 1, temporal.env)).toContain("serves another lake");
  const service = await startService(copy, ["run", "--metrics=0", ...AT_ONCE]);
  const metrics = async () => (await fetch(`${service.metrics}/metrics`)).text();
  await until("both partitions are parked", async () => (await metrics()).includes("dredge_parked_partitions 2"));
  expect(await metrics()).toContain("dredge_database_is_copy 1");
  expect(service.output()).toMatch(COPY);
  expect(await report(copy, ["adopt", "--dry-run"])).toMatchObject({
    adopted: false,
    danger: expect.stringContaining("loses its data"),
  });
  expect(await state()).toEqual(before);

  expect((await copy.dredge(["adopt"])).stdout).toMatch(/the original loses its data.*\nAdopted/);
  await untilCompacted(copy, "t");
  await until("the old files are gone", async () => (await copy.files("old")).length === 1);
  expect(await report(production, ["adopt"])).toMatchObject({ isCopy: false, adopted: false });
});

test("what production had in flight is not the copy's to delete, though the copy has files of its own and is adopted", async () => {
  const [production, copy] = await Promise.all([newLake(), newLake()]);
  const steps = await stepsOn(production);
  await keyedTable(production, "t", 3);
  const merged = (await steps.merge("t", { full: true }))!;
  const { id } = await production.metadata.table("t");
  await production.sql.query("insert into dredge.doomed_files values ($1, '-5', $2, 1, 'queued')", [
    id,
    (await production.files("t"))[1],
  ]);
  await load(copy, await dump(production));
  await cp(locationOf(production.root), locationOf(copy.root), { recursive: true });
  const moves = [production.root, copy.root];
  await copy.sql.query("update table_info set table_path = replace(table_path, $1, $2)", moves);
  await copy.sql.query("update data_commit_info set file_ops = replace(file_ops::text, $1, $2)::data_file_op[]", moves);
  await merged.commit();
  const files = await production.files("t");
  await lapseLeases(copy);

  await refusal(copy, ["clean"]);
  expect(await report(copy, ["adopt"])).toMatchObject({ adopted: true, dropped: { outputs: 1, queuedFiles: 1 } });
  expect(await report(copy, ["maintain", "--full", ...AT_ONCE])).toMatchObject({ tables: [{ deletedFiles: 3 }] });

  expect(files.filter((file) => !existsSync(file))).toEqual([]);
});

test.each([
  ["its schema and data", ["--clean"], ""],
  ["its data alone", ["--data-only", "--table=dredge.owner"], "truncate dredge.owner;"],
])("a restore of %s into the same database is a copy too", async (_, flags, first) => {
  const lake = await newLake();
  await keyedTable(lake, "t", 2);
  await report(lake, ["clean"]);
  await load(lake, await dump(lake, ...flags), first);
  expect(await refusal(lake, ["clean"])).toMatch(COPY);
});

test("a failover and a VACUUM FULL need no adopt, and none of this needs a superuser", async () => {
  const lake = await newLake({ ownPostgres: true });
  await keyedTable(lake, "t", 2);
  const { env } = await asRole(lake, LEAST_GRANTS);
  await report(lake, ["clean"], env);
  for (const statement of ["vacuum (full, freeze)", "alter system set restore_command = 'false'"])
    await lake.sql.query(statement);
  const [{ data_directory: data }] = (await lake.sql.query("show data_directory")).rows;

  // The server recovers from its log and is promoted, as a replica is.
  await lake.restartPostgres(() => writeFile(`${data}/recovery.signal`, "", { mode: 0o666 }));

  const timeline = await until("it is back", () =>
    lake.sql.query("select left(pg_walfile_name(pg_current_wal_lsn()), 8) as id"),
  );
  expect(timeline.rows).toEqual([{ id: "00000002" }]);
  const steps = await stepsOn(lake, env);
  await steps.compact("t", { full: true });
  await lake.sql.query("revoke execute on function pg_control_system from public");
  await writeUpserts(lake, "t", 1, 2);
  await steps.compact("t", { full: true });
  expect(await compactions(lake, "t")).toBe(2);

  await lake.sql.query("update dredge.owner set since = 0");
  expect(await refusal(lake, ["clean"], 1, env)).toMatch(COPY);
  expect(await report(lake, ["adopt"], env)).toMatchObject({ adopted: true });
  await report(lake, ["clean"], env);
});
