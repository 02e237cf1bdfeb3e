/** A pause is kept in PostgreSQL, so it needs no Temporal and outlasts restarts. */
import type { Dependencies } from "../formats/dependencies.js";
import type { TableFormat } from "../formats/format.js";
import { FORMATS } from "../formats/index.js";
import type { OfPartition } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import { isPaused, pause, type PauseScope, resume } from "../lake/database/pauses.js";
import { placeOf, UNPARTITIONED } from "../policy/address.js";
import { PermanentError } from "../util/errors.js";
import type { Report } from "../util/report.js";
import { tableNamed, wakeAll } from "./tables.js";

/** Of a partition, a table, or without a name the whole lake. Resuming also retries what is parked there. */
export async function setPaused(
  session: Session,
  name: string | undefined,
  paused: boolean,
  { partition }: OfPartition = {},
): Promise<Report> {
  const { postgres } = session.deps;
  const { format, table } = name === undefined ? {} : await tableNamed(session, name, { partition });
  const scope: PauseScope = { tableId: table?.id, partition };
  const place = table ? placeOf(table.label, partition ?? UNPARTITIONED) : "the whole lake";
  // A pause can outlive its partition, and must still be liftable then.
  if (table && partition !== undefined && (paused || !partition || !(await isPaused(postgres, scope))))
    await format!.requirePartition?.(session, table, partition);

  const changed = await (paused ? pause : resume)(postgres, scope);
  if (!paused && (await isPaused(postgres, scope))) {
    const wider = (await isPaused(postgres, {}))
      ? 'The whole lake is paused: run "dredge resume".'
      : "Its table is paused: resume it without --partition.";
    throw new PermanentError(`${place} stays paused. ${wider}`, "blocked");
  }
  await (format ? format.wake(postgres, table!.id) : wakeAll(session));
  const resumed = changed ? `Resumed ${place}.` : `Nothing was paused in ${place}.`;
  const summary = paused ? `Paused ${place}. ${(format ?? FORMATS[0]!).effectOfPause}` : resumed;
  return { data: { table: table?.label, partition, paused }, summary: [summary] };
}

/** For a signal to the table's own workflow. */
export async function pauseTable(
  { postgres }: Dependencies,
  format: TableFormat,
  tableId: string,
  paused: boolean,
): Promise<void> {
  await (paused ? pause : resume)(postgres, { tableId });
  await format.wake(postgres, tableId);
}
