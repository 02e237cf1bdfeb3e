/**
 * LakeSoul records absolute paths literally, without percent-encoding, and one table can mix their spellings.
 * Nothing here goes through `new URL()`, which would rewrite `%`, `#`, `?`, `\` and `..`.
 */

const SCHEME = /^([a-z][a-z0-9+.-]*):(\/+)/i;
const S3_SCHEMES = new Set(["s3", "s3a", "s3n"]);

interface SplitPath {
  /** Lower case. "file" for a path without one, and "s3" for all of its spellings. */
  scheme: string;
  /** The scheme and its slashes as they were written; empty for a bare path. */
  prefix: string;
  rest: string;
}

function split(path: string): SplitPath {
  const [prefix = "", written = "file"] = SCHEME.exec(path) ?? [];
  const scheme = written.toLowerCase();
  return { scheme: S3_SCHEMES.has(scheme) ? "s3" : scheme, prefix, rest: path.slice(prefix.length) };
}

/** The one spelling by which paths are compared: `/x` on disk, `s3://bucket/x` on S3. */
export function canonicalPath(path: string): string {
  const { scheme, prefix, rest } = split(path);
  const segments = rest.split("/").filter(Boolean).join("/");
  // `hdfs:///x` names no host, so it is not `hdfs://x`.
  if (scheme !== "file") return `${scheme}:${scheme === "s3" || prefix.endsWith("://") ? "//" : "///"}${segments}`;
  return prefix || rest.startsWith("/") ? `/${segments}` : segments;
}

/** Whether the path lies strictly inside the folder. False if a `..` could lead out of it. */
export function isUnder(path: string, folder: string): boolean {
  const inner = canonicalPath(path);
  const outer = canonicalPath(folder);
  if (!outer) return false;
  const start = outer.endsWith("/") ? outer : `${outer}/`;
  return inner.length > start.length && inner.startsWith(start) && !inner.slice(start.length).split("/").includes("..");
}

export function isOnS3(path: string): boolean {
  return split(path).scheme === "s3";
}

/** Why Dredge cannot reach this path, or undefined if it can. */
export function unsupportedScheme(path: string): string | undefined {
  const { scheme, prefix, rest } = split(path);
  if (scheme !== "s3" && scheme !== "file") {
    return `${path} is on ${scheme}, and Dredge reaches only local disks and S3. Keep LakeSoul's own jobs for this table.`;
  }
  if (!prefix && !rest.startsWith("/")) return `${path} is not an absolute path, so Dredge cannot tell where it is.`;
  return undefined;
}

/** The path with its scheme spelled as the example's is. LakeSoul's reader groups files by that spelling. */
export function spellLike(path: string, example: string): string {
  const wanted = split(example);
  const canonical = canonicalPath(path);
  const { scheme, rest } = split(canonical);
  if (scheme !== wanted.scheme || !wanted.prefix) return canonical;
  return wanted.prefix + rest.replace(/^\//, "");
}

export function fileName(path: string): string {
  const canonical = canonicalPath(path);
  return canonical.slice(canonical.lastIndexOf("/") + 1);
}

/** The folder that holds the path, in canonical form. A root is its own folder. */
export function folderOf(path: string): string {
  const canonical = canonicalPath(path);
  const { prefix, rest } = split(canonical);
  const slash = rest.lastIndexOf("/");
  if (slash < 0) return prefix ? canonical : "";
  return prefix + (rest.slice(0, slash) || "/");
}
