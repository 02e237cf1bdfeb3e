import { placeOf, UNPARTITIONED } from "../../../policy/address.js";
import { UsageError } from "../../../util/errors.js";
import type { Report } from "../../../util/report.js";
import type { OfPartition } from "../../requests.js";
import type { Session } from "../../session.js";
import { requestInspection } from "../catalog/changes.js";
import type { LakeTable } from "../catalog/tables.js";
import { restorePartition } from "../cleanup/restore.js";
import { inspectPartition } from "../discovery/inspect.js";
import { contextFor } from "./select.js";

export async function restoreTable(session: Session, table: LakeTable, request: OfPartition): Promise<Report> {
  const { deps } = session;
  const { id, label, rangeColumns } = table;
  const context = await contextFor(session, table);
  const partition = request.partition ?? (rangeColumns.length ? undefined : UNPARTITIONED);
  if (partition === undefined)
    throw new UsageError(`Say which partition with --partition. "dredge history ${label}" lists those that expired.`);
  const version = await restorePartition(deps, context, await inspectPartition(deps.postgres, context, partition));
  await requestInspection(deps.postgres, id);
  const summary = [`Restored ${placeOf(label, partition)} as version ${version}. Its partition.ttl counts from now.`];
  return { data: { table: label, partition, version }, summary };
}
