import { detectFeatures } from "../../../lake/database/database.js";
import { forgetOldChanges } from "../catalog/fence-events.js";
import { forgetDroppedTables } from "../../../lake/database/lake.js";
import { claimOutputsOfDroppedTables } from "../catalog/outputs.js";
import { isOwner } from "../../../lake/database/ownership.js";
import { dropOldHistory } from "../catalog/timeline.js";
import { SECOND } from "../../../util/units.js";
import { reportFenceEvents } from "../discovery/fence-events.js";
import type { Parts } from "../../dependencies.js";
import { deleteClaimed } from "./delete-leftovers.js";

const TIME_FOR_THE_INDEX = 20 * SECOND;

/** Keeps our own tables true, and from growing for ever. */
export async function tidyUp(parts: Parts): Promise<void> {
  if (!(await isOwner(parts.pool))) return;
  await dropOldHistory(parts.pool);
  if (!(await detectFeatures(parts.pool)).lakesoul) return;
  await deleteClaimed(parts, await claimOutputsOfDroppedTables(parts.pool));
  await forgetDroppedTables(parts.pool);
  await forgetOldChanges(parts.pool);
  await reportFenceEvents(parts);
  await parts.names.rescan(Date.now() + TIME_FOR_THE_INDEX);
}
