-- LakeSoul's metadata tables as of 2.3, for the demo, the tests and docker-compose.yml. 4.0-upgrade.sql brings them
-- up to date. Dredge never runs either on a user's database: LakeSoul's own installer makes these tables there.
-- Times are epoch milliseconds.

CREATE TABLE namespace (
  namespace  text PRIMARY KEY,
  properties json,
  comment    text DEFAULT ''
);
INSERT INTO namespace VALUES ('default', '{}', '');

CREATE TABLE table_info (
  table_id        text PRIMARY KEY,
  table_namespace text DEFAULT 'default',
  table_name      text,
  table_path      text,
  table_schema    text,
  properties      json,
  partitions      text -- range columns;primary-key columns
);

CREATE TABLE table_name_id (
  table_name      text,
  table_namespace text DEFAULT 'default',
  table_id        text,
  PRIMARY KEY (table_name, table_namespace)
);

CREATE TABLE table_path_id (
  table_path      text PRIMARY KEY,
  table_id        text,
  table_namespace text DEFAULT 'default'
);

CREATE TYPE data_file_op AS (path text, file_op text, size bigint, file_exist_cols text);

CREATE TABLE data_commit_info (
  table_id       text,
  partition_desc text,
  commit_id      uuid,
  file_ops       data_file_op[],
  commit_op      text,
  committed      boolean DEFAULT false,
  timestamp      bigint,
  PRIMARY KEY (table_id, partition_desc, commit_id)
);

CREATE TABLE partition_info (
  table_id       text,
  partition_desc text,
  version        int,
  commit_op      text,
  timestamp      bigint DEFAULT (extract(epoch FROM now()) * 1000),
  snapshot       uuid[],
  expression     text DEFAULT '',
  PRIMARY KEY (table_id, partition_desc, version)
);

CREATE TABLE global_config (
  key   text PRIMARY KEY,
  value text
);

-- Behaves as the stock trigger does, down to building its JSON without escaping.
CREATE FUNCTION partition_insert() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
  last_compaction int;
BEGIN
  IF NEW.commit_op = 'CompactionCommit' THEN
    RETURN NULL;
  END IF;
  SELECT max(version) INTO last_compaction FROM partition_info
  WHERE table_id = NEW.table_id AND partition_desc = NEW.partition_desc AND commit_op = 'CompactionCommit';
  IF NEW.version - coalesce(last_compaction, 0) >= 10 THEN
    PERFORM pg_notify(
      'lakesoul_compaction_notify',
      format('{"table_path":"%s","table_partition_desc":"%s","table_namespace":"%s"}',
             table_path, NEW.partition_desc, table_namespace))
    FROM table_info WHERE table_id = NEW.table_id;
  END IF;
  RETURN NULL;
END
$$;

CREATE TRIGGER partition_table_change AFTER INSERT ON partition_info
FOR EACH ROW EXECUTE FUNCTION partition_insert();
