/**
 * A *path* is what LakeSoul records, in any of the spellings that one table can mix. A *location* is where the file
 * really lies. They differ, because LakeSoul's native reader and writer take every path for a URL: they decode
 * `%20`, read `\` as `/`, drop tabs and line ends, and resolve `..`. A table in the folder `中` is recorded as
 * `%E4%B8%AD`, while the partition `p=中` is recorded as it is, and `p=a%20b` lies in `p=a b`.
 *
 * The *canonical* path is the one spelling of a location: `/x`, `s3://bucket/x` or `hdfs://host/x`, escaped only where
 * LakeSoul would otherwise misread it. Only a store can tell that two hosts are one cluster, or see through a link.
 * Nothing here goes through `new URL()`, which would also cut a path short at `#` or `?`.
 */

const SCHEME = /^([a-z][a-z0-9+.-]*):(\/+)/i;
const THIS_HOST = /^file:\/\/localhost(?=\/)/i;
const S3_SCHEMES = new Set(["s3", "s3a", "s3n"]);

interface SplitPath {
  /** Lower case. "file" for a path without one, and "s3" for all of its spellings. */
  scheme: string;
  /** The scheme and its slashes as they were written; empty for a bare path. */
  prefix: string;
  rest: string;
}

function split(path: string): SplitPath {
  const local = path.replace(THIS_HOST, "file://");
  const [prefix = "", written = "file"] = SCHEME.exec(local) ?? [];
  const scheme = written.toLowerCase();
  return { scheme: S3_SCHEMES.has(scheme) ? "s3" : scheme, prefix, rest: local.slice(prefix.length) };
}

/** `hdfs:///x` names no host, so it is not `hdfs://x`. */
function namesHost(path: string): boolean {
  const { scheme, prefix } = split(path);
  return scheme === "s3" || (scheme !== "file" && prefix.endsWith("://"));
}

function decodedSegments(rest: string): string[] {
  const decode = (escapes: string): string => {
    try {
      return decodeURIComponent(escapes);
    } catch {
      return escapes;
    }
  };
  return rest
    .replaceAll(/[\t\n\r]/g, "")
    .replaceAll("\\", "/")
    .replaceAll(/(?:%[0-9a-f]{2})+/gi, decode)
    .split("/");
}

/** Where the file lies: a name for the file system, `s3://bucket/key` or `hdfs://host/x`. Only a store needs this. */
export function locationOf(path: string): string {
  const { scheme, prefix, rest } = split(path);
  const hasHost = namesHost(path);
  const segments: string[] = [];
  for (const segment of decodedSegments(rest)) {
    if (segment === "..") segments.length = Math.max(segments.length - 1, Math.min(segments.length, hasHost ? 1 : 0));
    else if (segment && segment !== ".") segments.push(segment);
  }
  if (scheme !== "file") return `${scheme}:${hasHost ? "//" : "///"}${segments.join("/")}`;
  return `${prefix || rest.startsWith("/") ? "/" : ""}${segments.join("/")}`;
}

/** The canonical path of what lies at this location. */
export function pathAt(location: string): string {
  return location.replaceAll(/%(?=[0-9a-f]{2})|[#?\\\t\n\r]/gi, encodeURIComponent);
}

/** The one spelling by which paths are compared. */
export function canonicalPath(path: string): string {
  return pathAt(locationOf(path));
}

/** Whether the path lies strictly inside the folder. False if it gets there by way of a `..` of its own. */
export function isUnder(path: string, folder: string): boolean {
  const inner = locationOf(path);
  const outer = locationOf(folder);
  const start = outer.endsWith("/") ? outer : `${outer}/`;
  if (!outer || inner.length <= start.length || !inner.startsWith(start)) return false;
  const stepsUp = (text: string): number => decodedSegments(text).filter((segment) => segment === "..").length;
  return stepsUp(path) <= stepsUp(folder);
}

export function isOnS3(path: string): boolean {
  return split(path).scheme === "s3";
}

export function isOnHdfs(path: string): boolean {
  return split(path).scheme === "hdfs";
}

/** Whether each read costs a request, so that few large ones pay. */
export function isRemote(path: string): boolean {
  return split(path).scheme !== "file";
}

/** Why Dredge cannot reach this path, or undefined if it can. */
export function unsupportedScheme(path: string): string | undefined {
  const { scheme, prefix, rest } = split(path);
  if (!["file", "s3", "hdfs"].includes(scheme)) {
    return `${path} is on ${scheme}, and Dredge reaches only local disks, S3 and HDFS. Keep LakeSoul's own jobs for this table.`;
  }
  if (!prefix && !rest.startsWith("/")) return `${path} is not an absolute path, so Dredge cannot tell where it is.`;
  return undefined;
}

/** The path with its scheme spelled as the example's is. LakeSoul's reader groups files by that spelling. */
export function spellLike(path: string, example: string): string {
  const wanted = split(example);
  const canonical = canonicalPath(path);
  const { scheme, rest } = split(canonical);
  if (scheme !== wanted.scheme || !wanted.prefix || namesHost(path) !== namesHost(example)) return canonical;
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
  if (slash < 0) return namesHost(path) ? canonical : prefix;
  return prefix + (rest.slice(0, slash) || "/");
}
