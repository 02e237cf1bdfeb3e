-- Under serializable, PostgreSQL fails a transaction for what it has read, if others write nearby. The fence's two
-- reads would thus fail plain appends that succeed without it. So a third trigger notes such a writer's commit row when
-- it is inserted, and the fence knows it again by keys alone, which counts as no read.

create or replace function dredge.note_plain_commit() returns trigger
language plpgsql security definer set search_path from current as $$
begin
  if not exists (select from unnest(new.file_ops) op where op.file_op = 'del') then
    insert into dredge.plain_commits values (new.table_id, new.partition_desc, new.commit_id, false) on conflict do nothing;
  end if;
  return null;
exception when others then
  return null;
end $$;

-- Whether the commit was noted, no version has named it yet, and Dredge has neither taken its number nor expired its
-- partition. Only the note that it has been named stays.
create or replace function dredge.is_plain_append(the_table text, the_partition text, number int, the_commit uuid)
returns boolean language plpgsql as $$
declare
  inserted int;
begin
  begin
    insert into dredge.plain_commits values (the_table, the_partition, the_commit, false) on conflict do nothing;
    if found then
      raise sqlstate 'DR000';
    end if;
    insert into dredge.recent_changes values (the_table, the_partition, number), (the_table, the_partition, -2) on conflict do nothing;
    get diagnostics inserted = row_count;
    raise sqlstate 'DR000';
  exception when sqlstate 'DR000' or serialization_failure then
    null;
  end;
  insert into dredge.plain_commits values (the_table, the_partition, the_commit, true) on conflict do nothing;
  return found and inserted is not distinct from 2;
end $$;

-- Without this privilege the fence still works, but reads.
do $$
begin
  if has_table_privilege('data_commit_info', 'TRIGGER') then
    create or replace trigger dredge_fence_commits after insert on data_commit_info for each row
    when (current_setting('transaction_isolation') = 'serializable') execute function dredge.note_plain_commit();
  end if;
end $$;
