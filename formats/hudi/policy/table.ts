/** What a table's `hoodie.properties` says. */
import { PermanentError } from "../../../util/errors.js";

/** Hudi tables count as this namespace, for `--database` and in the Web UI. */
export const HUDI_NAMESPACE = "hudi";

/** By table version, the releases that write it, and the one of them that Dredge is tested with. */
export const RELEASES = {
  6: { series: ["0.14", "0.15"], tested: "0.15.0" },
  8: { series: ["1.0"], tested: "1.0.2" },
  9: { series: ["1.1", "1.2"], tested: "1.2.0" },
} as const;

export type TableVersion = keyof typeof RELEASES;

export interface TableConfig {
  version: TableVersion;
  type: "MERGE_ON_READ" | "COPY_ON_WRITE";
  /** The finished indexes of its metadata table. Empty if it has none. */
  indexes: string[];
  properties: Record<string, string>;
}

/** The table version that a release of Hudi, such as "0.15.0", writes. */
export function tableVersionOf(release: string): TableVersion | undefined {
  const series = /^(\d+\.\d+)\.\d+[\w.-]*$/.exec(release)?.[1];
  const found = Object.entries(RELEASES).find(([, known]) => known.series.some((one) => one === series));
  return found && (Number(found[0]) as TableVersion);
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
