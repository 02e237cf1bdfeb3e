/** One job a table at a time. A lease, not an advisory lock, since it must outlast the connection of a dead worker. */
import { NOW, type Queryable } from "../../../lake/database/database.js";

/** Takes the lease or renews it. False while another holds it. */
export async function holdLease(db: Queryable, place: string, holder: string, length: number): Promise<boolean> {
  const { rowCount } = await db.query(
    `insert into dredge.hudi_leases as lease values ($1, $2, ${NOW} + $3)
     on conflict (place) do update set holder = $2, held_until = ${NOW} + $3
     where lease.holder = $2 or lease.held_until < ${NOW}`,
    [place, holder, length],
  );
  return rowCount === 1;
}

export async function releaseLease(db: Queryable, place: string, holder: string): Promise<void> {
  await db.query("delete from dredge.hudi_leases where place = $1 and holder = $2", [place, holder]);
}
