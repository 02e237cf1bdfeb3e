/** What Temporal's server and its SDK must be, said before either fails obscurely. */
import { existsSync, readFileSync } from "node:fs";
import { PermanentError } from "../../util/errors.js";

/** `dredge compact` needs Update-With-Start. */
const OLDEST_SERVER = { major: 1, minor: 26 };

/** A hosted server may not say its version. */
export function requireServerVersion(version: string, address: string): void {
  const [major = NaN, minor = NaN] = version.split(".").map((number) => parseInt(number, 10));
  if (major < OLDEST_SERVER.major || (major === OLDEST_SERVER.major && minor < OLDEST_SERVER.minor)) {
    const oldest = `${OLDEST_SERVER.major}.${OLDEST_SERVER.minor}`;
    throw new PermanentError(
      `Temporal at ${address} is version ${version}, and Dredge needs ${oldest} or later. Upgrade the server.`,
    );
  }
}

function mappedFiles(): string {
  return existsSync("/proc/self/maps") ? readFileSync("/proc/self/maps", "utf8") : "";
}

/** `mapped` lists the libraries that this process has loaded. */
export function requireGlibc(mapped = mappedFiles()): void {
  if (!/\/ld-musl-/.test(mapped)) return;
  throw new PermanentError(
    "This Node runs on musl, as on Alpine, and Temporal's SDK needs glibc. Run workers on a system such as node:22-bookworm-slim.",
  );
}
