-- The fence: triggers on LakeSoul's tables, which docs/fence.md describes. The files of this folder run in
-- order whenever it is installed. The triggers run in writers' transactions with Dredge's rights, so their search
-- path is fixed when they are created.
--
-- This file: how the fence learns what Dredge has done, and how it tells Dredge of a refusal.

drop function if exists dredge.moved_on_top, dredge.idle_delete;

-- Whether a version is a compaction of ours or a seal. A rollback's copy of one is the client's.
create or replace function dredge.is_ours(the_table text, the_partition text, number int) returns boolean
language sql as $$
  select exists (
    select from partition_info v
    where v.table_id = the_table and v.partition_desc = the_partition and v.version = number and (
      exists (
        select from dredge.compactions c
        where c.commit_id = v.snapshot[1] and c.version = number - (v.commit_op <> 'CompactionCommit')::int)
      or exists (
        select from partition_info earlier
        where earlier.table_id = the_table and earlier.partition_desc = the_partition and earlier.version = number - 1
          and earlier.timestamp = v.timestamp and earlier.snapshot = v.snapshot)))
$$;

-- Above read committed, a transaction reads nothing that was committed after its first statement.
create or replace function dredge.has_old_snapshot() returns boolean language sql stable
as $$ select current_setting('transaction_isolation') in ('repeatable read', 'serializable') $$;

-- Whether Dredge has written this key of dredge.recent_changes since the transaction's snapshot was taken. Such a row
-- cannot be read, but an insert of its key fails. The insert is rolled back either way.
create or replace function dredge.changed_unseen(the_table text, the_partition text, number int) returns boolean
language plpgsql as $$
begin
  insert into dredge.recent_changes values (the_table, the_partition, number, 0) on conflict do nothing;
  raise sqlstate 'DR000';
exception
  when sqlstate 'DR000' then return false;
  when serialization_failure then return true;
end $$;

-- Whether a version that this transaction can read is really still there. The delete is rolled back either way.
create or replace function dredge.still_exists(the_table text, the_partition text, number int) returns boolean
language plpgsql as $$
begin
  if not dredge.has_old_snapshot() or not dredge.changed_unseen(the_table, the_partition, -1) then
    return true;
  end if;
  begin
    perform set_config('dredge.own_commit', 'on', true);
    delete from partition_info where table_id = the_table and partition_desc = the_partition and version = number;
    raise sqlstate 'DR000';
  exception
    when sqlstate 'DR000' then return true;
    when serialization_failure then return false;
  end;
end $$;

-- Leaves word of a refusal that outlasts the transaction. formats/lakesoul/catalog/fence-events.ts has the reasons' numbers.
create or replace function dredge.note_refusal(the_table text, the_partition text, the_commit uuid, reason int) returns void
language plpgsql as $$
declare
  noted bigint := coalesce(dredge.commit_hash(the_table, the_partition, the_commit), 0) + reason;
begin
  -- A writer's second try takes the slot of its first.
  perform setval((select slot from dredge.refusal_slots order by refusal <> noted, refusal <> 0, random() limit 1), noted);
exception when others then
  null;
end $$;

create or replace function dredge.refuse(the_table text, the_partition text, the_commit uuid, reason int, why text)
returns void language plpgsql as $$
begin
  perform dredge.note_refusal(the_table, the_partition, the_commit, reason);
  raise sqlstate 'DR002' using message = format('Dredge''s fence refused this commit: %s', why);
end $$;

-- Makes a JVM writer read the partition again and retry, which it does on these words.
create or replace function dredge.ask_for_retry() returns void language plpgsql as $$
begin
  raise unique_violation using
    message = 'duplicate key value violates unique constraint "partition_info_pkey"',
    detail = 'Dredge''s fence found that the partition has changed since this transaction read it.';
end $$;
