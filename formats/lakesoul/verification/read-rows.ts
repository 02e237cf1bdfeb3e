/** The deep part of `verify`: the check's reader goes through every live file of a partition. */
import type { FileReport, Flaw } from "../../../lake/check/checker.js";
import { inParallel } from "../../../util/concurrency.js";
import { PermanentError } from "../../../util/errors.js";
import { sum } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { bucketsOf, type Commit, replay } from "../catalog/files.js";
import { readShape } from "../catalog/tables.js";
import type { TableContext } from "../table-context.js";

export interface Rewrite {
  path: string;
  reason: string;
  /** Some reader fails or misses rows, whichever client it is. The others only cost time, or bar some clients. */
  isFault: boolean;
}

export interface RowsRead {
  /** What a reader sees. Left out when a bucket could not be read. */
  rows?: number;
  checksum?: string;
  /** Why not, for each such bucket. */
  refusals: string[];
  files: FileReport[];
}

const BUCKETS_AT_ONCE = 16;
const NAME_OF_OUR_OUTPUTS = /\/part-[0-9a-f]{32}(-level\d+)?_\d+\.parquet$/;

export async function readRows(
  { postgres, checker }: Dependencies,
  { table }: TableContext,
  commits: Commit[],
): Promise<RowsRead> {
  const shape = await readShape(postgres, table);
  if (!shape) throw new PermanentError("The table has been dropped.");
  const refusals: string[] = [];
  const buckets = [...bucketsOf(table, replay(commits).live).values()];
  const read = await inParallel(buckets, BUCKETS_AT_ONCE, async (bucket) => {
    const paths = bucket.map(({ entry }) => entry.path);
    try {
      return [await checker.digest(shape, paths, { reportsFiles: true })];
    } catch (error) {
      if (!(error instanceof PermanentError)) throw error;
      refusals.push(error.message);
      return [];
    }
  });
  const digests = read.flat();
  const files = digests.flatMap((digest) => digest.files ?? []);
  if (refusals.length) return { refusals: refusals.sort(), files };
  const total = digests.reduce((before, { checksum }) => BigInt.asUintN(64, before + BigInt(`0x${checksum}`)), 0n);
  return { rows: sum(digests, ({ rows }) => rows), checksum: total.toString(16).padStart(16, "0"), refusals, files };
}

/** Bounds without their NaNs are how LakeSoul's own writer works, so they are held only against our outputs. */
export function rewritesOf({ settings }: TableContext, files: FileReport[]): Rewrite[] {
  const matters = (path: string, { kind }: Flaw): boolean =>
    kind === "nan" ? NAME_OF_OUR_OUTPUTS.test(path) : kind !== "encoding" || settings.values.encodings !== "all";
  return files.flatMap(({ path, flaws }) =>
    flaws.filter((flaw) => matters(path, flaw)).map(({ reason, isFault }) => ({ path, reason, isFault })),
  );
}

export function describeRewrite({ path, reason }: Rewrite): string {
  return `The file ${path} ${reason}. "dredge compact --rewrite" fixes it.`;
}
