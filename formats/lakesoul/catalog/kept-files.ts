/**
 * The files that are live in a partition's kept versions. A deletion asks before each batch, and reading them all each
 * time would cost the square of a large partition. So the versions are read afresh, and the files only if those changed.
 */
import { column, IN_PARTITION, keyOf, type PartitionKey, type Queryable } from "../../../lake/database/database.js";
import type { Features } from "../../../lake/database/features.js";
import { canonicalPath } from "../../../lake/paths.js";
import { groupBy } from "../../../util/collections.js";
import { indexedName } from "./name-index.js";
import { type Going, reachOf } from "./reachability.js";

/** Canonical paths, by the name under which the index lists them. */
export type FilesByName = Map<string, string[]>;

interface Reading {
  /** One for each version, the newest last. */
  marks: string[];
  files: FilesByName;
}

const PARTITIONS_REMEMBERED = 16;

/** With `going`, as it would be without those versions. */
export async function readKeptFiles(
  db: Queryable,
  key: PartitionKey,
  features: Features,
  going?: Going,
): Promise<FilesByName> {
  return groupBy((await reachOf(db, key, features, "kept", going)).live.keys(), indexedName);
}

function readMarks(db: Queryable, key: PartitionKey): Promise<string[]> {
  return column(
    db,
    `select mark from (
       select 0 as life, version, version || ':' || xmin::text as mark from partition_info where ${IN_PARTITION}
       union all select -1, version, '-1:' || version || ':' || expired_at from dredge.expired_versions where ${IN_PARTITION}) versions
     order by life, version, mark`,
    keyOf(key),
  );
}

/** What the versions after this one add. Undefined unless each of them extends it. */
async function addedSince(db: Queryable, key: PartitionKey, version: number): Promise<string[] | undefined> {
  const [paths] = await column<string[]>(
    db,
    `with later as (
       select v.snapshot[:cardinality(base.snapshot)] = base.snapshot as extends, v.snapshot[cardinality(base.snapshot) + 1:] as own
       from (select snapshot from partition_info where ${IN_PARTITION} and version = $3) base,
       (select snapshot from partition_info where ${IN_PARTITION} and version > $3) v)
     select array(
       select op.path from (select distinct unnest(own) as id from later) added,
       lateral (select file_ops from data_commit_info where ${IN_PARTITION} and commit_id = added.id limit 1) c, unnest(file_ops) op
       where op.file_op <> 'del')
     where (select bool_and(extends is true) from later)`,
    [...keyOf(key), version],
  );
  return paths?.map(canonicalPath);
}

export class KeptFiles {
  private readonly readings = new Map<string, Reading>();

  constructor(
    private readonly db: Queryable,
    private readonly features: Features,
  ) {}

  async of(key: PartitionKey): Promise<FilesByName> {
    const id = keyOf(key).join("\0");
    // Read first, so that the files are at least as new as the marks.
    const marks = await readMarks(this.db, key);
    const files =
      (await this.extended(key, this.readings.get(id), marks)) ?? (await readKeptFiles(this.db, key, this.features));
    if (this.readings.has(id) || this.readings.size < PARTITIONS_REMEMBERED) this.readings.set(id, { marks, files });
    return files;
  }

  /** The earlier reading, brought up to date, if nothing but appends have come since. */
  private async extended(
    key: PartitionKey,
    earlier: Reading | undefined,
    marks: string[],
  ): Promise<FilesByName | undefined> {
    if (!earlier?.marks.every((mark, index) => mark === marks[index])) return undefined;
    if (earlier.marks.length === marks.length) return earlier.files;
    const added = await addedSince(this.db, key, parseInt(earlier.marks.at(-1) ?? "-1", 10));
    if (!added) return undefined;
    for (const [name, paths] of groupBy(added, indexedName))
      earlier.files.set(name, [...(earlier.files.get(name) ?? []), ...paths]);
    return earlier.files;
  }
}
