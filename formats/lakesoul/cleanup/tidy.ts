import { detectFeatures } from "../../../lake/database/features.js";
import { dropOldHistory } from "../../../lake/database/history.js";
import { forgetDroppedTables } from "../../../lake/database/lake.js";
import { isOwner } from "../../../lake/database/ownership.js";
import { SECOND } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { forgetOldChanges } from "../catalog/fence-events.js";
import { claimOutputsOfDroppedTables } from "../catalog/outputs.js";
import { reportFenceEvents } from "../discovery/fence-events.js";
import { deleteClaimed } from "./delete-leftovers.js";

const TIME_FOR_THE_INDEX = 20 * SECOND;

/** Keeps our own tables true, and from growing for ever. */
export async function tidyUp(deps: Dependencies): Promise<void> {
  if (!(await isOwner(deps.postgres))) return;
  await dropOldHistory(deps.postgres);
  if (!(await detectFeatures(deps.postgres)).lakesoul) return;
  await deleteClaimed(deps, await claimOutputsOfDroppedTables(deps.postgres));
  await forgetDroppedTables(deps.postgres);
  await forgetOldChanges(deps.postgres);
  await reportFenceEvents(deps);
  await deps.names.rescan(Date.now() + TIME_FOR_THE_INDEX);
}
