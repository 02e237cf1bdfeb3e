/** What a table's `hoodie.properties` says. */
import { RELEASES, type TableVersion } from "../../../policy/engine-keys.js";
import { PermanentError } from "../../../util/errors.js";

/** Hudi tables count as this namespace, for `--database` and in the Web UI. */
export const HUDI_NAMESPACE = "hudi";

export interface TableConfig {
  version: TableVersion;
  type: "MERGE_ON_READ" | "COPY_ON_WRITE";
  /** The finished indexes of its metadata table. Empty if it has none. */
  indexes: string[];
  properties: Record<string, string>;
}

export function describeVersion(version: TableVersion): string {
  return `table version ${version} (Hudi ${RELEASES[version].series.join(" or ")})`;
}

function unescaped(text: string): string {
  const controls: Record<string, string> = { t: "\t", n: "\n", r: "\r", f: "\f" };
  return text.replaceAll(/\\(?:u([0-9a-fA-F]{4})|(.))/g, (_, hex: string | undefined, letter: string) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : (controls[letter] ?? letter),
  );
}

/** Java writes the file, an entry a line. */
function parseEntries(text: string): Record<string, string> {
  const entries = [...text.matchAll(/^[ \t]*(hoodie[^\s=:]*)[ \t]*[=:][ \t]*(.*)$/gm)];
  return Object.fromEntries(entries.map(([, key = "", value = ""]) => [key, unescaped(value).trim()]));
}

export function parseTableConfig(text: string, path: string): TableConfig {
  const properties = parseEntries(text);
  const version = properties["hoodie.table.version"];
  const type = properties["hoodie.table.type"] ?? "COPY_ON_WRITE";
  if (version === undefined) {
    throw new PermanentError(
      `${path}/.hoodie/hoodie.properties names no hoodie.table.version: it is damaged, or very old.`,
    );
  }
  if (!Object.hasOwn(RELEASES, version)) {
    throw new PermanentError(
      `${path} has table version ${version}, and Dredge knows 6, 8 and 9 (Hudi 0.14 to 1.2). ` +
        (Number(version) < 8 ? "Upgrade its writer first." : "Keep Hudi's own jobs for this table."),
    );
  }
  if (type !== "MERGE_ON_READ" && type !== "COPY_ON_WRITE") {
    throw new PermanentError(`${path} has the table type ${type}, which Dredge does not know.`);
  }
  if (path.endsWith("/.hoodie/metadata")) {
    throw new PermanentError(`${path} is another table's metadata table, which its writer maintains. Name that table.`);
  }
  return {
    version: Number(version) as TableVersion,
    type,
    indexes: (properties["hoodie.table.metadata.partitions"] ?? "").split(",").filter(Boolean),
    properties,
  };
}
