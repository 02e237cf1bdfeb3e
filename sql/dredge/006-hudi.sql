-- The Hudi tables that `dredge hudi add` has registered. Their ids also key pauses, table_settings and timeline.
create table dredge.hudi_tables (
  table_id text primary key,
  name text not null unique,
  -- As Spark is given it, and the one spelling that no other table may share.
  path text not null,
  place text not null unique,
  -- Raised to have the table's workflow look again.
  revision int not null default 0,
  -- What the table's own timeline cannot tell.
  memory jsonb not null default '{}',
  -- The last round.
  served_at bigint,
  parked_reason text,
  parked_count int not null default 0,
  retry_at bigint,
  -- What the service's last look concluded, for the metrics.
  state text,
  pool text,
  looked_at bigint not null default dredge.now_ms()
);

-- Who may run a job on the table in this place. It is apart from the table's row, so that it outlasts a removal.
create table dredge.hudi_leases (place text primary key, holder uuid not null, held_until bigint not null);
