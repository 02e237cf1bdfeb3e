// One merge and its check through the built pool, in a process of its own so that its whole tree can be measured.
// Plain JavaScript, since a TypeScript loader's start would be counted too.
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { createMerger } from "../dist/lake/merge/pool.js";

const TICKS_A_SECOND = 100;

function processes() {
  return readdirSync("/proc").flatMap((pid) => {
    try {
      const fields = readFileSync(`/proc/${Number(pid)}/stat`, "utf8")
        .split(") ")
        .at(-1)
        .split(" ")
        .map(Number);
      const ticks = fields.slice(11, 15).reduce((sum, each) => sum + each);
      return { pid: Number(pid), parent: fields[1], ticks };
    } catch {
      return [];
    }
  });
}

/** The CPU time, so far, of this process and all that it started. NaN but on Linux. */
function cpuSeconds() {
  if (process.platform !== "linux") return NaN;
  const all = processes();
  const ticksOf = ({ pid, ticks }) =>
    all.reduce((sum, other) => sum + (other.parent === pid ? ticksOf(other) : 0), ticks);
  return ticksOf(all.find(({ pid }) => pid === process.pid)) / TICKS_A_SECOND;
}

const { request, storage, cores, warmsUp, depth = "sample" } = JSON.parse(process.argv[2]);
const merger = createMerger({ storage, slots: cores, memoryBudget: 2 ** 31 });
try {
  if (warmsUp) {
    const first = { ...request, output: request.output.replace(/[^/]*$/, "first-$&") };
    await merger.check({ request: first, result: await merger.merge(first), depth });
    rmSync(first.output, { force: true });
  }
  const atStart = cpuSeconds();
  const startedAt = Date.now();
  const result = await merger.merge(request);
  const merged = cpuSeconds();
  await merger.check({ request, result, depth });
  const jobSeconds = (Date.now() - startedAt) / 1000;
  const checked = cpuSeconds();
  const costs = { jobSeconds, jobCpuSeconds: checked - atStart, checkCpuSeconds: checked - merged };
  console.log(JSON.stringify({ ...result, ...costs }));
} finally {
  await merger.close();
}
