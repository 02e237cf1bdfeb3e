/** Everything that needs a plain HDFS, in one file, since a cluster takes 15 s to start. */
import { afterAll, beforeAll, describe } from "vitest";
import { startHdfs } from "../../../../dev/hdfs/cluster.js";
import { missingForHdfs } from "../../../../dev/hdfs/tools.js";
import { storageSettings } from "../../../../workers/settings/connection.js";
import { canRun, hadoopEnv, HDFS, newHdfsFolder } from "../../../support/hdfs.js";
import { storeContract } from "../contract.js";
import { maintenanceTests } from "./maintenance.js";
import { storeTests } from "./store.js";

if (canRun("HDFS", missingForHdfs())) {
  let hdfs: Awaited<ReturnType<typeof startHdfs>>;
  beforeAll(async () => {
    hdfs = await startHdfs();
  }, 600_000);
  afterAll(() => hdfs?.stop());

  describe("a store on hdfs", () =>
    storeContract(async () => {
      const path = await newHdfsFolder(hdfs);
      const byAddress = hdfs.nameNodes.flatMap((address) => [address, address.replace("localhost", "127.0.0.1")]);
      const spellings = ["hdfs://", "hdfs:", `${HDFS}:8020`, ...byAddress.map((address) => `hdfs://${address}`)];
      const aliases = spellings.map((start) => start + path);
      return { settings: storageSettings(hadoopEnv(hdfs)), root: HDFS + path, spellings: [], aliases };
    }));
  describe("the HDFS store", () => storeTests(() => hdfs));
  describe("a table on HDFS", () => maintenanceTests(() => hdfs));
}
