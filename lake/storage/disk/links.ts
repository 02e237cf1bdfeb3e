import { readlink, realpath } from "node:fs/promises";
import { basename, dirname, isAbsolute, join } from "node:path";
import { codeOf, unlessGone } from "./errors.js";

/** As many as Linux follows. */
const MOST_LINKS = 40;

/** The location with every symbolic link resolved, also where its last segments, or a link's target, are gone. */
export async function realLocation(location: string, linksLeft = MOST_LINKS): Promise<string> {
  const real = await unlessGone(realpath(location));
  if (real !== undefined) return real;
  const folder = await realLocation(dirname(location), linksLeft);
  const resolved = join(folder, basename(location));
  const target = await unlessGone(readlink(resolved)).catch((error: unknown) => {
    // It is there, and is no link.
    if (codeOf(error) !== "EINVAL") throw error;
  });
  if (target === undefined) return resolved;
  if (linksLeft === 0) throw Object.assign(new Error("Too many links."), { code: "ELOOP" });
  // Not joined, which would take `..` back over a link.
  return realLocation(isAbsolute(target) ? target : `${folder}/${target}`, linksLeft - 1);
}
