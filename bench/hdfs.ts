import { startHdfs, NAME_SERVICE } from "../dev/hdfs/cluster.js";
import { startHdfsProxy } from "../dev/hdfs/proxy.js";
import { missingForHdfs } from "../dev/hdfs/tools.js";
import { sum } from "../util/units.js";
import { storageSettings } from "../workers/settings/connection.js";
import { remoteRows } from "./remote.js";
import type { Section } from "./section.js";

export const hdfs: Section = {
  name: "hdfs",
  title: "On HDFS (two NameNodes and a DataNode on loopback)",
  async *run(options) {
    const missing = missingForHdfs();
    if (missing.length) return console.error(`hdfs: SKIPPED, since it needs ${missing.join(", ")}.`);
    const cluster = await startHdfs({ hdfs: { "dfs.blocksize": "128m" } });
    const env = { HADOOP_CONF_DIR: cluster.confDir };
    const direct = storageSettings(env);
    const proxy = await startHdfsProxy(direct.hdfs!.clusters[0]!.urls);
    try {
      yield* remoteRows(options, {
        root: `hdfs://${NAME_SERVICE}`,
        direct,
        proxied: storageSettings(env, { "dredge.webhdfs.url": proxy.urls.join(",") }),
        takeTraffic() {
          const requests = proxy.requests.splice(0);
          const reads = requests.filter(({ op }) => op === "OPEN" || op.startsWith("GET")).length;
          return { reads, writes: requests.length - reads, bytesRead: sum(requests, ({ bytesDown }) => bytesDown) };
        },
      });
    } finally {
      proxy.close();
      await cluster.stop();
    }
  },
};
