/**
 * An index from a file's name to the partitions, of any table, that name such a file. It goes by the last segment
 * alone, since that is the same under every spelling and every link to a folder, whenever the link was made.
 */
import type pg from "pg";
import { inParallel, pagesOf } from "../../policy/grouping.js";
import { DAY, MINUTE } from "../../policy/quantities.js";
import { fileName } from "../paths.js";
import {
  column,
  databaseNow,
  type Features,
  inTransaction,
  type PartitionKey,
  type Queryable,
  select,
} from "./database.js";

export interface Namer extends PartitionKey {
  /** It names the file through a link of another name. */
  byLink: boolean;
}

/** Where a path leads, if it is a link. Undefined otherwise. */
type LinkResolver = (path: string) => Promise<string | undefined>;

interface Changed extends PartitionKey {
  mark: string;
}

interface Unindexed extends Changed {
  version: number;
  digest: string;
  /** Whether `paths` holds all of the partition's files, and not only those that came since it was last indexed. */
  isWhole: boolean;
  paths: string[];
}

/** "dredgn" in ASCII. */
const INDEX_LOCK = 0x64726564676e;
/** A version bears the time at which its transaction began, so a slow one shows up behind newer ones. */
const OVERLAP = MINUTE;
/** Catches a version that was put in with an old timestamp, as by an import. */
const RESCAN_EVERY = DAY;
/** Some 10,000 versions. Below this, comparing every partition costs next to nothing, so no timestamp is trusted. */
const SMALL_LAKE = 2 * 2 ** 20;
const PARTITIONS_A_PAGE = 500;
const LINKS_AT_ONCE = 16;

/** Some file systems ignore case. */
export function indexedName(path: string): string {
  return fileName(path).toLowerCase();
}

async function isSmallLake(db: Queryable): Promise<boolean> {
  return (await column<boolean>(db, "select pg_relation_size('partition_info') < $1", [SMALL_LAKE]))[0]!;
}

function changedPartitions(db: Queryable, condition: string, values: unknown[]): Promise<Changed[]> {
  return select(
    db,
    `select table_id as "tableId", partition_desc as partition, mark from (
       select table_id, partition_desc, concat_ws(':', max(version), max(timestamp)) as mark
       from partition_info where ${condition} group by 1, 2 offset 0) v
     where mark is distinct from (
       select mark from dredge.indexed_partitions where table_id = v.table_id and partition_desc = v.partition_desc)`,
    values,
  );
}

function readUnindexed(db: Queryable, page: Changed[]): Promise<Unindexed[]> {
  const here = `table_id = w."tableId" and partition_desc = w.partition`;
  return select(
    db,
    `select w.*, head.version, md5(head.snapshot::text) as digest, base.version is null as "isWhole", array(
       select distinct op.path from (
         select unnest(snapshot) as id from partition_info where ${here} and version > coalesce(base.version, -1)
         union select unnest(snapshot) from dredge.expired_versions where ${here}
         except select unnest(base.snapshot)) named,
       lateral (select file_ops from data_commit_info where ${here} and commit_id = named.id limit 1) c, unnest(file_ops) op
       where op.file_op <> 'del') as paths
     from jsonb_to_recordset($1) w ("tableId" text, partition text, mark text)
     cross join lateral (select version, snapshot from partition_info where ${here} order by version desc limit 1) head
     left join lateral (
       select v.version, v.snapshot
       from (select * from dredge.indexed_partitions where ${here}) i,
       lateral (select version, snapshot from partition_info where ${here} and version = i.version) v
       where md5(v.snapshot::text) = i.digest
         and exists (select from partition_info where ${here} and version = i.rebuilt_at_version)) base on true`,
    [JSON.stringify(page)],
  );
}

async function saveEntries(db: Queryable, partitions: Unindexed[], resolveLink: LinkResolver): Promise<void> {
  const facts = partitions.map((partition) => ({ ...partition, paths: undefined }));
  const saved = await select<PartitionKey & { id: number }>(
    db,
    `insert into dredge.indexed_partitions as i (table_id, partition_desc, mark, version, digest, rebuilt_at_version)
     select "tableId", partition, mark, version, digest, case when "isWhole" then version end
     from jsonb_to_recordset($1) w ("tableId" text, partition text, mark text, version int, digest text, "isWhole" boolean)
     on conflict (table_id, partition_desc) do update set mark = excluded.mark, version = excluded.version,
       digest = excluded.digest, rebuilt_at_version = coalesce(excluded.rebuilt_at_version, i.rebuilt_at_version)
     returning id, table_id as "tableId", partition_desc as partition`,
    [JSON.stringify(facts)],
  );
  const ids = new Map(saved.map(({ id, tableId, partition }) => [`${tableId}\0${partition}`, id]));
  const idOf = ({ tableId, partition }: PartitionKey): number => ids.get(`${tableId}\0${partition}`)!;
  const files = partitions.flatMap((partition) => partition.paths.map((path) => ({ id: idOf(partition), path })));
  const entries = await inParallel(files, LINKS_AT_ONCE, async ({ id, path }) => {
    const own = { id, name: indexedName(path), link: false };
    const target = await resolveLink(path);
    const isRenamed = target !== undefined && indexedName(target) !== own.name;
    return isRenamed ? [own, { id, name: indexedName(target), link: true }] : [own];
  });
  const rebuilt = partitions.filter(({ isWhole }) => isWhole).map(idOf);
  await db.query("delete from dredge.file_names where partition_id = any($1)", [rebuilt]);
  await db.query(
    `insert into dredge.file_names
     select hashtextextended(name, 0), id, link from json_to_recordset($1) e (name text, id bigint, link boolean)
     on conflict do nothing`,
    [JSON.stringify(entries.flat())],
  );
}

export class NameIndex {
  constructor(
    private readonly pool: pg.Pool,
    private readonly resolveLink: LinkResolver,
  ) {}

  /** Takes in every version that exists now. False if the deadline came first; the next call goes on from there. */
  async catchUp(deadline = Infinity): Promise<boolean> {
    const { pool } = this;
    if (await isSmallLake(pool)) return this.index("true", [], deadline);

    const now = await databaseNow(pool);
    const [until] = await column<number | null>(pool, "select indexed_until from dredge.lake");
    if (until && !(await this.index("timestamp > $1", [Math.min(until, now) - OVERLAP], deadline))) return false;
    await pool.query("update dredge.lake set indexed_until = $1", [now]);
    return this.scan("select table_id from table_info except select table_id from dredge.indexed_tables", deadline);
  }

  /** Compares again the tables that have not been compared for a day. */
  async rescan(deadline: number): Promise<void> {
    const stale = `select table_id from dredge.indexed_tables where scanned_at < dredge.now_ms() - ${RESCAN_EVERY} order by scanned_at`;
    await this.scan(stale, deadline);
  }

  /** Call it before a partition's versions are taken out of partition_info, where the index looks for them. */
  async include({ tableId, partition }: PartitionKey): Promise<void> {
    await this.index("table_id = $1 and partition_desc = $2", [tableId, partition], Infinity);
  }

  private async scan(whichTables: string, deadline: number): Promise<boolean> {
    for (const tableId of await column<string>(this.pool, whichTables)) {
      if (Date.now() > deadline || !(await this.index("table_id = $1", [tableId], deadline))) return false;
      await this.pool.query(
        `insert into dredge.indexed_tables values ($1, dredge.now_ms())
         on conflict (table_id) do update set scanned_at = excluded.scanned_at`,
        [tableId],
      );
    }
    return true;
  }

  private async index(condition: string, values: unknown[], deadline: number): Promise<boolean> {
    let isFirst = true;
    for (const page of pagesOf(await changedPartitions(this.pool, condition, values), PARTITIONS_A_PAGE)) {
      if (!isFirst && Date.now() > deadline) return false;
      isFirst = false;
      await inTransaction(this.pool, async (db) => {
        // One at a time, or a rebuild could drop the entries of a version that it has not seen.
        await db.query("select pg_advisory_xact_lock($1)", [INDEX_LOCK]);
        await saveEntries(db, await readUnindexed(db, page), this.resolveLink);
      });
    }
    return true;
  }
}

/** The partitions that may name a file of one of these names. As current as the last `catchUp`. */
export function namersOf(db: Queryable, names: string[]): Promise<Namer[]> {
  return select(
    db,
    `select p.table_id as "tableId", p.partition_desc as partition, found.by_link as "byLink" from (
       select partition_id, bool_or(by_link) as by_link from unnest($1::text[]) name,
       lateral (select * from dredge.file_names where name_hash = hashtextextended(name, 0) offset 0) entry group by 1) found,
     lateral (select * from dredge.indexed_partitions where id = found.partition_id limit 1) p`,
    [names],
  );
}

/** For a dry run, which may write nothing: a small lake is searched, and a large one's index is taken as it stands. */
export async function likelyNamersOf(db: Queryable, names: string[], { upgraded }: Features): Promise<Namer[]> {
  if (!(await isSmallLake(db))) return upgraded ? namersOf(db, names) : [];
  return select(
    db,
    `select distinct table_id as "tableId", partition_desc as partition, false as "byLink"
     from data_commit_info, unnest(file_ops) op where lower(split_part(op.path, '/', -1)) in (select unnest($1::text[]))`,
    [names],
  );
}
