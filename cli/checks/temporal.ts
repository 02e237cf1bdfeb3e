import { messageOf } from "../../policy/refusal.js";
import type { Session } from "../../workers/session.js";
import { locateTemporal } from "../../workers/temporal/binary.js";
import { configuredEndpoint, connectClient } from "../../workers/temporal/endpoint.js";
import { servedPools } from "../../workers/temporal/pools.js";
import { detectFeatures } from "../../lake/catalog/database.js";
import { readLakeId } from "../../lake/catalog/lake.js";
import { requireGlibc } from "../../workers/temporal/requirements.js";
import { hasSchedule, requireOwnNamespace } from "../../workers/temporal/schedule.js";
import { notedEndpoint } from "../../workers/temporal/shared-server.js";
import { EXPIRY_SCHEDULE } from "../../workflows/messages.js";
import { groupBy } from "../../policy/grouping.js";
import { describeUnserved } from "../../policy/pools.js";
import { counted } from "../../policy/quantities.js";
import { fail, type Finding, ok, warn } from "./finding.js";

async function checkEmbedding(): Promise<Finding> {
  const program = await locateTemporal(process.env);
  return program
    ? ok("temporal", `None is configured or running here, so Dredge will start ${program} itself.`)
    : warn(
        "temporal",
        "None is configured, and the Temporal CLI is not on PATH, so Dredge will download it.",
        "Without Internet access, install the CLI or set TEMPORAL_ADDRESS.",
      );
}

type PoolUser = { label: string; settings: { values: { pool: string } } };

export async function checkTemporal({ database, parts }: Session, tables: PoolUser[]): Promise<Finding[]> {
  try {
    requireGlibc();
    const endpoint = configuredEndpoint() ?? (await notedEndpoint(database.name));
    if (!endpoint) return [await checkEmbedding()];
    const client = await connectClient(endpoint);
    if ((await detectFeatures(parts.pool)).upgraded) await requireOwnNamespace(client, await readLakeId(parts.pool));
    const served = await servedPools(client);
    const byPool = groupBy(tables, ({ settings }) => settings.values.pool);
    return [
      ok(
        "temporal",
        `${endpoint.options.address}, namespace ${endpoint.namespace}${endpoint.uiUrl ? `, Web UI at ${endpoint.uiUrl}` : ""}.`,
      ),
      (await hasSchedule(client))
        ? ok("schedule", `${EXPIRY_SCHEDULE} exists.`)
        : warn(
            "schedule",
            `${EXPIRY_SCHEDULE} does not exist, so no listener has run on this Temporal.`,
            'Start "dredge listen" or "dredge run".',
          ),
      ...[...byPool].map(([pool, users]) =>
        served.has(pool)
          ? ok("pools", `The pool ${pool} has a worker for its ${counted(users.length, "table")}.`)
          : fail(
              "pools",
              `The merges of ${counted(users.length, "table")}, such as ${users[0]!.label}, go to the pool ${pool}.`,
              describeUnserved(pool),
            ),
      ),
    ];
  } catch (error) {
    return [fail("temporal", messageOf(error))];
  }
}
