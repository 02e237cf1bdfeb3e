-- LakeSoul's Python package needs the columns of 4.0. Its role sees the tables of 2.3 through views that add them,
-- so that it can write and judge a lake whose real tables, the only ones that Dredge sees, are old.
CREATE SCHEMA peer_views;
CREATE ROLE peer_on_old_lake SUPERUSER LOGIN;
ALTER ROLE peer_on_old_lake SET search_path = peer_views, public;

CREATE FUNCTION peer_views.insert_known_columns() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('INSERT INTO public.%1$I SELECT * FROM json_populate_record(NULL::public.%1$I, $1)', TG_TABLE_NAME)
  USING to_json(NEW);
  RETURN NEW;
END
$$;

DO $$
DECLARE
  name text;
BEGIN
  FOREACH name IN ARRAY '{namespace,table_info,table_name_id,table_path_id,data_commit_info,partition_info}'::text[] LOOP
    EXECUTE format(
      'CREATE VIEW peer_views.%1$I AS SELECT *, text ''public'' AS domain,
         NULL::bytea AS table_schema_arrow_ipc, NULL::text AS table_schema_arrow_ipc_json_hash FROM public.%1$I;
       CREATE TRIGGER redirect INSTEAD OF INSERT ON peer_views.%1$I
       FOR EACH ROW EXECUTE FUNCTION peer_views.insert_known_columns()', name);
  END LOOP;
END
$$;

ALTER VIEW peer_views.partition_info ALTER timestamp SET DEFAULT (extract(epoch FROM now()) * 1000);
