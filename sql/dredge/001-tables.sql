-- Times are epoch milliseconds by the database's clock, as in LakeSoul's own tables.
create function dredge.now_ms() returns bigint language sql volatile
as $$ select (extract(epoch from clock_timestamp()) * 1000)::bigint $$;

-- One row.
create table dredge.lake (
  singleton boolean primary key default true check (singleton),
  -- The default retention window deletes nothing until 3 days after this.
  known_since bigint,
  -- No Dredge takes the commit lock before this.
  next_turn_at bigint not null default 0,
  lock_timeouts int not null default 0
);
insert into dredge.lake default values;

-- The settings of the service that last started for a namespace ('' is all of them). Every process obeys them.
create table dredge.services (namespace text primary key, layers jsonb not null);

-- Pools whose merges wait with no worker.
create table dredge.unserved_pools (pool text primary key, since bigint not null);

-- The settings under which a table's partitions were last weighed, so that a change is noticed.
create table dredge.tables (table_id text primary key, settings_digest text not null);

-- '' as the partition is the whole table, and '' as the table is the whole lake.
create table dredge.pauses (
  table_id text,
  partition_desc text,
  paused_at bigint not null default dredge.now_ms(),
  primary key (table_id, partition_desc)
);

-- A partition's row is also the lock that keeps its expiry apart from a restore or an undo.
create table dredge.partitions (
  table_id text,
  partition_desc text,
  -- What the last assessment saw and concluded. wake_at backs up the workflow's timer.
  seen text,
  state text,
  pool text,
  pending_since bigint,
  wake_at bigint,
  parked_reason text,
  parked_count int not null default 0,
  retry_at bigint,
  commit_wait text,
  clean_after bigint,
  clean_problem text,
  -- The empty version that partition.ttl committed, and the snapshot before it.
  emptied_version int,
  emptied_snapshot uuid[],
  -- The compaction that --clean-old named. Its commit tells it from a later life of the same version number.
  clean_before_version int,
  clean_before_commit uuid,
  saved_plan jsonb,
  primary key (table_id, partition_desc)
);
create index on dredge.partitions (wake_at) where wake_at is not null;
create index on dredge.partitions (state) where state <> 'idle';

-- Every output, from before it is written until a commit consumes the record or a sweep claims it.
create table dredge.outputs (
  path text primary key,
  table_id text not null,
  partition_desc text not null,
  table_path text not null,
  commit_id uuid not null,
  attempt_id uuid not null,
  alive_at bigint not null default dredge.now_ms(),
  claimed boolean not null default false,
  -- Set once the file is whole and checked.
  result jsonb
);
create index on dredge.outputs (table_id, partition_desc);
create index on dredge.outputs (commit_id);

-- Our commits. One with no version is staged: its commit row exists, but no version names it yet.
create table dredge.compactions (
  commit_id uuid primary key,
  table_id text not null,
  partition_desc text not null,
  version int,
  alive_at bigint not null default dredge.now_ms(),
  -- The commits that it stands for, should it have to be undone.
  replaced uuid[] not null,
  -- The newest write before it, and how long before: our compactions do not renew a partition.
  write_version int,
  write_lag bigint,
  -- How long the level-0 files that it carried over had waited.
  pending_lag bigint,
  summary jsonb not null
);
create index on dredge.compactions (table_id, partition_desc, version);

-- Commit rows that no recent version names. `named` ones turned out to be in an older version.
create table dredge.sightings (
  table_id text,
  partition_desc text,
  commit_id uuid,
  first_seen_at bigint not null default dredge.now_ms(),
  named boolean not null,
  primary key (table_id, partition_desc, commit_id)
);

-- The deletion queue. A file's path is in canonical form.
create table dredge.doomed_files (
  table_id text,
  partition_desc text,
  path text,
  size bigint not null,
  reason text not null,
  primary key (table_id, partition_desc, path)
);
create table dredge.doomed_commits (
  table_id text,
  partition_desc text,
  commit_id uuid,
  primary key (table_id, partition_desc, commit_id)
);

create table dredge.timeline (
  id bigint generated always as identity,
  table_id text,
  partition_desc text,
  at bigint not null default dredge.now_ms(),
  kind text not null,
  version int,
  details jsonb not null,
  -- Set once the partition is gone.
  expires_at bigint,
  primary key (table_id, partition_desc, id)
);
create index on dredge.timeline (expires_at) where expires_at is not null;

create table dredge.archives (
  id bigint generated always as identity,
  table_id text,
  partition_desc text,
  expires_at bigint not null,
  entries jsonb not null,
  primary key (table_id, partition_desc, id)
);
create index on dredge.archives (expires_at);
