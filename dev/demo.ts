/** `npm run demo`: the real LakeSoul streams upserts into a table, and Dredge compacts and cleans it. */
import { mkdir, rm, writeFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { Command } from "commander";
import { openStore } from "../lake/storage/index.js";
import { UNPARTITIONED } from "../policy/address.js";
import { messageOf } from "../util/errors.js";
import { packageFile } from "../util/package-file.js";
import { counted, formatSize } from "../util/units.js";
import { isSettled, type LocalLake, type LogEntry, type Service, startLocalLake, waitUntil } from "./local-lake.js";
import type { Row } from "./peer.js";

const { keep } = new Command("npm run demo --")
  .option("--keep", "stay up, go on writing, and print the Web UI's address")
  .parse()
  .opts<{ keep?: boolean }>();

const SETTINGS_FILE = ".dredge/demo.properties";
const REGIONS = ["eu", "us"];
const ORDERS = 4000;

/** What the table must hold, worked out without LakeSoul or Dredge. */
const expected = new Map<number, Row>();
let commits = 0;

async function upsertOrders({ peer }: LocalLake, times: number): Promise<void> {
  const batches = Array.from({ length: times }, () => {
    const commit = commits++;
    return Array.from({ length: 1000 }, (_, index) => {
      const id = (commit * 331 + index * 3) % ORDERS;
      return {
        id,
        status: ["placed", "paid", "shipped"][commit % 3],
        cents: (id * 7919 + commit * 104_729) % 50_000,
        region: REGIONS[id % 2],
      };
    });
  });
  await peer.writeEach("orders", batches);
  for (const row of batches.flat()) expected.set(row.id, row);
}

async function storage({ folder }: LocalLake): Promise<{ files: number; text: string }> {
  let files = 0;
  let bytes = 0;
  for await (const { size } of openStore({}).list(`${folder}/orders`)) {
    files = files + 1;
    bytes = bytes + size;
  }
  return { files, text: `${counted(files, "file")}, ${formatSize(bytes)}` };
}

function show({ msg, table, partition, filesIn, filesOut, files, reason }: LogEntry): void {
  if (!table) return;
  const detail =
    msg === "compacted"
      ? `${String(filesIn)} files into ${String(filesOut)}`
      : msg === "cleaned"
        ? `${String(files)} files`
        : reason;
  console.log(
    `  ${[table, partition === UNPARTITIONED ? "" : partition, msg].filter(Boolean).join(" ")}${detail ? `: ${String(detail)}` : ""}`,
  );
}

async function compactAndClean(lake: LocalLake): Promise<Service> {
  const columns = { id: "int64", status: "string", cents: "int64", region: "string" };
  await lake.peer.create("orders", { columns, primaryKeys: ["id"], partitionBy: ["region"], buckets: 4 });
  console.log("LakeSoul writes 20 upserts to the table orders (2 partitions, 4 buckets).\n");
  await upsertOrders(lake, 20);
  console.log(await lake.dredge("status"));

  console.log('"dredge run" starts, with an embedded Temporal. LakeSoul writes 10 more upserts meanwhile.');
  const service = await lake.serve(["--conf", "dredge.clean.grace=2s"], show);
  await waitUntil("the backlog is compacted", () => isSettled(lake));
  await upsertOrders(lake, 10);
  await waitUntil("the new commits are compacted", () => isSettled(lake));
  console.log(`\n${await lake.dredge("status")}`);

  const before = await storage(lake);
  console.log(
    'Old versions stay readable for 3 days. "dredge ttl set orders --compaction 0" gives their storage back now.',
  );
  await lake.dredge("ttl", "set", "orders", "--compaction", "0");
  const live = (await lake.metadata.liveFiles("orders")).length;
  await waitUntil("only live files are left", async () => (await storage(lake).catch(() => undefined))?.files === live);
  console.log(`\nStorage: ${before.text} before the cleanup; ${(await storage(lake)).text} after it.`);

  const rows = await lake.peer.read("orders");
  const written = [...expected].sort(([a], [b]) => a - b).map(([, row]) => row);
  if (!isDeepStrictEqual(rows, written)) throw new Error("LakeSoul reads other rows than were written.");
  console.log(`Rows: LakeSoul reads ${rows.length}, each equal to its last upsert.`);
  return service;
}

async function stayUp(lake: LocalLake, { ui }: Service, stopping: AbortSignal): Promise<void> {
  const shape = { columns: { id: "int64", name: "string" }, primaryKeys: ["id"] };
  const someCommits = (count: number): Row[][] =>
    Array.from({ length: count }, (_, id) => [{ id, name: `name ${id}` }]);
  await lake.peer.create("customers", shape);
  await lake.peer.writeEach("customers", someCommits(3));
  await lake.peer.create("events", { ...shape, properties: { "dredge.pool": "large" } });
  await lake.peer.writeEach("events", someCommits(12));
  const lines = ["url", "username", "password"].map(
    (name) => `lakesoul.pg.${name}=${lake.env[`LAKESOUL_PG_${name.toUpperCase()}`]}\n`,
  );
  await mkdir(packageFile(".dredge"), { recursive: true });
  await writeFile(packageFile(SETTINGS_FILE), lines.join(""), { mode: 0o600 });

  console.log(`
Temporal's Web UI: ${ui}
  Open the workflow default.customers. "User Metadata" says why it waits.
  To compact it: More Actions > Send a Signal, with the name compact and no input.

In another terminal, in this folder:
  export LAKESOUL_HOME=${SETTINGS_FILE}
  npx dredge status --watch
  npx dredge explain events          # its merges wait for the pool "large"
  npx dredge worker --pool large     # and now they run

LakeSoul goes on writing to orders. Ctrl-C stops everything and removes the lake.`);
  try {
    while (!stopping.aborted) await upsertOrders(lake, 1).then(() => sleep(2000));
  } finally {
    await rm(packageFile(SETTINGS_FILE), { force: true });
  }
}

const stopping = new AbortController();
const stopped = new Promise<void>((resolve) => {
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => resolve(stopping.abort()));
});
console.log("Starting PostgreSQL with LakeSoul's tables.");
const lake = await startLocalLake(packageFile(""));
try {
  const service = await Promise.race([compactAndClean(lake), stopped]);
  if (!service) process.exitCode = 130;
  else if (keep) await stayUp(lake, service, stopping.signal);
} catch (error) {
  // Ctrl-C reaches LakeSoul's process too.
  if (!stopping.signal.aborted) {
    console.error(`The demo failed: ${messageOf(error)}`);
    process.exitCode = 1;
  }
}
await lake.close();
process.exit();
