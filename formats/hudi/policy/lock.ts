/** The writer's lock, which Dredge must take too. Two locks that only look alike are none. */
import { LOCK_FOLDER, LOCK_PROVIDER } from "../../../policy/engine-keys.js";
import type { Memory } from "./facts.js";
import type { HudiSettings } from "./settings.js";

export const LOCK_FIX = `Give the writer a lock provider if it has none, and give Dredge the same ${LOCK_PROVIDER} and hoodie.write.lock.* with "dredge set".`;

export function sharesALock({ engine }: HudiSettings): boolean {
  return Boolean(engine[LOCK_PROVIDER]) && !/\.(InProcess|Noop)LockProvider$/.test(engine[LOCK_PROVIDER]!);
}

export function locksByFile({ engine }: HudiSettings): boolean {
  return engine[LOCK_PROVIDER]?.endsWith(".FileSystemBasedLockProvider") ?? false;
}

/** ZooKeeper's and DynamoDB's implicit providers name the lock by a hash of the table's path, as it is spelled. */
export function locksByPath({ engine }: HudiSettings): boolean {
  return /Implicit\w*LockProvider$/.test(engine[LOCK_PROVIDER] ?? "");
}

/** What Dredge would have to guess to find the writer's lock. */
export function unknownLock(
  { name, path, memory }: { name: string; path: string; memory: Memory },
  settings: HudiSettings,
): string | undefined {
  if (locksByFile(settings) && !settings.engine[LOCK_FOLDER]) {
    return (
      `Hudi's file-system lock has two usual places, and Dredge must take the writer's. Set ${LOCK_FOLDER} to ` +
      `${path}/.hoodie/.aux for a Flink writer that names no lock provider, or to ${path}/.hoodie for a writer that ` +
      "names this provider and no path."
    );
  }
  // Dredge 0.2 kept file:///x as /x.
  if (locksByPath(settings) && memory.spelling === undefined && path.startsWith("/")) {
    return (
      `This lock provider hashes the table's path, so ${path} and file://${path} are two locks. ` +
      `Run "dredge hudi add ${name} PATH" again, with the path as the writer spells it.`
    );
  }
  return undefined;
}
