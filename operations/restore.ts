import type { OfPartition } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import type { Report } from "../util/report.js";
import { abilityOf, tableNamed } from "./tables.js";

export type { OfPartition };

/** Brings back a partition that `partition.ttl` has expired, while its files are still there. */
export async function restore(session: Session, name: string, request: OfPartition = {}): Promise<Report> {
  const found = await tableNamed(session, name);
  return abilityOf(found, "restore")(session, found.table, request);
}
