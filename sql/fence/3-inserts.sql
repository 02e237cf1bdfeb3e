-- The trigger on inserts. A writer's version is right if it takes the number after the newest and was made from that
-- newest version: the primary key then orders it against every other. When a change of Dredge's has come between the
-- writer's read and its insert, the trigger makes that true again. Where another client has taken the number, it
-- does nothing, and the two fare as they would without Dredge.
--
-- The trigger holds the partition's advisory lock shared until the writer commits. Dredge holds it exclusively while it
-- adds or removes versions, so either the trigger sees that change or Dredge sees the writer's version.

-- Whether a commit is a writer's new one: it has a row, no version names it, and none that has expired did.
create or replace function dredge.is_new_commit(the_table text, the_partition text, the_commit uuid) returns boolean
language sql as $$
  select exists (select from data_commit_info where table_id = the_table and partition_desc = the_partition and commit_id = the_commit)
    and not exists (
      select from dredge.doomed_commits where table_id = the_table and partition_desc = the_partition and commit_id = the_commit
      union all
      select from dredge.expired_versions where table_id = the_table and partition_desc = the_partition and the_commit = any(snapshot)
      union all
      select from partition_info where table_id = the_table and partition_desc = the_partition and the_commit = any(snapshot))
$$;

-- The version that a writer's goes on top of, and the number that is free after it. Compactions of ours that the
-- writer cannot see lie between the two.
create or replace function dredge.base_for(
  the_table text, the_partition text, out version int, out snapshot uuid[], out free int
) language plpgsql as $$
declare
  head record;
begin
  select v.version, v.snapshot into head from partition_info v
  where v.table_id = the_table and v.partition_desc = the_partition order by v.version desc limit 1;
  version := coalesce(head.version, -1);
  snapshot := coalesce(head.snapshot, '{}');
  free := version + 1;
  if not dredge.has_old_snapshot() or not dredge.changed_unseen(the_table, the_partition, -1) then
    return;
  elsif dredge.changed_unseen(the_table, the_partition, -2) then
    select -1, '{}', 0 into version, snapshot, free;
  elsif not dredge.still_exists(the_table, the_partition, version) then
    perform dredge.ask_for_retry();
  else
    -- Bounded, since every probe fails in a serializable transaction that is doomed already.
    while free < version + 1000 and dredge.changed_unseen(the_table, the_partition, free) loop
      free := free + 1;
    end loop;
  end if;
end $$;

-- The list of files that a commit with `del`s needs beneath it, or null if the base holds all that it deletes.
create or replace function dredge.files_for_deletes(
  the_table text, the_partition text, own uuid[], is_update boolean, base uuid[]
) returns jsonb language plpgsql as $$
declare
  ops jsonb := dredge.file_ops_of(the_table, the_partition, own);
  deleted text[] := array(
    select op ->> 'path' from jsonb_array_elements(ops) op group by 1 having bool_and(op ->> 'file_op' = 'del'));
  live jsonb;
  missing text;
  steps jsonb[];
begin
  if deleted = '{}' then
    return null;
  end if;
  live := dredge.live_in(dredge.file_ops_of(the_table, the_partition, base));
  missing := (select unnest(deleted) except select dredge.paths_in(live) order by 1 limit 1);
  if missing is null then
    return null;
  end if;
  begin
    steps := dredge.way_back(the_table, the_partition, live, deleted);
    if steps is not null and (not is_update or dredge.relist_update(the_table, the_partition, own[1], steps)) then
      return dredge.swapped_in_turn(live, steps);
    end if;
  exception when others then
    -- To let it through would bring deleted rows back.
    perform dredge.refuse(the_table, the_partition, own[1], 3, format(
      'it deletes %s, which is no longer live, and the fence failed while it looked for a compaction to undo (%s). '
      'Nothing has changed. Run the statement again.', missing, sqlerrm));
  end;
  perform dredge.refuse(the_table, the_partition, own[1], 1, format(
    'it deletes %s, which another client has rewritten or removed, or which has expired, since the statement read it. '
    'Nothing has changed. Run the statement again.', missing));
  return null;
end $$;

-- The number and the snapshot with which a writer's version goes in.
create or replace function dredge.admit(
  the_table text, the_partition text, op text, inout number int, inout commits uuid[]
) language plpgsql as $$
declare
  base record := dredge.base_for(the_table, the_partition);
  is_append boolean := op in ('AppendCommit', 'MergeCommit');
  -- An append's own commits end its snapshot. An update's or a compaction's starts it.
  first_own int := case when is_append then cardinality(commits) else 1 end;
  files jsonb;
  -- Only then can Dredge be why a version does not fit. Elsewhere it may be a clone's, in any order.
  has_history boolean := base.free <> base.version + 1
    or exists (select from dredge.timeline where table_id = the_table and partition_desc = the_partition)
    or exists (select from dredge.recent_changes where table_id = the_table and partition_desc = the_partition)
    or (dredge.has_old_snapshot() and dredge.changed_unseen(the_table, the_partition, -1));
begin
  if not has_history and (number <> base.free or base.version < 0 or (is_append and commits[:first_own - 1] <> base.snapshot)) then
    return;
  end if;
  if number <= base.version and not dredge.is_ours(the_table, the_partition, number)
    and exists (select from partition_info where table_id = the_table and partition_desc = the_partition and version = number)
  then
    return;
  end if;

  if not dredge.is_new_commit(the_table, the_partition, commits[first_own]) then
    -- A truncate or a rollback depends on no other version than the one that it copies.
    if has_history and commits <> '{}' and not exists (
      select from partition_info where table_id = the_table and partition_desc = the_partition
        and case when snapshot = commits then dredge.still_exists(the_table, the_partition, version) end
      union all
      select from dredge.expired_versions where table_id = the_table and partition_desc = the_partition and snapshot = commits
    ) then
      perform dredge.refuse(the_table, the_partition, base.snapshot[1], 2,
        'it goes back to a version that has expired since it was read, so its files may be gone. '
        'Nothing has changed. Roll back to a version that is still kept.');
    end if;
    number := base.free;
    return;
  end if;

  if is_append then
    while has_history and first_own > 1 and dredge.is_new_commit(the_table, the_partition, commits[first_own - 1]) loop
      first_own := first_own - 1;
    end loop;
  elsif op <> 'UpdateCommit' then
    -- A client's own compaction decides for itself what to do about the versions that came since.
    if number <> base.free then
      perform dredge.ask_for_retry();
    end if;
    return;
  elsif number > base.version + 1
    or exists (select from generate_series(number, base.version) since where not dredge.is_ours(the_table, the_partition, since))
  then
    -- An update replaces the snapshot, so it may only pass versions that changed no row.
    perform dredge.ask_for_retry();
  end if;

  files := dredge.files_for_deletes(
    the_table, the_partition, case when is_append then commits[first_own:] else commits[:1] end, not is_append, base.snapshot);
  number := base.free;
  if files is not null or base.free > base.version + 1 then
    base.snapshot := array[dredge.insert_undo(
      the_table, the_partition, number,
      coalesce(files, dredge.live_in(dredge.file_ops_of(the_table, the_partition, base.snapshot))), files is null)];
    number := number + 2;
  end if;
  if is_append then
    commits := base.snapshot || commits[first_own:];
  end if;
end $$;

create or replace function dredge.fence() returns trigger
language plpgsql security definer set search_path from current as $$
declare
  admitted record;
  unused text;
begin
  -- No client of LakeSoul's chooses a timestamp, so an old one is a clone's or an import's, and is left as it is.
  if new.timestamp < date_part('epoch', now()) * 1000 - 30000 then
    if current_setting('dredge.imported', true) is distinct from new.table_id then
      insert into dredge.imports (table_id) values (new.table_id);
      unused := set_config('dredge.imported', new.table_id, true);
    end if;
    return new;
  end if;
  -- An assignment, since "perform" would start the executor.
  unused := pg_advisory_xact_lock_shared(1685218663, dredge.fence_slot(new.table_id, new.partition_desc));
  if current_setting('transaction_isolation') = 'serializable' and new.commit_op in ('AppendCommit', 'MergeCommit') then
    if dredge.is_plain_append(new.table_id, new.partition_desc, new.version, new.snapshot[cardinality(new.snapshot)]) then
      return new;
    end if;
  end if;
  -- Nearly every commit extends the newest version and deletes nothing. One query says so.
  if new.commit_op in ('AppendCommit', 'MergeCommit') and (
    select v.version = new.version - 1 and v.snapshot = new.snapshot[:cardinality(new.snapshot) - 1] and not exists (
      select from data_commit_info c, unnest(c.file_ops) op
      where c.table_id = new.table_id and c.partition_desc = new.partition_desc
        and c.commit_id = new.snapshot[cardinality(new.snapshot)] and op.file_op = 'del')
    from partition_info v where v.table_id = new.table_id and v.partition_desc = new.partition_desc
    order by v.version desc limit 1
  ) then
    if not dredge.has_old_snapshot() or not dredge.changed_unseen(new.table_id, new.partition_desc, -1) then
      return new;
    end if;
  end if;
  admitted := dredge.admit(new.table_id, new.partition_desc, new.commit_op, new.version, new.snapshot);
  new.version := admitted.number;
  new.snapshot := admitted.commits;
  return new;
exception
  when sqlstate 'DR002' then
    raise serialization_failure using message = sqlerrm;
  when unique_violation then
    raise;
  when others then
    -- LakeSoul's Python writer would print the error, drop its commit and report success.
    raise warning 'Dredge''s fence failed, and let this commit pass as it is: %', sqlerrm;
    begin
      perform dredge.note_refusal(new.table_id, new.partition_desc, new.snapshot[cardinality(new.snapshot)], 4);
    exception when others then
      null;
    end;
    return new;
end $$;

create or replace trigger dredge_fence before insert on partition_info for each row
when (current_setting('dredge.own_commit', true) is distinct from 'on') execute function dredge.fence();
