import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { type LocalLake, startLocalLake, waitUntil } from "../dev/local-lake.js";
import { addQuietTables } from "../dev/quiet-lake.js";
import { mebibytes, missed, rounded, type Section } from "./section.js";
import { count, memoryOf, rowsRead, secondsOf } from "./watching.js";

const TABLES = 2000;
/** Listed last, so that a scan in order would reach them last. */
const REAL = ["zz_a", "zz_b", "zz_c"];
const AT_ONCE = ["--conf", "compaction.ttl=0", "--conf", "dredge.clean.grace=0"];

interface Figures {
  dueSeconds: number;
  scanSeconds: number;
  peak: number;
  statusSeconds: number;
  idleRows: number;
  indexSeconds: number;
  cleanupRows: number;
  agree: boolean;
}

async function writeTen({ peer }: LocalLake, table: string): Promise<void> {
  const commitOf = (n: number): Record<string, unknown>[] =>
    Array.from({ length: 20 }, (_, id) => ({ id: n * 10 + id, value: `v${n}` }));
  await peer.writeEach(
    table,
    Array.from({ length: 10 }, (_, n) => commitOf(n)),
  );
}

/** A minute in which the Schedule does not run: its runs cost by the table, whatever the partitions. */
async function idleRowsOf(local: LocalLake): Promise<number> {
  await local.sql.query("analyze");
  await sleep(15_000);
  const sinceRun = Date.now() % 300_000;
  if (sinceRun < 30_000 || sinceRun > 235_000) await sleep((330_000 - sinceRun) % 300_000);
  const before = await rowsRead(local);
  await sleep(60_000);
  return (await rowsRead(local)) - before;
}

async function measure(partitionsATable: number): Promise<Figures> {
  const local = await startLocalLake();
  try {
    for (const table of REAL) {
      await local.peer.create(table, { columns: { id: "int64", value: "string" }, primaryKeys: ["id"] });
      await writeTen(local, table);
    }
    const { id } = await local.metadata.table(REAL[0]!);
    await addQuietTables(local.sql, id, { tables: TABLES, partitionsATable, discardsAPartition: 3 });
    // Or the poll would find them, and not the scan.
    for (const table of REAL) await local.metadata.backdate(table, 600_000);
    const read = (): Promise<unknown> => Promise.all(REAL.map((table) => local.peer.read(table)));
    const before = await read();

    const startedAt = Date.now();
    const { pid } = await local.serve([]);
    let peak = 0;
    const secondsUntil = async (query: string, wanted: number): Promise<number> => {
      const isReached = async (): Promise<boolean> => {
        peak = Math.max(peak, (await memoryOf(pid)).own);
        await sleep(300);
        return (await count(local, query)) >= wanted;
      };
      await waitUntil(query, isReached, 1800);
      return (Date.now() - startedAt) / 1000;
    };
    const dueSeconds = await secondsUntil("select count(version) as n from dredge.compactions", REAL.length);
    const scanSeconds = await secondsUntil(
      "select count(*) as n from dredge.tables where is_scanned",
      TABLES + REAL.length,
    );
    const statusSeconds = await secondsOf(() => local.dredge("status"));
    const idleRows = await idleRowsOf(local);

    process.kill(pid, "SIGINT");
    const indexSeconds = await secondsOf(() => local.dredge("clean", REAL[0]!, ...AT_ONCE));
    await local.sql.query("analyze");
    await sleep(12_000);
    const readBefore = await rowsRead(local);
    await local.dredge("clean", REAL[1]!, ...AT_ONCE);
    await sleep(2000);
    const cleanupRows = (await rowsRead(local)) - readBefore;
    const isCleaned = (await local.metadata.versions(REAL[1]!)).length === 2;
    const agree = isCleaned && isDeepStrictEqual(await read(), before);
    return { dueSeconds, scanSeconds, peak, statusSeconds, idleRows, indexSeconds, cleanupRows, agree };
  } finally {
    await local.close();
  }
}

export const million: Section = {
  name: "million",
  title: "A million quiet partitions in 2,000 tables, beside ten thousand",
  isLong: true,
  async *run({ scale }) {
    let baseline: number | undefined;
    for (const partitionsATable of [5, Math.round(500 * scale)]) {
      const found = await measure(partitionsATable);
      baseline ??= found.idleRows;
      yield {
        figures: {
          partitions: TABLES * partitionsATable,
          "due compacted, s": rounded(found.dueSeconds),
          "first scan, s": rounded(found.scanSeconds),
          "peak MiB": mebibytes(found.peak),
          "status, s": rounded(found.statusSeconds),
          "rows in an idle minute": found.idleRows,
          "first cleanup, s": rounded(found.indexSeconds),
          "rows of a later cleanup": found.cleanupRows,
          "rows agree": found.agree,
        },
        misses: missed({
          "60 s": found.dueSeconds <= 60,
          "180 s": found.scanSeconds <= 180,
          "512 MiB": mebibytes(found.peak) <= 512,
          "10 s": found.statusSeconds <= 10,
          "twice the idle rows": found.idleRows <= 2 * baseline,
          "50,000 rows": found.cleanupRows <= 50_000,
          "rows agree": found.agree,
        }),
      };
    }
  },
};
