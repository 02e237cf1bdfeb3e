import { lstat, type Stats } from "node:fs";
import { inParallel } from "../../util/concurrency.js";
import { canonicalPath, fileName, folderOf, isRemote, locationOf } from "../paths.js";
import type { Store } from "./store.js";

const LOOKUPS_AT_ONCE = 16;

/**
 * Where each path leads, for those that a link takes elsewhere. Only a disk has links, and one that cannot be followed
 * is left out. This is asked of every file in the lake, so most cost one system call.
 */
export async function linkTargets(store: Store, paths: string[]): Promise<Map<string, string>> {
  const folders = new Map<string, Promise<string>>();
  const targets = new Map<string, string>();
  const targetOf = async (path: string, facts: Stats): Promise<string> => {
    if (facts.isSymbolicLink()) return store.identify(path);
    const folder = folderOf(path);
    if (!folders.has(folder)) folders.set(folder, store.identify(folder));
    return canonicalPath(`${await folders.get(folder)}/${fileName(path)}`);
  };
  await inParallel(paths, LOOKUPS_AT_ONCE, async (path) => {
    if (isRemote(path)) return;
    const facts = await new Promise<Stats | undefined>((resolve) =>
      lstat(locationOf(path), (_, found) => resolve(found)),
    );
    const target = facts && (await targetOf(path, facts).catch(() => undefined));
    if (target !== undefined && target !== canonicalPath(path)) targets.set(path, target);
  });
  return targets;
}
