import { fileURLToPath } from "node:url";

const root = new URL(import.meta.url.endsWith(".ts") ? "../" : "../../", import.meta.url);

/** The absolute path of a file that ships in this package, whether we run from the sources or from `dist/`. */
export function packageFile(relativePath: string): string {
  return fileURLToPath(new URL(relativePath, root));
}
