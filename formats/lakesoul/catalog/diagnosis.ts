/** What `dredge doctor` asks of the database. */
import { type Queryable, select } from "../../../lake/database/database.js";
import { NOTIFY_CHANNEL } from "./changes.js";

export interface Diagnosis {
  version: number;
  /** Quoted for SQL, as is `database`. */
  role: string;
  database: string;
  isStandby: boolean;
  /** Such as "INSERT ON partition_info". */
  lacking: string[];
  maySetTtl: boolean;
  mayInstallFence: boolean;
  /** Serializable is a default here, and the fence's trigger for such writers is missing. */
  hasUnrecordedSerializers: boolean;
  mayUseOwnSchema: boolean;
  hasTrigger: boolean;
  hasTimestampIndex: boolean;
  idleSlots: string[];
  /** Whether a standby follows this server, or a slot waits for one. */
  hasStandby: boolean;
}

export async function diagnose(db: Queryable): Promise<Diagnosis> {
  const [diagnosis] = await select<Diagnosis>(
    db,
    `select current_setting('server_version_num')::int / 10000 as version,
       quote_ident(current_user) as role, quote_ident(current_database()) as database, pg_is_in_recovery() as "isStandby",
       array(
         select privilege || ' ON ' || name from (
           select 'table_info', 'SELECT'
           union all select * from unnest(array['partition_info', 'data_commit_info', 'discard_compressed_file_info']) tables,
             unnest(array['SELECT', 'INSERT', 'DELETE']) privileges
         ) needed (name, privilege) where not has_table_privilege(to_regclass(name), privilege)) as lacking,
       has_column_privilege('table_info', 'properties', 'UPDATE') as "maySetTtl",
       has_table_privilege('partition_info', 'TRIGGER') as "mayInstallFence",
       not exists (select from pg_trigger where tgrelid = 'data_commit_info'::regclass and tgname = 'dredge_fence_commits') and (
         (select reset_val = 'serializable' from pg_settings where name = 'default_transaction_isolation') or exists (
           select from pg_db_role_setting where 'default_transaction_isolation=serializable' ilike any(setconfig)
             and setdatabase in (0, (select oid from pg_database where datname = current_database())))) as "hasUnnotedSerializers",
       coalesce(
         (select has_schema_privilege(oid, 'USAGE') and has_schema_privilege(oid, 'CREATE') from pg_namespace where nspname = 'dredge'),
         has_database_privilege(current_database(), 'CREATE')) as "mayUseOwnSchema",
       exists (
         select from pg_trigger t join pg_proc p on p.oid = t.tgfoid
         where t.tgrelid = 'partition_info'::regclass and t.tgenabled in ('O', 'A') and strpos(p.prosrc, $1) > 0) as "hasTrigger",
       exists (
         select from pg_index i join pg_attribute a on a.attrelid = i.indrelid and a.attnum = i.indkey[0]
         where i.indrelid = 'partition_info'::regclass and i.indisvalid and a.attname = 'timestamp') as "hasTimestampIndex",
       array(select slot_name::text from pg_replication_slots where database = current_database() and not active) as "idleSlots",
       exists (select from pg_replication_slots where slot_type = 'physical') or exists (
         select pid from pg_stat_replication except select active_pid from pg_replication_slots) as "hasStandby"`,
    [NOTIFY_CHANNEL],
  );
  return diagnosis!;
}
