import { fail, type Finding, ok, warn } from "../../finding.js";
import type { Session } from "../../session.js";
import { diagnose } from "../catalog/diagnosis.js";

const OLDEST_POSTGRES = 14;

export async function checkDatabase({ deps, description, hasLakeSoul }: Session): Promise<Finding[]> {
  if (!hasLakeSoul) return [ok("database", `${description} has no LakeSoul, and serves other formats alone.`)];
  const found = await diagnose(deps.postgres);
  const { version, role, lacking } = found;
  const grants = [
    ...lacking.map((privilege) => `GRANT ${privilege} TO ${role};`),
    ...(found.mayUseOwnSchema ? [] : [`CREATE SCHEMA IF NOT EXISTS dredge; ALTER SCHEMA dredge OWNER TO ${role};`]),
  ];
  const missing = [...lacking, ...(found.mayUseOwnSchema ? [] : ["a schema dredge of its own"])];
  return [
    version < OLDEST_POSTGRES
      ? fail("database", `PostgreSQL ${version} is too old.`, `Upgrade it to ${OLDEST_POSTGRES} or later.`)
      : found.isStandby
        ? fail("database", `${description} is a read-only standby.`, "Point LAKESOUL_PG_URL at the primary.")
        : ok("database", `PostgreSQL ${version} at ${description}, with LakeSoul's tables.`),
    grants.length
      ? fail(
          "privileges",
          `The role ${role} lacks ${missing.join(", ")}.`,
          `As an administrator, run: ${grants.join(" ")}`,
        )
      : found.maySetTtl
        ? ok("privileges", `The role ${role} has all that Dredge needs.`)
        : warn(
            "privileges",
            `The role ${role} can run the service, but not "dredge ttl".`,
            `GRANT UPDATE (properties) ON table_info TO ${role};`,
          ),
    found.hasTrigger
      ? ok("trigger", "LakeSoul's trigger notifies of commits.")
      : warn(
          "trigger",
          "LakeSoul's notifying trigger is missing or disabled, so Dredge relies on polling, once a second.",
          "Run LakeSoul's meta_init.sql again, or enable the trigger on partition_info.",
        ),
    found.hasTimestampIndex
      ? ok("index", "partition_info has its index on timestamp.")
      : warn(
          "index",
          "partition_info has no index on timestamp, so each poll of a busy lake reads the whole table.",
          "CREATE INDEX CONCURRENTLY partition_info_timestamp ON partition_info (timestamp);",
        ),
    ...found.idleSlots.map((slot) =>
      warn(
        "replication",
        `The replication slot ${slot} is idle, and keeps PostgreSQL's WAL from being freed.`,
        `If it was the Flink cleanup job's: SELECT pg_drop_replication_slot('${slot}');`,
      ),
    ),
  ];
}
