-- The writer wins: how the fence takes merges back, so that a commit that deletes their inputs can land.
--
-- A list of files is a JSON array of data_file_ops, oldest first. A *swap* is {"from": files, "to": files}: two lists
-- that hold the same rows, since one was merged from the other. Partitions can have tens of thousands of files, so
-- the functions that join lists forbid nested loops.

create or replace function dredge.paths_in(files jsonb) returns setof text language sql immutable
as $$ select file ->> 'path' from jsonb_array_elements(files) file $$;

create or replace function dredge.file_ops_of(the_table text, the_partition text, commits uuid[]) returns jsonb
language sql as $$
  select coalesce(jsonb_agg(op.file order by listed.place, op.place), '[]')
  from unnest(commits) with ordinality listed (id, place),
  lateral (
    select file_ops from data_commit_info where table_id = the_table and partition_desc = the_partition and commit_id = listed.id limit 1
  ) c, jsonb_array_elements(to_jsonb(c.file_ops)) with ordinality op (file, place)
$$;

-- The files that no later `del` cancels.
create or replace function dredge.live_in(file_ops jsonb) returns jsonb language sql immutable as $$
  select coalesce(jsonb_agg(file order by place) filter (where not is_cancelled), '[]') from (
    select file, place, bool_or(file ->> 'file_op' = 'del') over (partition by file ->> 'path' order by place desc) as is_cancelled
    from jsonb_array_elements(file_ops) with ordinality op (file, place)) ops
$$;

-- One swap from outputs to inputs for each merge of a compaction, given the files before and after it. Within a
-- bucket, what lies between the same two carried files belongs together.
create or replace function dredge.merges_between(before jsonb, after jsonb, is_keyed boolean) returns jsonb
language sql immutable as $$
  with files as (
    select *, bool_or(is_input) over same_path and bool_or(not is_input) over same_path as is_carried,
      case when is_keyed then substring(file ->> 'path' from '_0*(\d+)(\.[^/_]*)?$') end as bucket
    from (
      select true as is_input, * from jsonb_array_elements(before) with ordinality op (file, place)
      union all
      select false, * from jsonb_array_elements(after) with ordinality op (file, place)) sides
    window same_path as (partition by file ->> 'path')),
  runs as (
    select *, count(*) filter (where is_carried) over (partition by is_input, bucket order by place) as run from files)
  select coalesce(jsonb_agg(swap), '[]') from (
    select jsonb_build_object(
      'from', jsonb_agg(file order by place) filter (where not is_input),
      'to', jsonb_agg(file order by place) filter (where is_input)) as swap
    from runs where not is_carried group by bucket, run having bool_or(is_input) and bool_or(not is_input)) swaps
$$;

-- Applies those of one compaction's swaps whose `from` files are all in the list.
create or replace function dredge.swapped(files jsonb, swaps jsonb) returns jsonb
language sql immutable set enable_nestloop = off set jit = off as $$
  with listed as (select file, place, file ->> 'path' as path from jsonb_array_elements(files) with ordinality op (file, place)),
  numbered as (select * from jsonb_array_elements(swaps) with ordinality each (swap, number)),
  leaving as materialized (select number, dredge.paths_in(swap -> 'from') as path from numbered),
  usable as (
    select number, min(place) as place, array_agg(place) as places
    from leaving left join listed using (path) group by number having bool_and(place is not null))
  select coalesce(jsonb_agg(file order by place, within), '[]') from (
    select file, place, 0 as within from listed where place not in (select unnest(places) from usable)
    union all
    select op.file, place, op.within
    from usable join numbered using (number), jsonb_array_elements(swap -> 'to') with ordinality op (file, within)) result
$$;

-- The swaps of our compactions, one array for each and the newest first, back to the last that touched one of the
-- paths. It stops at a compaction whose earlier version has expired, since that version's files may be gone.
create or replace function dredge.merges_back_to(the_table text, the_partition text, paths text[]) returns jsonb[]
language plpgsql as $$
declare
  is_keyed boolean := (select split_part(partitions, ';', 2) <> '' from table_info where table_id = the_table);
  compaction record;
  before jsonb;
  after jsonb;
  merges jsonb[] := '{}';
begin
  for compaction in
    select commit_id, version, replaced from dredge.compactions
    where table_id = the_table and partition_desc = the_partition and version is not null and replaced <> '{}'
    order by alive_at desc, version desc
  loop
    exit when paths = '{}' or not exists (
      select from partition_info where table_id = the_table and partition_desc = the_partition
        and version = compaction.version - 1 and snapshot[:cardinality(compaction.replaced)] = compaction.replaced)
      or not dredge.is_ours(the_table, the_partition, compaction.version)
      or not dredge.still_exists(the_table, the_partition, compaction.version - 1);
    before := dredge.file_ops_of(the_table, the_partition, compaction.replaced);
    after := dredge.file_ops_of(the_table, the_partition, array[compaction.commit_id]);
    merges := merges || dredge.merges_between(dredge.live_in(before), after, is_keyed);
    paths := array(select unnest(paths) except select dredge.paths_in(before || after));
  end loop;
  return merges;
end $$;

-- Of these swaps, in the order in which they would be applied, only those on the way to one of the paths.
create or replace function dredge.leading_to(steps jsonb[], paths text[]) returns jsonb[] language plpgsql immutable as $$
begin
  for i in reverse cardinality(steps) .. 1 loop
    steps[i] := (
      select coalesce(jsonb_agg(swap), '[]') from jsonb_array_elements(steps[i]) with ordinality each (swap, number)
      where number in (
        select number from jsonb_array_elements(steps[i]) with ordinality each (swap, number), dredge.paths_in(swap -> 'to') path
        where (path in (select unnest(paths))) is true));
    paths := paths || array(select dredge.paths_in(swap -> 'from') from jsonb_array_elements(steps[i]) swap);
  end loop;
  return steps;
end $$;

create or replace function dredge.swapped_in_turn(files jsonb, steps jsonb[]) returns jsonb language plpgsql immutable as $$
declare
  swaps jsonb;
begin
  foreach swaps in array steps loop
    continue when swaps = '[]';
    files := dredge.swapped(files, swaps);
  end loop;
  return files;
end $$;

-- The swaps that make all of the wanted paths live without changing a row, or null if none do.
create or replace function dredge.way_back(the_table text, the_partition text, live jsonb, wanted text[]) returns jsonb[]
language plpgsql as $$
declare
  missing text[] := array(select unnest(wanted) except select dredge.paths_in(live));
  undoing jsonb[] := dredge.merges_back_to(the_table, the_partition, missing);
  -- The statement may also have read a merge's outputs, which were taken back for another writer.
  redoing jsonb[] := array(
    select (
      select coalesce(jsonb_agg(jsonb_build_object('from', swap -> 'to', 'to', swap -> 'from')), '[]')
      from jsonb_array_elements(swaps) swap)
    from unnest(undoing) with ordinality step (swaps, place) order by place desc);
  steps jsonb[];
begin
  for attempt in 1 .. 2 loop
    steps := dredge.leading_to(case attempt when 1 then undoing else redoing end, missing);
    if not exists (select unnest(wanted) except select dredge.paths_in(dredge.swapped_in_turn(live, steps))) then
      return steps;
    end if;
  end loop;
  return null;
end $$;

-- Spark's UPDATE lists the files that it leaves alone. Outputs among them hold the rows that it rewrote, so they
-- give way to their inputs there too. False if one of them cannot.
create or replace function dredge.relist_update(the_table text, the_partition text, the_commit uuid, steps jsonb[])
returns boolean language plpgsql as $$
declare
  listed jsonb := dredge.file_ops_of(the_table, the_partition, array[the_commit]);
  relisted jsonb := dredge.swapped_in_turn(listed, steps);
  commit_row data_commit_info;
begin
  if exists (
    select dredge.paths_in(dredge.live_in(relisted))
    intersect select dredge.paths_in(swap -> 'from') from unnest(steps) swaps, jsonb_array_elements(swaps) swap
  ) then
    return false;
  end if;
  if relisted <> listed then
    -- Dredge may delete and insert such rows, but not update them.
    delete from data_commit_info where table_id = the_table and partition_desc = the_partition and commit_id = the_commit
    returning * into commit_row;
    commit_row.file_ops := array(
      select op from jsonb_populate_recordset(
        null::data_file_op, dredge.live_in(relisted) || jsonb_path_query_array(listed, '$[*] ? (@.file_op == "del")')) op);
    insert into data_commit_info select (commit_row).*;
  end if;
  return true;
end $$;

-- Adds a compaction that lists these files, and its seal, from the given number on. Returns its commit.
create or replace function dredge.insert_undo(
  the_table text, the_partition text, number int, files jsonb, was_unseen boolean
) returns uuid language plpgsql as $$
declare
  list uuid := gen_random_uuid();
  newest record := dredge.newest_of(the_table, the_partition);
  p dredge.proposal;
  cause text := case when was_unseen
    then 'a writer above read committed could not see our compaction, so it was undone and the writer''s commit landed'
    else 'a commit deleted files that our compaction had replaced, so the compaction was undone and the commit landed' end;
  lags record;
  own_commit text := coalesce(current_setting('dredge.own_commit', true), '');
begin
  p.table_id := the_table;
  p.partition_desc := the_partition;
  insert into data_commit_info
  select * from jsonb_populate_record(null::data_commit_info, newest.extras || jsonb_build_object(
    'table_id', the_table, 'partition_desc', the_partition, 'commit_id', list, 'file_ops', files,
    'commit_op', 'CompactionCommit', 'committed', true, 'timestamp', dredge.now_ms()));
  -- The files wait again since before the newest merge.
  select dredge.now_ms() - alive_at + pending_lag as pending, dredge.now_ms() - alive_at + unerased_lag as unerased into lags
  from dredge.compactions where table_id = the_table and partition_desc = the_partition and version is not null
  order by version desc limit 1;
  insert into dredge.compactions (commit_id, table_id, partition_desc, version, replaced, write_lag, pending_lag, unerased_lag, summary)
  values (list, the_table, the_partition, number, '{}', 0, lags.pending, lags.unerased, jsonb_build_object('cause', cause));

  perform set_config('dredge.own_commit', 'on', true);
  perform dredge.insert_version(p, number, 'CompactionCommit', array[list], newest.stamp, newest.extras);
  perform dredge.insert_version(p, number + 1, dredge.kind_of_seal(p), array[list], newest.stamp, newest.extras);
  perform set_config('dredge.own_commit', own_commit, true);

  if to_regclass('discard_compressed_file_info') is not null and not was_unseen then
    delete from discard_compressed_file_info where file_path = any(array(select dredge.paths_in(files)));
  end if;
  insert into dredge.timeline (table_id, partition_desc, kind, version, details)
  values (the_table, the_partition, 'undo', number, jsonb_build_object('cause', cause));
  insert into dredge.lost_merges (table_id, partition_desc, was_unseen) values (the_table, the_partition, was_unseen);
  return list;
end $$;
