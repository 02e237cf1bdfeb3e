import { detectFeatures } from "../../lake/catalog/database.js";
import { forgetDroppedTables } from "../../lake/catalog/lake.js";
import { claimOutputsOfDroppedTables } from "../../lake/catalog/outputs.js";
import { dropOldHistory } from "../../lake/catalog/timeline.js";
import { SECOND } from "../../policy/quantities.js";
import type { Parts } from "../parts.js";
import { deleteClaimed } from "./delete-leftovers.js";

const TIME_FOR_THE_INDEX = 20 * SECOND;

/** Keeps our own tables true, and from growing for ever. */
export async function tidyUp(parts: Parts): Promise<void> {
  await dropOldHistory(parts.pool);
  if (!(await detectFeatures(parts.pool)).lakesoul) return;
  await deleteClaimed(parts, await claimOutputsOfDroppedTables(parts.pool));
  await forgetDroppedTables(parts.pool);
  await parts.names.rescan(Date.now() + TIME_FOR_THE_INDEX);
}
