/** Keeps the index of name-index.ts current. An entry only says where to look, so a stale one is harmless. */
import type pg from "pg";
import {
  column,
  inTransaction,
  keyOf,
  type PartitionKey,
  type Queryable,
  select,
} from "../../../lake/database/database.js";
import { DAY, HOUR, MINUTE } from "../../../util/units.js";
import { indexedName, indexedPath, isSmallLake } from "./name-index.js";
import { commitsNamedBy } from "./reachability.js";

/** Where each path really leads, for those that a link takes elsewhere. */
type LinkResolver = (paths: string[]) => Promise<Map<string, string>>;

interface Changed extends PartitionKey {
  /** Changes with the partition's versions. */
  mark: string;
  versions: number;
}

interface Unindexed extends Changed {
  /** Null once the partition has no version. */
  version: number | null;
  digest: string;
  /** The transaction that wrote its row in the index, if it has one. */
  indexedBy: string | null;
  /** Whether `paths` holds all of the partition's files, and not only those that came since it was last indexed. */
  isWhole: boolean;
  paths: string[];
  missing: string[] | null;
}

/** How far LakeSoul's table of versions had got at some moment. */
interface Watermark {
  at: number;
  /** Every transaction below this had ended. */
  xmin: string;
  pages: number;
}

/** A version bears the time at which its transaction began, so a slow one shows up behind newer ones. */
const OVERLAP = MINUTE;
/** No file is deleted while some table has not been compared in full for this long. The Schedule does it sooner. */
const COMPARED_WITHIN = { deletion: DAY, schedule: 20 * HOUR };
const A_PAGE = { partitions: 500, files: 20_000 };

/** `versions` is SQL for the version rows to go by: all those of some partitions. */
function changedPartitions(db: Queryable, versions: string, values: unknown[]): Promise<Changed[]> {
  return select(
    db,
    `select table_id as "tableId", partition_desc as partition, mark, versions from (
       select table_id, partition_desc, concat_ws(':', max(version), max(timestamp), count(*)) as mark, count(*) as versions
       from (${versions}) every group by 1, 2 offset 0) v
     where (
       select mark = v.mark and missing_commits is null from dredge.indexed_partitions
       where table_id = v.table_id and partition_desc = v.partition_desc) is not true`,
    values,
  );
}

const VERSIONS = "select table_id, partition_desc, version, timestamp from partition_info";

function versionsIn(partitions: string): string {
  return `select v.* from (${partitions}) p, lateral (${VERSIONS} where table_id = p.table_id and partition_desc = p.partition_desc offset 0) v`;
}

/** As many of these partitions as hold about a page of files, from the first on. */
function readUnindexed(db: Queryable, changed: Changed[]): Promise<Unindexed[]> {
  const here = `table_id = w."tableId" and partition_desc = w.partition`;
  const partition = `
    select w.*, head.version, md5(head.snapshot::text) as digest, i.written_by as "indexedBy", base.version is null as "isWhole", files.*
    from jsonb_to_record($1::jsonb -> page.count) w ("tableId" text, partition text, mark text, versions int)
    left join lateral (select version, snapshot from partition_info where ${here} order by version desc limit 1) head on true
    left join lateral (select *, xmin::text as written_by from dredge.indexed_partitions where ${here} limit 1) i on true
    left join lateral (
      select version, snapshot from partition_info
      where ${here} and version = i.version and md5(snapshot::text) = i.digest and i.missing_commits is null
        and exists (select from partition_info where ${here} and version = i.rebuilt_at_version)
        and (select count(*) from partition_info where ${here} and version <= i.version) <= i.versions) base on true
    cross join lateral (
      select coalesce(array_agg(distinct op.path) filter (where op.file_op <> 'del'), '{}') as paths,
        array_agg(named.id) filter (where c.commit_id is null) as missing
      from (
        ${commitsNamedBy(`${here} and version > coalesce(base.version, -1)`)}
        union select unnest(snapshot) from dredge.expired_versions where ${here}
        except select unnest(base.snapshot)) named
      left join lateral (select commit_id, file_ops from data_commit_info where ${here} and commit_id = named.id limit 1) c on true
      left join lateral unnest(c.file_ops) op on true) files`;
  return column(
    db,
    `with recursive page (count, files, partition) as (
       select 0, 0, null::json
       union all
       select page.count + 1, page.files + cardinality(one.paths), to_json(one) from page, lateral (${partition} offset 0) one
       where page.count < jsonb_array_length($1) and page.files < ${A_PAGE.files})
     select partition from page where count > 0 order by count`,
    [JSON.stringify(changed)],
  );
}

/** Returns those that it could not save, since another process has indexed them meanwhile, perhaps from older versions. */
async function saveEntries(db: Queryable, partitions: Unindexed[], targets: Map<string, string>): Promise<Changed[]> {
  const facts = partitions.map((partition) => ({ ...partition, paths: undefined }));
  const saved = await select<PartitionKey & { id: number }>(
    db,
    `insert into dredge.indexed_partitions as i
       (table_id, partition_desc, mark, version, versions, digest, rebuilt_at_version, missing_commits)
     select "tableId", partition, mark, version, versions, digest, case when "isWhole" then version end, missing
     from jsonb_to_recordset($1) w (
       "tableId" text, partition text, mark text, version int, versions int, digest text, "isWhole" boolean, missing uuid[], "indexedBy" text)
     where "indexedBy" is not distinct from (
       select xmin::text from dredge.indexed_partitions where table_id = w."tableId" and partition_desc = w.partition)
     on conflict (table_id, partition_desc) do update
     set (mark, version, versions, digest, missing_commits) = (excluded.mark, excluded.version, excluded.versions, excluded.digest, excluded.missing_commits),
       rebuilt_at_version = coalesce(excluded.rebuilt_at_version, i.rebuilt_at_version)
     returning id, table_id as "tableId", partition_desc as partition`,
    [JSON.stringify(facts)],
  );
  const ids = new Map(saved.map((row) => [keyOf(row).join("\0"), row.id]));
  const idOf = (key: PartitionKey): number | undefined => ids.get(keyOf(key).join("\0"));
  const entries = partitions.filter(idOf).flatMap((partition) => {
    const id = idOf(partition);
    return partition.paths.flatMap((path) => {
      const own = { id, name: indexedName(path), path: indexedPath(path), link: false };
      const target = targets.get(path);
      if (target === undefined) return [own];
      return [
        own,
        { id, name: indexedName(target), path: indexedPath(target), link: indexedName(target) !== own.name },
      ];
    });
  });
  const rebuilt = partitions.flatMap((partition) => (partition.isWhole ? (idOf(partition) ?? []) : []));
  await db.query(
    `delete from dredge.file_names where ctid = any(array(
       select entry.ctid from unnest($1::bigint[]) id, lateral (select ctid from dredge.file_names where partition_id = id offset 0) entry))`,
    [rebuilt],
  );
  await db.query(
    `insert into dredge.file_names (name_hash, path_hash, partition_id, by_link)
     select hashtextextended(name, 0), hashtextextended(path, 0), id, link
     from json_to_recordset($1) e (name text, path text, id bigint, link boolean) on conflict do nothing`,
    [JSON.stringify(entries)],
  );
  const unsaved = partitions.filter((partition) => !idOf(partition));
  return unsaved.map(({ tableId, partition, mark, versions }) => ({ tableId, partition, mark, versions }));
}

/**
 * SQL for the partitions that may have gained a version since a watermark, given as `$1` to `$3`. A small lake is gone
 * through. In a large one, the indexes find the versions that bear a recent time or lie in new pages, and ours, which bear
 * an old time. A version that is imported with an old time into the room that others left is found by the fence, or
 * else by the daily comparison.
 */
function gainedVersions(isSmall: boolean): string {
  const news = "select table_id, partition_desc from partition_info where age(xmin) <= age($2::xid8::xid)";
  const incomplete = `select table_id, partition_desc from dredge.indexed_partitions i where missing_commits is not null and (
    select true from data_commit_info
    where table_id = i.table_id and partition_desc = i.partition_desc and commit_id = any(i.missing_commits) limit 1)`;
  const ours =
    "select table_id, partition_desc from dredge.recent_changes where at > $1 and age(xmin) <= age($2::xid8::xid)";
  return isSmall
    ? `${news} and $1::bigint + $3::bigint is not null union ${incomplete}`
    : `${news} and timestamp > $1 union ${news} and ctid >= ('(' || $3::bigint || ',0)')::tid union ${ours} union ${incomplete}`;
}

/** "dredgn" in ASCII. */
const INDEX_LOCK = 0x64726564676e;

export class NameIndexer {
  constructor(
    private readonly postgres: pg.Pool,
    private readonly resolveLinks: LinkResolver,
  ) {}

  /** Takes in every version that exists now. False if the deadline came first; the next call goes on from there. */
  async catchUp(deadline = Infinity): Promise<boolean> {
    const { postgres } = this;
    const [{ now, last }] = (await select(
      postgres,
      `select json_build_object('at', dredge.now_ms(), 'xmin', pg_snapshot_xmin(pg_current_snapshot())::text,
         'pages', pg_relation_size('partition_info') / current_setting('block_size')::int) as now,
       (select json_build_object('at', indexed_until, 'xmin', indexed_xmin, 'pages', indexed_pages)
        from dredge.lake where indexed_until is not null) as last`,
    )) as [{ now: Watermark; last: Watermark | null }];
    const isSmall = await isSmallLake(postgres);
    if (last) {
      const since = [Math.min(last.at, now.at) - OVERLAP, last.xmin, Math.max(0, Math.min(last.pages, now.pages) - 1)];
      if (!(await this.index(versionsIn(gainedVersions(isSmall)), since, deadline))) return false;
      // The scan goes by table_info, whose row a clone may get last.
    } else if (isSmall && !(await this.index(VERSIONS, [], deadline))) return false;
    const values = [now.at, now.xmin, now.pages];
    await postgres.query("update dredge.lake set indexed_until = $1, indexed_xmin = $2, indexed_pages = $3", values);
    const unscanned = `select table_id from table_info
      except select table_id from dredge.indexed_tables where scanned_at > ${now.at - COMPARED_WITHIN.deletion}`;
    return this.scan(`(${unscanned}) union select table_id from dredge.imports`, deadline);
  }

  /** Compares the tables that a deletion would soon have to wait for. */
  async rescan(deadline: number): Promise<void> {
    const stale = `select table_id from dredge.indexed_tables where scanned_at < dredge.now_ms() - ${COMPARED_WITHIN.schedule}`;
    await this.scan(`${stale} union select table_id from dredge.imports`, deadline);
  }

  /** Call it before a partition's versions are taken out of partition_info, where the index looks for them. */
  async include(key: PartitionKey): Promise<void> {
    await this.index(`${VERSIONS} where table_id = $1 and partition_desc = $2`, keyOf(key), Infinity);
  }

  private async scan(whichTables: string, deadline: number): Promise<boolean> {
    const { postgres } = this;
    const tableIds = await column<string>(postgres, whichTables);
    const imports = tableIds.length ? await column<number>(postgres, "select id from dredge.imports") : [];
    for (const tableId of tableIds) {
      if (Date.now() > deadline || !(await this.index(`${VERSIONS} where table_id = $1`, [tableId], deadline)))
        return false;
      await postgres.query(
        `with taken_in as (delete from dredge.imports where table_id = $1 and id = any($2))
         insert into dredge.indexed_tables values ($1, dredge.now_ms())
         on conflict (table_id) do update set scanned_at = excluded.scanned_at`,
        [tableId, imports],
      );
    }
    return true;
  }

  private async index(versions: string, values: unknown[], deadline: number): Promise<boolean> {
    const changed = await changedPartitions(this.postgres, versions, values);
    for (let done = 0; done < changed.length;) {
      if (done && Date.now() > deadline) return false;
      const page = await readUnindexed(this.postgres, changed.slice(done, done + A_PAGE.partitions));
      const targets = await this.resolveLinks(page.flatMap(({ paths }) => paths));
      const unsaved = await inTransaction(this.postgres, async (db) => {
        // One at a time, or a rebuild could drop the entries of a version that it has not seen.
        await db.query("select pg_advisory_xact_lock($1)", [INDEX_LOCK]);
        return saveEntries(db, page, targets);
      });
      done += page.length;
      changed.push(...unsaved);
    }
    return true;
  }
}
