import { fileURLToPath } from "node:url";

const url = import.meta.url;
/** A bundle may hold this code at any depth of `dist/`. */
const root = url.endsWith(".ts") ? new URL("../", url) : url.slice(0, url.lastIndexOf("/dist/") + 1);

/** The absolute path of a file that ships in this package, whether we run from the sources or from `dist/`. */
export function packageFile(relativePath: string): string {
  return fileURLToPath(new URL(relativePath, root));
}
