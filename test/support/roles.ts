import pg from "pg";
import { whenTestEnds } from "./cleanup.js";
import type { Lake } from "./lake.js";

/** The least that Dredge needs, without the right to install the fence. */
export const LEAST_GRANTS = `create schema dredge authorization ROLE; grant select on table_info to ROLE;
  grant select, insert, delete on partition_info, data_commit_info, discard_compressed_file_info to ROLE`;

/** A role that is no superuser. `ROLE` in the grants stands for its name. */
export async function asRole(lake: Lake, grants: string) {
  const user = `${lake.database.database}_role`;
  await lake.sql.query(`create role ${user} login password 'least'; ${grants.replaceAll("ROLE", user)}`);
  const postgres = new pg.Pool({ ...lake.database, user, password: "least" }).on("error", () => {});
  whenTestEnds(() => postgres.end());
  return { postgres, user, env: { LAKESOUL_PG_USERNAME: user, LAKESOUL_PG_PASSWORD: "least" } };
}

/** A connection of its own, closed when the test ends. */
export async function connect(lake: Lake, statements = "") {
  const connection = await lake.sql.connect();
  whenTestEnds(() => connection.release(true));
  await connection.query(statements);
  return connection;
}
