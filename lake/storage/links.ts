import { lstat } from "node:fs";
import { isRemote, locationOf } from "../paths.js";
import type { Store } from "./store.js";

/**
 * Where a path leads if its last segment is a link, which only a disk has. Undefined otherwise, and where the link
 * cannot be followed. It is asked of every file in the lake, so it starts with one system call.
 */
export async function linkTarget(store: Store, path: string): Promise<string | undefined> {
  if (isRemote(path)) return undefined;
  const isLink = await new Promise((resolve) =>
    lstat(locationOf(path), (error, facts) => resolve(!error && facts.isSymbolicLink())),
  );
  return isLink ? store.identify(path).catch(() => undefined) : undefined;
}
