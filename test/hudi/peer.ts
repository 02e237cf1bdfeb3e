import { once } from "node:events";
import { mkdtemp, rm } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { findInstallation, setupHudi } from "../../formats/hudi/engine/install.js";
import { packageFile } from "../../util/package-file.js";
import { startSupervised } from "../../util/supervised.js";

export interface Row {
  id: number;
  name: string;
  seq: number;
}

type Options = Record<string, string>;

/** Where the tests keep Spark and the bundles, and flags for JVMs that live for a minute. */
export const SPARK_ENV = {
  XDG_DATA_HOME: packageFile(".tools/hudi"),
  JAVA_TOOL_OPTIONS: "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
  TZ: "UTC",
};

export function install(release: string, s3 = false) {
  return setupHudi({ release, s3 }, { ...process.env, ...SPARK_ENV }, console.error);
}

/** A writer that only writes and plans. Rows are ordered by `seq`; the column `ts` runs the other way, as a trap. */
export const WRITER: Options = {
  "hoodie.table.name": "t",
  "hoodie.datasource.write.table.type": "MERGE_ON_READ",
  "hoodie.datasource.write.recordkey.field": "id",
  "hoodie.datasource.write.precombine.field": "seq",
  "hoodie.datasource.write.payload.class": "org.apache.hudi.common.model.DefaultHoodieRecordPayload",
  "hoodie.compact.inline": "false",
  "hoodie.compact.schedule.inline": "true",
  "hoodie.compact.inline.max.delta.commits": "2",
  "hoodie.clean.automatic": "false",
  "hoodie.archive.automatic": "false",
  "hoodie.metadata.enable": "false",
  "hoodie.embed.timeline.server": "false",
  "hoodie.write.markers.type": "DIRECT",
  "hoodie.upsert.shuffle.parallelism": "1",
  "hoodie.delete.shuffle.parallelism": "1",
  "hoodie.parquet.small.file.limit": "0",
};

export const LOCK: Options = {
  "hoodie.write.lock.provider": "org.apache.hudi.client.transaction.lock.FileSystemBasedLockProvider",
  "hoodie.write.lock.wait_time_ms_between_retry": "100",
  "hoodie.write.lock.max_wait_time_ms_between_retry": "200",
  "hoodie.write.lock.client.wait_time_ms_between_retry": "100",
  "hoodie.write.lock.client.num_retries": "1000",
  "hoodie.write.lock.num_retries": "1000",
};

/** For Dredge, which does not guess where that lock lies. */
export const fileLock = (path: string) => ({ ...LOCK, "hoodie.write.lock.filesystem.path": `${path}/.hoodie` });

export type Peer = Awaited<ReturnType<typeof startPeer>>;

/** One Spark session with this release of Hudi, as the writer and the judge. */
export async function startPeer(release: string) {
  const { sparkHome, bundles } = findInstallation(SPARK_ENV);
  const folder = await mkdtemp(join(tmpdir(), "hudi-peer-"));
  const server = createServer().listen(join(folder, "socket"));
  const settings = {
    "spark.master": "local[1]",
    "spark.jars": bundles.get(release),
    "spark.ui.enabled": false,
    "spark.driver.host": "127.0.0.1",
    "spark.local.dir": folder,
    "spark.sql.shuffle.partitions": 1,
    "spark.sql.codegen.wholeStage": false,
    "spark.serializer": "org.apache.spark.serializer.KryoSerializer",
    "spark.sql.extensions": "org.apache.spark.sql.hudi.HoodieSparkSessionExtension",
  };
  const flags = Object.entries(settings).flatMap(([key, value]) => ["--conf", `${key}=${value}`]);
  const script = [packageFile("test/hudi/peer.py"), join(folder, "socket")];
  const env = {
    ...process.env,
    ...SPARK_ENV,
    SPARK_HOME: sparkHome,
    SPARK_LOCAL_IP: "127.0.0.1",
    PYTHONDONTWRITEBYTECODE: "1",
  };
  const spark = startSupervised(`${sparkHome}/bin/spark-submit`, [...flags, ...script], { env, cwd: folder });
  const died = spark.exited.then(() => Promise.reject(new Error(`Spark has gone: ${spark.output()}`)));
  const [socket] = (await Promise.race([once(server, "connection"), died])) as Socket[];
  const lines = createInterface({ input: socket! })[Symbol.asyncIterator]();

  const ask = async (request: object) => {
    socket!.write(`${JSON.stringify(request)}\n`);
    const { value } = await lines.next();
    const { result, error } = JSON.parse(value ?? (await died));
    if (error) throw new Error(error);
    return result;
  };
  return {
    ask,
    write: (path: string, rows: Row[], options: Options = {}): Promise<void> =>
      ask({ do: "write", path, rows, options: { ...WRITER, ...options } }),
    read: (path: string, options: Options = {}): Promise<Row[]> => ask({ do: "read", path, options }),
    async close() {
      await spark.stop();
      server.close();
      await rm(folder, { recursive: true, force: true });
    },
  };
}
