-- Tells this lake from another that uses the same Temporal namespace.
alter table dredge.lake add id uuid not null default gen_random_uuid();

-- False from when a table's settings changed until all its partitions have been looked at under them.
alter table dredge.tables add is_scanned boolean not null default true;

alter table dredge.partitions
  -- The row comes from the sketch of a quiet partition, not from a look. Its wake_at may be early, never late.
  add sketched boolean not null default false,
  -- Of the newest version, for `status`. A spare file is one that a full compaction would do away with.
  add files int,
  add bytes bigint,
  add spare_files int,
  -- Since when its merges have been due without a commit.
  add due_since bigint;

-- Requests that the service look at a table again; '' is all tables. Polled, since NOTIFY does not pass PgBouncer.
create table dredge.nudges (table_id text primary key, at bigint not null default dredge.now_ms());
