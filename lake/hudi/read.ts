/** Reads a Hudi table's configuration and timeline through the store, with no Java. */
import type { IndexDetails } from "../../policy/hudi/options.js";
import { parseTableConfig, type TableConfig } from "../../policy/hudi/table.js";
import { type Instant, parseTimeline, type TimelineFile } from "../../policy/hudi/timeline.js";
import { Refusal } from "../../policy/refusal.js";
import { locationOf, pathAt } from "../paths.js";
import type { ListedFile, Store } from "../storage/store.js";

interface IndexDefinition {
  sourceFields?: string[];
  indexOptions?: Record<string, string>;
}

/** Hadoop takes a path as it is spelled, while the store decodes it as LakeSoul does. Hence `pathAt` throughout. */
async function readText(store: Store, path: string): Promise<string | undefined> {
  if (!(await store.size(pathAt(path)))) return undefined;
  const reader = await store.open(pathAt(path));
  return Buffer.from(await reader.read(0, reader.size).finally(() => reader.close())).toString();
}

/** With names relative to the folder. */
async function* filesIn(store: Store, folder: string): AsyncGenerator<ListedFile & TimelineFile> {
  const start = locationOf(pathAt(folder)).length + 1;
  for await (const file of store.list(pathAt(folder))) yield { ...file, name: locationOf(file.path).slice(start) };
}

export async function readTableConfig(store: Store, path: string): Promise<TableConfig> {
  const file = `${path}/.hoodie/hoodie.properties`;
  // Hudi changes the file by deleting it, and keeps a copy meanwhile.
  for (const candidate of [file, `${file}.backup`, file]) {
    const text = await readText(store, candidate);
    if (text) return parseTableConfig(text, path);
  }
  throw new Refusal(
    `${path} is no Hudi table: it has no .hoodie/hoodie.properties. Name the table's base path, the folder that holds .hoodie.`,
  );
}

export async function readHudiTimeline(
  store: Store,
  path: string,
  { version, properties }: TableConfig,
): Promise<{ timeline: Instant[]; markedAt: Map<string, number> }> {
  const folder = version === 6 ? ".hoodie" : `.hoodie/${properties["hoodie.timeline.path"] ?? "timeline"}`;
  const files: TimelineFile[] = [];
  for await (const file of filesIn(store, `${path}/${folder}`)) if (!file.name.includes("/")) files.push(file);
  const timeline = parseTimeline(files);

  const markedAt = new Map<string, number>();
  for (const { time, action, state } of timeline) {
    if (action !== "compaction" || state !== "inflight") continue;
    for await (const { modifiedAt } of filesIn(store, `${path}/.hoodie/.temp/${time}`))
      markedAt.set(time, Math.max(modifiedAt, markedAt.get(time) ?? 0));
  }
  return { timeline, markedAt };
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
