-- What `dredge set` and `dredge ttl` keep. Spark writes back the properties that it read, so table_info cannot hold
-- them safely.
create table dredge.table_settings (
  table_id text,
  key text,
  -- Null cancels: the table's property of this name then counts for nothing.
  value text,
  set_at bigint not null default dredge.now_ms(),
  -- The values of the property that it beats, with '' for none. Null is all of them.
  beats text[],
  primary key (table_id, key)
);
