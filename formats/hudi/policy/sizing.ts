/** How large a Spark job is: its one process on this machine, or each executor on a cluster. */
import { counted, formatSize, parseCount, parseSize } from "../../../util/units.js";

export interface JobSize {
  cores: number;
  memory: number;
}

const GB = 2 ** 30;
/** A core merges one file group's log in memory. With less it spills to disk, and more lies idle. */
const LEAST_A_CORE = 4 * GB;
const MOST_A_CORE = 8 * GB;
/** Spark refuses to start with less. */
const SMALLEST_HEAP = GB / 2;

export function isLocal(spark: Record<string, string>): boolean {
  return /^local(\[|$)/.test(spark["spark.master"] ?? "local");
}

/** To Spark, a bare number is mebibytes. */
function parseHeap(text = ""): number | undefined {
  return parseSize(/^\d+$/.test(text) ? `${text}m` : text);
}

/** From Spark's own settings where the user gave them, and otherwise from the pool's worker. */
export function firstSize(spark: Record<string, string>, worker: JobSize): JobSize {
  const local = isLocal(spark);
  const threads = spark["spark.master"] === "local" ? "1" : /^local\[(\d+)/.exec(spark["spark.master"] ?? "")?.[1];
  const cores = parseCount((local ? threads : spark["spark.executor.cores"]) ?? "") || worker.cores;
  const usual = Math.min(cores * LEAST_A_CORE, local ? worker.memory : Infinity);
  const memory = parseHeap(spark[local ? "spark.driver.memory" : "spark.executor.memory"]) ?? usual;
  return { cores, memory: Math.max(SMALLEST_HEAP, memory) };
}

/** Twice the memory a core, within the range. Where `ceiling` forbids that, fewer cores share what there is. */
export function largerSize({ cores, memory }: JobSize, ceiling: number): JobSize | undefined {
  const wanted = Math.min(MOST_A_CORE, Math.max(LEAST_A_CORE, (2 * memory) / cores));
  const room = Math.max(memory, ceiling);
  const fewer = Math.max(1, Math.min(cores, Math.floor(room / wanted)));
  const larger = { cores: fewer, memory: Math.min(room, fewer * wanted) };
  return larger.memory / larger.cores > memory / cores ? larger : undefined;
}

export function describeSize({ cores, memory }: JobSize): string {
  return `${counted(cores, "core")} and ${formatSize(memory)}`;
}

export function sizeWarning(size: JobSize): string | undefined {
  const each = size.memory / size.cores;
  if (each >= LEAST_A_CORE && each <= MOST_A_CORE) return undefined;
  return (
    `A Hudi job of ${describeSize(size)} has ${formatSize(each)} a core, outside 4 to 8 GB. Change the worker's ` +
    "--memory or --threadpool.size, or Spark's own cores and memory."
  );
}
