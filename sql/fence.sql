-- The fence, which "dredge setup fence" installs. docs/clients.md says what it is for.
-- It runs in writers' transactions with Dredge's rights, so its search path is fixed when it is created.

-- A writer that read the partition before a change of ours is put on top of the newest version, with its own commits.
-- Returns nulls for every other insert, which then fares as it would without Dredge.
create or replace function dredge.moved_on_top(
  the_table text, the_partition text, wanted int, commits uuid[], out version int, out snapshot uuid[]
) language plpgsql as $$
#variable_conflict use_column
declare
  base uuid[];
  taken record;
  head record;
begin
  select e.snapshot into base from dredge.expired_versions e
  where e.table_id = the_table and e.partition_desc = the_partition and e.version = wanted - 1
    and e.snapshot <> '{}' and e.snapshot = commits[:cardinality(e.snapshot)];
  if not found then
    select v.commit_op, v.timestamp, v.snapshot into taken from partition_info v
    where v.table_id = the_table and v.partition_desc = the_partition and v.version = wanted;
    if not found then
      return;
    end if;
    select v.timestamp, coalesce(v.snapshot, '{}') as snapshot into head from partition_info v
    where v.table_id = the_table and v.partition_desc = the_partition and v.version = wanted - 1;
    base := case when wanted = 0 then '{}' else head.snapshot end;
    if (
      (taken.commit_op = 'CompactionCommit' and exists (select from dredge.compactions where commit_id = taken.snapshot[1]))
      -- A seal on its own.
      or (taken.snapshot = head.snapshot and taken.timestamp = head.timestamp)
    ) is not true then
      return;
    end if;
  end if;
  -- A rollback is no append, whatever its kind says.
  if (cardinality(commits) > cardinality(base) and commits[:cardinality(base)] = base) is not true then
    return;
  end if;

  select v.version, v.snapshot into head from partition_info v
  where v.table_id = the_table and v.partition_desc = the_partition order by v.version desc limit 1;
  moved_on_top.version := coalesce(head.version, -1) + 1;
  moved_on_top.snapshot := coalesce(head.snapshot, '{}') || commits[cardinality(base) + 1:];
end $$;

-- A file that the commit deletes, although the partition does not hold it. An update's snapshot is only its own
-- commit, so the newest version says what the partition holds.
create or replace function dredge.idle_delete(the_table text, the_partition text, commits uuid[]) returns text
language plpgsql as $$
declare
  own uuid := commits[cardinality(commits)];
  deleted text[] := array(
    select op.path from data_commit_info c, unnest(c.file_ops) op
    where c.table_id = the_table and c.partition_desc = the_partition and c.commit_id = own and op.file_op = 'del');
  held uuid[];
begin
  if deleted = '{}' then
    return null;
  end if;
  -- A rollback names an old commit again.
  if exists (select from partition_info where table_id = the_table and partition_desc = the_partition and own = any(snapshot)) then
    return null;
  end if;
  held := commits || (
    select snapshot from partition_info where table_id = the_table and partition_desc = the_partition order by version desc limit 1);
  return (
    select unnest(deleted)
    except
    select op.path from data_commit_info c, unnest(c.file_ops) op
    where c.table_id = the_table and c.partition_desc = the_partition and c.commit_id = any(held) and op.file_op <> 'del'
    limit 1);
end $$;

create or replace function dredge.fence() returns trigger
language plpgsql security definer set search_path from current as $$
declare
  moved record;
  idle text;
  unused text;
begin
  -- An assignment, since "perform" would start the executor.
  unused := pg_advisory_xact_lock_shared(1685218663, dredge.fence_slot(new.table_id, new.partition_desc));
  begin
    -- Nearly every commit takes a free number in a partition that has not expired, and deletes nothing. One query says
    -- so, where the two functions take three. It must find a row in every case in which either of them acts.
    if not exists (
      select from partition_info v
      where v.table_id = new.table_id and v.partition_desc = new.partition_desc and v.version = new.version
      union all
      select from dredge.expired_versions e where e.table_id = new.table_id and e.partition_desc = new.partition_desc
      union all
      select from data_commit_info c, unnest(c.file_ops) op
      where c.table_id = new.table_id and c.partition_desc = new.partition_desc
        and c.commit_id = new.snapshot[cardinality(new.snapshot)] and op.file_op = 'del'
    ) then
      return new;
    end if;
    if new.commit_op in ('AppendCommit', 'MergeCommit') then
      moved := dredge.moved_on_top(new.table_id, new.partition_desc, new.version, new.snapshot);
      new.version := coalesce(moved.version, new.version);
      new.snapshot := coalesce(moved.snapshot, new.snapshot);
    end if;
    if new.commit_op in ('AppendCommit', 'MergeCommit', 'UpdateCommit') then
      idle := dredge.idle_delete(new.table_id, new.partition_desc, new.snapshot);
    end if;
  exception when insufficient_privilege then
    -- Somebody has taken Dredge's rights away, so it commits nothing either. Writers must not fail for that.
    null;
  end;
  if idle is not null then
    raise exception using errcode = 'serialization_failure', message = format(
      'Dredge''s fence refused this commit: it deletes %s, which was compacted or removed after the statement read it. '
      'Nothing has changed. Run the statement again.', idle);
  end if;
  return new;
end $$;

create or replace trigger dredge_fence before insert on partition_info for each row
when (current_setting('dredge.own_commit', true) is distinct from 'on') execute function dredge.fence();

update dredge.lake set fence_leaving = false;
