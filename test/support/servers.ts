import { readFile } from "node:fs/promises";
import type { TestProject } from "vitest/node";
import { packageFile } from "../../util/package-file.js";
import type { StorageSettings } from "../../lake/storage/store.js";
import { createLakeDatabase, type DatabaseAccess, execute, startPostgres } from "../../dev/postgres.js";
import { startS3 } from "../../dev/s3.js";

declare module "vitest" {
  interface ProvidedContext {
    postgres: DatabaseAccess;
    s3: { settings: StorageSettings; bucket: string };
  }
}

/** The global setup: one PostgreSQL and one S3 server for the whole run. */
export default async function startServers(project: TestProject) {
  process.env.AWS_EC2_METADATA_DISABLED = "true";
  const starting = [startPostgres(), startS3()] as const;
  const stop = async () => void (await Promise.allSettled(starting.map(async (server) => (await server).stop())));
  try {
    const [postgres, s3] = await Promise.all(starting);
    await createTemplates(postgres.access);
    project.provide("postgres", postgres.access);
    project.provide("s3", { settings: s3.settings, bucket: s3.bucket });
  } catch (error) {
    await stop();
    throw error;
  }
  return stop;
}

/** The databases that `newLake` copies. */
export async function createTemplates(server: DatabaseAccess) {
  await createLakeDatabase(server, "template_4.0");
  const old = await createLakeDatabase(server, "template_2.3", "2.3");
  await execute(old, await readFile(packageFile("test/support/peer-on-2.3.sql"), "utf8"));
  await execute(server, `ALTER ROLE peer_on_old_lake PASSWORD '${server.password}'`);
}
