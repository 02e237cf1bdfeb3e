import { expect, test } from "vitest";
import { order, startHdfs } from "../../../../dev/hdfs/cluster.js";
import { missingForHdfs } from "../../../../dev/hdfs/tools.js";
import { openStore } from "../../../../lake/storage/index.js";
import { storageSettings } from "../../../../workers/settings/connection.js";
import { whenTestEnds } from "../../../support/cleanup.js";
import { canRun, hadoopEnv, HDFS, newHdfsFolder } from "../../../support/hdfs.js";
import { listed } from "../files.js";

if (canRun("HDFS", missingForHdfs())) {
  test("an observer NameNode that lags is not read from, though it is asked first", async () => {
    const hdfs = await startHdfs();
    whenTestEnds(hdfs.stop);
    const storeOn = (...urls: string[]) => {
      const store = openStore(storageSettings(hadoopEnv(hdfs), { "dredge.webhdfs.url": urls.join(",") }));
      whenTestEnds(() => store.close());
      return store;
    };
    const folder = await newHdfsFolder(hdfs);
    const { urls } = storageSettings(hadoopEnv(hdfs)).hdfs!.clusters[0]!;
    const index = Number(await order(hdfs, "observe"));
    const [observer, active] = [urls[index]!, urls[1 - index]!];
    await order(hdfs, "upload", `${folder}/new`, import.meta.filename);
    const file = `${HDFS}${folder}/new`;
    expect(await storeOn(observer).size(file), "it does lag").toBeUndefined();

    expect(await storeOn(observer, active).size(file)).toBeGreaterThan(0);
    expect(await listed(storeOn(observer, active), HDFS + folder)).toEqual([file]);
  }, 600_000);
}
