/** A machine's own build of a program is preferred to a copy from an npm or PyPI package. */
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

/** The first of these names on the PATH, or else in the other folders. */
export function findProgram(names: string[], otherFolders: string[] = []): string | undefined {
  const folders = [...(process.env.PATH ?? "").split(delimiter).filter(Boolean), ...otherFolders];
  return folders.flatMap((folder) => names.map((name) => join(folder, name))).find((path) => existsSync(path));
}
