-- The server's half of the commit guard. activities/catalog/guard.ts gives the safety argument.

create type dredge.proposal as (
  table_id text,
  partition_desc text,
  -- The newest version at a moment when no writer was on its way, and the partition's commit rows at that moment.
  base_version int,
  base_length int,
  base_digest text,
  row_count bigint,
  row_hash bigint,
  commit_op text,
  snapshot uuid[],
  -- Whether appends that landed since may be carried along behind the snapshot.
  carries_appends boolean,
  kind text,
  details jsonb
);

create function dredge.require(holds boolean, reason text, proposal int) returns void language plpgsql as $$
begin
  if holds is not true then
    raise exception using errcode = 'DR001', message = reason, detail = proposal::text;
  end if;
end $$;

-- The commits appended since the base, provided that they explain every commit row gained since. Otherwise null.
create function dredge.appended_since(p dredge.proposal) returns uuid[] language plpgsql as $$
declare
  head record;
  appended uuid[];
begin
  select version, snapshot into head from partition_info
  where table_id = p.table_id and partition_desc = p.partition_desc order by version desc limit 1;
  if not found or md5(coalesce(head.snapshot[:p.base_length], '{}')::text) <> p.base_digest then
    return null;
  end if;
  appended := coalesce(head.snapshot[p.base_length + 1:], '{}');
  if head.version <> p.base_version + cardinality(appended) or (appended <> '{}' and not p.carries_appends) then
    return null;
  end if;
  if appended <> '{}' and exists (
    select from data_commit_info c, unnest(c.file_ops) op
    where c.table_id = p.table_id and c.partition_desc = p.partition_desc and c.commit_id = any(appended)
      and op.file_op = 'del'
  ) then
    return null;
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

-- Everything that happens under the lock. Returns the versions that it added, and when it asked for the lock.
create function dredge.add_versions(proposals dredge.proposal[], out versions int[], out locked_at timestamptz)
language plpgsql as $$
declare
  p dredge.proposal;
  appended uuid[];
  added int;
  has_domain boolean := exists (
    select from pg_attribute where attrelid = 'partition_info'::regclass and attname = 'domain' and not attisdropped);
begin
  locked_at := clock_timestamp();
  lock table data_commit_info in share row exclusive mode;
  for i in 1 .. cardinality(proposals) loop
    p := proposals[i];
    appended := dredge.appended_since(p);
    perform dredge.require(appended is not null, 'busy', i);
    added := p.base_version + cardinality(appended) + 1;
    if has_domain then
      insert into partition_info (table_id, partition_desc, version, commit_op, timestamp, snapshot, expression, domain)
      select table_id, partition_desc, added, p.commit_op, dredge.now_ms(), p.snapshot || appended, '', domain
      from partition_info where table_id = p.table_id and partition_desc = p.partition_desc and version = added - 1;
    else
      insert into partition_info (table_id, partition_desc, version, commit_op, timestamp, snapshot, expression)
      select table_id, partition_desc, added, p.commit_op, dredge.now_ms(), p.snapshot || appended, ''
      from partition_info where table_id = p.table_id and partition_desc = p.partition_desc and version = added - 1;
    end if;
    perform dredge.require(found, 'busy', i);
    if p.kind = 'compaction' then
      update dredge.compactions set
        version = added,
        write_version = case when appended = '{}' then write_version else added - 1 end,
        write_lag = case when appended = '{}' then write_lag else 0 end
      where commit_id = p.snapshot[1];
    end if;
    insert into dredge.timeline (table_id, partition_desc, kind, version, details)
    values (p.table_id, p.partition_desc, p.kind, added, p.details);
    versions[i] := added;
  end loop;
end $$;
