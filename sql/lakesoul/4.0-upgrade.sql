-- What LakeSoul added to the tables of 2.3.sql, up to 4.0.

-- Since 2.4.
ALTER TABLE namespace        ADD domain text DEFAULT 'public';
ALTER TABLE table_info       ADD domain text DEFAULT 'public';
ALTER TABLE table_name_id    ADD domain text DEFAULT 'public';
ALTER TABLE table_path_id    ADD domain text DEFAULT 'public';
ALTER TABLE data_commit_info ADD domain text DEFAULT 'public';
ALTER TABLE partition_info   ADD domain text DEFAULT 'public';

-- Since 3.0.
CREATE TABLE discard_compressed_file_info (
  file_path      text PRIMARY KEY,
  table_path     text,
  partition_desc text,
  timestamp      bigint DEFAULT (extract(epoch FROM now()) * 1000),
  t_date         date
);

-- In 4.0.
ALTER TABLE table_info ADD table_schema_arrow_ipc bytea, ADD table_schema_arrow_ipc_json_hash text;
CREATE INDEX partition_info_timestamp ON partition_info (timestamp);
CREATE INDEX data_commit_info_commit_id ON data_commit_info (commit_id);
