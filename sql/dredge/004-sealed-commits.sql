-- Dredge 0.1 would count windows from a version's stamp, and delete early. Each of its steps starts by reading
-- dredge.services, so that name now stops it. Temporal hands the step to a worker of this release.
alter table dredge.services rename to service_settings;
create function dredge.refuse_old_release() returns table (namespace text, layers jsonb) language plpgsql as $$
begin
  raise exception 'A newer Dredge has taken over this lake, so this process does nothing more. Upgrade Dredge.';
end $$;
create view dredge.services as select * from dredge.refuse_old_release();
drop function dredge.add_versions, dredge.await_lull, dredge.appended_since;
drop type dredge.proposal;

-- Set while the fence is being removed: Dredge is back at the guard, and the trigger still serves late writers.
alter table dredge.lake add fence_leaving boolean not null default false;

-- A version bears the time of the last write. Its true time is that of its commit row, plus this wait for its turn.
-- From here on, write_lag is how long before that stamp the partition was last written or restored.
alter table dredge.compactions add landed_lag bigint not null default 0;
-- How long the oldest write had waited whose CDC deletes a compaction did not carry down to the bucket's oldest file.
alter table dredge.compactions add unerased_lag bigint;

-- The version rows that partition.ttl took out of partition_info. They keep their files until the grace has passed.
create table dredge.expired_versions (
  table_id text,
  partition_desc text,
  expired_at bigint,
  version int,
  commit_op text,
  timestamp bigint,
  snapshot uuid[] not null,
  -- Empty for LakeSoul 2.3, and else {"domain": …}.
  extras jsonb not null,
  restored boolean not null default false,
  primary key (table_id, partition_desc, expired_at, version)
);

-- The server's half of the commit. lake/catalog/guard.ts gives the safety argument.
create type dredge.proposal as (
  table_id text,
  partition_desc text,
  -- The newest version at the observed moment; -1 for none.
  base_version int,
  base_length int,
  base_digest text,
  -- The partition's commit rows at that moment, when no writer was on its way. Null behind the fence.
  row_count bigint,
  row_hash bigint,
  -- 'commit', 'seal' or 'take-out'.
  action text,
  snapshot uuid[],
  kind text,
  details jsonb
);

-- The commits appended since the base, provided that they explain every commit row gained since. Otherwise null.
create function dredge.appended_since(p dredge.proposal) returns uuid[] language plpgsql as $$
declare
  head record;
  appended uuid[];
begin
  select version, snapshot into head from partition_info
  where table_id = p.table_id and partition_desc = p.partition_desc order by version desc limit 1;
  if md5(coalesce(head.snapshot[:p.base_length], '{}')::text) <> p.base_digest then
    return null;
  end if;
  appended := coalesce(head.snapshot[p.base_length + 1:], '{}');
  if coalesce(head.version, -1) <> p.base_version + cardinality(appended) or (appended <> '{}' and p.action <> 'commit') then
    return null;
  end if;
  if appended <> '{}' and exists (
    select from data_commit_info c, unnest(c.file_ops) op
    where c.table_id = p.table_id and c.partition_desc = p.partition_desc and c.commit_id = any(appended)
      and op.file_op = 'del'
  ) then
    return null;
  end if;
  if p.row_count is null then
    return appended;
  end if;
  return (
    select appended from data_commit_info
    where table_id = p.table_id and partition_desc = p.partition_desc and commit_id <> all(appended)
    having count(*) = p.row_count and coalesce(bit_xor(uuid_hash_extended(commit_id, 0)), 0) = p.row_hash
  );
end $$;

-- Unlocked. Gives a busy writer a moment to finish its commit, so that the lock is seldom taken in vain.
create function dredge.await_lull(proposals dredge.proposal[]) returns void language plpgsql as $$
declare
  deadline timestamptz := clock_timestamp() + interval '100 ms';
begin
  for i in 1 .. cardinality(proposals) loop
    while dredge.appended_since(proposals[i]) is null loop
      perform dredge.require(clock_timestamp() < deadline, 'busy', i);
      perform pg_sleep(0.001);
    end loop;
  end loop;
end $$;

-- What a new row copies from an old one, where this release of LakeSoul has it.
create function dredge.extras_of(version_row jsonb) returns jsonb language sql immutable
as $$ select case when version_row ? 'domain' then jsonb_build_object('domain', version_row -> 'domain') else '{}' end $$;

-- The stamp and the extras of a partition's newest version, or else of the newest that partition.ttl took out.
create function dredge.newest_of(the_table text, the_partition text, out stamp bigint, out extras jsonb)
language plpgsql as $$
declare
  head record;
begin
  select * into head from partition_info
  where table_id = the_table and partition_desc = the_partition order by version desc limit 1;
  if found then
    head.snapshot := null;
    stamp := head.timestamp;
    extras := dredge.extras_of(to_jsonb(head));
  else
    select e.timestamp, e.extras into stamp, extras from dredge.expired_versions e
    where table_id = the_table and partition_desc = the_partition order by expired_at desc, version desc limit 1;
  end if;
end $$;

create function dredge.insert_version(p dredge.proposal, number int, op text, commits uuid[], stamp bigint, extras jsonb)
returns void language plpgsql as $$
begin
  if extras ? 'domain' then
    insert into partition_info (table_id, partition_desc, version, commit_op, timestamp, snapshot, expression, domain)
    values (p.table_id, p.partition_desc, number, op, stamp, commits, '', extras ->> 'domain');
  else
    insert into partition_info (table_id, partition_desc, version, commit_op, timestamp, snapshot, expression)
    values (p.table_id, p.partition_desc, number, op, stamp, commits, '');
  end if;
end $$;

-- A JVM writer that loses a race goes on only if the newest version is of its own kind, so a seal has that of the last.
create function dredge.kind_of_seal(p dredge.proposal) returns text language plpgsql as $$
begin
  return coalesce(
    (select commit_op from partition_info
     where table_id = p.table_id and partition_desc = p.partition_desc and commit_op in ('AppendCommit', 'MergeCommit')
     order by version desc limit 1),
    (select commit_op from dredge.expired_versions
     where table_id = p.table_id and partition_desc = p.partition_desc and commit_op in ('AppendCommit', 'MergeCommit')
     order by expired_at desc, version desc limit 1),
    (select 'MergeCommit' from table_info where table_id = p.table_id and split_part(partitions, ';', 2) <> ''),
    'AppendCommit');
end $$;

-- Moves the versions up to a number out of partition_info. The empty version of an expiry by 0.1 is not kept.
create function dredge.take_out(the_table text, the_partition text, last_version int) returns void language plpgsql as $$
declare
  emptied record;
begin
  select v.version, v.timestamp into emptied
  from dredge.partitions n join partition_info v using (table_id, partition_desc)
  where table_id = the_table and partition_desc = the_partition and v.version = n.emptied_version
    and v.commit_op = 'DeleteCommit'
    and v.version = (select max(version) from partition_info where table_id = the_table and partition_desc = the_partition);
  with taken as (
    delete from partition_info v where table_id = the_table and partition_desc = the_partition and version <= last_version
    returning version, commit_op, timestamp, snapshot, dredge.extras_of(to_jsonb(v)) as extras)
  insert into dredge.expired_versions
  select the_table, the_partition, coalesce(emptied.timestamp, (extract(epoch from now()) * 1000)::bigint),
    version, commit_op, timestamp, coalesce(snapshot, '{}'), extras
  from taken where version is distinct from emptied.version;
end $$;

-- Carries out one proposal, once no writer can get in between. Returns the first version that it added.
create function dredge.carry_out(p dredge.proposal, place int) returns int language plpgsql as $$
declare
  appended uuid[] := dredge.appended_since(p);
  head int := p.base_version + cardinality(appended);
  newest record;
begin
  perform dredge.require(appended is not null, 'busy', place);
  newest := dredge.newest_of(p.table_id, p.partition_desc);
  perform dredge.require(newest.extras is not null, 'The partition was dropped.', place);
  if p.action = 'take-out' then
    perform dredge.take_out(p.table_id, p.partition_desc, head);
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
  if p.kind is not null then
    insert into dredge.timeline (table_id, partition_desc, kind, version, details)
    values (p.table_id, p.partition_desc, p.kind, case p.action when 'take-out' then head else head + 1 end, p.details);
  end if;
  return head + 1;
end $$;

-- Everything that happens under the table lock. Returns the versions that it added, and when it asked for the lock.
create function dredge.commit_guarded(proposals dredge.proposal[], out versions int[], out locked_at timestamptz)
language plpgsql as $$
begin
  locked_at := clock_timestamp();
  lock table data_commit_info in share row exclusive mode;
  for i in 1 .. cardinality(proposals) loop
    versions[i] := dredge.carry_out(proposals[i], i);
  end loop;
end $$;

-- The second key of the fence's advisory lock. The first is 1685218663, "dreg" in ASCII.
create function dredge.fence_slot(the_table text, the_partition text) returns int language sql immutable
as $$ select hashtext(the_table || the_partition) & 63 $$;

create function dredge.is_fenced() returns boolean language plpgsql as $$
begin
  return not (select fence_leaving from dredge.lake) and exists (
    select from pg_trigger where tgrelid = to_regclass('partition_info') and tgname = 'dredge_fence' and tgenabled in ('O', 'A'));
end $$;

create function dredge.commit_fenced(p dredge.proposal) returns int language plpgsql as $$
begin
  -- Any insert takes this lock. Taken first, it keeps the trigger from being dropped between the check and the commit.
  lock table partition_info in row exclusive mode;
  perform dredge.require(pg_try_advisory_xact_lock(1685218663, dredge.fence_slot(p.table_id, p.partition_desc)), 'busy', 1);
  perform dredge.require(dredge.is_fenced(), 'busy', 1);
  return dredge.carry_out(p, 1);
end $$;
