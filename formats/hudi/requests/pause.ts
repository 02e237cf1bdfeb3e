import { emit } from "../../../cli/output.js";
import { isPaused, pause, resume } from "../../../lake/database/pauses.js";
import { PermanentError } from "../../../util/errors.js";
import type { Session } from "../../../workers/session.js";
import { requestRound } from "../catalog/tables.js";
import { hudiTablesNamed } from "./find.js";

/** False if the name is no Hudi table's. A pause of the whole lake covers them too, and is left to the caller. */
export async function pauseIfHudi(
  session: Session,
  name: string | undefined,
  options: { json?: boolean },
  paused: boolean,
): Promise<boolean> {
  const { postgres } = session.deps;
  if (name === undefined && !paused) await requestRound(postgres);
  const [table] = name === undefined ? [] : await hudiTablesNamed(session, name, options);
  if (!table) return false;
  const scope = { tableId: table.id };
  const changed = await (paused ? pause : resume)(postgres, scope);
  if (!paused && (await isPaused(postgres, scope)))
    throw new PermanentError(`${table.name} stays paused. The whole lake is paused: run "dredge resume".`);
  await requestRound(postgres, table.id);
  const resumed = changed ? `Resumed ${table.name}.` : `Nothing was paused in ${table.name}.`;
  emit(options, { table: table.name, paused }, () => [
    paused
      ? `Paused ${table.name}. A job that has begun finishes, and no other starts until "dredge resume".`
      : resumed,
  ]);
  return true;
}
