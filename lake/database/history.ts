import { databaseNow, type Queryable } from "./database.js";

export async function dropOldHistory(db: Queryable): Promise<void> {
  await db.query(
    `with archives as (delete from dredge.archives where expires_at <= $1) delete from dredge.timeline where expires_at <= $1`,
    [await databaseNow(db)],
  );
}
