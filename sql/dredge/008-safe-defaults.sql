-- The settings of each service, by the namespaces that it maintains; '{}' is all of them.
-- lake/catalog/scopes.ts says how a scope lapses.
create table dredge.scopes (
  namespaces text[] primary key,
  layers jsonb not null,
  started_at bigint not null default dredge.now_ms(),
  alive_at bigint not null default dredge.now_ms(),
  is_lapsed boolean not null default false
);
insert into dredge.scopes (namespaces, layers)
select array_remove(array_agg(namespace order by namespace collate "C"), ''), layers from dredge.service_settings group by layers;

-- Dredge 0.2 would delete files on a copy of the database. Each of its steps starts by reading this name, which now
-- stops it. Temporal hands the step to a worker of this release.
drop table dredge.service_settings;
create view dredge.service_settings as select * from dredge.refuse_old_release();

-- One row: the database that owns the lake's files. A physical replica has all of this in common with its primary.
-- A dump that is loaded anywhere, even into the same tables, does not.
create table dredge.owner (
  -- Null where the role may not read the cluster's identifier.
  cluster_id text,
  database_oid oid not null,
  table_oid oid not null,
  -- The transaction that wrote this row, which must still be the row's xmin.
  written_by text not null,
  database_name text not null,
  since bigint not null default dredge.now_ms()
);

create function dredge.cluster_id() returns text language plpgsql stable as $$
begin
  return (select system_identifier::text from pg_control_system());
exception when insufficient_privilege or feature_not_supported then
  return null;
end $$;

create function dredge.database_oid() returns oid language sql stable
as $$ select oid from pg_database where datname = current_database() $$;

create function dredge.is_owner() returns boolean language plpgsql stable as $$
begin
  return exists (
    select from dredge.owner
    where table_oid = tableoid and written_by = xmin::text and database_oid = dredge.database_oid()
      and (cluster_id = dredge.cluster_id()) is not false);
end $$;

create function dredge.become_owner() returns void language sql as $$
  delete from dredge.owner;
  insert into dredge.owner (cluster_id, database_oid, table_oid, written_by, database_name)
  values (dredge.cluster_id(), dredge.database_oid(), 'dredge.owner'::regclass, pg_current_xact_id()::xid::text, current_database());
$$;
select dredge.become_owner();

-- True once the fence has been installed, so that one that somebody has dropped is not installed again unasked.
alter table dredge.lake add fence_was_installed boolean not null default false;
update dredge.lake set fence_was_installed = exists (
  select from pg_trigger where tgrelid = to_regclass('partition_info') and tgname = 'dredge_fence');

-- What Dredge has done to each partition in the last day. A writer whose snapshot is older cannot read these rows,
-- but it collides with their keys, which is how the fence learns of them under repeatable read.
create table dredge.recent_changes (
  table_id text,
  partition_desc text,
  -- The number of a version that changed no row; or -1 for any change at all, and -2 for the expiry of the partition.
  version int,
  at bigint not null default dredge.now_ms(),
  primary key (table_id, partition_desc, version)
);
create index on dredge.recent_changes (at);

create function dredge.note_change(the_table text, the_partition text, versions int[]) returns void language sql as $$
  insert into dredge.recent_changes select the_table, the_partition, unnest(-1 || versions)
  on conflict (table_id, partition_desc, version) do update set at = excluded.at
$$;

-- The commits of serializable writers that delete nothing: a row for when each was made, and one for when a version
-- first named it. sql/fence/5-serializable.sql says why.
create table dredge.plain_commits (
  table_id text,
  partition_desc text,
  commit_id uuid,
  is_named boolean,
  at bigint not null default dredge.now_ms(),
  primary key (table_id, partition_desc, commit_id, is_named)
);

-- The compactions of the last day that the fence undid for a writer.
create table dredge.lost_merges (
  id bigint generated always as identity,
  table_id text,
  partition_desc text,
  at bigint not null default dredge.now_ms(),
  -- The writer could not see the compaction, since its isolation level is above read committed.
  was_unseen boolean not null,
  is_logged boolean not null default false,
  primary key (table_id, partition_desc, id)
);
create index on dredge.lost_merges (id) where not is_logged;

-- A refusal rolls back all that the fence wrote, except the value of a sequence. So each of these can hold one
-- refusal, or 0, until Dredge has put it on the timeline.
do $$
begin
  for slot in 0 .. 31 loop
    execute format('create sequence dredge.refusal_%s minvalue 0', slot);
  end loop;
end $$;
create view dredge.refusal_slots as
select slot, coalesce(pg_sequence_last_value(slot), 0) as refusal
from (select ('dredge.refusal_' || n)::regclass as slot from generate_series(0, 31) n) slots;

-- Identifies a commit in 60 bits. A refusal is this, plus its reason in the lowest 3.
create function dredge.commit_hash(the_table text, the_partition text, the_commit uuid) returns bigint language sql immutable
as $$ select hashtextextended(the_table || the_partition || the_commit::text, 0) & x'7ffffffffffffff8'::bigint $$;

-- Tables into which the fence saw versions with old timestamps go, and which the name index has yet to compare.
create table dredge.imports (id bigint generated always as identity primary key, table_id text not null);

-- The name index also holds each file's whole path now, and is built again. It is derived from LakeSoul's tables.
truncate dredge.file_names, dredge.indexed_partitions, dredge.indexed_tables;
alter table dredge.file_names
  add path_hash bigint not null,
  drop constraint file_names_pkey,
  add primary key (name_hash, path_hash, partition_id, by_link);
alter table dredge.indexed_partitions
  -- How many versions the partition had, so that older ones that arrive later are noticed.
  add versions int,
  -- Commits that its versions name and that had no row, as in the middle of a clone.
  add missing_commits uuid[];
create index on dredge.indexed_partitions (id) where missing_commits is not null;
-- With indexed_until: the oldest transaction that was running then, and the pages that partition_info had.
alter table dredge.lake add indexed_xmin text, add indexed_pages bigint;
update dredge.lake set indexed_until = null;

-- The pinned versions that keep something from expiring. Lifting a pin adds no version, so only this shows it.
alter table dredge.partitions add pinned_versions int[];
create index on dredge.partitions (table_id, partition_desc) where pinned_versions is not null;
create index on dredge.partitions (table_id) where clean_problem is not null;

-- A snapshot that the next version extends is not kept: n commits in a row have n * n / 2 entries between them.
drop function dredge.take_out;
create function dredge.take_out(the_table text, the_partition text, last_version int, place int) returns void
language plpgsql as $$
declare
  emptied record;
  is_pinned boolean;
  has_pins boolean := exists (
    select from pg_attribute where attrelid = 'partition_info'::regclass and attname = 'pinned' and not attisdropped);
begin
  -- The empty version of an expiry by 0.1 is not kept either.
  select v.version, v.timestamp into emptied
  from dredge.partitions n join partition_info v using (table_id, partition_desc)
  where table_id = the_table and partition_desc = the_partition and v.version = n.emptied_version
    and v.commit_op = 'DeleteCommit'
    and v.version = (select max(version) from partition_info where table_id = the_table and partition_desc = the_partition);
  execute format($statement$
    with taken as (
      delete from partition_info where table_id = $1 and partition_desc = $2 and version <= $3
      returning version, commit_op, timestamp, snapshot, %s as is_pinned),
    kept as (
      insert into dredge.expired_versions
      select $1, $2, $4, version, commit_op, timestamp,
        case when next[:cardinality(snapshot)] = snapshot then '{}' else coalesce(snapshot, '{}') end, $5
      from (select *, lead(snapshot) over (order by version) as next from taken) versions
      where version is distinct from $6)
    select bool_or(is_pinned) from taken$statement$, case when has_pins then 'pinned' else 'false' end)
  into is_pinned
  using the_table, the_partition, last_version, coalesce(emptied.timestamp, (extract(epoch from now()) * 1000)::bigint),
    coalesce((dredge.newest_of(the_table, the_partition)).extras, '{}'), emptied.version;
  perform dredge.require(is_pinned is not true, 'A version has just been pinned.', place);
end $$;

-- Carries out one proposal, once no writer can get in between. Returns the first version that it added.
create or replace function dredge.carry_out(p dredge.proposal, place int) returns int language plpgsql as $$
declare
  appended uuid[] := dredge.appended_since(p);
  head int := p.base_version + cardinality(appended);
  newest record;
begin
  perform dredge.require(dredge.is_owner(), 'This database is a copy, and has not been adopted.', place);
  perform dredge.require(appended is not null, 'busy', place);
  newest := dredge.newest_of(p.table_id, p.partition_desc);
  perform dredge.require(newest.extras is not null, 'The partition was dropped.', place);
  if p.action = 'take-out' then
    perform dredge.take_out(p.table_id, p.partition_desc, head, place);
    update dredge.partitions set emptied_version = null, emptied_snapshot = null
    where table_id = p.table_id and partition_desc = p.partition_desc;
  elsif p.action = 'seal' then
    perform dredge.insert_version(p, head + 1, dredge.kind_of_seal(p), p.snapshot, newest.stamp, newest.extras);
  else
    perform dredge.insert_version(p, head + 1, 'CompactionCommit', p.snapshot || appended, newest.stamp, newest.extras);
    perform dredge.insert_version(p, head + 2, dredge.kind_of_seal(p), p.snapshot || appended, newest.stamp, newest.extras);
    update dredge.compactions set
      version = head + 1,
      alive_at = dredge.now_ms(),
      landed_lag = dredge.now_ms() - (
        select timestamp from data_commit_info
        where table_id = p.table_id and partition_desc = p.partition_desc and commit_id = p.snapshot[1]),
      write_lag = case
        when p.kind = 'restore' then newest.stamp - dredge.now_ms() when write_version = head then write_lag else 0 end
    where commit_id = p.snapshot[1] and version is null;
  end if;
  perform dredge.note_change(p.table_id, p.partition_desc, case
    when p.action = 'take-out' then array[-2]
    when p.action = 'seal' then array[head + 1]
    when p.kind = 'compaction' then array[head + 1, head + 2]
    else '{}' end);
  if p.kind is not null then
    insert into dredge.timeline (table_id, partition_desc, kind, version, details)
    values (p.table_id, p.partition_desc, p.kind, case p.action when 'take-out' then head else head + 1 end, p.details);
  end if;
  return head + 1;
end $$;

-- Everything that happens under the table locks. Returns the versions that it added, and when it asked for the locks.
create or replace function dredge.commit_guarded(proposals dredge.proposal[], out versions int[], out locked_at timestamptz)
language plpgsql as $$
begin
  locked_at := clock_timestamp();
  -- In the order in which a writer takes them. The first keeps off a DROP PARTITION, whose delete would miss our rows.
  lock table partition_info, data_commit_info in share row exclusive mode;
  for i in 1 .. cardinality(proposals) loop
    versions[i] := dredge.carry_out(proposals[i], i);
  end loop;
end $$;

create or replace function dredge.is_fenced() returns boolean language plpgsql as $$
begin
  return not (select fence_leaving from dredge.lake) and 2 = (
    select count(*) from pg_trigger
    where tgrelid = to_regclass('partition_info') and tgname in ('dredge_fence', 'dredge_fence_drops') and tgenabled in ('O', 'A'));
end $$;
