/** Reads a Hudi table's configuration and timeline through the store, with no Java. */
import { locationOf, pathAt, unsupportedScheme } from "../../../lake/paths.js";
import type { ListedFile, Store } from "../../../lake/storage/store.js";
import { PermanentError } from "../../../util/errors.js";
import type { Facts } from "../policy/facts.js";
import type { IndexDetails } from "../policy/options.js";
import { parseTableConfig, type TableConfig } from "../policy/table.js";
import {
  deltaCommitsAfter,
  lastCompaction,
  parseTimeline,
  pendingPlans,
  type TimelineFile,
  writesInFlight,
} from "../policy/timeline.js";

interface IndexDefinition {
  sourceFields?: string[];
  indexOptions?: Record<string, string>;
}

/**
 * Undefined if the file is missing or empty. Hadoop takes a path as it is spelled, while the store decodes it as
 * LakeSoul does. Hence `pathAt` throughout.
 */
export async function readBytes(store: Store, path: string): Promise<Buffer | undefined> {
  try {
    const reader = await store.open(pathAt(path));
    return reader.size
      ? Buffer.from(await reader.read(0, reader.size).finally(() => reader.close()))
      : void (await reader.close());
  } catch (error) {
    if (error instanceof PermanentError && (await store.size(pathAt(path))) === undefined) return undefined;
    throw error;
  }
}

async function readText(store: Store, path: string): Promise<string | undefined> {
  return (await readBytes(store, path))?.toString();
}

/** With names relative to the folder. */
async function* filesIn(store: Store, folder: string): AsyncGenerator<ListedFile & TimelineFile> {
  const start = locationOf(pathAt(folder)).length + 1;
  for await (const file of store.list(pathAt(folder))) yield { ...file, name: locationOf(file.path).slice(start) };
}

/** The general advice for a path that Dredge cannot reach is for LakeSoul's tables, whose paths are recorded. */
export function refuseOtherScheme(path: string): void {
  if (!unsupportedScheme(path)) return;
  const [, scheme = "", rest] = /^([^:]*):\/*(.*)$/s.exec(path) ?? [];
  const way = /^(obs|oss|cosn?|gs|bos|tos|ks3|r2)$/i.test(scheme)
    ? `That store speaks S3 too: add the table as s3://${rest}, with the store's S3 address in AWS_ENDPOINT and its keys ` +
      "in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
    : "Add the table by its hdfs:// path or by a mount, if it has one. Otherwise keep Hudi's own jobs for it.";
  throw new PermanentError(`${path} is on ${scheme}, and Dredge reaches only local disks, S3 and HDFS. ${way}`);
}

export async function readTableConfig(store: Store, path: string): Promise<TableConfig> {
  const file = `${path}/.hoodie/hoodie.properties`;
  // Hudi changes the file by deleting it, and keeps a copy meanwhile.
  for (const candidate of [file, `${file}.backup`, file]) {
    const text = await readText(store, candidate);
    if (text) return parseTableConfig(text, path);
  }
  throw new PermanentError(
    `${path} is no Hudi table: it has no .hoodie/hoodie.properties. Name the table's base path, the folder that holds .hoodie.`,
  );
}

export function timelineFolder(path: string, { version, properties }: TableConfig): string {
  return version === 6 ? `${path}/.hoodie` : `${path}/.hoodie/${properties["hoodie.timeline.path"] ?? "timeline"}`;
}

export async function readHudiTimeline(
  store: Store,
  path: string,
  config: TableConfig,
): Promise<Pick<Facts, "timeline" | "markedAt" | "hasArchive" | "metadataCommits">> {
  const { version, properties } = config;
  const files: TimelineFile[] = [];
  for await (const file of filesIn(store, timelineFolder(path, config))) files.push(file);
  const within = (folder: string): TimelineFile[] =>
    files
      .filter(({ name }) => name.startsWith(folder))
      .map((file) => ({ ...file, name: file.name.slice(folder.length) }));
  const timeline = parseTimeline(files);
  const archive = properties[version === 6 ? "hoodie.archivelog.folder" : "hoodie.timeline.history.path"];
  const hasArchive = within(`${archive || (version === 6 ? "archived" : "history")}/`).length > 0;
  // Only on version 6 does the metadata table lie in the timeline's folder.
  const ofMetadata = parseTimeline(within("metadata/.hoodie/"));
  const metadataCommits = deltaCommitsAfter(ofMetadata, lastCompaction(ofMetadata)?.time ?? "").length;

  const markedAt = new Map<string, number>();
  const running = pendingPlans(timeline).filter(({ state }) => state === "inflight");
  for (const { time } of [...running, ...writesInFlight(timeline)]) {
    for await (const { modifiedAt } of filesIn(store, `${path}/.hoodie/.temp/${time}`))
      markedAt.set(time, Math.max(modifiedAt, markedAt.get(time) ?? 0));
  }
  return { timeline, markedAt, hasArchive, metadataCommits };
}

export async function readIndexDetails(store: Store, path: string, { properties }: TableConfig): Promise<IndexDetails> {
  const file = properties["hoodie.table.index.defs.path"];
  const text = file && (await readText(store, `${path}/${file}`));
  if (!text) return {};
  const { indexDefinitions = {} } = JSON.parse(text) as { indexDefinitions?: Record<string, IndexDefinition> };
  return {
    // Hudi adds its own columns to any list.
    columnsWithStats: indexDefinitions.column_stats?.sourceFields?.filter((name) => !name.startsWith("_hoodie_")),
    isRecordIndexPartitioned: indexDefinitions.record_index?.indexOptions?.isPartitioned === "true",
  };
}
