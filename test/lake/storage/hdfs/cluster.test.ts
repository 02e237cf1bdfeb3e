/** Everything that needs a plain HDFS, in one file, since a cluster takes 15 s to start. */
import { afterAll, beforeAll, describe } from "vitest";
import { startHdfs } from "../../../../dev/hdfs/cluster.js";
import { startHttpFs } from "../../../../dev/hdfs/httpfs.js";
import { missingForHdfs } from "../../../../dev/hdfs/tools.js";
import { storageSettings } from "../../../../workers/settings/connection.js";
import { canRun, hadoopEnv, HDFS, newHdfsFolder } from "../../../support/hdfs.js";
import { storeContract } from "../contract.js";
import { maintenanceTests } from "./maintenance.js";
import { faultTests } from "./faults.js";
import { judgedTests } from "./judged.js";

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
  describe("a store on hdfs, through HttpFS", () => {
    let gateway: Awaited<ReturnType<typeof startHttpFs>>;
    beforeAll(async () => {
      gateway = await startHttpFs(hdfs);
    }, 600_000);
    afterAll(() => gateway?.stop());
    const settings = () => storageSettings(hadoopEnv(hdfs), { "dredge.webhdfs.url": gateway.url });
    storeContract(async () => ({ settings: settings(), root: HDFS + (await newHdfsFolder(hdfs)), spellings: [] }));
    judgedTests(
      () => hdfs,
      () => ({ "dredge.webhdfs.url": gateway.url }),
    );
  });
  describe("through WebHDFS", () =>
    judgedTests(
      () => hdfs,
      () => ({}),
    ));
  describe("the HDFS store", () => faultTests(() => hdfs));
  describe("a table on HDFS", () => maintenanceTests(() => hdfs));
}
