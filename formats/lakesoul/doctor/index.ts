import { readLake } from "../../../lake/database/lake.js";
import type { Finding } from "../../finding.js";
import type { ServedTable } from "../../format.js";
import type { Session } from "../../session.js";
import { contextsFor } from "../requests/select.js";
import { checkClients } from "./clients.js";
import { checkDatabase } from "./database.js";
import { checkTables } from "./tables.js";

export async function* diagnoseLakeSoul(session: Session): AsyncGenerator<Finding, ServedTable[]> {
  yield* await checkDatabase(session);
  if (!session.hasLakeSoul) return [];
  const tables = (await contextsFor(session, "all")).filter(({ blocked }) => !blocked.service);
  yield* await checkClients(session, tables);
  // It writes a file into each table, and on a copy those are the original's.
  if (!(await readLake(session.deps.postgres, "")).isCopy) yield* await checkTables(session, tables);
  return tables.map(({ table: { label, path }, settings }) => ({ label, path, pool: settings.values.pool }));
}
