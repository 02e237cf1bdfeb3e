-- Which partitions of the whole lake name a file of a given name. lake/catalog/name-index.ts keeps it current.
-- An entry only says where to look, so a stale one is harmless.
create table dredge.indexed_partitions (
  id bigint generated always as identity primary key,
  table_id text not null,
  partition_desc text not null,
  -- Changes with the partition's versions.
  mark text,
  -- The newest version that has been indexed, and the md5 of its snapshot.
  version int,
  digest text,
  -- Once this version has expired, the partition's entries are made afresh, which drops the stale ones.
  rebuilt_at_version int,
  unique (table_id, partition_desc)
);

create table dredge.file_names (
  name_hash bigint,
  partition_id bigint,
  -- The partition names a link of another name that leads to such a file.
  by_link boolean not null,
  primary key (name_hash, partition_id, by_link)
);
create index on dredge.file_names (partition_id);

-- When each table's partitions were last all compared with the index, and before which time every version is in it.
create table dredge.indexed_tables (table_id text primary key, scanned_at bigint not null);
alter table dredge.lake add indexed_until bigint;

-- Expired files that wait for a change of circumstances, such as those that Hive may be reading.
create table dredge.held_files (like dredge.doomed_files including all);
