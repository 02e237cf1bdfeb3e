import { fail, type Finding, ok, warn } from "../../formats/finding.js";
import type { ServedTable } from "../../formats/format.js";
import { detectFeatures } from "../../lake/database/features.js";
import { readLakeId } from "../../lake/database/lake.js";
import { describeUnserved } from "../../policy/pools.js";
import { groupBy } from "../../util/collections.js";
import { messageOf } from "../../util/errors.js";
import { counted } from "../../util/units.js";
import { EXPIRY_SCHEDULE } from "../../workflows/messages.js";
import type { ProcessSession } from "../process-session.js";
import { locateTemporal } from "../temporal/binary.js";
import { configuredEndpoint, connectClient } from "../temporal/endpoint.js";
import { servedPools } from "../temporal/pools.js";
import { requireGlibc } from "../temporal/requirements.js";
import { hasSchedule, requireOwnNamespace } from "../temporal/schedule.js";
import { recordedEndpoint } from "../temporal/shared-server.js";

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

export async function checkTemporal({ database, deps }: ProcessSession, tables: ServedTable[]): Promise<Finding[]> {
  try {
    requireGlibc();
    const endpoint = configuredEndpoint() ?? (await recordedEndpoint(database.name));
    if (!endpoint) return [await checkEmbedding()];
    const client = await connectClient(endpoint);
    if ((await detectFeatures(deps.postgres)).installed)
      await requireOwnNamespace(client, await readLakeId(deps.postgres));
    const served = await servedPools(client);
    const byPool = groupBy(tables, ({ pool }) => pool);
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
