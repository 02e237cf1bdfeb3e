/** The file groups that Hudi's commits and plans name. Version 6 writes commits as JSON, and all else is Avro. */
import { createHash } from "node:crypto";
import type { Store } from "../../../lake/storage/store.js";
import { inParallel } from "../../../util/concurrency.js";
import type { Instant } from "../policy/timeline.js";
import { readBytes } from "./read.js";

interface Commit {
  partitionToWriteStats: Record<string, { fileId: string; path: string | null }[]> | null;
  partitionToReplaceFileIds?: Record<string, string[]> | null;
}

interface Plan {
  operations: { partitionPath: string | null; fileId: string }[] | null;
}

const FILES_AT_ONCE = 8;
const AVRO_MAGIC = "Obj\x01";

/** Short, since a table's are kept in the database. Among 100,000, two are alike once in 50,000 tables. */
function groupOf(partition: string | null, fileId: string): string {
  return createHash("sha256")
    .update(`${partition ?? ""}/${fileId}`)
    .digest("base64url")
    .slice(0, 8);
}

function fileOf({ time, action, completionTime }: Instant): string {
  if (action === "commit" || action === "compaction") return `${time}.compaction.requested`;
  return `${time}${completionTime ? `_${completionTime}` : ""}.${action}`;
}

/** Those whose logs a write added to, that a plan merges, or that an overwrite or a clustering replaced. */
function groupsIn(record: Commit & Plan, { action }: Instant): string[] {
  if (action === "replacecommit") {
    const replaced = Object.entries(record.partitionToReplaceFileIds ?? {});
    return replaced.flatMap(([partition, ids]) => ids.map((id) => groupOf(partition, id)));
  }
  if (action !== "deltacommit") return record.operations!.map((one) => groupOf(one.partitionPath, one.fileId));
  return Object.entries(record.partitionToWriteStats!).flatMap(([partition, stats]) =>
    stats.filter(({ path }) => /\.log\.[^/]*$/.test(path ?? "")).map(({ fileId }) => groupOf(partition, fileId)),
  );
}

async function decode(bytes: Buffer): Promise<unknown> {
  if (bytes.toString("latin1", 0, AVRO_MAGIC.length) !== AVRO_MAGIC) return JSON.parse(bytes.toString());
  const { streams, Type, types } = (await import("avsc")).default;
  // No number is needed, and the library would refuse a long that JavaScript cannot hold.
  const zero = (): number => 0;
  const methods = { fromBuffer: zero, toBuffer: () => Buffer.alloc(8), fromJSON: zero, toJSON: zero, compare: zero };
  const long = types.LongType.__with({ ...methods, isValid: () => true });
  // Nor is a default, of which Java allows more than the specification does.
  const withoutDefaults = (schema: unknown): never =>
    JSON.parse(JSON.stringify(schema), (key, value: unknown) => (key === "default" ? undefined : value)) as never;
  const decoder = new streams.BlockDecoder({
    parseHook: (schema) => Type.forSchema(withoutDefaults(schema), { registry: { long } }),
  });
  for await (const record of decoder.end(bytes)) return record;
  return undefined;
}

/** These files never change, so each table's are kept for as long as it asks for them. */
export class InstantContents {
  private readonly known = new Map<string, Map<string, string[]>>();

  /** By instant's time. One whose file has just been archived, is half written or is damaged has no entry. */
  async read(store: Store, folder: string, instants: Instant[]): Promise<Map<string, string[]>> {
    const earlier = this.known.get(folder);
    const contents = new Map<string, string[]>();
    await inParallel(instants, FILES_AT_ONCE, async (instant) => {
      const groups = earlier?.get(instant.time) ?? (await readGroups(store, folder, instant));
      if (groups) contents.set(instant.time, groups);
    });
    this.known.set(folder, contents);
    return contents;
  }
}

async function readGroups(store: Store, folder: string, instant: Instant): Promise<string[] | undefined> {
  const bytes = await readBytes(store, `${folder}/${fileOf(instant)}`);
  try {
    return bytes && groupsIn((await decode(bytes)) as Commit & Plan, instant);
  } catch {
    return undefined;
  }
}
