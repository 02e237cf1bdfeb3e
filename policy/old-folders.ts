/**
 * LakeSoul's older compaction writes to `compact_<time>` folders. With `cleanOldCompaction` it later deletes every such
 * folder that an earlier compaction's commit names, live files and all. So no commit of ours carries such a file over.
 */
import { groupBy } from "../util/collections.js";
import { sum } from "../util/units.js";
import { type Choice, type Kind, tasksFor, type Trigger } from "./compaction.js";
import type { Settings } from "./setting-table.js";
import type { BucketFile, Task } from "./tasks.js";

interface FolderLayout extends Kind {
  buckets: ReadonlyMap<number, readonly (BucketFile & { isInOldFolder: boolean })[]>;
  /** A leveled compaction lists such a file, as an undo or an earlier release may have made it. */
  carriesOldFolder?: boolean;
}

/** Adds a rewrite of each such file that the tasks leave out. Those buckets come first, should a plan not hold all. */
export function withOldFoldersEmptied(choice: Choice, layout: FolderLayout, settings: Settings): Choice {
  if (!choice.tasks.length && !layout.carriesOldFolder) return choice;
  const planned = groupBy(choice.tasks, ({ bucket }) => bucket);
  const emptying = new Map<number, Task[]>();
  for (const [bucket, files] of layout.buckets) {
    if (!files.some(({ isInOldFolder }) => isInOldFolder)) continue;
    const tasks = planned.get(bucket) ?? [];
    const isLeftOut = (index: number): boolean => !tasks.some(({ from, to }) => from <= index && index < to);
    const lone = files.flatMap((file, from) => (file.isInOldFolder && isLeftOut(from) ? { from, to: from + 1 } : []));
    emptying.set(
      bucket,
      lone.length
        ? tasksFor(
            bucket,
            files,
            [...tasks, ...lone].sort((a, b) => a.from - b.from),
            layout,
            settings,
          )
        : tasks,
    );
  }
  if (!emptying.size) return choice;
  const trigger: Trigger = {
    name: "live files in a compact_<time> folder",
    setting: "enabled",
    unit: "count",
    value: sum(layout.buckets.values(), (files) => files.filter(({ isInOldFolder }) => isInOldFolder).length),
    limit: 1,
    score: 1,
  };
  return {
    ...choice,
    triggers: layout.carriesOldFolder ? [...choice.triggers, trigger] : choice.triggers,
    tasks: [...[...emptying.values()].flat(), ...choice.tasks.filter(({ bucket }) => !emptying.has(bucket))],
  };
}
