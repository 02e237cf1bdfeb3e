-- The trigger on deletes. A DROP PARTITION deletes the versions that it saw when it began. A compaction that lands
-- meanwhile would stay, and bring the dropped rows back. So the drop takes such versions along. It also holds the
-- partition's advisory lock until it commits, which keeps later compactions off.

-- Deletes what is left of a dropped partition, if all of it bears the stamp of the version that was the newest, as only
-- ours do. It is volatile, and so sees what was committed after the drop began.
create or replace function dredge.finish_drop(the_table text, the_partition text, stamp bigint) returns void
language plpgsql as $$
declare
  own_commit text := coalesce(current_setting('dredge.own_commit', true), '');
begin
  perform pg_advisory_xact_lock_shared(1685218663, dredge.fence_slot(the_table, the_partition));
  if dredge.has_old_snapshot() then
    if dredge.changed_unseen(the_table, the_partition, -1) then
      raise sqlstate 'DR002' using message =
        'Dredge changed this partition after the transaction began, so the drop would be incomplete. Run the statement again.';
    end if;
  elsif (select bool_and(timestamp = stamp) from partition_info where table_id = the_table and partition_desc = the_partition) then
    perform set_config('dredge.own_commit', 'on', true);
    delete from partition_info where table_id = the_table and partition_desc = the_partition and timestamp = stamp;
    perform set_config('dredge.own_commit', own_commit, true);
  end if;
end $$;

-- It is stable, and so reads the table as the delete saw it: a partition is dropped if its newest version went.
create or replace function dredge.fence_drops() returns trigger
language plpgsql stable security definer set search_path from current as $$
begin
  perform dredge.finish_drop(table_id, partition_desc, timestamp) from (
    select * from (
      select distinct on (table_id, partition_desc) table_id, partition_desc, version, timestamp
      from deleted order by table_id, partition_desc, version desc) newest
    where not exists (
      select from partition_info v
      where v.table_id = newest.table_id and v.partition_desc = newest.partition_desc and v.version > newest.version offset 0)
    offset 0) dropped;
  return null;
exception
  when sqlstate 'DR002' then
    raise serialization_failure using message = sqlerrm;
  when others then
    raise warning 'Dredge''s fence failed, and let this delete pass as it is: %', sqlerrm;
    return null;
end $$;

create or replace trigger dredge_fence_drops after delete on partition_info referencing old table as deleted
for each statement when (current_setting('dredge.own_commit', true) is distinct from 'on') execute function dredge.fence_drops();
