/** How long a compaction holds back from a partition whose writers delete files, as Spark's DELETE does. */
import { counted, formatDuration, HOUR, SECOND } from "../util/units.js";
import type { Version } from "./retention.js";
import { SETTINGS, type Settings } from "./setting-table.js";

export interface Holdback {
  until: number;
  /** Completes "Due, but …". */
  why: string;
}

/** The compactions of the last few hours that the fence undid, so that a writer could commit. */
export interface LostMerges {
  count: number;
  lastAt: number;
}

export const WITHOUT_THE_FENCE =
  "Without the fence, a Spark DELETE that a compaction overtakes shows its rows again until Dredge has undone that compaction, " +
  "and a statement that reads them meanwhile brings them back for good. A complete-mode sink that is overtaken parks its partition. " +
  "A Python writer that stalls for 30 seconds in mid-commit, or reads from a standby, can lose that commit.";

export const LOSSES_COUNT_FOR = 6 * HOUR;

/** One loss may be chance. From the second on, the wait doubles from 15 seconds up to an hour. */
export function afterLostMerges({ count, lastAt }: LostMerges): Holdback | undefined {
  if (count < 2) return undefined;
  return {
    until: lastAt + Math.min(HOUR, 15 * SECOND * 2 ** (count - 2)),
    why: `writers that delete files have undone ${counted(count, "compaction")} here, so the next one waits`,
  };
}

/** Without the fence, a statement that a compaction overtakes shows deleted rows again, and such statements come in runs. */
export function untilQuiet(versions: readonly Version[], { quietPeriod }: Settings): Holdback | undefined {
  const last = versions.findLast(({ deletes, isSeal, op }) => deletes && !isSeal && op !== "CompactionCommit");
  return (
    last && {
      until: last.at + quietPeriod,
      why: `the fence is not installed and writers delete files here, so it waits for ${formatDuration(quietPeriod)} without that (${SETTINGS.quietPeriod.key})`,
    }
  );
}
