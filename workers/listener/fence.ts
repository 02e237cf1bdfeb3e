/** The service installs the fence unless told otherwise, and says in one line where it stands. */
import { writeMark } from "../../formats/lakesoul/catalog/changes.js";
import { installFence, readFenceState, TableIsBusy } from "../../formats/lakesoul/catalog/fence.js";
import { reportFenceEvents } from "../../formats/lakesoul/discovery/fence-events.js";
import { WITHOUT_THE_FENCE } from "../../policy/contention.js";
import { SETTINGS } from "../../policy/setting-table.js";
import { PermanentError } from "../../util/errors.js";
import { SECOND } from "../../util/units.js";
import type { ProcessSession } from "../process-session.js";
import { Outage, repeat } from "../repeat.js";

/** About three seconds. Writers queue up behind each try, so a busy table is tried again only now and then. */
const TRIES_AT_THE_START = 10;
const TRY_AGAIN_AFTER = 30 * SECOND;

/** Returns whether a later try may succeed. */
export async function putUpFence(
  { deps: { postgres, log }, values }: ProcessSession,
  tries = TRIES_AT_THE_START,
): Promise<boolean> {
  const goWithout = (cause: string): void =>
    log.warn({ reason: `${cause} ${WITHOUT_THE_FENCE}` }, "running without the fence");
  const state = await readFenceState(postgres);
  if (state === "installed") log.info('the fence is in place; "dredge setup fence --remove" takes it away');
  else if (state === "removed") goWithout('Somebody removed it, so only "dredge setup fence" installs it again.');
  else if (state === "absent" && !values.installsFence) goWithout(`${SETTINGS.installsFence.key} is false.`);
  else {
    try {
      await installFence(postgres, { onlyIf: ["absent", "outdated"], tries });
      log.info(
        'installed the fence, the triggers that keep writers safe beside compactions; "dredge setup fence --remove" takes it away',
      );
    } catch (error) {
      if (!(error instanceof PermanentError)) throw error;
      goWithout(
        error instanceof TableIsBusy
          ? "A long transaction or a vacuum holds LakeSoul's tables, so it is installed later."
          : error.message,
      );
      return error instanceof TableIsBusy;
    }
  }
  return false;
}

/** Logs what the fence does, and installs it if that has had to wait. Runs until the signal is aborted. */
export function watchFence(session: ProcessSession, isPending: boolean, signal: AbortSignal): Promise<void> {
  const { deps } = session;
  let tryAt = isPending ? Date.now() + TRY_AGAIN_AFTER : Infinity;
  let lastWrite = "";
  return repeat(new Outage(deps.log, "watching the fence"), SECOND, signal, async () => {
    if (Date.now() > tryAt) tryAt = (await putUpFence(session, 2)) ? Date.now() + TRY_AGAIN_AFTER : Infinity;
    const mark = await writeMark(deps.postgres);
    if (mark !== lastWrite) await reportFenceEvents(deps);
    lastWrite = mark;
  });
}
