import { execFile } from "node:child_process";
import { isDeepStrictEqual, promisify } from "node:util";
import { Client, Connection } from "@temporalio/client";
import { makeBacklog } from "../dev/backlog.js";
import { startLocalLake, waitUntil } from "../dev/local-lake.js";
import { mebibytes, missed, rounded, type Section } from "./section.js";

const SHAPES = [
  { commits: 5000, buckets: 1 },
  { commits: 500, buckets: 100 },
];
const BUDGET = 512 * 2 ** 20;
const PAYLOAD_LIMIT = 2 * 2 ** 20;

/** The resident memory of the service's own process, and of its merge processes together. */
async function memoryOf(pid: number): Promise<{ worker: number; merges: number }> {
  const { stdout } = await promisify(execFile)("ps", ["-A", "-ww", "-o", "pid=,ppid=,rss=,args="]);
  const memory = { worker: 0, merges: 0 };
  for (const line of stdout.split("\n")) {
    const [own, parent, kibibytes = 0] = line.trim().split(/\s+/, 3).map(Number);
    if (own === pid) memory.worker = kibibytes * 1024;
    if (parent === pid && line.includes("lake/merge")) memory.merges += kibibytes * 1024;
  }
  return memory;
}

/** The bytes of the largest event in a workflow's history, as JSON: more than any payload in it. */
async function largestEvent(address: string, workflowId: string): Promise<number> {
  const connection = await Connection.connect({ address });
  const { events } = await new Client({ connection }).workflow.getHandle(workflowId).fetchHistory();
  await connection.close();
  return Math.max(...events!.map((event) => JSON.stringify(event).length));
}

export const backlog: Section = {
  name: "backlog",
  title: `A long backlog, through the service with --memory ${mebibytes(BUDGET)}m`,
  async *run() {
    for (const { commits, buckets } of SHAPES) {
      const lake = await startLocalLake();
      try {
        const rows = await makeBacklog(lake, "t", commits, buckets);
        const { pid, temporal } = await lake.serve(["--memory", String(BUDGET)]);
        const startedAt = Date.now();
        const peak = { worker: 0, merges: 0 };
        const isDone = async (): Promise<boolean> => {
          const { worker, merges } = await memoryOf(pid);
          Object.assign(peak, { worker: Math.max(peak.worker, worker), merges: Math.max(peak.merges, merges) });
          return (await lake.sql.query("select from dredge.compactions where version is not null")).rowCount! > 0;
        };
        await waitUntil("it is compacted", isDone, 900);
        const seconds = (Date.now() - startedAt) / 1000;
        const event = await largestEvent(temporal, "default.t");
        const filesAfter = (await lake.metadata.liveFiles("t")).length;
        const agree = isDeepStrictEqual(await lake.peer.read("t"), rows);
        yield {
          figures: {
            files: commits * buckets,
            buckets,
            "files after": filesAfter,
            s: rounded(seconds),
            "merges' peak MiB": mebibytes(peak.merges),
            "worker's peak MiB": mebibytes(peak.worker),
            "largest event, KB": Math.round(event / 1000),
            "rows agree": agree,
          },
          misses: missed({
            budget: peak.merges <= BUDGET,
            payload: event < PAYLOAD_LIMIT,
            "one file a bucket": filesAfter === buckets,
            "rows agree": agree,
          }),
        };
      } finally {
        await lake.close();
      }
    }
  },
};
